"""Reading and writing as the commands' shared options ask."""

import warnings
from dataclasses import dataclass
from pathlib import Path

from .. import io
from ..backend import ChannelAxis
from ..io import ImageFile
from ..io.atomic import atomic_file
from ..io.formats import FORMATS
from ._paths import Job, check_writable


@dataclass(frozen=True)
class Reader:
    """The options that say how to read a file."""

    amplitude: bool
    channel_axis: ChannelAxis
    max_gib: float

    def read(self, path: Path) -> ImageFile:
        image = io.read(path, max_bytes=self.max_gib * 2**30, channel_axis=self.channel_axis)
        if self.amplitude:
            return image.as_amplitude()
        if image.pixels.dtype.kind == "c":
            raise ValueError("the samples are complex; pass --amplitude to work on their magnitude")
        return image

    def read_for_output(self, job: Job, *, force: bool) -> ImageFile:
        """The job's input, if its output can be written and can hold it."""
        job.source.stat()  # a missing input is the first thing to say
        check_writable(job.target, force=force)
        image = self.read(job.source)
        FORMATS[job.format or image.format].check_fit(image, job.target)
        return image


def warn_of_other_pages(image: ImageFile, verb: str) -> None:
    if any(not other.reduced for other in image.others):
        warnings.warn(f"its pages differ in size or type; only the first kind is {verb}", stacklevel=1)


def write_image(job: Job, image: ImageFile, *, force: bool) -> None:
    job.target.parent.mkdir(parents=True, exist_ok=True)
    io.write(job.target, image.pixels, like=image, format=job.format or image.format, overwrite=force)


def write_text(path: Path, text: str, *, force: bool) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_file(path, overwrite=force) as stream:
        stream.write(text.encode(errors="replace"))
