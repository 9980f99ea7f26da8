"""What every metric shares: checking two images against each other, their range, and pooling over parts."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..backend import Array, Batch, ChannelAxis, all_to_host, namespace, open_batch
from ..backend.arrays import on_device
from ..backend.batch import as_real_array
from ..backend.costs import Cost, quicker_backend
from ..backend.foreign import adopt
from ..backend.options import non_negative
from ._parts import Part, over_parts, read_planes

_RANGES = {"uint8": 255.0, "uint16": 65535.0}
_COSTS = Cost(8, 2), Cost(8, 6)  # by the pixel, and by windows

Score = Callable[[Array, Array], Array]
"""From the (images, channels, height, width) planes of both to a value for each window; NaN at no-data."""


class Scores(NamedTuple):
    values: Array
    has_gaps: bool
    """Whether any may be NaN."""


@dataclass(frozen=True)
class Pair:
    """Two arrays of one shape on one backend, and the square windows that they are compared in."""

    reference: Batch
    image: Batch
    size: int
    step: int

    def data_range(self, given: float | None) -> float:
        return find_range(given, self.reference.array.dtype, self.image.array.dtype)

    def mean(self, score: Score) -> Any:
        """The mean score of each image's windows, those with no-data aside: a float or an array."""
        parts, sums = zip(*((part, _sums(*scores)) for part, scores in self.parts(score)), strict=True)
        figures = np.zeros((2, *self.image.batch_shape))
        for part, values in zip(parts, all_to_host(*sums), strict=True):
            figures[:, *part[:-2]] += values.reshape(figures[:, *part[:-2]].shape)
        totals, counts = figures
        if not counts.all():
            index = tuple(np.argwhere(counts == 0)[0].tolist())
            unit = "pixel" if self.size == 1 else f"{self.size}x{self.size} window"
            raise ValueError(
                f"nothing to compare{f' at batch index {index}' if index else ''}: no {unit} is free of "
                "NaN, infinite and masked values in both images; fill the gaps, or leave this image out"
            )
        return self.image.per_image(np.ravel(totals / counts))

    def parts(self, score: Score) -> Iterator[tuple[Part, Scores]]:
        """Every window's score, a part at a time, with the pixels that the part's windows start at."""

        def work(starts: Part) -> Scores:
            window = (slice(span.start, span.stop + self.size - self.step) for span in starts[-2:])
            planes, has_gaps = read_planes((*starts[:-2], *window), self.reference, self.image)
            return Scores(score(*planes), has_gaps)

        return over_parts(work, self.image, self.size, self.step)


def by_plane(kernel: Callable[..., Array], *options: Any) -> Score:
    """The score of a kernel that takes and gives (planes, height, width)."""

    def score(reference: Array, image: Array) -> Array:
        values = kernel(*(each.reshape(-1, *each.shape[2:]) for each in (reference, image)), *options)
        return values.reshape(*image.shape[:2], *values.shape[1:])

    return score


def _sums(scores: Array, has_gaps: bool) -> Array:
    """(2, images): the total of each image's scores, and how many there are."""
    xp = namespace(scores)
    sums = xp.full((2, len(scores)), scores[0].size, np.float64)
    if has_gaps:
        sums[1] -= (gaps := xp.isnan(scores)).sum(axis=2).sum(axis=(1, 2))
        scores = xp.where(gaps, 0, scores)
    # Down the columns first, since a device gives each sum to a single block of threads.
    scores.sum(axis=2, dtype=np.float64).sum(axis=(1, 2), out=sums[0])
    return sums


@contextmanager
def open_pair(
    reference: Any, image: Any, channel_axis: ChannelAxis, size: int = 1, step: int = 1
) -> Iterator[Pair]:
    """Check two images that are to be compared in windows of ``size``, taken every ``step`` pixels."""
    reference, image = adopt(reference), adopt(image)
    # A device array makes its backend current, so the inner stack's backend suits both.
    cost = _COSTS[size > 1]
    with (
        quicker_backend(None if on_device(image) else reference, cost),
        open_batch(reference, channel_axis) as first,
    ):
        if (shape := as_real_array(image).shape) != first.array.shape:
            raise ValueError(
                f"the reference has shape {first.array.shape} and the image {shape}; "
                "crop or convert one so that they match"
            )
        if on_device(reference) and on_device(image) and reference.device.id != image.device.id:
            raise ValueError(
                f"the reference is on device {reference.device.id} and the image on device "
                f"{image.device.id}; move one with cupy.asarray, while the other's device is current"
            )
        height, width = next(iter(first)).shape
        if min(height, width) < size:
            raise ValueError(
                f"the images are too small for this metric: {height}x{width} pixels, "
                f"where it needs at least {size}x{size}"
            )
        with open_batch(image, channel_axis) as second:
            yield Pair(replace(first, backend=second.backend), second, size, step)


def find_range(given: float | None, *dtypes: np.dtype) -> float:
    """The caller's ``data_range``, or the one that the types agree on."""
    if given is not None:
        if (data_range := non_negative("data_range", given)) == 0:
            raise ValueError("data_range must be above zero: it is the distance from black to white")
        return data_range
    names = list(dict.fromkeys(dtype.name for dtype in dtypes))
    if len(names) > 1 or names[0] not in _RANGES:
        raise ValueError(
            f"data_range is required for {' against '.join(names)} data; pass the distance from black to "
            "white, such as data_range=1.0 or data_range=255"
        )
    return _RANGES[names[0]]
