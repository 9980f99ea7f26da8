"""What noise an image has, and whether removing it is worth while."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import _display
from ..backend import ChannelAxis, Frame, StackAxis
from ..filters.internal import middle_planes
from ..noise.internal import (
    ADVICE,
    NoiseModel,
    frame_complexity,
    measure_sampled,
    open_frames,
    phase_frames,
    suggested_family,
)
from ._repair import look_for_defects
from ._trial import audited
from ._verdict import verdict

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
    """The same in a sentence. A second one names the family of noise to pass, if one is recognised."""
    defects: tuple[str, ...] = ()
    """Those of "spikes", "stripes" and "pickup" that were found. Pass it to `denoise` as ``repair``."""

    def __repr__(self) -> str:
        return "\n".join(f"{name:<16}{value}" for name, value in self._rows().items())

    def _repr_html_(self) -> str:
        return _display.html(self._rows(), self.noise._plots())

    def _rows(self) -> dict[str, str]:
        rows = self.noise._rows() | {
            "complexity": f"{self.complexity:.2f}",
            "predicted gain": f"{self.predicted_gain_db:+.1f} dB",
            "verdict": self.verdict,
        }
        if self.defects:
            rows["defects"] = f"{' and '.join(self.defects)}; to mend them, pass repair={self.defects!r}"
        return rows


def analyze(image: Any, *, stack_axis: StackAxis = None, channel_axis: ChannelAxis = "auto") -> Analysis:
    """Measure an image's noise and predict what `denoise` would gain, without a clean image.

    Parameters
    ----------
    image : array
        At least 8x8 pixels. A batch gives one analysis for all its images.
    stack_axis : int or a pair of them, optional
        As for `denoise`. The predicted gain is then that of filtering along the stack too.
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
    return analysis_of(image, stack_axis, channel_axis, is_video=False)


def analysis_of(image: Any, stack_axis: StackAxis, channel_axis: ChannelAxis, *, is_video: bool) -> Analysis:
    """`analyze`, for a caller who knows whether an encoder of video may have disguised the noise."""
    with open_frames(image, stack_axis, channel_axis) as (frames, sampler):
        source = replace(sampler, is_video=is_video)
        middle = middle_planes(frames, source.is_mosaic)
        (found,) = audited([source.sample], [measure_sampled(source)])
        name_defects = look_for_defects(middle())
        complexity = _mean_complexity([phase_frames(f)[0] for f in frames] if source.is_mosaic else frames)
        defects = name_defects()
        family = suggested_family(source.sample, found.model)
    worth_filtering, text = verdict(found)
    return Analysis(
        noise=found.model,
        complexity=complexity,
        predicted_gain_db=found.gain_db,
        worth_filtering=worth_filtering,
        verdict=text if family is None else f"{text} {ADVICE[family]}",
        defects=defects,
    )


def _mean_complexity(frames: list[Frame]) -> float:
    values, failure = [], ValueError()
    for frame in frames[:: -(-len(frames) // _MOST_FRAMES)]:
        try:
            values.append(np.nanmean(frame_complexity(frame)))
        except ValueError as error:  # one frame of a series may be all no-data
            failure = error
    if not values:
        raise failure
    return float(np.mean(values))
