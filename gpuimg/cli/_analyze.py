"""``gpuimg analyze``."""

import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
import numpy as np

from ..files.internal import (
    Job,
    Reader,
    by_scene,
    check_writable,
    checked_stack_axis,
    choose_axes,
    find_inputs,
    middle_page,
    sample,
    tell_axes,
    warn_of_a_band_in_alpha,
    warn_of_other_pages,
    write_text,
)
from ..io import ImageFile
from ..io.internal import PlanarPages, load
from ..noise.internal import sigma_by_position
from ..pipeline.internal import analysis_of
from ..report import mending, noise_kind, page, section
from ._batch import Progress, conclude, run_jobs
from ._cluster import Cluster
from ._console import say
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
class Sample:
    """What is measured and shown of a file: all of a small one, and a part of a large one."""

    colours: np.ndarray
    stack_axis: tuple[int, ...]
    channel_axis: int | None
    page: ImageFile | None
    pages: int
    is_video: bool


@dataclass(frozen=True)
class Findings:
    row: Row
    model: str
    section: str


@dataclass(frozen=True)
class Analysing:
    """The work on one file."""

    reader: Reader
    stack: str
    stack_axis: str | None
    with_pictures: bool

    def load(self, job: Job) -> Sample:
        with self.reader.open(job.source, job.scene) as image:
            small, is_video = self.reader.is_small(image), isinstance(image.pixels, PlanarPages)
            image = load(image) if small else image
            warn_of_other_pages(image, "analysed")
            warn_of_a_band_in_alpha(image)
            axes = choose_axes(image, self.stack, self.stack_axis)
            tell_axes(image, "named" if self.stack_axis else self.stack, axes, "measuring")
            colours = image.colours if small else sample(image, axes)
            shown = middle_page(image) if self.with_pictures else None
            return Sample(
                colours,
                axes if small else tuple(range(1, len(axes) + 1)),
                image.channel_axis,
                shown,
                math.prod(image.stack_shape),
                is_video,
            )

    def compute(self, job: Job, taken: Sample, progress: Progress) -> Findings:
        analysis = analysis_of(taken.colours, taken.stack_axis, taken.channel_axis, is_video=taken.is_video)
        by_position = sigma_by_position(analysis.noise._parts)
        row = {
            "sigma": np.ravel(analysis.noise.sigma).tolist(),
            "noise": noise_kind(analysis.noise),
            "is_white": bool(analysis.noise.is_white),
            "is_signal_dependent": bool(analysis.noise.is_signal_dependent),
            "sigma_range": None
            if by_position is None
            else [float(by_position.min()), float(by_position.max())],
            "complexity": float(np.mean(analysis.complexity)),
            "predicted_gain_db": float(analysis.predicted_gain_db),
            "worth_filtering": bool(analysis.worth_filtering),
            "verdict": analysis.verdict,
            "defects": list(analysis.defects),
        }
        pictures = "" if taken.page is None else section(taken.page, analysis, taken.pages)
        return Findings(row, analysis.noise.to_json(), pictures)

    def store(self, job: Job, findings: Findings) -> Findings:
        return findings


def run(
    *,
    inputs: tuple[Path, ...],
    style: str,
    stack: str,
    stack_axis: str | None,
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
    jobs = jobs if save_noise else list(by_scene(jobs))
    check_outputs([path for path in (save_noise, report) if path], jobs, force=force)

    work = Analysing(
        Reader(**reading), stack, checked_stack_axis(stack_axis), with_pictures=report is not None
    )
    outcomes = run_jobs(work, jobs, runner=None if scheduler is None else Cluster(scheduler), quiet=quiet)
    found = [(click.format_filename(each.job.label), each.value) for each in outcomes if each.error is None]
    _print([{"file": name, **findings.row} for name, findings in found], style, with_verdict=len(jobs) == 1)

    def save(path: Path, text: str) -> None:
        write_text(path, text, force=force)
        if not quiet:
            say(f"wrote {path}")

    if found and save_noise:
        save(save_noise, found[0][1].model)
    if found and report:
        save(report, page([(name, findings.section) for name, findings in found]))
    conclude(outcomes, "analysed", quiet=quiet)


def _print(rows: list[Row], style: str, *, with_verdict: bool) -> None:
    defects = sorted({name for row in rows for name in row["defects"]})
    print_rows(rows, (*_COLUMNS, *[Column("defects", "defects")][: bool(defects)]), style)
    if style == "table":
        lines = [row["verdict"] for row in rows if with_verdict] + [mending(defects)] * bool(defects)
        if lines:
            click.echo("\n" + "\n".join(lines))


def check_outputs(outputs: list[Path], jobs: list[Job], *, force: bool) -> None:
    taken = {os.path.realpath(job.source) for job in jobs}
    for path in outputs:
        if os.path.realpath(path) in taken:
            raise ValueError(f"{path}: this is also an input or the other output; choose another name")
        taken.add(os.path.realpath(path))
        check_writable(path, force=force)
