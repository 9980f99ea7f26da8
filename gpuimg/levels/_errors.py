"""Scoring a restoration against the truth."""

from typing import Any, NamedTuple

import numpy as np

from ..backend import Array, namespace, to_host
from ..backend.arrays import on_device
from ..backend.batch import as_real_array
from ..backend.foreign import adopt
from ..backend.selection import backend_for
from ._restore import MOST_LEVELS, NO_DATA


class LevelErrors(NamedTuple):
    """For each level, counts of wrong pixels over the level's true area; NaN if it has none.

    Attributes
    ----------
    first_kind : numpy.ndarray
        Pixels of the level that were given another.
    second_kind : numpy.ndarray
        Pixels of other levels that were given this one.
    """

    first_kind: np.ndarray
    second_kind: np.ndarray


def level_errors(reference: Any, labels: Any) -> LevelErrors:
    """Errors of the first and second kind for each level: equation 6 of Likhachov's paper.

    Parameters
    ----------
    reference, labels : array of int
        The true and the restored labels, of one shape, pooled over all axes. Pixels that are masked or -1 in
        either are left out.

    Returns
    -------
    LevelErrors

    Examples
    --------
    >>> level_errors([0, 0, 0, 0, 1, 1], [0, 0, 0, 1, 1, 1])
    LevelErrors(first_kind=array([0.25, 0.  ]), second_kind=array([0. , 0.5]))
    """
    reference, labels = adopt(reference), adopt(labels)
    with backend_for(reference if on_device(reference) else labels):
        confusion = _confusion(_as_labels("reference", reference), _as_labels("labels", labels))
    areas, right = confusion.sum(axis=1), confusion.diagonal()
    divisor = np.where(areas > 0, areas, np.nan)
    return LevelErrors((areas - right) / divisor, (confusion.sum(axis=0) - right) / divisor)


def _confusion(truth: Array, found: Array) -> np.ndarray:
    """How many pixels of each true label, by row, were given each label."""
    if truth.shape != found.shape:
        raise ValueError(f"reference has shape {truth.shape} and labels {found.shape}; they must be equal")
    xp = namespace(truth if on_device(truth) else found)
    truth, found = xp.asarray(truth), xp.asarray(found)
    side = int(max(truth.max(), found.max())) + 2  # the first row and column collect the no-data
    pairs = (truth + 1) * side + found + 1
    return to_host(xp.bincount(pairs.ravel(), minlength=side**2)).reshape(side, side)[1:, 1:]


def _as_labels(name: str, labels: Any) -> Array:
    array = as_real_array(labels)
    if isinstance(labels, np.ma.MaskedArray):
        array = np.where(np.ma.getmaskarray(labels), np.int8(NO_DATA), array)
    if array.dtype.kind == "f" or int(array.min()) < NO_DATA or int(array.max()) >= MOST_LEVELS:
        raise ValueError(
            f"{name} must hold labels, whole numbers from 0 to {MOST_LEVELS - 1}; "
            "for a noise-free image, pass restore_levels(image, count).labels"
        )
    return array.astype(np.int32)
