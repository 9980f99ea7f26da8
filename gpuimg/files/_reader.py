"""Reading and writing as the shared options ask."""

import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from .. import io
from ..backend import ChannelAxis
from ..io import ImageFile
from ..io.atomic import atomic_file
from ..io.formats import FORMATS, suffix_of
from ..io.internal import (
    alpha_looks_like_a_band,
    check_size,
    decoded_bytes,
    load,
    open_image,
    part,
    with_alpha_as_band,
    with_background_hidden,
    with_layers,
)
from ._job import Job, Scene
from ._notes import warn_ignored
from ._paths import check_writable
from ._scenes import only_scene

_SMALL_BYTES = 2**26  # a file up to this size is read whole, while the one before it is being filtered

#: Files that belong to an image: those that replace its extension, and those that add to its name.
_SIDECARS = (".tfw", ".tifw", ".pgw", ".jgw", ".j2w", ".wld", ".prj", ".xmp", ".bval", ".bvec")
_ADDED_SIDECARS = (".aux.xml", ".ovr", ".msk", ".xmp")


@dataclass(frozen=True)
class Reader:
    """The options that say how to read a file."""

    amplitude: bool
    channel_axis: ChannelAxis
    filter_alpha: bool
    max_gib: float
    layers: tuple[str, ...] = ()
    masks_zeros: bool = True
    """Whether a solid background of zeros is no-data. To a metric, or as one of a few levels, it is data."""

    @contextmanager
    def open(self, path: Path, scene: Scene | None = None) -> Iterator[ImageFile]:
        """The image, whose pixels may stay in the file until they are asked for."""
        with open_image(path, max_bytes=self.max_gib * 2**30, channel_axis=self.channel_axis) as whole:
            image = only_scene(whole, scene)
            if self.channel_axis != "auto" and not (FORMATS[image.format].bare_array and not image.axes):
                warn_ignored("--channel-axis", f"this {image.format} file says what its axes are")
            if self.filter_alpha and not image.alpha:
                warn_ignored("--filter-alpha", "there is no alpha")
            if self.layers and not image._name:
                warn_ignored("--layers", f"this {image.format} file has no named layers")
            elif self.layers:
                image = with_layers(image, self.layers)
            if image.pixels.dtype.kind == "c" and not self.amplitude:
                raise ValueError("the samples are complex; pass --amplitude to work on their magnitude")
            image = with_alpha_as_band(image) if self.filter_alpha else image
            if self.amplitude and image.pixels.dtype.kind != "c" and image.channel_axis is None:
                warn_ignored("--amplitude", "this is one real band already")
            elif self.amplitude:
                image = image.as_amplitude()
            yield with_background_hidden(image) if self.masks_zeros else image

    def read_if_small(self, image: ImageFile) -> ImageFile:
        return load(image) if self.is_small(image) else image

    def check_room(self, size: int, hint: str = "") -> None:
        """Refuse to hold this many bytes of pixels at once, if that is over the limit."""
        try:
            check_size(size, self.max_gib * 2**30)
        except ValueError as error:
            raise ValueError(f"{error}; {hint}" if hint else str(error)) from None

    def is_small(self, image: ImageFile) -> bool:
        return decoded_bytes(image) <= min(_SMALL_BYTES, self.max_gib * 2**30)

    @contextmanager
    def open_for_output(
        self, job: Job, *, force: bool, output_of: Callable[[ImageFile], ImageFile] = lambda image: image
    ) -> Iterator[ImageFile]:
        """The job's input, if its output can be written and can hold what ``output_of`` makes of it."""
        job.source.stat()  # a missing input is the first thing to say
        check_writable(job.target, force=force)
        with self.open(job.source, job.scene) as image:
            FORMATS[job.format or image.format].check_fit(output_of(image), job.target)
            _warn_of_sidecars(job, image)
            yield image


def _warn_of_sidecars(job: Job, image: ImageFile) -> None:
    def beside(path: Path) -> list[Path]:
        stem = path.name[: len(path.name) - len(suffix_of(path))]
        replacing = (*_SIDECARS, ".json") if image.format == "NIfTI" else _SIDECARS
        names = [
            *(stem + suffix for suffix in replacing),
            *(path.name + suffix for suffix in _ADDED_SIDECARS),
        ]
        return [path.parent / name for name in names]

    pairs = zip(beside(job.source), beside(job.target), strict=True)
    exists = os.path.isfile  # unlike Path.is_file, this never raises for a name that is too long
    if left := [old.name for old, new in pairs if exists(old) and not exists(new)]:
        warnings.warn(f"not copied beside the output: {', '.join(left)}", stacklevel=1)
    if stale := [
        new.name for new in beside(job.target) if new.name.endswith((".aux.xml", ".ovr")) and exists(new)
    ]:
        warnings.warn(
            f"any statistics or overviews in {' and '.join(stale)} are of the old pixels", stacklevel=1
        )


def warn_of_a_band_in_alpha(image: ImageFile) -> None:
    if image.alpha and alpha_looks_like_a_band(middle_page(image)):
        warnings.warn(
            "its alpha looks like a picture, such as a near-infrared band, and is left as it is; "
            "pass --filter-alpha to treat it as a band",
            stacklevel=1,
        )


def middle_page(image: ImageFile) -> ImageFile:
    return part(image, tuple(length // 2 for length in image.stack_shape))


def warn_of_other_pages(image: ImageFile, verb: str) -> None:
    if image.others and FORMATS[image.format].written_as:
        warnings.warn(f"it holds {len(image.others) + 1} scenes; only the first is {verb}", stacklevel=1)
    elif any(not (other.reduced or other.auxiliary) for other in image.others):
        warnings.warn(f"its pages differ in size or type; only the first kind is {verb}", stacklevel=1)


def write_image(
    job: Job, image: ImageFile, *, force: bool, encode_quality: int | None = None, history: str | None = None
) -> None:
    job.target.parent.mkdir(parents=True, exist_ok=True)
    io.write(
        job.target,
        image.pixels,
        like=image,
        format=job.format or image.format,
        overwrite=force,
        encode_quality=encode_quality,
        history=history,
    )


def write_text(path: Path, text: str, *, force: bool) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_file(path, overwrite=force) as stream:
        stream.write(text.encode(errors="replace"))
