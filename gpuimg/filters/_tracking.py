"""Ridge regression over groups of similar patches from neighbouring slices, found by following the motion.

A patch is 64 samples: 8x8 in one slice, 8x4 in two, or 4x4 in four. The kernels know only 8x8 blocks of a
plane, so each run of that many slices is interleaved into a panel, and the panels are laid side by side.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..backend import Array, namespace
from ..backend.tiling import strip_samples
from ..kernels.dct import BLOCK
from ..kernels.distances import block_distances
from ..kernels.matching import GROUP, LEAST_DISTANCE, RANK_MASK, STEP
from ..kernels.ridge import ridge_sums
from ..kernels.shrink import GAIN_CELL

REACH = 12
"""How far a match may lie from its reference, in pixels. The cpu kernel's strips leave room for 14."""

_OWN_RADIUS = 4  # of the search in a patch's own slices, and of that for its velocity in the next ones
_FILL_WEIGHT = 1e-6  # of the guide
_INTERLEAVING = {1: (1, 1), 2: (1, 2), 4: (2, 2)}


class Search(NamedTuple):
    """One pass over a stack."""

    depth: int
    """Slices in a patch: 1, 2 or 4."""
    step: int
    """Slices between reference patches."""
    span: int
    """How many slices each way are searched."""
    radius: int
    """Of the search in each of them, around the place that the motion so far predicts."""
    share: float
    """Of the noise to assume. It is under 1 since the guide has lost some detail."""
    keep: float
    """The guide's share in the result. Their errors differ, so a mean of the two has less."""


