"""The line that an output gets in its history: gpuimg's version, the options and the noise."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .. import __version__
from ..noise.internal import NoiseModel
from ._filtering import Filtering, Settings
from ._reader import Reader

_MOST_LISTED = 6  # sigmas; more are given as a range


def history_line(filtering: Filtering, encode_quality: int | None) -> str:
    """With the noise as far as it is known by now. It names no file and no time."""
    findings = filtering.findings
    line = " ".join(
        [f"gpuimg {__version__} denoise", *_options(filtering.settings, filtering.reader, encode_quality)]
    )
    if not (models := [finding.model for finding in findings if finding.model]):
        return line
    how = "measured" if any(finding.verdict for finding in findings) else "given"
    if len(findings) < filtering.items:
        how += f" for the first {len(findings)} of {filtering.items} images"
    return f"{line}; noise {how}: {_noise(models)}"


def _options(settings: Settings, reader: Reader, encode_quality: int | None) -> Iterator[str]:
    """As on the command line. The quality and the strength are always there, since defaults may change."""
    recipe, frames = settings.recipe, settings.frames
    noise = recipe.noise
    yield f"--quality {recipe.quality} --strength {recipe.strength:g}"
    given: dict[str, Any] = {
        "sigma": _listed(noise) if isinstance(noise, np.ndarray) and noise.ndim < 2 else None,
        "noise": noise if isinstance(noise, str) else None,
        "repair": ",".join(recipe.repair),
        "grain": recipe.grain,
        "dtype": recipe.dtype is not None and recipe.dtype.name,
        "stack": settings.stack != "auto" and settings.stack,
        "stack-axis": settings.stack_axis,
        "frames": frames and ":".join("" if end is None else str(end) for end in (frames.start, frames.stop)),
        "crop": settings.crop and ",".join(map(str, settings.crop)),
        "layers": ",".join(reader.layers),
        "channel-axis": reader.channel_axis != "auto" and str(reader.channel_axis).lower(),
        "amplitude": reader.amplitude,
        "filter-alpha": reader.filter_alpha,
        "encode-quality": encode_quality,
    }
    yield from (
        f"--{name}" if value is True else f"--{name} {value}" for name, value in given.items() if value
    )


def _noise(models: Sequence[NoiseModel]) -> str:
    sigmas = np.concatenate([np.ravel(model.sigma) for model in models])
    level = (
        _listed(sigmas, ".3g") if len(sigmas) <= _MOST_LISTED else f"{sigmas.min():.3g} to {sigmas.max():.3g}"
    )
    kind = "white" if all(model.is_white for model in models) else "correlated"
    return f"sigma {level}, {kind}" + ", signal-dependent" * any(
        model.is_signal_dependent for model in models
    )


def _listed(values: np.ndarray, style: str = "g") -> str:
    return ",".join(format(value, style) for value in np.ravel(values))
