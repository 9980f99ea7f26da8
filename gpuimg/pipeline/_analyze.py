"""What noise an image has, and whether removing it is worth while."""

import html
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..backend import ChannelAxis, open_stack
from ..noise._complexity import frame_complexity
from ..noise._estimate import measure_model
from ..noise._model import NoiseModel
from ..noise._sample import take_sample
from ._gain import predict_gain

_WORTHWHILE_DB = 1.0  # a smaller gain is hard to see
_CLEAR_DB = 3.0
_INVISIBLE = 10 ** (-45 / 20)  # noise this far below the image's range does not show
_MOST_FRAMES = 16  # of a batch, for its complexity


@dataclass(frozen=True, repr=False, kw_only=True)
class Analysis:
    """The findings of `analyze`. Print it for a summary."""

    noise: NoiseModel
    """To pass to `denoise`, or to save."""
    complexity: float
    """The mean of `gpuimg.noise.complexity`: about 1 for a simple image in white noise."""
    predicted_gain_db: float
    """How much `denoise` is expected to raise the PSNR, at its defaults."""
    worth_filtering: bool
    """Whether the noise can be seen, and the predicted gain is at least 1 dB."""
    verdict: str
    """The same in a sentence."""

    def __repr__(self) -> str:
        return "\n".join(f"{name:<16}{value}" for name, value in self._rows().items())

    def _repr_html_(self) -> str:
        cell = 'style="text-align: left"'
        rows = (
            f"<tr><th {cell}>{n}</th><td {cell}>{html.escape(v)}</td></tr>" for n, v in self._rows().items()
        )
        return f"<table>{''.join(rows)}</table>"

    def _rows(self) -> dict[str, str]:
        kind = "white" if self.noise.is_white else "correlated"
        return {
            "sigma": ", ".join(f"{sigma:.3g}" for sigma in np.ravel(self.noise.sigma)),
            "noise": kind + ", signal-dependent" * self.noise.is_signal_dependent,
            "complexity": f"{self.complexity:.2f}",
            "predicted gain": f"{self.predicted_gain_db:+.1f} dB",
            "verdict": self.verdict,
        }


def analyze(image: Any, *, channel_axis: ChannelAxis = "auto") -> Analysis:
    """Measure an image's noise and predict what `denoise` would gain, without a clean image.

    Parameters
    ----------
    image : array
        At least 8x8 pixels. A batch gives one analysis for all its images.
    channel_axis : int, "auto" or None

    Returns
    -------
    Analysis

    Examples
    --------
    >>> from gpuimg import simulate
    >>> analysis = analyze(simulate.white_noise(simulate.scene(), 10))
    >>> analysis.noise.is_white, analysis.worth_filtering
    (True, True)
    """
    with open_stack(image, channel_axis) as stack:
        frames = list(stack)
        sample = take_sample(frames)
        model = measure_model(sample)
        gain = predict_gain(sample, model)
        complexity = _mean_complexity(frames)
        span = float(sample.data.max() - sample.data.min())
    visible = bool(np.max(model.sigma) / sample.scale > _INVISIBLE * span)
    return Analysis(
        noise=model,
        complexity=complexity,
        predicted_gain_db=gain,
        worth_filtering=visible and gain >= _WORTHWHILE_DB,
        verdict=_verdict(visible, gain),
    )


def _mean_complexity(frames: list[Any]) -> float:
    values, failure = [], ValueError()
    for frame in frames[:: -(-len(frames) // _MOST_FRAMES)]:
        try:
            values.append(np.nanmean(frame_complexity(frame)))
        except ValueError as error:  # one frame of a series may be all no-data
            failure = error
    if not values:
        raise failure
    return float(np.mean(values))


def _verdict(visible: bool, gain: float) -> str:
    if not visible:
        return "Not worth filtering: there is next to no noise."
    if gain < _WORTHWHILE_DB:
        return "Not worth filtering: the noise is hard to tell from the detail."
    return f"Worth filtering: expect a {'clear' if gain >= _CLEAR_DB else 'modest'} improvement."
