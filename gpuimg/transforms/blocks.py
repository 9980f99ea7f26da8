"""The DCT of an image's non-overlapping blocks."""

from typing import Any

import numpy as np

from ..backend import Array, ChannelAxis, Filter, Frame, Planes, map_image, namespace
from ..kernels import dct
from ..kernels.dct import BLOCK, dct_matrix


def block_dct(image: Any, *, channel_axis: ChannelAxis = "auto") -> Array:
    """Replace each 8x8 block, counted from the top left, by its orthonormal DCT-II.

    Coefficient (q, s) of a block takes the place of its pixel in row q and column s; q is the vertical
    frequency. The mean term is 8 times the block's mean, and the sum of squares is preserved. Where a side is
    no multiple of 8, the last blocks are shorter and get the DCT of their own size, so nothing is lost.

    Parameters
    ----------
    image : array
    channel_axis : int, "auto" or None

    Returns
    -------
    array
        float32, of the image's shape and in its units. No-data stays in its places; the rest of such a block
        is transformed with the gaps filled from nearby.

    Examples
    --------
    >>> coefficients = block_dct(np.full((16, 16), 10))
    >>> float(coefficients[0, 0]), float(abs(coefficients[1:8, 1:8]).max())
    (80.0, 0.0)
    """

    def plan(frame: Frame) -> Filter:
        def apply(planes: Planes) -> Array:
            coefficients = _transform(planes.data, inverse=False)
            coefficients[:, ::BLOCK, ::BLOCK] += _mean_terms(frame, planes.data)
            return coefficients

        return Filter(apply, halo=BLOCK, align=BLOCK)

    return map_image(image, channel_axis, plan, power=1)


def block_idct(coefficients: Any, *, channel_axis: ChannelAxis = "auto") -> Array:
    """The float32 image whose `block_dct` these coefficients are.

    Examples
    --------
    >>> image = np.arange(130).reshape(10, 13)
    >>> np.allclose(block_idct(block_dct(image)), image, atol=1e-4)
    True
    """

    def plan(frame: Frame) -> Filter:
        def apply(planes: Planes) -> Array:
            data = planes.data + _centre(frame, planes.data)
            if planes.valid is not None:  # neighbouring coefficients say nothing about a missing one
                data *= planes.valid
            return _transform(data, inverse=True)

        return Filter(apply, halo=0, align=BLOCK)

    return map_image(coefficients, channel_axis, plan, power=1)


def _centre(frame: Frame, like: Array) -> Array:
    return namespace(like).asarray((frame.centre / frame.scale).astype(np.float32))[:, None, None]


def _mean_terms(frame: Frame, planes: Array) -> Array:
    """What centring took from each block's first coefficient."""
    rows, columns = (np.minimum(n - np.arange(0, n, BLOCK), BLOCK) for n in planes.shape[1:])
    return _centre(frame, planes) * namespace(planes).asarray(np.sqrt(np.outer(rows, columns)), np.float32)


def _transform(planes: Array, inverse: bool) -> Array:
    xp = namespace(planes)
    height, width = (n - n % BLOCK for n in planes.shape[1:])
    if (height, width) == planes.shape[1:]:
        return dct.block_dct(planes, inverse)
    out = xp.empty_like(planes)
    if height and width:
        out[:, :height, :width] = dct.block_dct(xp.ascontiguousarray(planes[:, :height, :width]), inverse)
    for edge in (np.s_[:, height:, :width], np.s_[:, :height, width:], np.s_[:, height:, width:]):
        if planes[edge].size:
            out[edge] = _along_rows(_along_rows(planes[edge], inverse).swapaxes(1, 2), inverse).swapaxes(1, 2)
    return out


def _along_rows(planes: Array, inverse: bool) -> Array:
    """The one-dimensional DCT of each run of 8 in a row, or of the whole row if it is shorter."""
    size = min(planes.shape[-1], BLOCK)
    matrix = namespace(planes).asarray(dct_matrix(size).T if inverse else dct_matrix(size), np.float32)
    return (planes.reshape(-1, 1, size) * matrix).sum(axis=-1).reshape(planes.shape)
