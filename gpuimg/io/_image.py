"""An image together with everything that its file says about it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np

from . import _exif, _xmp
from ._calibration import Calibration
from ._coding import Coding
from ._pages import Pages, unravel
from ._values import is_nodata, keep_nodata_apart, restore_nodata, stretch, unstretch

#: What each EXIF orientation asks of a viewer: (transpose, then flip top to bottom, flip left to right).
_TURNS = {
    2: (False, False, True),
    3: (False, True, True),
    4: (False, True, False),
    5: (True, False, False),
    6: (True, False, True),
    7: (True, True, True),
    8: (True, True, False),
}


@dataclass(frozen=True, eq=False, repr=False)
class ImageFile:
    """The pixels of a file, and what is needed to write the file back.

    Attributes
    ----------
    pixels : numpy.ndarray
        ``(..., height, width)`` or ``(..., height, width, channels)``, the way up that they are stored.
        Leading axes are the pages of a stack. Alpha is included, and a palette is expanded to colours.
    format : str
        ``"PNG"``, ``"JPEG"``, ``"TIFF"``, ``"FITS"`` and so on, as the page on files names them.
    channel_axis : {-1, None}
        The value to pass as ``channel_axis`` with `pixels` or `colours`.
    alpha : tuple of int
        The channels that are transparency, not colour.
    premultiplied, cmyk, min_is_white : bool
        Whether the colours are multiplied by alpha, are inks, or run from white to black.
    max_level : int or None
        The largest value the file can store, where that is less than the dtype's: 4095 for 12 bits.
        Depths under 8 bits are stretched to 0..255 in `pixels`, except that 1 bit is read as bool.
    orientation : int
        The EXIF orientation, 1 to 8.
    nodata : float or None
        The value that marks a missing sample.
    icc_profile, exif, xmp : bytes or None
        Colour profile and descriptive metadata.
    dpi : tuple of float, or None
        Horizontal and vertical pixels per inch.
    others : tuple of ImageFile
        Further images in the same file: TIFF pages of another kind, FITS extensions, levels of a pyramid,
        or a microscope's or scanner's other scenes.
    reduced : bool
        Whether this is a thumbnail or an overview of another image in the file.
    auxiliary : bool
        Whether this is no picture but a mask, labels or variances, which the commands copy unfiltered.
    axes : str
        What the file says of each leading axis: T for time, Z for depth, C for channel, Q for anything
        else. Empty if it says nothing.
    scene : str
        The name of this position, well or series, in a format that may hold several.
    calibration : Calibration or None
        The size of a pixel, the channels and the geometry, as an instrument recorded them.

    Examples
    --------
    >>> image = ImageFile(np.zeros((4, 6, 4), np.uint8), "PNG", channel_axis=-1, alpha=(3,), orientation=6)
    >>> image.colours.shape, image.as_displayed().pixels.shape
    ((4, 6, 3), (6, 4, 4))
    """

    pixels: np.ndarray
    format: str
    channel_axis: int | None = None
    alpha: tuple[int, ...] = ()
    premultiplied: bool = False
    cmyk: bool = False
    min_is_white: bool = False
    max_level: int | None = None
    orientation: int = 1
    nodata: float | None = None
    icc_profile: bytes | None = None
    exif: bytes | None = None
    xmp: bytes | None = None
    dpi: tuple[float, float] | None = None
    others: tuple[ImageFile, ...] = ()
    reduced: bool = False
    auxiliary: bool = field(default=False, kw_only=True)
    axes: str = field(default="", kw_only=True)
    scene: str = field(default="", kw_only=True)
    calibration: Calibration | None = field(default=None, kw_only=True)
    #: True where a mask in the file hides the pixel. It broadcasts against `pixels`.
    _hidden: Any = field(default=None, kw_only=True)
    #: Whether what the file calls alpha is a band like the others.
    _alpha_is_band: bool = field(default=False, kw_only=True)
    #: Whether the pixels are no longer those that were read.
    _edited: bool = field(default=False, kw_only=True)
    #: The file or store that it was read from.
    _path: Path | None = field(default=None, kw_only=True)
    #: A line for the writer to add to the file's history.
    _history: str | None = field(default=None, kw_only=True)
    #: For a lossy writer, from 1 to 100. None asks for a quality near that of the file that was read.
    _encode_quality: int | None = field(default=None, kw_only=True)
    #: What the format's library finds in that file, to hold an output against.
    _inventory: dict[str, Any] = field(default_factory=dict, kw_only=True)
    #: Further layers that are no pictures, in a format whose `others` are all pictures.
    _copied: tuple[ImageFile, ...] = field(default=(), kw_only=True)
    #: Of a layer or an extension.
    _name: str = field(default="", kw_only=True)
    #: Whether the file says that the pixels are a Bayer mosaic.
    _mosaic: bool = field(default=False, kw_only=True)
    _coding: Coding | None = field(default=None, kw_only=True)
    _comment: bytes | None = field(default=None, kw_only=True)
    #: The names of the parts of the file that the reader leaves out, and that no inventory shows.
    _lost: tuple[str, ...] = field(default=(), kw_only=True)
    #: What only this format's writer understands, and the names of the parts that a user would miss.
    _native: Any = field(default=None, kw_only=True)
    _native_names: tuple[str, ...] = field(default=(), kw_only=True)

    def __repr__(self) -> str:
        return f"<ImageFile {self.format}, {self.layout}, {self.pixels.shape} {self.pixels.dtype}>"

    @property
    def colours(self) -> np.ndarray:
        """What to measure and filter: `pixels` without alpha.

        It is a masked array if any pixels are no-data, hidden by the file's mask, or fully transparent.
        """
        colours = self._bands()
        if hasattr(colours, "dask"):
            return self._lazy_colours()
        hidden = self._invisible()
        if hidden is None and self.nodata is None:
            return colours
        missing = np.zeros(colours.shape, bool) if self.nodata is None else is_nodata(colours, self.nodata)
        if hidden is not None:
            missing |= hidden
        return np.ma.MaskedArray(colours, missing) if missing.any() else colours

    def with_colours(self, filtered: np.ndarray) -> ImageFile:
        """Return this image with its `colours` replaced by filtered ones of the same shape and dtype.

        Alpha and masked samples stay as they are. The new values are kept to those that the file can
        store, and a valid sample never becomes the no-data value.
        """
        before, after = self._bands(), np.ma.getdata(filtered)
        if (after.shape, after.dtype) != (before.shape, before.dtype):
            raise ValueError(
                f"expected colours of shape {before.shape} and dtype {before.dtype}, "
                f"got {after.shape} and {after.dtype}"
            )
        if self.max_level is not None:
            after = stretch(unstretch(after, self.max_level), self.max_level)
        if self.premultiplied and after.dtype.kind != "f" and not self._alpha_is_band:  # floats may glow
            after = np.minimum(after, np.maximum(self.pixels[..., self.alpha[:1]], before))
        if self.nodata is not None:
            after = keep_nodata_apart(before, after, self.nodata)
        if (hidden := self._invisible()) is not None:
            after = np.where(hidden, before, after)
        if not self.alpha or self._alpha_is_band:
            return replace(self, pixels=after, _edited=True)
        pixels = self.pixels.copy()
        pixels[..., self._colour_channels] = after
        return replace(self, pixels=pixels, _edited=True)

    def as_displayed(self) -> ImageFile:
        """Return the image as a viewer shows it: upright, black lowest, and alpha not premultiplied."""
        if isinstance(self.pixels, Pages):
            return self._page_by_page(ImageFile.as_displayed)
        image = self._upright()
        if not (image.min_is_white or image.premultiplied):
            return image
        pixels = image.pixels.copy()
        channels = image._colour_channels if image.alpha else slice(None)
        before = colours = image.pixels[..., channels]
        if image.premultiplied:
            opacity = pixels[..., image.alpha[:1]] / image.white_level
            colours = colours / np.where(opacity > 0, opacity, 1)
            colours = colours if pixels.dtype.kind == "f" else colours.round().clip(None, image.white_level)
        if image.min_is_white:
            colours = ~colours if colours.dtype.kind in "bi" else image.white_level - colours
        pixels[..., channels] = (
            colours if image.nodata is None else restore_nodata(before, colours, image.nodata)
        )
        return replace(image, pixels=pixels, min_is_white=False, premultiplied=False, _native=None)

    def as_amplitude(self) -> ImageFile:
        """Return the magnitude of complex samples, or of two channels that are real and imaginary parts."""
        if isinstance(self.pixels, Pages):
            return self._page_by_page(ImageFile.as_amplitude)
        if self.pixels.dtype.kind == "c":
            others = tuple(o.as_amplitude() if o.pixels.dtype.kind == "c" else o for o in self.others)
            return replace(self, pixels=np.abs(self.pixels), others=others, _edited=True)
        if self.layout != "2 bands":
            raise ValueError(f"an amplitude needs complex samples or two bands, and this is {self.layout}")
        dtype = np.result_type(self.pixels, np.float32)
        amplitude = np.hypot(self.pixels[..., 0], self.pixels[..., 1], dtype=dtype)
        if self.nodata is not None:
            amplitude[is_nodata(self.pixels, self.nodata).all(axis=-1)] = self.nodata
        hidden = None if self._hidden is None else self._hidden[..., 0]
        return replace(
            self, pixels=amplitude, channel_axis=None, max_level=None, _hidden=hidden, _native=None
        )

    def _lazy_colours(self) -> Any:
        """Masked wherever samples could be missing, since finding out would read the whole file."""
        import dask.array

        colours, masks = self._bands(), [self._hidden]
        if self.nodata is not None:
            masks.append(is_nodata(colours, self.nodata))
        if self.alpha and not self._alpha_is_band:
            clear = self.pixels[..., self.alpha[0], None] == 0
            masks.append(clear & ~clear.all(axis=(-3, -2, -1), keepdims=True))
        if masks := [dask.array.broadcast_to(mask, colours.shape) for mask in masks if mask is not None]:
            return dask.array.ma.masked_array(colours, reduce(np.logical_or, masks))
        return colours

    def _bands(self) -> np.ndarray:
        return (
            self.pixels[..., self._colour_channels] if self.alpha and not self._alpha_is_band else self.pixels
        )

    def _invisible(self) -> np.ndarray | None:
        """Where no viewer shows the colours, which are then arbitrary."""
        hidden = self._hidden
        if self.alpha and not self._alpha_is_band:
            clear = self.pixels[..., self.alpha[0], None] == 0
            if clear.any() and not clear.all():  # some programs leave an unused alpha channel at zero
                hidden = clear if hidden is None else hidden | clear
        return hidden

    def _part(self, index: tuple[Any, ...]) -> ImageFile:
        """Some of the pages, in memory."""
        hidden = None if self._hidden is None else self._hidden[index]
        return replace(self, pixels=self.pixels[index], axes="", _hidden=hidden)

    def _page_by_page(self, change: Callable[[ImageFile], ImageFile]) -> ImageFile:
        """The result of `change`, for pixels that stay in their file."""
        shape = self.stack_shape
        blank = np.zeros(self.pixels.shape[len(shape) :], self.pixels.dtype)
        model = change(replace(self, pixels=blank, _hidden=None))

        def read(number: int) -> np.ndarray:
            return change(self._part(unravel(number, shape))).pixels

        def turn(hidden: np.ndarray) -> np.ndarray:
            return change(replace(self, pixels=blank, _hidden=hidden))._hidden

        pixels: Any = Pages(shape, model.pixels.shape, model.pixels.dtype, read)
        return replace(model, pixels=pixels, _hidden=self._hidden and self._hidden.map(turn))

    def _upright(self) -> ImageFile:
        if self.orientation not in _TURNS:
            return self
        transpose, flip_rows, flip_columns = _TURNS[self.orientation]
        rows = len(self.stack_shape)

        def turn(pixels: np.ndarray) -> np.ndarray:
            pixels = pixels.swapaxes(rows, rows + 1) if transpose else pixels
            return np.flip(pixels, (rows,) * flip_rows + (rows + 1,) * flip_columns)

        return replace(
            self,
            pixels=turn(self.pixels),
            _hidden=None if self._hidden is None else turn(self._hidden),
            orientation=1,
            exif=self.exif and _exif.upright(self.exif, transposed=transpose),
            xmp=self.xmp and _xmp.upright(self.xmp),
            dpi=self.dpi[::-1] if self.dpi and transpose else self.dpi,
            _native=None,
        )

    @property
    def _channels(self) -> int:
        return 1 if self.channel_axis is None else self.pixels.shape[-1]

    @property
    def _colour_channels(self) -> list[int]:
        return [channel for channel in range(self._channels) if channel not in self.alpha]

    @property
    def stack_shape(self) -> tuple[int, ...]:
        """The axes in front of the rows; empty for a single page."""
        return self.pixels.shape[: -2 if self.channel_axis is None else -3]

    @property
    def size(self) -> tuple[int, ...]:
        """Height and width."""
        return self.pixels.shape[len(self.stack_shape) :][:2]

    @property
    def white_level(self) -> int:
        """The full-scale value of `pixels`; 1 for floats."""
        if self.max_level is not None:
            return max(self.max_level, 255)
        return int(np.iinfo(self.pixels.dtype).max) if self.pixels.dtype.kind in "iu" else 1

    @property
    def layout(self) -> str:
        """The channels in words, such as "RGB with alpha"."""
        count = len(self._colour_channels)
        colours = "CMYK" if self.cmyk else {1: "grey", 3: "RGB"}.get(count, f"{count} bands")
        if self.alpha in ((), (count,)):
            return f"{colours} with alpha" if self.alpha else colours
        return f"{colours} with extra alpha channels"
