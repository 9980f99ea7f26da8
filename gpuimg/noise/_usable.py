"""Where an image's noise cannot be measured: no-data, flat areas, and the strokes of text and line art."""

import numpy as np

from ..backend import Array, namespace, to_host
from ..kernels.dct import BLOCK
from ._bands import ORDER
from ._sample import CELL, count_in_cell, flat_cells, touching

# A stroke on a clean ground: many of its block's pixels equal their neighbour, or are pure ink or paper.
_DRAWN_SHARE = 0.35
_TIED_CONTRAST, _PURE_CONTRAST = 0.03, 0.2  # of the image's range, as the block's standard deviation
_STROKE_CONTRAST = (
    0.08  # where such strokes are common and no other block is quieter than this, all are strokes
)

# A stroke on a noisy ground: its block is far stronger than the quietest blocks, and of another spectrum.
_INK_CONTRAST = 0.05
_INK_VARIANCE, _INK_TILT = 30, 2.5

_LEAST_SHARE = 0.02  # of the blocks: what is rarer than this is not the image's noise

# Sparse photons also leave flat cells. But their spectrum is level, and they seldom reach the maximum.
_PHOTON_SHARE = 0.3  # blocks that look drawn, for each one that is left
_PHOTON_TILT = 2
_PHOTON_HEIGHT = 0.4

_LOW, _HIGH = (ORDER > 0) & (ORDER < 6), ORDER > 8
_BANDS = np.array([band / band.sum() for band in (ORDER > 0, _LOW, _HIGH)], np.float32)


def unusable_cells(missing: Array, plane: Array, power: Array, step: int) -> tuple[Array, bool]:
    """From the cells of no-data, the strongest component, and its (64, blocks) power at this step.

    Also tells whether the image is of sparse photons.
    """
    xp, skip = namespace(plane), step // CELL
    bottom, top = plane.min(), plane.max()
    span = top - bottom
    tied = _common(plane == xp.roll(plane, 1, axis=-1), skip)
    pure = _common((plane == bottom) | (plane == top), skip)
    variance, low, high = (xp.asarray(_BANDS) @ power).reshape(-1, *tied.shape)
    drawn = tied & (variance > (_TIED_CONTRAST * span) ** 2)
    drawn |= pure & (variance > (_PURE_CONTRAST * span) ** 2)

    unusable = missing | flat_cells(plane)
    first_cells = unusable[:, :-1:skip, :-1:skip]
    first_cells |= drawn
    usable, present = ~touching(unusable, step), ~touching(missing, step)
    is_sparse = (
        ((drawn & present).sum() > _PHOTON_SHARE * usable.sum())
        & ((low * present).sum() < _PHOTON_TILT * (high * present).sum())
        & ((plane - bottom).sum() < _PHOTON_HEIGHT * span * (plane > bottom).sum())
    )
    is_sparse, is_enough = to_host(xp.stack([is_sparse, usable.mean() > _LEAST_SHARE * (~missing).mean()]))
    if is_sparse or not is_enough:
        return (missing if is_sparse else xp.ones_like(missing)), bool(is_sparse)

    candidates = variance[usable]
    rank = int(_LEAST_SHARE * len(candidates))
    quiet = xp.partition(candidates, rank)[rank]
    ground = usable & (variance <= 2 * quiet)
    strong = variance > xp.maximum(_INK_VARIANCE * quiet, (_INK_CONTRAST * span) ** 2)
    first_cells |= strong & (low * (high * ground).sum() > _INK_TILT * high * (low * ground).sum())
    is_inked = drawn.sum() > _DRAWN_SHARE * len(candidates)
    return unusable | is_inked & (quiet > (_STROKE_CONTRAST * span) ** 2), False


def _common(flags: Array, skip: int) -> Array:
    """For the blocks that start at every ``skip``-th cell, whether many of their pixels are flagged."""
    counts = count_in_cell(flags)
    counts = counts[:, 1::skip] + counts[:, :-1:skip]
    return counts[..., 1::skip] + counts[..., :-1:skip] > _DRAWN_SHARE * BLOCK**2
