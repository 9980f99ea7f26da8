"""``gpuimg levels``."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
import numpy as np

from ..files.internal import Job, Reader, is_folder, plan_outputs, warn_of_other_pages, write_image
from ..io import ImageFile
from ..io.internal import Pages, part, unravel, with_pixels
from ..levels import restore_binary, restore_levels
from ._batch import Progress, conclude, run_jobs
from ._console import say
from ._tables import Column, Row, print_rows

_COLUMNS = (
    Column("page", "page", "d"),
    Column("channel", "channel", "d"),
    Column("label", "level", "d"),
    Column("value", "value", ".6g"),
    Column("share", "share", ".1%"),
)


@dataclass(frozen=True)
class Restoring:
    """The work on one file."""

    reader: Reader
    count: int
    method: str
    proportions: tuple[float, ...] | None
    force: bool

    def load(self, job: Job) -> None:
        """Nothing, since a stack is read as it is restored and written."""

    def compute(self, job: Job, _: None, progress: Progress) -> list[Row]:
        rows: list[Row] = []
        with self.reader.open_for_output(job, force=self.force) as image:
            warn_of_other_pages(image, "restored")
            shape = image.stack_shape

            def restore(number: int) -> np.ndarray:
                pixels, levels = self._restore(part(image, unravel(number, shape)))
                rows.extend({"page": number + 1, **level} for level in levels)
                progress((number + 1) / math.prod(shape))
                return pixels

            pages = Pages(shape, image.pixels.shape[len(shape) :], image.pixels.dtype, restore)
            write_image(job, self.reader.read_if_small(with_pixels(image, pages)), force=self.force)
        return rows

    def store(self, job: Job, rows: list[Row]) -> list[Row]:
        return rows

    def _restore(self, page: ImageFile) -> tuple[np.ndarray, list[Row]]:
        options: dict[str, Any] = {"method": self.method, "channel_axis": page.channel_axis}
        try:
            if self.method == "residual":
                restored = restore_binary(page.colours, **options)
            else:
                restored = restore_levels(page.colours, self.count, proportions=self.proportions, **options)
        except ValueError as error:
            raise ValueError(re.sub(r"\bcount=", "--count ", str(error))) from None
        labels = np.atleast_3d(np.ma.getdata(restored.labels))
        rows = [
            {
                "channel": channel + 1,
                "label": label,
                "value": value,
                "share": np.mean(labels[..., channel] == label),
            }
            for (channel, label), value in np.ndenumerate(restored.levels.reshape(-1, self.count))
        ]
        return page.with_colours(restored.image).pixels, rows


def run(
    *,
    source: Path,
    output: str,
    count: int | None,
    method: str,
    proportions: tuple[float, ...] | None,
    force: bool,
    **reading: Any,
) -> None:
    if method == "residual" and count not in (None, 2):
        raise click.UsageError("--method residual is for two levels; drop it, or pass --count 2")
    if proportions and method != "fragments":
        raise click.UsageError("--proportions is for --method fragments; the others need none")
    if is_folder(source):
        raise ValueError(f"{source}: is a folder; levels takes one file")
    count = count or (2 if method == "residual" else len(proportions) if proportions else 3)
    work = Restoring(Reader(masks_zeros=False, **reading), count, method, proportions, force)
    jobs = plan_outputs([source], output)
    if len(jobs) > 1:
        raise ValueError(
            f"{source}: it holds {len(jobs)} scenes; denoise it first, which gives a file for each"
        )
    (outcome,) = run_jobs(work, jobs)
    conclude([outcome], "written")
    rows = outcome.value
    columns = [
        column for column in _COLUMNS if column.key not in ("page", "channel") or rows[-1][column.key] > 1
    ]
    print_rows(rows, columns, "table")
    say(f"wrote {outcome.job.target}")
