"""``gpuimg denoise``."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..io import ImageFile
from ..io.internal import load
from ..noise import NoiseModel
from ._batch import Progress, conclude, run_jobs
from ._cluster import Cluster
from ._console import counted, remark, say
from ._files import Reader, warn_of_a_band_in_alpha, write_image
from ._filtering import Filtering, Settings
from ._paths import Job, is_folder, plan_outputs

_MOST_MODEL_BYTES = 2**26  # far above any model; keeps a large image given by mistake out of memory


@dataclass(frozen=True)
class Denoising:
    """The work on one file. A large one is read, filtered and written all in one step, page by page."""

    reader: Reader
    settings: Settings
    force: bool
    in_chunks: bool = False
    """Whether a Zarr store goes to Dask's scheduler."""

    def load(self, job: Job) -> tuple[ImageFile, ExitStack | None]:
        with ExitStack() as opened:
            image = opened.enter_context(self.reader.open_for_output(job, force=self.force))
            if self.reader.is_small(image) and not self.in_chunks:
                return load(image), None
            return image, opened.pop_all()

    def compute(
        self, job: Job, loaded: tuple[ImageFile, ExitStack | None], progress: Progress
    ) -> ImageFile | None:
        image, opened = loaded
        with opened or ExitStack():
            _tell_what_is_copied(image)
            to_store = (job.format or image.format) == "Zarr"
            filtering = Filtering(self.settings, self.reader, progress, to_store, self.in_chunks)
            result = filtering.of_file(image)
            if opened is not None:
                with _following_dask(progress) if to_store and not self.in_chunks else nullcontext():
                    write_image(job, result, force=self.force)
            filtering.warn_if_needless()
        return result if opened is None else None

    def store(self, job: Job, image: ImageFile | None) -> None:
        if image is not None:
            write_image(job, image, force=self.force)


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
    elif image.auxiliary:
        warnings.warn("it holds labels, not a picture, so it is copied", stacklevel=1)
    if planes := sum(other.auxiliary and other.pixels.dtype != bool for other in image.others):
        remark(f"copying {counted(planes, 'plane')} of errors, flags or models unfiltered")
    warn_of_a_band_in_alpha(image)


def run(
    *,
    inputs: tuple[Path, ...],
    output: str,
    quality: str,
    sigma: tuple[float, ...] | None,
    noise: Path | None,
    strength: float,
    stack: str,
    repair: tuple[tuple[str, ...], ...],
    suffix: str | None,
    force: bool,
    skip_existing: bool,
    recursive: bool,
    scheduler: str | None,
    quiet: bool,
    **reading: Any,
) -> None:
    known = _load_model(noise) if noise else sigma[0] if sigma and len(sigma) == 1 else sigma
    planned = plan_outputs(inputs, output, suffix=suffix, recursive=recursive, quiet=quiet)
    jobs = [
        job for job in planned if not (skip_existing and job.target.exists() and not is_folder(job.target))
    ]
    repairs = tuple(dict.fromkeys(name for names in repair for name in names))
    settings = Settings(known, quality, strength, repairs, stack)
    # On a cluster, the hidden copy may be there from an earlier try; the real name is guarded by `Cluster`.
    work = Denoising(Reader(**reading), settings, force or scheduler is not None)
    runner = (
        None
        if scheduler is None
        else Cluster(scheduler, writes=True, force=force, in_chunks=replace(work, in_chunks=True))
    )
    outcomes = run_jobs(work, jobs, runner=runner, quiet=quiet)
    conclude(outcomes, "written", skipped=len(planned) - len(jobs), quiet=quiet)
    if len(planned) == len(jobs) == 1 and not quiet:
        say(f"wrote {jobs[0].target}")


def _load_model(path: Path) -> NoiseModel:
    with path.open("rb") as stream:
        content = stream.read(_MOST_MODEL_BYTES)
    try:
        return NoiseModel.from_json(content)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
