"""How a lossy file was coded, so that its copy can be coded alike.

Only JPEG states its quality. The others get the one at which the copy is about as large as the file. That
needs no knowledge of a codec, and allows for how our encoder differs from the one that made the file.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from ._image import ImageFile

FULL_CHROMA, LOSSLESS = "444", 100
_QUALITIES = range(40, 101, 2)  # below these, coding again does more harm than any noise
_PATCH, _PATCHES = 64, 8  # the side of these codecs' largest block; how many of them down and across


@dataclass(frozen=True, eq=False)
class Coding:
    format: str
    chroma: str = FULL_CHROMA
    """The subsampling: "444", "422" or "420"."""
    rate: float | None = None
    """The file's bytes for each sample."""
    options: dict[str, Any] = field(default_factory=dict)
    """For the encoder of the same format."""


def chroma_for(image: ImageFile) -> str:
    return own.chroma if (own := own_coding(image)) else FULL_CHROMA


def own_coding(image: ImageFile) -> Coding | None:
    return image._coding if image._coding and image._coding.format == image.format else None


def quality_for(image: ImageFile, encode: Callable[[np.ndarray, int], bytes], otherwise: int) -> int:
    """The quality that was asked for, or else the least at which a sample reaches the source's rate."""
    own = own_coding(image)
    if image._encode_quality or own is None or own.rate is None:
        return image._encode_quality or otherwise
    sample = image.pixels[np.ix_(*map(_spread, image.size))]
    budget = own.rate * sample.size
    return _QUALITIES[bisect_left(_QUALITIES[:-1], budget, key=lambda each: len(encode(sample, each)))]


def _spread(length: int) -> np.ndarray:
    """The positions of evenly spread patches that lie on the codecs' grid."""
    if length < (_PATCHES + 1) * _PATCH:
        return np.arange(length)
    starts = (np.arange(_PATCHES) + 0.5) * (length // _PATCH) // _PATCHES * _PATCH
    return (starts.astype(int)[:, None] + np.arange(_PATCH)).ravel()
