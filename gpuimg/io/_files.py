"""`read` and `write`: choosing the format, and deciding what can be carried into it."""

import os
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np

from ..backend import to_host
from . import formats
from ._errors import MAX_BYTES, Refusal
from ._image import ImageFile, stretch, unstretch
from .atomic import atomic_file
from .formats import FORMATS, Format

_METADATA_NAMES = {
    "icc_profile": "the ICC profile",
    "exif": "EXIF",
    "xmp": "XMP",
    "dpi": "the resolution",
    "nodata": "the no-data value",
    "others": "further images in the file",
}


def read(
    path: str | os.PathLike[str],
    *,
    max_bytes: float = MAX_BYTES,
    channel_axis: int | Literal["auto"] | None = "auto",
) -> ImageFile:
    """Read an image file, whatever its extension.

    Parameters
    ----------
    path : str or path-like
        A PNG, JPEG, TIFF, BMP, WebP, PNM or ``.npy`` file.
    max_bytes : float
        A file whose header declares more bytes of pixels than this is refused before it is decoded.
    channel_axis : int, None or "auto"
        Only for ``.npy``, which does not record it. This axis is moved last in ``pixels``, and back by
        `write`. By default a last axis of 1 to 4 is channels, and anything else is a stack of grey pages.

    Returns
    -------
    ImageFile
        The pixels in their stored depth and units, and their metadata.

    Raises
    ------
    ValueError
        If the file is damaged, too large or unsupported. The message names the file and the cause.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write(f"{folder}/deep.png", np.full((4, 6, 3), 1000, np.uint16))
    ...     read(f"{folder}/deep.png")
    <ImageFile PNG, RGB, (4, 6, 3) uint16>
    """
    path = Path(path)
    with path.open("rb") as stream:
        start = stream.read(formats.SIGNATURE_BYTES)
        format = formats.by_content(start)
        kind = formats.unsupported_kind(start)
        if kind and (format is None or kind == "camera raw"):  # some raw files start as a TIFF does
            raise ValueError(f"{path}: {kind} is not supported; convert the file to TIFF or PNG first")
        if format is None:
            cause = f"not an image in a supported format ({', '.join(FORMATS)})"
            raise ValueError(f"{path}: {cause if start else 'the file is empty'}")
        stream.seek(0)
        options = {"channel_axis": channel_axis} if format.name == "NPY" else {}
        try:
            return format.codec.read(stream, max_bytes, **options)
        except Refusal as refusal:
            raise ValueError(f"{path}: {refusal}") from None
        except (MemoryError, ImportError):
            raise
        except Exception as error:  # on damaged input, decoders raise exceptions of every kind
            detail = " ".join(str(error).split()) or type(error).__name__
            raise ValueError(f"{path}: truncated or damaged {format.name} file ({detail})") from error


def write(
    path: str | os.PathLike[str],
    pixels: np.ndarray,
    *,
    like: ImageFile | None = None,
    format: str | None = None,
    overwrite: bool = True,
) -> None:
    """Write an image file. It appears under its name complete, or not at all.

    Parameters
    ----------
    path : str or path-like
        Where to write. The extension chooses the format.
    pixels : numpy.ndarray
        Laid out as ``like.pixels``. Without `like`, a last axis of 1 to 4 is grey, grey with alpha, RGB or
        RGB with alpha, and leading axes are pages. Values are never rescaled.
    like : ImageFile, optional
        The file whose metadata to keep. In another format the image is written as it is displayed, and a
        warning names any metadata that the format has no place for.
    format : str, optional
        A format, named as in `ImageFile.format`, to use whatever the extension.
    overwrite : bool
        If False, an existing file is left alone and `FileExistsError` is raised.

    Raises
    ------
    ValueError
        If the format cannot hold the pixels. The message names one that can.

    Examples
    --------
    >>> write("deep.jpg", np.zeros((4, 6), np.uint16))
    Traceback (most recent call last):
    ValueError: deep.jpg: JPEG cannot hold 16-bit samples (uint16); use PNG (.png) or TIFF (.tif)
    """
    path = Path(path)
    if format is not None and format not in FORMATS:
        raise ValueError(f"format must be one of {', '.join(FORMATS)}, not {format!r}")
    target = FORMATS[format] if format else formats.for_output(path)
    image = _describe(pixels, like)
    target.check_fit(image, path)
    if image.format != target.name or image._native is None:
        image = _convert(image, target)
    with atomic_file(path, overwrite=overwrite) as stream:
        target.codec.write(stream, image, path.name)


def _describe(pixels: np.ndarray, like: ImageFile | None) -> ImageFile:
    """Attach to the pixels as much of `like` as is still true of them."""
    if like is not None and not isinstance(like, ImageFile):
        raise TypeError(f"like must be the ImageFile that read() returned, not {type(like).__name__}")
    if np.ma.isMaskedArray(pixels) and like is not None and like.nodata is not None:
        pixels = np.ma.filled(pixels, like.nodata)
    pixels = np.asarray(to_host(pixels))
    if pixels.ndim < 2 or pixels.size == 0 or pixels.dtype.kind not in "buifc":
        raise ValueError(f"an image needs numbers in rows and columns; got {pixels.shape} {pixels.dtype}")
    pixels = pixels.astype(pixels.dtype.newbyteorder("="), copy=False)

    if like is not None and _same_layout(pixels, like):
        image = replace(like, pixels=pixels)
        if pixels.shape != like.pixels.shape:
            image = replace(image, _native=None)
        if image.max_level is not None and not (
            pixels.dtype == like.pixels.dtype
            and np.array_equal(stretch(unstretch(pixels, image.max_level), image.max_level), pixels)
        ):
            image = replace(image, max_level=None)
        return image

    channels = pixels.shape[-1] if pixels.ndim > 2 and pixels.shape[-1] <= 4 else None
    alpha = (channels - 1,) if channels in (2, 4) else ()
    image = ImageFile(pixels, "", channel_axis=-1 if channels else None, alpha=alpha)
    if like is None:
        return image
    same_colours = len(image._colour_channels) == len(like._colour_channels)
    return replace(
        image,
        orientation=like.orientation,
        min_is_white=like.min_is_white and same_colours,
        icc_profile=like.icc_profile if same_colours else None,
        exif=like.exif,
        xmp=like.xmp,
        dpi=like.dpi,
        nodata=like.nodata,
        others=like.others,
        _native_names=like._native_names,
    )


def _same_layout(pixels: np.ndarray, like: ImageFile) -> bool:
    same_channels = like.channel_axis is None or pixels.shape[-1] == like._channels
    return pixels.ndim == like.pixels.ndim and same_channels


def _convert(image: ImageFile, target: Format) -> ImageFile:
    """Prepare an image for a file that is not a copy of its own, and say what is left behind."""
    lost = [
        name
        for attribute, name in _METADATA_NAMES.items()
        if getattr(image, attribute) not in (None, ()) and attribute not in target.metadata
    ]
    if lost := [*lost, *image._native_names]:
        warnings.warn(f"not kept in this {target.name} file: {', '.join(lost)}", stacklevel=3)
    # Turning the pixels is the one way up that every format and every viewer agree on.
    image = replace(image.as_displayed(), format=target.name, others=(), _native=None)
    if target.stacks:
        return image
    if image._channels > 1:
        return replace(image, pixels=image.pixels.reshape(*image.size, image._channels))
    return replace(image, pixels=image.pixels.reshape(image.size), channel_axis=None)
