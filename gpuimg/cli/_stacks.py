"""``--stack``: along which axis of a file, if any, the pages are taken together."""

import math
from typing import Any

import numpy as np

from ..io import ImageFile
from ..io.internal import is_huge, part, unravel
from ..pipeline.internal import Reader, read_measured, show_the_same
from ._console import remark
from ._files import warn_ignored

_MOST_CHANNEL_PAGES = 4  # so few unlabelled pages are more likely channels, which look alike too
_SAMPLE_BYTES = 2**26
_NAMES = {"Z": "Z", "T": "time", "C": "the channel pages", "Q": "the pages"}

Place = tuple[int, ...]
"""An index into all the leading axes but the stack's."""


def choose_axis(image: ImageFile, stack: str) -> int | None:
    """The leading axis to filter along. Of several, the one whose pages lie closest in the file."""
    letters = _letters(image)
    axes = [axis for axis, length in enumerate(image.stack_shape) if length > 1][::-1]
    if stack == "separate" or not axes:
        return None
    declared = [axis for axis in axes if letters[axis] in "ZT"]
    unlabelled = [axis for axis in axes if letters[axis] == "Q"]
    if declared or stack == "joint":
        return [*declared, *unlabelled, *axes][0]
    for axis in unlabelled:
        length = image.stack_shape[axis]
        if length > _MOST_CHANNEL_PAGES and not is_huge(image):
            middle = tuple(each // 2 for each in others(image, axis))
            if show_the_same(read_measured(slices(image, axis, middle), length)):
                return axis
    return None


def tell_axis(image: ImageFile, stack: str, axis: int | None, doing: str) -> None:
    if stack == "joint" and axis is None:
        warn_ignored("--stack joint", "there is only one page")
    elif stack == "auto" and axis is not None:
        letter = _letters(image)[axis]
        reason = "which show the same thing" if letter == "Q" else "as the file declares it"
        remark(f"{doing} jointly along {_NAMES[letter]}, {reason}; --stack separate takes each page alone")


def others(image: ImageFile, axis: int) -> tuple[int, ...]:
    """The lengths of the other leading axes."""
    return image.stack_shape[:axis] + image.stack_shape[axis + 1 :]


def slices(image: ImageFile, axis: int, place: Place) -> Reader:
    """What reads the colours of one stack."""
    return lambda start, stop: part(image, (*place[:axis], slice(start, stop), *place[axis:])).colours


def sample(image: ImageFile, axis: int | None) -> Any:
    """The colours of evenly spread pages; or with an `axis`, of stacks that are cut down for measuring."""
    shape = image.stack_shape if axis is None else others(image, axis)

    def read(number: int) -> np.ndarray:
        place = unravel(number, shape)
        if axis is None:
            return part(image, place).colours
        return read_measured(slices(image, axis, place), image.stack_shape[axis])

    total = math.prod(shape)
    middle = read(total // 2)
    count = min(max(_SAMPLE_BYTES // middle.nbytes, 1), total)
    numbers = [(2 * index + 1) * total // (2 * count) for index in range(count)]
    parts = [middle if number == total // 2 else read(number) for number in numbers]
    if count == 1:
        return middle[None]
    return (np.ma if any(map(np.ma.isMaskedArray, parts)) else np).stack(parts)


def _letters(image: ImageFile) -> str:
    return image.axes or "Q" * len(image.stack_shape)
