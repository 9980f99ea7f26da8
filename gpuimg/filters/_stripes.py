"""Stripes: an offset and a gain that each column, or each row, has to itself."""

import numbers
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..backend import Array, ChannelAxis, Filter, Planes, namespace, to_host
from ..backend.ndimage import ndimage
from ._mending import mend_image
from ._profile import FEWEST_COLUMNS, Profile, column_errors

_BANDS, _MOST_ROWS, _FEWEST_ROWS = 8, 128, 2  # a column is measured in this many bands, of so many rows
_ROUNDS = 3
_CLEAR = 0.12  # the evidence for each column, of stripes that are reported
_VISIBLE = 0.1  # and their size, over that of the noise and texture in a step
_BROKEN, _UNSTEADY = 6.0, 2.0  # times the usual step between the columns nearby
_CAUCHY = 2.4  # deviations at which a step's weight is halved: 95% efficient on Gaussian noise


def remove_stripes(image: Any, *, axis: int | None = None, channel_axis: ChannelAxis = "auto") -> Array:
    """Take out the offset and the gain by which each column or row differs from its neighbours.

    Steps between neighbouring columns are measured where the scene is smoothest. What all parts of a column
    agree on, and neither an edge nor a slope explains, is a stripe. A dead or erratic column is interpolated.
    An image with no evidence of any comes back as it is. A thin straight line that crosses the whole image
    cannot be told from a stripe, and is removed too.

    Parameters
    ----------
    image : array
        Each channel is mended on its own, and so is each phase of a Bayer mosaic. It takes 16 pixels along a
        stripe, and 9 across, to measure any.
    axis : 0, 1 or None
        Which of height and width the stripes run along: 0 for columns, 1 for rows, and None for both.
    channel_axis : int, "auto" or None

    Returns
    -------
    array
        Of the image's shape and dtype.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> image = rng.normal(100, 2, (128, 128)) + rng.normal(0, 5, 128)
    >>> bool(remove_stripes(image).std() < 2.2)
    True
    """
    if axis is not None and (
        not isinstance(axis, numbers.Integral) or isinstance(axis, bool) or not -2 <= axis < 2
    ):
        raise ValueError(
            f"axis must be 0 for stripes down the columns, 1 for those along rows, or None; got {axis!r}"
        )

    def mended(planes: Planes) -> Array:
        out = planes.data.copy()
        for index, plane in enumerate(out):
            valid = None if planes.valid is None else planes.valid[index]
            usable = unclipped(plane, valid)
            for along in (0, 1) if axis is None else (axis % 2,):
                _mend_columns(plane.swapaxes(0, along), usable.swapaxes(0, along))
        return out

    return mend_image(image, channel_axis, lambda frame, is_mosaic: Filter(mended))


def has_stripes(images: Sequence[Planes]) -> bool:
    """Whether most of some one-channel images have stripes that matter beside their noise."""
    lead = 0  # of the striped ones over the others
    for left, planes in enumerate(images, 1 - len(images)):
        lead += 1 if any(_is_striped(planes, along) for along in (0, 1)) else -1
        if abs(lead) > abs(left):  # the rest cannot change the answer
            break
    return lead > 0


def _is_striped(planes: Planes, along: int) -> bool:
    plane, valid = planes.data[0], None if planes.valid is None else planes.valid[0]
    plane, usable = plane.swapaxes(0, along), unclipped(plane, valid).swapaxes(0, along)
    if _broken_columns(plane, usable).any():
        return True
    steps = Steps.of(plane, usable)
    if steps is None:
        return False
    errors, evidence = steps.profile(for_gains=False)
    return evidence > _CLEAR and errors.std() > _VISIBLE * float(namespace(plane).sqrt(steps.variance).mean())


def unclipped(plane: Array, valid: Array | None) -> Array:
    """Where there is data, outside the areas at the lowest or highest value, which show no stripes."""
    extreme = (plane == plane.min()) | (plane == plane.max())
    filters = ndimage(plane)
    clipped = filters.maximum_filter(filters.minimum_filter(extreme.astype(np.uint8), 3), 3) > 0
    return ~clipped if valid is None else valid & ~clipped


def _mend_columns(plane: Array, usable: Array) -> None:
    """In place. Offsets and gains are found in turn, since each hides the other."""
    xp, (low, high) = namespace(plane), (plane.min(), plane.max())
    broken = _broken_columns(plane, usable)
    if broken.any():
        sound, columns = np.flatnonzero(~broken), np.flatnonzero(broken)
        place = np.interp(columns, sound, np.arange(len(sound)))
        left, right = (plane[:, xp.asarray(sound[end(place).astype(int)])] for end in (np.floor, np.ceil))
        plane[:, xp.asarray(columns)] = left + xp.asarray((place % 1).astype(np.float32)) * (right - left)
    steps = Steps.of(plane, usable)
    if steps is None:
        return
    for for_gains in (False, True, False):
        errors = steps.profile(for_gains).errors.astype(np.float32)
        if not errors.any():  # without offsets there are no gains either, since few columns are at the pivot
            break
        errors = xp.asarray(errors.clip(-0.5, None) if for_gains else errors)
        plane -= usable * ((plane - steps.pivot) * (errors / (1 + errors)) if for_gains else errors)
        steps = Steps.of(plane, usable) or steps
    plane[...] = plane.clip(low, high)


