"""`read`, and its lazy twin for the commands: choosing the format, and explaining what goes wrong."""

import gzip
import os
import shutil
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO, Literal

import numpy as np

from . import _inventory, _kinds, formats
from ._errors import MAX_BYTES, Refusal, check_size
from ._image import ImageFile
from ._pages import Pages, loaded
from .formats import FORMATS, Format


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
        A file in one of the formats that `gpuimg.io` lists, the folder of a Zarr store, or a folder of
        DICOM files.
    max_bytes : float
        A file whose header declares more bytes of pixels than this is refused before it is decoded.
    channel_axis : int, None or "auto"
        Only for ``.npy`` and plain Zarr arrays, which do not record it. This axis is moved last in
        ``pixels``, and back by `write`. By default a last axis of 1 to 4 is channels, and anything else is
        a stack of grey pages.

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
    >>> from gpuimg.io import write
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write(f"{folder}/deep.png", np.full((4, 6, 3), 1000, np.uint16))
    ...     read(f"{folder}/deep.png")
    <ImageFile PNG, RGB, (4, 6, 3) uint16>
    """
    with open_image(Path(path), max_bytes=max_bytes, channel_axis=channel_axis) as image:
        with _explained(Path(path), image.format):
            check_size(decoded_bytes(image), max_bytes)
        return load(image)


@contextmanager
def open_image(
    path: Path, *, max_bytes: float, channel_axis: int | Literal["auto"] | None
) -> Iterator[ImageFile]:
    """As `read`, but the pixels may be `Pages` that stay in the file. `max_bytes` then limits one page."""
    format = _identify(path)
    format.check_installed(path)
    options = {"channel_axis": channel_axis} if format.bare_array else {}
    with ExitStack() as cleanup:
        by_path = format.markers or format.takes_path
        source = path if by_path else cleanup.enter_context(_unzipped(path, format))
        with _explained(path, format.name):
            image = format.codec.read(source, max_bytes, **options)
            for part in (image, *image.others):
                if isinstance(part.pixels, Pages) and not part.pixels.chunked:  # which may go tile by tile
                    check_size(part.pixels.page_bytes, max_bytes)
        inventory = _inventory.take(format, source, image)
        yield _guarded(replace(image, _path=path.absolute(), _inventory=inventory), path, max_bytes)


def decoded_bytes(image: ImageFile) -> int:
    return sum(part.pixels.nbytes for part in (image, *image.others))


def load(image: ImageFile) -> ImageFile:
    """The image in memory, so that its file can be closed."""
    return replace(
        image,
        pixels=loaded(image.pixels),
        others=tuple(map(load, image.others)),
        _hidden=loaded(image._hidden),
        _native=image._native.loaded() if hasattr(image._native, "loaded") else image._native,
    )


def _identify(path: Path) -> Format:
    format = formats.by_content(path)
    if format and format.markers:
        return format
    if path.is_dir() and any(map(formats.is_dicom, path.iterdir())):
        return formats.DICOM
    start = formats.first_bytes(path)
    kind = _kinds.kind_of(start)
    if format and not (kind and kind.always):  # some raw files start as a TIFF does
        return format
    if not start:
        raise ValueError(f"{path}: the file is empty")
    named = formats.by_suffix(path)
    cut = start.startswith(formats.GZIP) or (not kind and len(start) < formats.SIGNATURE_BYTES)
    if cut and named and (named.gzip or named.written_as):
        raise ValueError(f"{path}: truncated or damaged {named.name} file (it has no whole header)")
    if not (kind and kind.always) and FORMATS[formats.OTHER].codec.can_read(path):
        return FORMATS[formats.OTHER]
    if kind:
        raise ValueError(f"{path}: {kind.name} is not supported; {kind.remedy}")
    if start.isascii() and "".join(start.decode().split()).isprintable():
        raise ValueError(f"{path}: this is text, not an image")
    names = ", ".join(name for name in FORMATS if name != formats.OTHER)
    raise ValueError(f"{path}: not an image in a supported format ({names}, or any that imageio reads)")


@contextmanager
def _unzipped(path: Path, format: Format) -> Iterator[BinaryIO]:
    """The file, or a temporary copy if it is gzipped, since each seek would inflate it from the start."""
    if not (format.gzip and formats.first_bytes(path).startswith(formats.GZIP)):
        with path.open("rb") as stream:
            yield stream
        return
    with tempfile.TemporaryFile() as plain:
        try:
            with gzip.open(path) as zipped:
                shutil.copyfileobj(zipped, plain)
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise ValueError(f"{path}: truncated or damaged {format.name} file ({error})") from error
        plain.flush()
        with open(plain.fileno(), "rb", closefd=False) as stream:
            stream.seek(0)
            yield stream


@contextmanager
def _explained(path: Path, format: str) -> Iterator[None]:
    try:
        yield
    except Refusal as refusal:
        raise ValueError(f"{path}: {refusal}") from None
    except (MemoryError, ImportError):
        raise
    except Exception as error:  # on damaged input, decoders raise exceptions of every kind
        detail = " ".join(str(error).split()) or type(error).__name__
        kind = "image" if format == formats.OTHER else format
        raise ValueError(f"{path}: truncated or damaged {kind} file ({detail})") from error


def _guarded(image: ImageFile, path: Path, max_bytes: float) -> ImageFile:
    """The image, with damage that only shows in a later page explained in the same way."""

    def guard(pixels: Any) -> Any:
        if not isinstance(pixels, Pages):
            return pixels

        def read_page(number: int) -> np.ndarray:
            with _explained(path, image.format):
                check_size(pixels.page_bytes, max_bytes)
                return pixels.read(number)

        return replace(pixels, read=read_page)

    others = tuple(_guarded(other, path, max_bytes) for other in image.others)
    return replace(image, pixels=guard(image.pixels), others=others, _hidden=guard(image._hidden))