def group_sums(
    noisy: Sequence[Array],
    guide: Sequence[Array],
    starts: Sequence[int],
    variance: Sequence[Array],
    search: Search,
) -> tuple[Array, Array]:
    """Weighted estimates of some consecutive slices, and the weights: for `averaged`, once they are added up.

    Slices are (channels, height, width). Reference patches start in the slices ``starts``, each of which has
    a map of the noise variance in 4x4 cells. Patches are matched on the guide's first channel.
    """
    xp, layout = namespace(noisy[0]), _Layout(len(noisy), noisy[0].shape[1:], search.depth)
    pilot = layout.panels(guide)
    y, x = (xp.asarray(values) for values in layout.references())
    panel = xp.asarray(np.array(starts, np.int32))[:, None]
    y, panel, x = (xp.ascontiguousarray(each) for each in xp.broadcast_arrays(y[:, None], panel, x[:, None]))
    places, most = (panel.ravel(), y.ravel(), x.ravel()), strip_samples(pilot) // GROUP
    batches = ([each[first : first + most] for each in places] for first in range(0, y.size, most))
    # In batches, since the candidates of all the references would take more memory than the slices.
    corners = xp.concatenate([_match(pilot[0], layout, p, ys, xs, search) for p, ys, xs in batches])

    cells = xp.stack(list(variance), axis=1)
    which = xp.arange(len(starts))[:, None]
    row, column = ((at - REACH) // GAIN_CELL for at in (y, x))
    local = cells[:, which, xp.minimum(row, cells.shape[2] - 1), xp.minimum(column, cells.shape[3] - 1)]
    corners = corners.reshape(len(y), -1, GROUP)
    local = local.reshape(len(local), len(y), -1) * np.float32(search.share)
    return layout.slices(*ridge_sums(layout.panels(noisy), pilot, corners, local))


def averaged(sums: Array, weights: Array, guide: Array, depth: int) -> Array:
    """A slice's estimate. The weights lie at the patches' corners, and the guide fills what none covers."""
    height, width = guide.shape[1:]
    for axis, factor in zip((1, 2), _INTERLEAVING[depth], strict=True):
        weights = weights.swapaxes(1, axis)
        for span in (1, 2, 4)[: 4 - factor]:
            weights = weights[:, span:] + weights[:, :-span]
        weights = weights[:, REACH + 1 - BLOCK // factor :].swapaxes(1, axis)
    sums, least = sums[:, REACH : REACH + height, REACH : REACH + width], np.float32(_FILL_WEIGHT)
    return (sums + least * guide) / (weights[:, :height, :width] + least)


class _Layout:
    """Where some slices' samples lie in the plane of panels. Positions include the padding."""

    def __init__(self, count: int, shape: tuple[int, int], depth: int) -> None:
        self.depth, self.count, self.inner = depth, count - depth + 1, shape
        self.down, self.across = _INTERLEAVING[depth]
        self.height, self.width = (side + -side % BLOCK + STEP + 2 * REACH for side in self.inner)
        self.row = self.down * self.count * self.width * self.across

    def index(self, panel: Array, y: Array, x: Array) -> Array:
        """The flat index of a patch's first sample."""
        return y * self.row + (panel * self.width + x) * self.across

    def references(self) -> tuple[np.ndarray, np.ndarray]:
        """The y, (rows, 1), and x, (rows, columns), of patches laid like bricks in overlapping rows."""
        (height, width), tall, wide = self.inner, BLOCK // self.down, BLOCK // self.across
        y = np.arange(0, height + -height % BLOCK - tall // 2, tall // 2)[:, None]
        x = np.arange(0, width, wide) + np.arange(len(y))[:, None] % 2 * (wide // 2)
        return (y + REACH).astype(np.int32), (x + REACH).astype(np.int32)

    def panels(self, slices: Sequence[Array]) -> Array:
        xp, channels, (height, width) = namespace(slices[0]), len(slices[0]), self.inner
        margins = (0, 0), (REACH, self.height - height - REACH), (0, 0), (REACH, self.width - width - REACH)
        padded = xp.pad(xp.stack(list(slices), 2), margins, "symmetric")
        if self.depth == 1:
            return padded.reshape(channels, self.height, -1)
        plane = xp.empty((channels, self.height, self.down, self.count, self.width, self.across), np.float32)
        for first, (i, j) in enumerate(np.ndindex(self.down, self.across)):
            plane[:, :, i, :, :, j] = padded[:, :, first : first + self.count]
        return plane.reshape(channels, self.height * self.down, -1)

    def slices(self, sums: Array, weights: Array) -> tuple[Array, Array]:
        """The adjoint of `panels`, but the padding stays. A patch's weight goes to all its slices."""
        shape = (len(sums), self.height, self.down, self.count, self.width, self.across)
        sums, weights = (each.reshape(shape).transpose(2, 5, 3, 0, 1, 4) for each in (sums, weights))
        if self.depth == 1:
            return sums[0, 0], weights[0, 0]
        out = namespace(sums).zeros((2, self.count + self.depth - 1, *sums.shape[3:]), np.float32)
        for first, (i, j) in enumerate(np.ndindex(self.down, self.across)):
            out[0, first : first + self.count] += sums[i, j]
            out[1, first : first + self.count] += weights[0, 0]
        return out[0], out[1]


def _match(plane: Array, layout: _Layout, panel: Array, y: Array, x: Array, search: Search) -> Array:
    """The flat indices of the `GROUP` patches most like each reference, which comes first."""
    xp, references = namespace(plane), layout.index(panel, y, x)
    found, distances = [], []

    def look(panels: Array, ys: Array, xs: Array, radius: int) -> tuple[Array, Array]:
        """Search around (n, k) places, note the candidates, and return the best place around each."""
        dy, dx = xp.asarray(_disc(radius))
        ys, xs = (
            xp.minimum(xp.maximum(at, own[:, None] - (REACH - radius)), own[:, None] + (REACH - radius))
            for at, own in ((ys, y), (xs, x))
        )
        inside = panels.clip(0, layout.count - 1)
        centres, offsets = layout.index(inside, ys, xs), layout.index(0, dy, dx)
        apart = block_distances(plane, references, centres, offsets)
        best = apart.argmin(axis=2)
        apart += xp.where(inside == panels, np.float32(LEAST_DISTANCE), np.float32(1e37))[..., None]
        found.append((centres[..., None] + offsets).reshape(len(y), -1))
        distances.append(apart.reshape(len(y), -1))
        return ys + dy[best], xs + dx[best]

    before = here = y[:, None], x[:, None]
    look(panel[:, None], *here, _OWN_RADIUS)
    for gap in range(1, min(search.span, layout.count - 1) + 1):
        panels = panel[:, None] + xp.asarray(np.array([-gap, gap], np.int32))
        ys, xs = (2 * now - then for now, then in zip(here, before, strict=True))
        before, here = here, look(panels, ys, xs, _OWN_RADIUS if gap == 1 else search.radius)

    keys = xp.concatenate(distances, axis=1).view(np.int32)
    keys &= ~RANK_MASK
    keys |= xp.arange(keys.shape[1], dtype=np.int32)
    keys.sort(axis=1)
    return xp.take_along_axis(xp.concatenate(found, axis=1), keys[:, :GROUP] & RANK_MASK, axis=1)


def _disc(radius: int) -> np.ndarray:
    """The y and x of the pixels in a disc, nearest first, so that the nearer wins a tie."""
    square = np.argwhere(np.ones((2 * radius + 1,) * 2)) - radius
    squares = (square**2).sum(axis=1)
    return square[np.argsort(squares, kind="stable")[: (squares <= radius**2 + 1).sum()]].T.astype(np.int32)
