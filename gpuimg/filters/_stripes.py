"""Stripes: an offset and a gain that each column, or each row, has to itself."""

import numbers
from typing import Any

import numpy as np

from ..backend import Array, ChannelAxis, Filter, Planes, all_to_host, namespace
from ._evidence import Evidence, unclipped
from ._mending import mend_image
from ._steps import Steps, broken_columns, column_figures, is_measurable, profile

_CLEAR = 0.12  # the evidence for each column, of stripes that are reported
_VISIBLE = 0.1  # and their size, over that of the noise and texture in a step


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
        for plane, usable in zip(out, unclipped(planes), strict=True):
            for along in (0, 1) if axis is None else (axis % 2,):
                _mend_columns(plane.swapaxes(0, along), usable.swapaxes(0, along))
        return out

    return mend_image(image, channel_axis, lambda frame, is_mosaic: Filter(mended))


def stripe_evidence(planes: Planes, usable: Array) -> Evidence:
    """Whether most of the planes have stripes that matter beside their noise."""
    xp, figures = namespace(usable), []
    for data, where in ((planes.data, usable), (planes.data.swapaxes(1, 2), usable.swapaxes(1, 2))):
        if is_measurable(data):
            steps = Steps.of(data, where)
            noise = xp.sqrt(steps.variance).mean(axis=(1, 2, 3))
            figures.append((noise, *column_figures(data, where), *steps.regression()))

    def judge(*found: np.ndarray) -> bool:
        each = len(found) // max(len(figures), 1)
        lead = 0  # of the striped planes over the others
        for index in range(len(usable)):
            own = [values[index] for values in found]
            lead += 1 if any(_is_striped(*own[way * each :][:each]) for way in range(len(figures))) else -1
            if abs(lead) >= len(usable) - index:  # the rest cannot change the answer
                break
        return lead > 0

    return Evidence(sum(figures, ()), judge)


def _is_striped(noise: Any, sizes: np.ndarray, is_constant: np.ndarray, *regression: np.ndarray) -> bool:
    if broken_columns(sizes, is_constant).any():
        return True
    errors, evidence = profile(*regression)
    return bool(evidence > _CLEAR and errors.std() > _VISIBLE * noise)


def _mend_columns(plane: Array, usable: Array) -> None:
    """In place. Offsets and gains are found in turn, since each hides the other."""
    if not is_measurable(plane):
        return
    xp, (low, high) = namespace(plane), (plane.min(), plane.max())
    broken = broken_columns(*all_to_host(*column_figures(plane, usable)))
    if broken.any():
        sound, columns = np.flatnonzero(~broken), np.flatnonzero(broken)
        place = np.interp(columns, sound, np.arange(len(sound)))
        left, right = (plane[:, xp.asarray(sound[end(place).astype(int)])] for end in (np.floor, np.ceil))
        plane[:, xp.asarray(columns)] = left + xp.asarray((place % 1).astype(np.float32)) * (right - left)
    for for_gains in (False, True, False):
        steps = Steps.of(plane, usable)
        level, pivot = steps.brightness() if for_gains else (None, None)
        errors = profile(*all_to_host(*steps.regression(level))).errors.astype(np.float32)
        if not errors.any():  # without offsets there are no gains either, since few columns are at the pivot
            break
        errors = xp.asarray(errors.clip(-0.5, None) if for_gains else errors)
        plane -= usable * (errors if pivot is None else (plane - pivot[0]) * (errors / (1 + errors)))
    plane[...] = plane.clip(low, high)
