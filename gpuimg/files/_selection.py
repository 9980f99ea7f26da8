"""``crop``, ``frames`` and ``dtype``: which part of a file is written, and in what type."""

import numbers
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..backend.frame import converted
from ..io import ImageFile
from ..io.internal import Pages, of_part, unravel, with_pixels

_TIMES = "the frame rate and times"


@dataclass(frozen=True)
class Selection:
    """Of one image. Every slice has a start and a stop."""

    pages: tuple[slice, ...]
    """Along each leading axis."""
    window: tuple[slice, slice]
    """The rows and columns, as they are stored."""
    is_all: bool

    @classmethod
    def of(cls, image: ImageFile, frames: slice | None, crop: tuple[int, ...] | None) -> "Selection":
        pages = [slice(0, length) for length in image.stack_shape]
        if frames is not None:
            axis = _frame_axis(image)
            pages[axis] = slice(*frames.indices(length := image.stack_shape[axis])[:2])
            if pages[axis].start >= pages[axis].stop:
                raise ValueError(f"--frames names none of its {length} frames; they count from 0")
        whole = slice(0, image.size[0]), slice(0, image.size[1])
        return cls(tuple(pages), whole if crop is None else _stored(image, crop), frames is crop is None)

    def source_index(self, index: tuple[int, ...]) -> tuple[int, ...]:
        """Where a selected page lies in the file."""
        return tuple(at + span.start for at, span in zip(index, self.pages, strict=True))

    def applied(self, image: ImageFile) -> ImageFile:
        """What only the format understands is left behind, since it describes the whole."""
        if self.is_all:
            return image
        hidden = None if image._hidden is None else self._cut(image._hidden)
        calibration = image.calibration and of_part(image.calibration, image.axes, self.pages, self.window)
        native, inventory = None, image._inventory
        if hasattr(image._native, "of_frames"):  # a video keeps its codec, its frame rate and its colours
            is_shorter = self.pages[0] != slice(0, image.stack_shape[0])
            native = image._native.of_frames(self.pages[0]) if is_shorter else image._native
            inventory = {
                name: value for name, value in inventory.items() if not (is_shorter and name == _TIMES)
            }
        return replace(
            image,
            pixels=self._cut(image.pixels),
            others=(),
            calibration=calibration,
            _hidden=hidden,
            _native=native,
            _inventory=inventory,
            _edited=True,
        )

    def _cut(self, pixels: Any) -> Any:
        if not isinstance(pixels, Pages):
            return pixels[*self.pages, *self.window]
        shape = tuple(span.stop - span.start for span in self.pages)
        size = (*(span.stop - span.start for span in self.window), *pixels.page_shape[2:])
        return Pages(
            shape, size, pixels.dtype, lambda n: pixels[self.source_index(unravel(n, shape))][self.window]
        )


def checked_frames(frames: Any) -> slice | None:
    ends = (
        (frames.start, frames.stop)
        if isinstance(frames, slice | range) and frames.step in (None, 1)
        else frames
    )
    if frames is None:
        return None
    if (
        not isinstance(ends, tuple | list)
        or len(ends) != 2
        or not all(e is None or _is_whole(e) for e in ends)
    ):
        raise ValueError(f"frames must be (start, stop), as in a slice, or None; got {frames!r}")
    return slice(*ends)


def checked_crop(crop: Any) -> tuple[int, ...] | None:
    if crop is None:
        return None
    if not (isinstance(crop, tuple | list) and len(crop) == 4 and all(map(_is_whole, crop))) or (
        min(crop[:2]) < 0 or min(crop[2:]) < 1
    ):
        raise ValueError(f"a crop is x, y, width and height, in whole pixels from the top left; got {crop!r}")
    return tuple(crop)


def with_dtype(image: ImageFile, dtype: np.dtype | None) -> ImageFile:
    """In the same units, but for alpha, which stays a share of the type's white."""
    if dtype is None or dtype == image.pixels.dtype:
        return image
    blank = replace(image, pixels=np.zeros((), dtype), max_level=None)

    def convert(pixels: np.ndarray) -> np.ndarray:
        result = converted(pixels, dtype)
        if image.alpha and not image._alpha_is_band:
            alpha = pixels[..., image.alpha] * (blank.white_level / image.white_level)
            result[..., image.alpha] = converted(alpha, dtype)
        return result

    pixels: Any = image.pixels
    return with_pixels(blank, pixels.map(convert) if isinstance(pixels, Pages) else convert(pixels))


def _is_whole(value: Any) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def _frame_axis(image: ImageFile) -> int:
    """Time if the file has it, and otherwise the outermost axis of pages that are not channels."""
    letters = image.axes or "Q" * len(image.stack_shape)
    axes = [axis for axis, length in enumerate(image.stack_shape) if length > 1]
    if not axes:
        raise ValueError("--frames chooses among pages, and there is only one; leave it out")
    return min(axes, key=lambda axis: (letters[axis] != "T", letters[axis] == "C"))


def _stored(image: ImageFile, crop: tuple[int, ...]) -> tuple[slice, slice]:
    """The rows and columns that a viewer shows in this rectangle."""
    x, y, width, height = crop
    spans = []
    for positions in np.indices(image.size, sparse=True):
        plane = np.broadcast_to(positions, image.size)
        shown = ImageFile(plane, image.format, orientation=image.orientation).as_displayed().pixels
        if x + width > shown.shape[1] or y + height > shown.shape[0]:
            raise ValueError(
                f"the crop {x},{y},{width},{height} reaches beyond the image, which is {shown.shape[1]} wide "
                f"and {shown.shape[0]} high; give x, y, width and height"
            )
        first, last = sorted((int(shown[y, x]), int(shown[y + height - 1, x + width - 1])))
        spans.append(slice(first, last + 1))
    return spans[0], spans[1]
