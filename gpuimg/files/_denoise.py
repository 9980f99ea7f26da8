"""`denoise_file`, and the steps of it that the command runs for many files side by side."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from ..backend import ChannelAxis, options
from ..backend.executor import Progress, part_of, rising
from ..io import ImageFile
from ..io.formats import FORMATS
from ..io.internal import PlanarPages, check_encode_quality, load, with_first_page_read
from ..noise.internal import FAMILIES, NoiseModel
from ..pipeline.internal import Recipe
from . import _copying
from ._filtering import Filtering, Settings
from ._history import history_line
from ._job import Job
from ._notes import counted, remark, warn_ignored
from ._paths import plan_outputs
from ._reader import Reader, warn_of_a_band_in_alpha, write_image
from ._selection import checked_crop, checked_frames
from ._stacks import STACK_CHOICES, checked_stack_axis

Step = Callable[[], None]

_MOST_MODEL_BYTES = 2**26  # far above any model; keeps a large image given by mistake out of memory


def denoise_file(
    source: str | os.PathLike[str],
    target: str | os.PathLike[str],
    *,
    noise: Any = None,
    sigma: Any = None,
    quality: str = "balanced",
    strength: float = 1.0,
    repair: str | Iterable[str] = (),
    grain: float = 0.0,
    dtype: Any = None,
    stack: str = "auto",
    stack_axis: str | int | tuple[int, ...] | None = None,
    frames: tuple[int | None, int | None] | slice | None = None,
    crop: tuple[int, int, int, int] | None = None,
    layers: str | Iterable[str] | None = None,
    format: str | None = None,
    encode_quality: int | None = None,
    history: bool = True,
    force: bool = False,
    recursive: bool = False,
    amplitude: bool = False,
    channel_axis: ChannelAxis = "auto",
    filter_alpha: bool = False,
    max_gib: float = 16,
    progress: Callable[[float], object] | None = None,
) -> None:
    """Remove the noise from a file, as ``gpuimg denoise`` does, keeping its metadata.

    A large stack or a video is read, filtered and written a few pages at a time. The output gets its name
    only once it is whole. What the command would warn of is a warning, and its remarks go to the ``gpuimg``
    logger.

    Parameters
    ----------
    source, target : path
        The target's extension chooses the format. For a folder of images, both are folders, and the first
        file that fails raises its error. A folder of DICOM files is one image. Each of a file's several
        scenes gets an output, whose name ends in the scene's.
    noise
        As for `denoise`, or the path of a saved model.
    sigma : float, or one for each colour, optional
        The same as ``noise`` with that value.
    quality, strength, repair, grain, dtype, progress
        As for `denoise`.
    stack : "auto", "joint" or "separate"
        Whether the pages are taken together. "auto" does so along time and depth where the file declares
        them, and along unlabelled pages that prove alike.
    stack_axis : "T", "Z", "TZ" or the numbers of leading axes, optional
        Takes the pages together along these.
    frames : (start, stop), optional
    crop : (x, y, width, height), optional
        Write only this part, to try settings quickly. The noise is still measured on the whole.
    layers : names, optional
        The OpenEXR layers or FITS extensions to filter, in place of those that look like pictures. ``*`` is a
        wildcard. The others are copied.
    format : str, optional
        An extension, such as "png", to convert a folder's files to.
    encode_quality : int, optional
        From 1 to 100, for a lossy format. By default a lossy file gets a quality near its own.
    history : bool
        Record gpuimg's version, the options and the noise in the output.
    force : bool
        Overwrite an existing target.
    recursive, amplitude, channel_axis, filter_alpha, max_gib
        As the command's options of those names.

    Examples
    --------
    >>> import gpuimg, pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     noisy, clean = pathlib.Path(folder, "noisy.png"), pathlib.Path(folder, "clean.png")
    ...     gpuimg.io.write(noisy, gpuimg.simulate.white_noise(gpuimg.simulate.scene((96, 128)), 10))
    ...     denoise_file(noisy, clean, crop=(32, 16, 64, 48))
    ...     gpuimg.io.read(clean).size
    (48, 64)
    """
    work = Denoising.checked(
        noise=noise,
        sigma=sigma,
        quality=quality,
        strength=strength,
        repair=repair,
        grain=grain,
        dtype=dtype,
        stack=stack,
        stack_axis=stack_axis,
        frames=frames,
        crop=crop,
        layers=layers,
        encode_quality=encode_quality,
        history=history,
        force=force,
        amplitude=amplitude,
        channel_axis=channel_axis,
        filter_alpha=filter_alpha,
        max_gib=max_gib,
    )
    jobs = plan_outputs([Path(source)], os.fspath(target), suffix=format, recursive=recursive)
    report = rising(progress)
    for number, job in enumerate(jobs):
        work.store(job, work.compute(job, work.load(job), part_of(report, number, 1, len(jobs))))
    report(1.0)


@dataclass(frozen=True)
class Denoising:
    """The work on one file. A large one is read, filtered and written all in one step, page by page."""

    reader: Reader
    settings: Settings
    force: bool
    encode_quality: int | None = None
    history: bool = True
    in_chunks: bool = False
    """Whether a Zarr store goes to Dask's scheduler."""

    @classmethod
    def checked(
        cls,
        *,
        noise: Any,
        sigma: Any,
        stack: Any,
        stack_axis: Any,
        frames: Any,
        crop: Any,
        layers: Any,
        force: bool,
        amplitude: bool,
        channel_axis: ChannelAxis,
        filter_alpha: bool,
        max_gib: float,
        encode_quality: int | None = None,
        history: bool = True,
        **filtering: Any,
    ) -> "Denoising":
        """From the options of `denoise_file`."""
        if sigma is not None and noise is not None:
            raise ValueError("sigma and noise cannot be used together; choose one")
        if options.one_of("stack", stack, STACK_CHOICES) == "separate" and stack_axis is not None:
            raise ValueError("a stack axis takes pages together, and 'separate' apart; choose one")
        check_encode_quality(encode_quality)
        recipe = Recipe.checked(noise=_known_noise(noise) if sigma is None else sigma, **filtering)
        settings = Settings(
            recipe, stack, checked_stack_axis(stack_axis), checked_frames(frames), checked_crop(crop)
        )
        return cls(
            Reader(
                amplitude,
                channel_axis,
                filter_alpha,
                options.positive("max_gib", max_gib),
                _checked_layers(layers),
            ),
            settings,
            force,
            encode_quality,
            history,
        )

    def load(self, job: Job) -> tuple[ImageFile, ExitStack | None]:
        with ExitStack() as opened:
            opening = self.reader.open_for_output(job, force=self.force, output_of=self.settings.output_of)
            image = opened.enter_context(opening)
            if self.encode_quality and not (format := FORMATS[job.format or image.format]).lossy:
                warn_ignored("--encode-quality", f"{format.name} is written without loss")
            if self.reader.is_small(image) and not (self.in_chunks or isinstance(image.pixels, PlanarPages)):
                return load(image), None
            return image, opened.pop_all()

    def compute(
        self, job: Job, loaded: tuple[ImageFile, ExitStack | None], progress: Progress
    ) -> Step | None:
        """What remains to be done, which for a large file is nothing."""
        image, opened = loaded
        with opened or ExitStack():
            _tell_what_is_copied(image)
            to_store = (job.format or image.format) == "Zarr"
            filtering = Filtering(self.settings, self.reader, progress, to_store, self.in_chunks)
            result = filtering.of_file(image)
            same = self.encode_quality is None and self.settings.output_of(image) is image
            may_copy = same and _copying.could_be_a_copy(job, image)
            if opened is None:
                copied = may_copy and _copying.is_unchanged(image, result)
                rest = None if copied else self._writing(job, result, filtering)
            else:
                result = _copying.stopping_if(result, filtering.filtered_nothing) if may_copy else result
                with _following_dask(progress) if to_store and not self.in_chunks else nullcontext():
                    copied, rest = not self._stream(job, result, filtering), None
            filtering.warn_if_needless(copied=copied)
        return partial(_copying.copy, job, force=self.force) if copied else rest

    def store(self, job: Job, rest: Step | None) -> None:
        if rest is not None:
            rest()

    def _stream(self, job: Job, result: ImageFile, filtering: Filtering) -> bool:
        """Filter while writing. False if that was given up, since nothing was removed."""
        try:
            result = with_first_page_read(result)  # headers come first, and the history needs the noise
            self._writing(job, result, filtering)()
        except _copying.NothingRemovedError:
            return False
        return True

    def _writing(self, job: Job, result: ImageFile, filtering: Filtering) -> Step:
        line = history_line(filtering, self.encode_quality)
        return partial(
            write_image,
            job,
            result,
            force=self.force,
            encode_quality=self.encode_quality,
            history=line if self.history else None,
        )


