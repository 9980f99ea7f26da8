"""``stack`` and ``stack_axis``: along which axes of a file, if any, the pages are taken together."""

import itertools
import math
from typing import Any

import numpy as np

from ..backend.layout import Layout
from ..backend.stream import StreamSource, stacked
from ..io import ImageFile
from ..io.internal import colour_count, is_huge, part, unravel
from ..noise.internal import measured_slices, show_the_same
from ._notes import remark, warn_ignored

STACK_CHOICES = ("auto", "joint", "separate")

_MOST_CHANNEL_PAGES = 4  # so few unlabelled pages are more likely channels, which look alike too
_SAMPLE_BYTES = 2**26
_NAMES = {"Z": "Z", "T": "time", "C": "the channel pages", "Q": "the pages"}

Axes = tuple[int, ...]
"""Up to two of the leading axes, outermost first."""

Position = tuple[int, ...]
"""An index into all the other leading axes."""


def choose_axes(image: ImageFile, stack: str, named: str | None = None) -> Axes:
    """Those that are named, or else declared as time and depth, or else the innermost that looks a stack."""
    letters = _letters(image)
    axes = [axis for axis, length in enumerate(image.stack_shape) if length > 1]
    if named is not None:
        return _named(image, named)
    if stack == "separate" or not axes:
        return ()
    declared = tuple(axis for axis in axes if letters[axis] in "ZT")
    unlabelled = [axis for axis in axes if letters[axis] == "Q"]
    if declared or stack == "joint":
        return declared[-2:] or ([*axes, *unlabelled][-1],)
    for axis in reversed(unlabelled):
        if image.stack_shape[axis] > _MOST_CHANNEL_PAGES and not is_huge(image.pixels):
            middle = tuple(each // 2 for each in others(image, (axis,)))
            if show_the_same(_measured(image, (axis,), middle)):
                return (axis,)
    return ()


def _named(image: ImageFile, named: str) -> Axes:
    letters = _letters(image)
    found = {
        letters.rfind(name) if name.isalpha() else int(name) if int(name) < len(letters) else -1
        for name in named.replace(",", "").upper()
    }
    if -1 in found:
        has = ", ".join(f"{axis} ({letter})" for axis, letter in enumerate(letters))
        remedy = f"its leading axes are {has}" if has else "it has only one page, so leave that out"
        raise ValueError(f"--stack-axis {named} is no axis of this file; {remedy}")
    return tuple(sorted(found))


def checked_stack_axis(named: Any) -> str | None:
    """As a letter or a digit for each axis."""
    if named is None:
        return None
    text = "".join(map(str, named if isinstance(named, tuple | list) else [named])).replace(",", "").upper()
    if not (0 < len(text) <= 2 and set(text) <= set("TZCQ0123456789")):
        raise ValueError(f"the stack axis must be T, Z, TZ, or the number of a leading axis; got {named!r}")
    return text


def tell_axes(image: ImageFile, stack: str, axes: Axes, doing: str) -> None:
    if stack == "joint" and not axes:
        warn_ignored("--stack joint", "there is only one page")
    elif stack == "auto" and axes:
        letters = [_letters(image)[axis] for axis in axes]
        reason = "which show the same thing" if letters == ["Q"] else "as the file declares it"
        along = " and ".join(_NAMES[letter] for letter in letters)
        remark(f"{doing} jointly along {along}, {reason}; --stack separate takes each page alone")


def others(image: ImageFile, axes: Axes) -> tuple[int, ...]:
    """The lengths of the other leading axes."""
    return tuple(length for axis, length in enumerate(image.stack_shape) if axis not in axes)


def _index(axes: Axes, position: Position, within: tuple[Any, ...]) -> tuple[Any, ...]:
    index = list(position)
    for axis, at in zip(axes, within, strict=True):
        index.insert(axis, at)
    return tuple(index)


def stream(image: ImageFile, axes: Axes, position: Position) -> StreamSource:
    """The colours of one stack or series."""

    def read(volume: int, index: int) -> np.ndarray:
        colours = part(image, _index(axes, position, (volume, index)[-len(axes) :])).colours
        return colours[..., None] if image.channel_axis is None else colours

    lengths = (1, *(image.stack_shape[axis] for axis in axes))[-2:]
    layout = Layout(None if image.channel_axis is None else len(axes) + 2, tuple(range(len(axes))))
    return StreamSource(read, (*lengths, *image.size, colour_count(image)), image.pixels.dtype, layout)


def _measured(image: ImageFile, axes: Axes, position: Position) -> np.ndarray:
    """Up to 32 pages along each axis. In one stack, `estimate_noise` finds the same in them as in all."""
    chosen = [measured_slices(image.stack_shape[axis]) for axis in axes]
    pages = stacked([part(image, _index(axes, position, at)).colours for at in itertools.product(*chosen)])
    return pages.reshape(*map(len, chosen), *pages.shape[1:])


def sample(image: ImageFile, axes: Axes) -> Any:
    """The colours of evenly spread pages; or with ``axes``, of stacks that are cut down for measuring."""
    shape = others(image, axes)
    total = math.prod(shape)
    middle = _measured(image, axes, unravel(total // 2, shape))
    count = min(max(_SAMPLE_BYTES // middle.nbytes, 1), total)
    numbers = [(2 * index + 1) * total // (2 * count) for index in range(count)]
    parts = [middle if n == total // 2 else _measured(image, axes, unravel(n, shape)) for n in numbers]
    return middle[None] if count == 1 else stacked(parts)


def _letters(image: ImageFile) -> str:
    return image.axes or "Q" * len(image.stack_shape)
