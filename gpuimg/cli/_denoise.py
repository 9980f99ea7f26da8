"""``gpuimg denoise``."""

import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from .. import pipeline
from ..io import ImageFile
from ..noise import NoiseModel
from ._batch import Progress, conclude, run_jobs
from ._cluster import Cluster
from ._console import noting, say
from ._files import Reader, write_image
from ._paths import Job, plan_outputs

_MOST_MODEL_BYTES = 2**26  # far above any model; keeps a large image given by mistake out of memory


@dataclass(frozen=True)
class Denoising:
    """The work on one file."""

    reader: Reader
    noise: Any
    quality: Any
    strength: float
    force: bool

    def load(self, job: Job) -> ImageFile:
        return self.reader.read_for_output(job, force=self.force)

    def compute(self, job: Job, image: ImageFile, progress: Progress) -> ImageFile:
        if image.pixels.dtype == bool:
            warnings.warn("a 1-bit image has no grey levels to filter, so it is copied", stacklevel=1)
        return replace(
            self._filter(image, self.noise, progress), others=tuple(map(self._other, image.others))
        )

    def store(self, job: Job, image: ImageFile) -> None:
        write_image(job, image, force=self.force)

    def _other(self, image: ImageFile) -> ImageFile:
        if not image.reduced:
            return self._filter(image, self.noise)
        with noting([]):  # a thumbnail has noise of its own, and is often too small to measure
            return self._filter(image, None)

    def _filter(self, image: ImageFile, noise: Any, progress: Progress | None = None) -> ImageFile:
        if image.pixels.dtype == bool:
            return image
        colours = image.colours
        if isinstance(noise, tuple) and len(noise) != (colours.shape[-1] if image.channel_axis else 1):
            raise ValueError(
                f"--sigma has {len(noise)} values, and the image is {image.layout}; "
                "give one value, or one for each colour, with a point for decimals"
            )
        filtered = pipeline.denoise(
            colours,
            noise=noise,
            quality=self.quality,
            strength=self.strength,
            channel_axis=image.channel_axis,
            progress=progress,
        )
        return image.with_colours(filtered)


def run(
    *,
    inputs: tuple[Path, ...],
    output: str,
    quality: str,
    sigma: tuple[float, ...] | None,
    noise: Path | None,
    strength: float,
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
    jobs = [job for job in planned if not (skip_existing and job.target.is_file())]
    # On a cluster, the hidden copy may be there from an earlier try; the real name is guarded by `Cluster`.
    work = Denoising(Reader(**reading), known, quality, strength, force or scheduler is not None)
    runner = None if scheduler is None else Cluster(scheduler, writes=True, force=force)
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