def _broken_columns(plane: Array, usable: Array) -> np.ndarray:
    """Those that are stuck at one value, or mostly far from their neighbours by no steady amount."""
    xp, (height, width) = namespace(plane), plane.shape
    if height < _BANDS * _FEWEST_ROWS or width < FEWEST_COLUMNS:
        return np.zeros(width, bool)
    rows = slice(None, None, -(-height // _MOST_ROWS))
    values = plane[rows]
    apart = (values - ndimage(plane).median_filter(values, (1, 5), mode="mirror")) * usable[rows]
    padded = xp.pad(values, ((0, 0), (1, 1)), "reflect")
    measures = apart, apart - xp.median(apart, axis=0), padded[:, 2:] - values, padded[:, 2:] - padded[:, :-2]
    far, unsteady, step, across = to_host(xp.median(abs(xp.stack(measures)), axis=1))
    usual = ndimage(step).median_filter(step, 15, mode="mirror")

    stuck = to_host(values.min(axis=0) == values.max(axis=0)) & (unsteady > usual / 2)
    # A line in the scene spills into the columns beside it.
    spill = np.max([across / 2, np.roll(step, 2), np.roll(step, -1)], axis=0)
    erratic = (far > _BROKEN * np.maximum(usual, spill)) & (unsteady > _UNSTEADY * usual)
    broken = (stuck | erratic) & (usual > 0)
    broken[:2] = broken[-2:] = False  # where the median is one-sided, and a picture may have a frame
    return broken


class Steps(NamedTuple):
    """From each column to the next, as (bands, rows, columns - 1)."""

    values: Array
    variance: Array
    """What the noise and the texture around each step would give it."""
    usable: Array
    level: Array
    """The brightness there, less the pivot."""
    pivot: Array

    @classmethod
    def of(cls, plane: Array, usable: Array) -> "Steps | None":
        xp, filters, height = namespace(plane), ndimage(plane), len(plane)
        rows = min(height // _BANDS, _MOST_ROWS)
        if rows < _FEWEST_ROWS or plane.shape[1] < 2:
            return None
        chosen = xp.asarray(np.linspace(0, height - rows, _BANDS).astype(int)[:, None] + np.arange(rows))
        bands, usable = plane[chosen], usable[chosen]
        values, usable = bands[..., 1:] - bands[..., :-1], usable[..., 1:] & usable[..., :-1]
        # Changes down a column are free of its stripe.
        change = xp.pad((values[:, 1:] - values[:, :-1]) ** 2 / 2, ((0, 0), (0, 1), (0, 0)), "edge")
        variance = filters.uniform_filter(change, (1, 7, 5)).clip(0, None)
        floor = (xp.sqrt(variance) * usable).sum() / xp.maximum(usable.sum(), 1)
        level = filters.uniform_filter(bands[..., 1:] + bands[..., :-1], (1, 3, 5)) / 2
        pivot = ((level * usable).sum() / xp.maximum(usable.sum(), 1)).astype(np.float32)
        return cls(values, variance + (floor**2 / 4 + 1e-6).astype(np.float32), usable, level - pivot, pivot)

    def profile(self, for_gains: bool) -> Profile:
        """A robust regression for each step, on 1 or on the level. The bands' scatter gives its variance."""
        xp = namespace(self.values)
        basis, prior = self.level if for_gains else np.float32(1), self.usable / self.variance
        weights = prior
        for _ in range(_ROUNDS + 1):
            precision = (weights * basis * basis).sum(axis=(0, 1)) + np.float32(1e-20)
            estimate = (weights * basis * self.values).sum(axis=(0, 1)) / precision
            residual = self.values - estimate * basis
            scores = (weights * basis * residual).sum(axis=1)
            weights = prior / (1 + residual * residual / (_CAUCHY**2 * self.variance))
        scatter = ((scores / precision) ** 2).sum(axis=0) * (_BANDS / (_BANDS - 1))
        seen = self.usable.any(axis=1).sum(axis=0).astype(np.float32)
        estimate, scatter, precision, seen = to_host(xp.stack([estimate, scatter, precision, seen])).astype(
            float
        )
        scatter = ndimage(scatter).uniform_filter1d(
            scatter, 5
        )  # or a stripe's own gain would cast doubt on it
        return column_errors(estimate, np.where(seen > 1, np.maximum(scatter, 0.5 / precision), np.inf))
