"""`write`: deciding what can be carried into a format, and naming what cannot."""

import gzip
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..backend import to_host
from ..backend.arrays import is_lazy
from . import _exif, _inventory, _xmp, formats
from ._errors import warn_not_kept
from ._history import with_history
from ._image import ImageFile
from ._pages import Pages, loaded
from ._planar import SUPER_WHITE, PlanarPages
from ._stores import check_holds_no_input
from ._values import stretch, unstretch
from .atomic import atomic_file, atomic_folder
from .formats import FORMATS, Format

_CALIBRATED = ("TIFF", "Zarr", "NIfTI", "MRC")


def write(
    path: str | os.PathLike[str],
    pixels: np.ndarray,
    *,
    like: ImageFile | None = None,
    format: str | None = None,
    overwrite: bool = True,
    encode_quality: int | None = None,
    history: str | None = None,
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
        warning names whatever of that file the new one turns out to lack.
    format : str, optional
        A format, named as in `ImageFile.format`, to use whatever the extension.
    overwrite : bool
        If False, an existing file is left alone and `FileExistsError` is raised.
    encode_quality : int, optional
        From 1 to 100, for the formats that can be lossy. By default a lossy file that stays in its format
        gets a quality near its own, and any other file a very high one or none that loses anything.
    history : str, optional
        A line to add to the file's history, in the formats that have a place for it.

    Raises
    ------
    ValueError
        If the format cannot hold the pixels. The message names one that can. Also if the new file, which is
        opened again before it gets its name, does not open or has other frames, sizes or channels.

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
    check_encode_quality(encode_quality)
    image = _describe(pixels, like)
    target.check_fit(image, path)
    source = FORMATS.get(image.format)
    if (
        image._native is None
        or not source
        or (source.module or source.name) != (target.module or target.name)
    ):
        image, lost = _convert(image, target)
    else:
        lost = [name for part in (image, *image.others) for name in part._lost]
        lost = [name for name in lost if name != SUPER_WHITE or not isinstance(image.pixels, PlanarPages)]
    image = replace(image, format=target.name, pixels=image.pixels if target.stacks else loaded(image.pixels))
    history = history and history.encode("ascii", "backslashreplace").decode()
    image = with_history(replace(image, _history=history, _encode_quality=encode_quality))

    def prove(written: Path) -> None:
        try:
            missing = _inventory.losses(written, target, image)
        except ValueError as error:
            raise ValueError(
                f"{path}: the new {target.name} file was discarded, since {error}; use another format"
            ) from error
        warn_not_kept(target.name, [*missing, *lost])

    if target.markers:
        check_holds_no_input(path, [like._path] if like and like._path else [])
        with atomic_folder(path, overwrite=overwrite) as folder:
            target.codec.write(folder, image, path.name)
            prove(folder)
        return
    with atomic_file(path, overwrite=overwrite) as stream, _zipping(stream, path, target) as plain:
        target.codec.write(plain, image, path.name)
        plain.flush()
        prove(Path(plain.name))


@contextmanager
def _zipping(stream: BinaryIO, path: Path, target: Format) -> Iterator[BinaryIO]:
    """The stream, or for a gzipped file a plain one beside it, since writers go back to their headers."""
    if not (target.gzip and path.suffix.lower() == ".gz"):
        yield stream
        return
    with (
        tempfile.TemporaryDirectory(prefix=".gpuimg-", dir=Path(stream.name).parent) as folder,
        Path(folder, "plain").open("x+b") as plain,
    ):
        yield plain
        plain.seek(0)
        with gzip.GzipFile("", "wb", 1, stream, mtime=0) as zipped:  # noise gains nothing from more effort
            shutil.copyfileobj(plain, zipped)


def check_encode_quality(quality: int | None) -> None:
    if quality is not None and (isinstance(quality, bool) or quality not in range(1, 101)):
        raise ValueError(f"encode_quality must be a whole number from 1 to 100, not {quality!r}")


def _describe(pixels: np.ndarray, like: ImageFile | None) -> ImageFile:
    """Attach to the pixels as much of `like` as is still true of them."""
    if like is not None and not isinstance(like, ImageFile):
        raise TypeError(f"like must be the ImageFile that read() returned, not {type(like).__name__}")
    if like is not None and pixels is like.pixels and (isinstance(pixels, Pages) or is_lazy(pixels)):
        return like  # from the commands: the writer asks for each page once, in order
    if np.ma.isMaskedArray(pixels) and like is not None and like.nodata is not None:
        pixels = np.ma.filled(pixels, like.nodata)
    edited = like is not None and (like._edited or pixels is not like.pixels)
    pixels = np.asarray(to_host(pixels))
    if pixels.ndim < 2 or pixels.size == 0 or pixels.dtype.kind not in "buifc":
        raise ValueError(f"an image needs numbers in rows and columns; got {pixels.shape} {pixels.dtype}")
    pixels = pixels.astype(pixels.dtype.newbyteorder("="), copy=False)

    if like is not None and _same_layout(pixels, like):
        image = replace(like, pixels=pixels, _edited=edited)
        if pixels.shape != like.pixels.shape:
            image = replace(image, _hidden=None, _native=None)
            if image.calibration:  # which part of the image these pixels are is unknown
                image = replace(image, calibration=replace(image.calibration, affine=None, times=()))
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
        _comment=like._comment,
        _inventory=like._inventory,
        _lost=like._lost,
        _native_names=like._native_names,
    )


def _same_layout(pixels: np.ndarray, like: ImageFile) -> bool:
    same_channels = like.channel_axis is None or pixels.shape[-1] == like._channels
    return pixels.ndim == like.pixels.ndim and same_channels


def _convert(image: ImageFile, target: Format) -> tuple[ImageFile, list[str]]:
    """Prepare an image for a file that is not a copy of its own, and name what that leaves behind."""
    if image.dpi and "exif" in target.metadata and "dpi" not in target.metadata:
        image = replace(image, exif=_exif.with_resolution(image.exif, image.dpi), dpi=None)
    lost = [*image._native_names, *image._lost]
    if image.calibration and target.name not in _CALIBRATED:
        lost.append("the calibration")
    elif image.calibration and target.name == "MRC" and image.calibration.affine is not None:
        lost.append("the position in the scanner")
    if image._comment and not image.exif and "exif" not in target.metadata:
        lost.append("the comment")
    if image.others:
        lost.append("further images in the file (overviews, masks or other planes)")
    if image.orientation != 1 and "exif" in target.metadata and _exif.has_thumbnail(image.exif):
        lost.append("the EXIF thumbnail")
    if image._comment and "exif" in target.metadata:  # the one place for it that all these formats share
        image = replace(image, exif=_exif.with_comment(image.exif, image._comment))
    # Turning the pixels is the one way up that every format and every viewer agree on.
    image = replace(image, others=(), _copied=(), _hidden=None).as_displayed()
    image = replace(image, xmp=image.xmp and _xmp.without_attachments(image.xmp), _native=None)
    if target.stacks:
        return image, lost
    pixels: Any = loaded(image.pixels)
    if image._channels > 1:
        return replace(image, pixels=pixels.reshape(*image.size, image._channels)), lost
    return replace(image, pixels=pixels.reshape(image.size), channel_axis=None), lost
