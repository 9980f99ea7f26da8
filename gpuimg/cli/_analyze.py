"""``gpuimg analyze``."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
import numpy as np

from .. import pipeline
from ..io import ImageFile
from ..report import noise_kind, page, section
from ._batch import Progress, conclude, run_jobs
from ._cluster import Cluster
from ._console import say
from ._files import Reader, warn_of_other_pages, write_text
from ._paths import Job, check_writable, find_inputs
from ._tables import Column, Row, print_rows

_COLUMNS = (
    Column("file", "file"),
    Column("sigma", "sigma", "figures"),
    Column("noise", "noise"),
    Column("complexity", "complexity", ".2f"),
    Column("predicted_gain_db", "gain (dB)", "+.1f"),
    Column("worth_filtering", "worth filtering"),
)


@dataclass(frozen=True)
class Findings:
    row: Row
    model: str
    section: str


@dataclass(frozen=True)
class Analysing:
    """The work on one file."""

    reader: Reader
    with_pictures: bool

    def load(self, job: Job) -> ImageFile:
        return self.reader.read(job.source)

    def compute(self, job: Job, image: ImageFile, progress: Progress) -> Findings:
        warn_of_other_pages(image, "analysed")
        analysis = pipeline.analyze(image.colours, channel_axis=image.channel_axis)
        row = {
            "sigma": np.ravel(analysis.noise.sigma).tolist(),
            "noise": noise_kind(analysis.noise),
            "is_white": bool(analysis.noise.is_white),
            "is_signal_dependent": bool(analysis.noise.is_signal_dependent),
            "complexity": float(np.mean(analysis.complexity)),
            "predicted_gain_db": float(analysis.predicted_gain_db),
            "worth_filtering": bool(analysis.worth_filtering),
            "verdict": analysis.verdict,
        }
        return Findings(row, analysis.noise.to_json(), section(image, analysis) if self.with_pictures else "")

    def store(self, job: Job, findings: Findings) -> Findings:
        return findings


def run(
    *,
    inputs: tuple[Path, ...],
    style: str,
    save_noise: Path | None,
    report: Path | None,
    force: bool,
    recursive: bool,
    scheduler: str | None,
    quiet: bool,
    **reading: Any,
) -> None:
    jobs = find_inputs(inputs, recursive=recursive, quiet=quiet)
    if save_noise and len(jobs) > 1:
        raise ValueError(f"--save-noise saves the model of one file, and there are {len(jobs)}; name one")
    _check_outputs([path for path in (save_noise, report) if path], jobs, force=force)

    work = Analysing(Reader(**reading), with_pictures=report is not None)
    outcomes = run_jobs(work, jobs, runner=None if scheduler is None else Cluster(scheduler), quiet=quiet)
    found = [(click.format_filename(each.job.source), each.value) for each in outcomes if each.error is None]
    print_rows([{"file": name, **findings.row} for name, findings in found], _COLUMNS, style)
    if style == "table" and len(jobs) == len(found) == 1:
        click.echo(f"\n{found[0][1].row['verdict']}")

    def save(path: Path, text: str) -> None:
        write_text(path, text, force=force)
        if not quiet:
            say(f"wrote {path}")

    if found and save_noise:
        save(save_noise, found[0][1].model)
    if found and report:
        save(report, page([(name, findings.section) for name, findings in found]))
    conclude(outcomes, "analysed", quiet=quiet)


def _check_outputs(outputs: list[Path], jobs: list[Job], *, force: bool) -> None:
    taken = {os.path.realpath(job.source) for job in jobs}
    for path in outputs:
        if os.path.realpath(path) in taken:
            raise ValueError(f"{path}: this is also an input or the other output; choose another name")
        taken.add(os.path.realpath(path))
        check_writable(path, force=force)
