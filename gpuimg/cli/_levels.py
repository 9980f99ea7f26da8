"""``gpuimg levels``."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
import numpy as np

from ..io import ImageFile
from ..levels import restore_binary, restore_levels
from ._batch import Progress, conclude, run_jobs
from ._console import say
from ._files import Reader, warn_of_other_pages, write_image
from ._paths import Job, is_folder, plan_outputs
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

    def load(self, job: Job) -> ImageFile:
        return self.reader.read_for_output(job, force=self.force)

    def compute(self, job: Job, image: ImageFile, progress: Progress) -> tuple[ImageFile, list[Row]]:
        warn_of_other_pages(image, "restored")
        options: dict[str, Any] = {"method": self.method, "channel_axis": image.channel_axis}
        try:
            if self.method == "residual":
                restored = restore_binary(image.colours, **options)
            else:
                restored = restore_levels(image.colours, self.count, proportions=self.proportions, **options)
        except ValueError as error:
            raise ValueError(re.sub(r"\bcount=", "--count ", str(error))) from None
        channels = 1 if image.channel_axis is None else restored.labels.shape[-1]
        labels = np.ma.getdata(restored.labels).reshape(-1, image.size[0] * image.size[1], channels)
        levels = restored.levels.reshape(len(labels), channels, self.count)
        rows = [
            {
                "page": page + 1,
                "channel": channel + 1,
                "label": label,
                "value": value,
                "share": np.mean(labels[page, :, channel] == label),
            }
            for (page, channel, label), value in np.ndenumerate(levels)
        ]
        return image.with_colours(restored.image), rows

    def store(self, job: Job, computed: tuple[ImageFile, list[Row]]) -> list[Row]:
        write_image(job, computed[0], force=self.force)
        return computed[1]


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
    work = Restoring(Reader(**reading), count, method, proportions, force)
    (outcome,) = run_jobs(work, plan_outputs([source], output))
    conclude([outcome], "written")
    rows = outcome.value
    columns = [
        column for column in _COLUMNS if column.key not in ("page", "channel") or rows[-1][column.key] > 1
    ]
    print_rows(rows, columns, "table")
    say(f"wrote {outcome.job.target}")
