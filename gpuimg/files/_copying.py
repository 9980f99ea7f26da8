"""A file from which nothing is removed is copied, since coding it again could only lose something."""

import math
import shutil
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..io import ImageFile
from ..io.atomic import atomic_file
from ..io.formats import GZIP, first_bytes, suffix_of
from ..io.internal import Pages
from ._job import Job

_BARE_JPEG_2000 = (".j2k", ".j2c")


class NothingRemovedError(Exception):
    """Stops a writer before its last page."""


def could_be_a_copy(job: Job, image: ImageFile) -> bool:
    """Whether the output is to be the same kind of file, and no option has changed the pixels so far."""
    if image._edited or job.format not in (None, image.format) or not job.source.is_file():
        return False
    zipped = first_bytes(job.source).startswith(GZIP), suffix_of(job.target).endswith(".gz")
    bare = [suffix_of(path) in _BARE_JPEG_2000 for path in (job.source, job.target)]
    return zipped[0] == zipped[1] and bare[0] == bare[1]


def is_unchanged(image: ImageFile, result: ImageFile) -> bool:
    """For images in memory."""
    return len(image.others) == len(result.others) and all(
        old.pixels.dtype == new.pixels.dtype
        and np.array_equal(old.pixels, new.pixels, equal_nan=old.pixels.dtype.kind == "f")
        for old, new in zip((image, *image.others), (result, *result.others), strict=True)
    )


def stopping_if(result: ImageFile, nothing_removed: Callable[[], bool]) -> ImageFile:
    """For pages that are filtered as they are written, it is known only with the last one."""
    pages: Any = result.pixels
    if not isinstance(pages, Pages) or result.others:
        return result

    def watching(read: Callable[[int], Any], number: int) -> Any:
        page = read(number)
        if number == math.prod(pages.stack_shape) - 1 and nothing_removed():
            raise NothingRemovedError
        return page

    watched: Any = pages.through(lambda read: partial(watching, read))
    return replace(result, pixels=watched)


def copy(job: Job, *, force: bool) -> None:
    job.target.parent.mkdir(parents=True, exist_ok=True)
    with atomic_file(job.target, overwrite=force) as new, job.source.open("rb") as old:
        shutil.copyfileobj(old, new)