@contextmanager
def _following_dask(progress: Progress) -> Iterator[None]:
    """Run any Dask graph here, one task at a time since each uses all the cores, and show how far it is."""
    import dask
    from dask.callbacks import Callback

    reached = 0.0

    def tell(key: Any, result: Any, graph: Any, state: dict[str, Any], worker: Any) -> None:
        nonlocal reached
        done = len(state["finished"])
        progress(reached := max(reached, done / (done + len(state["ready"]) + len(state["waiting"]))))

    with dask.config.set(scheduler="synchronous"), Callback(posttask=tell):
        yield


def _tell_what_is_copied(image: ImageFile) -> None:
    if image.pixels.dtype == bool:
        warnings.warn("a 1-bit image has no grey levels to filter, so it is copied", stacklevel=1)
    elif image.auxiliary and image._name:
        warnings.warn(
            "no layer looks like a picture, so all are copied; choose some with --layers", stacklevel=1
        )
    elif image.auxiliary:
        warnings.warn("it holds labels, not a picture, so it is copied", stacklevel=1)
    layers = (image, *image.others, *image._copied)
    if image._name and len(layers) > 1:
        filtered, copied = (
            ", ".join(layer._name for layer in layers if layer.auxiliary == auxiliary) or "nothing"
            for auxiliary in (False, True)
        )
        remark(f"filtering {filtered}; copying {copied}; --layers chooses")
    elif planes := sum(other.auxiliary and other.pixels.dtype != bool for other in image.others):
        remark(f"copying {counted(planes, 'plane')} of errors, flags or models unfiltered")
    warn_of_a_band_in_alpha(image)


def _checked_layers(layers: Any) -> tuple[str, ...]:
    if layers is None:
        return ()
    names = (
        layers.split(",") if isinstance(layers, str) else list(layers) if isinstance(layers, Iterable) else []
    )
    if not names or not all(isinstance(name, str) and name.strip() for name in names):
        raise ValueError(
            f"layers must be one or more names, such as 'SCI' or 'diffuse,spec*'; got {layers!r}"
        )
    return tuple(name.strip() for name in names)


def _known_noise(noise: Any) -> Any:
    """A path gives the model that is saved there, even if it is named like a family."""
    if not isinstance(noise, str | os.PathLike):
        return noise
    path = Path(noise)
    if not path.is_file() and os.fspath(noise).lower() in FAMILIES:
        return os.fspath(noise).lower()
    if not path.exists() and path.name == str(path) and not path.suffix:
        raise ValueError(f"{path}: no such file, nor a family of noise; those are {', '.join(FAMILIES)}")
    with path.open("rb") as stream:
        content = stream.read(_MOST_MODEL_BYTES)
    try:
        return NoiseModel.from_json(content)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
