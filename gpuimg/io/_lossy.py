"""Coding a lossy file's copy much as the file was coded.

Only JPEG states its quality. The others get the one at which the copy is about as large as the file. That
needs no knowledge of a codec, and allows for how our encoder differs from the one that made the file.
"""

from bisect import bisect_left
from collections.abc import Callable

import numpy as np

from ._coding import FULL_CHROMA, Coding
from ._image import ImageFile

LOSSLESS = 100
_QUALITIES = range(40, 101, 2)  # below these, coding again does more harm than any noise
_PATCH, _PATCHES = 64, 8  # the side of these codecs' largest block; how many of them down and across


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
