"""`read_lazily`: a file as Dask arrays, for viewers and for files that do not fit in memory."""

import math
import os
import threading
import weakref
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ._errors import MAX_BYTES
from ._image import ImageFile
from ._pages import Pages
from ._read import open_image


def read_lazily(
    path: str | os.PathLike[str],
    *,
    max_bytes: float = MAX_BYTES,
    channel_axis: int | Literal["auto"] | None = "auto",
) -> ImageFile:
    """As `read`, but ``pixels`` is a Dask array that decodes a page when it is needed.

    The file stays open for as long as the array, or any array made from it, exists. Except for Zarr, the
    array works in this process's threads only, and not on a cluster. Formats that hold one picture are
    decoded at once. Needs Dask.

    Parameters
    ----------
    path, channel_axis
        As for `read`.
    max_bytes : float
        The limit for one page.

    Examples
    --------
    >>> import tempfile
    >>> from gpuimg.io import write
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write(f"{folder}/stack.tif", np.ones((6, 40, 50), np.uint16))
    ...     read_lazily(f"{folder}/stack.tif").pixels.chunksize
    (1, 40, 50)
    """
    with ExitStack() as cleanup:
        image = cleanup.enter_context(open_image(Path(path), max_bytes=max_bytes, channel_axis=channel_axis))
        return _lazy(image, _OpenFile(cleanup.pop_all()))


class _OpenFile:
    """Lets one thread read at a time, and closes the file when no array is left that needs it."""

    def __init__(self, cleanup: ExitStack) -> None:
        self.lock = threading.Lock()
        weakref.finalize(self, cleanup.close)


def _lazy(image: ImageFile, file: _OpenFile) -> ImageFile:
    return replace(
        image,
        pixels=_array(image.pixels, file),
        others=tuple(_lazy(other, file) for other in image.others),
        _hidden=None if image._hidden is None else _array(image._hidden, file),
    )


def _array(pixels: Any, file: _OpenFile) -> Any:
    import dask.array

    if not isinstance(pixels, Pages):
        return dask.array.from_array(pixels, name=False)
    if pixels.chunked:
        return pixels.chunked()

    def read(number: np.ndarray) -> np.ndarray:
        with file.lock:
            return pixels.read(number.item()).reshape(*number.shape, *pixels.page_shape)

    numbers = np.arange(math.prod(pixels.stack_shape)).reshape(pixels.stack_shape)
    return dask.array.from_array(numbers, chunks=1).map_blocks(
        read,
        name=f"page-{os.urandom(16).hex()}",
        chunks=(*numbers.ndim * [1], *pixels.page_shape),
        new_axis=range(numbers.ndim, pixels.ndim),
        meta=np.empty((0,) * pixels.ndim, pixels.dtype),
    )
