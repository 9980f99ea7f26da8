"""``gpuimg denoise``."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from ..files.internal import Denoising, is_folder, plan_outputs
from ._batch import conclude, run_jobs
from ._cluster import Cluster
from ._console import say


def run(
    *,
    inputs: tuple[Path, ...],
    output: str,
    repair: tuple[tuple[str, ...], ...],
    suffix: str | None,
    force: bool,
    skip_existing: bool,
    recursive: bool,
    scheduler: str | None,
    quiet: bool,
    **options: Any,
) -> None:
    # On a cluster, the hidden copy may be there from an earlier try; the real name is guarded by `Cluster`.
    repairs = [name for names in repair for name in names]
    work = Denoising.checked(repair=repairs, force=force or scheduler is not None, **options)
    planned = plan_outputs(inputs, output, suffix=suffix, recursive=recursive, quiet=quiet)
    jobs = [
        job for job in planned if not (skip_existing and job.target.exists() and not is_folder(job.target))
    ]
    runner = (
        None
        if scheduler is None
        else Cluster(scheduler, writes=True, force=force, in_chunks=replace(work, in_chunks=True))
    )
    outcomes = run_jobs(work, jobs, runner=runner, quiet=quiet)
    conclude(outcomes, "written", skipped=len(planned) - len(jobs), quiet=quiet)
    if len(planned) == len(jobs) and len({job.source for job in jobs}) == 1 and not quiet:
        for job in jobs:
            say(f"wrote {job.target}")
