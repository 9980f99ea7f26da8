"""The options of one `denoise` call."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..backend import options
from ..backend.layout import Layout
from ..filters.internal import QUALITIES
from ..noise.internal import FAMILIES, NoiseModel
from ._repair import checked_repairs
from ._verdict import Verdict

_TAKES = f"noise must be None, a sigma, a map of it, a NoiseModel or one of {', '.join(map(repr, FAMILIES))}"


class Finding(NamedTuple):
    """What a call has decided for one image or stack."""

    model: NoiseModel | None
    """None if the noise could not be measured."""
    verdict: Verdict | None
    """What `analyze` would say, if the noise was measured."""
    is_filtered: bool


@dataclass(frozen=True)
class Recipe:
    noise: NoiseModel | np.ndarray | str | None
    """An array of up to one axis is the channels' sigma. `for_layout` arranges one of more."""
    quality: str
    strength: float
    repair: tuple[str, ...]
    grain: float
    dtype: np.dtype | None
    observe: Callable[[Finding], object] | None = None
    is_mosaic: bool | None = None
    """What a file declares. None looks at the pixels."""
    is_video: bool = False
    """Whether a stack is the luma, chroma or RGB of a video, whose noise an encoder may have disguised."""

    @classmethod
    def checked(
        cls,
        *,
        noise: Any = None,
        quality: Any = "balanced",
        strength: Any = 1.0,
        repair: Any = (),
        grain: Any = 0.0,
        dtype: Any = None,
    ) -> "Recipe":
        if (grain := options.non_negative("grain", grain)) > 1:
            raise ValueError(f"grain must be a share from 0 to 1; got {grain!r}")
        return cls(
            _checked_noise(noise),
            options.one_of("quality", quality, [*QUALITIES, "learned"]),
            options.non_negative("strength", strength),
            checked_repairs(repair),
            grain,
            None if dtype is None else _checked_dtype(dtype),
        )

    def check_not_learned(self, kind: str) -> None:
        """For an image of a kind that the network has never seen."""
        if self.quality == "learned":
            raise ValueError(
                f'the quality "learned" is for single grey or RGB photographs, not for {kind}; use "best"'
            )

    def for_complex(self) -> "Recipe":
        """For the real and imaginary parts of a complex image."""
        if isinstance(self.noise, str) and self.noise != "white":
            raise ValueError(f"noise={self.noise!r} is for magnitudes; pass abs(image), or noise='white'")
        if self.dtype is not None and self.dtype.kind != "c":
            raise ValueError(
                f"a complex image needs a complex dtype, not {self.dtype}; take abs() of the result"
            )
        self.check_not_learned("a complex image")
        noise = self.noise
        if isinstance(noise, np.ndarray) and noise.ndim == 1 and len(noise) > 1:
            noise = noise.repeat(2)
        return replace(self, noise=noise, dtype=None if self.dtype is None else np.finfo(self.dtype).dtype)

    def for_layout(self, layout: Layout, arranged: tuple[int, ...]) -> "Recipe":
        """With a map of sigma on the axes of an ``arranged`` image. Those that it is the same along are 1."""
        if not isinstance(self.noise, np.ndarray) or self.noise.ndim < 2:
            return self
        sigma, plane = self.noise, arranged[-3:-1]
        shape = layout.restore(np.broadcast_to(0, arranged)).shape
        if sigma.shape == plane:
            return replace(self, noise=sigma.reshape(*[1] * (len(arranged) - 3), *plane, 1))
        if layout.channel_axis is not None and sigma.ndim == len(shape) - 1:
            sigma = np.expand_dims(sigma, layout.channel_axis)
        sigma = sigma.reshape((1,) * (len(shape) - sigma.ndim) + sigma.shape)
        if sigma.ndim > len(shape) or any(n not in (1, m) for n, m in zip(sigma.shape, shape, strict=True)):
            shapes = plane if plane == shape else f"{plane} or {shape}"
            raise ValueError(
                f"noise has shape {self.noise.shape}, but a map of sigma for this image needs shape "
                f"{shapes}; for one sigma a channel, pass a flat list"
            )
        sigma = layout.arrange(sigma)
        return replace(self, noise=np.broadcast_to(sigma, (*sigma.shape[:-3], *plane, sigma.shape[-1])))


def _checked_noise(noise: Any) -> NoiseModel | np.ndarray | str | None:
    if noise is None or isinstance(noise, NoiseModel) or (isinstance(noise, str) and noise in FAMILIES):
        return noise
    if isinstance(noise, str) and noise.replace("-", "").isalpha():
        raise ValueError(f"{_TAKES}; got {noise!r}")
    if isinstance(noise, str | bytes | Path):
        raise TypeError(f"{_TAKES}; load a saved model with NoiseModel.from_json")
    if isinstance(getattr(noise, "noise", None), NoiseModel):
        raise TypeError(f"{_TAKES}; pass the analysis's .noise")
    return options.non_negative_array("noise", noise)


def _checked_dtype(dtype: Any) -> np.dtype:
    try:
        found = np.dtype(dtype)
    except TypeError:
        found = np.dtype(object)
    if found.kind not in "iufc":
        raise ValueError(f'dtype must be a type of numbers, such as "float32", or None; got {dtype!r}')
    return found
