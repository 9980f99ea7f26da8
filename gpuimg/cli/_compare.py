"""``gpuimg compare``."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import click
import numpy as np

from .. import metrics
from ..io import ImageFile
from ._batch import Outcome, Progress, conclude, run_jobs
from ._files import Reader, warn_of_other_pages
from ._paths import Job, find_inputs
from ._tables import Column, Row, print_rows

_COLUMNS = (
    Column("file", "file"),
    Column("mse", "MSE", "figures"),
    Column("psnr", "PSNR", ".3f"),
    Column("psnr_hvs", "PSNR-HVS", ".3f"),
    Column("psnr_hvs_m", "PSNR-HVS-M", ".3f"),
    Column("ssim", "SSIM", ".4f"),
    Column("uiqi", "UIQI", ".4f"),
)


@dataclass(frozen=True)
class Comparing:
    """The work on one file."""

    reader: Reader
    reference: ImageFile
    data_range: float | None

    def load(self, job: Job) -> ImageFile:
        return _as_seen(self.reader, job.source)

    def compute(self, job: Job, image: ImageFile, progress: Progress) -> Row:
        pair = _matched(self.reference, image)
        scale: dict[str, Any] = {"data_range": self.data_range or _shared_range(self.reference, image)}
        colour = pair[0].shape[-1] == 3
        seen = [metrics.luma(side, channel_axis=-1, **scale)[..., None] if colour else side for side in pair]
        return {
            "mse": float(np.mean(metrics.mse(*pair, channel_axis=-1))),
            "psnr": _pooled_db(metrics.psnr(*pair, channel_axis=-1, **scale)),
            "psnr_hvs": _windowed(_pooled_db, metrics.psnr_hvs, *seen, **scale),
            "psnr_hvs_m": _windowed(_pooled_db, metrics.psnr_hvs_m, *seen, **scale),
            "ssim": _windowed(np.mean, metrics.ssim, *pair, **scale),
            "uiqi": _windowed(np.mean, metrics.uiqi, *pair),
        }

    def store(self, job: Job, scores: Row) -> Row:
        return scores


def run(
    *, reference: Path, images: tuple[Path, ...], style: str, data_range: float | None, **reading: Any
) -> None:
    reader = Reader(**reading)
    loaded = Outcome(Job(reference, reference)).then(lambda job, _: _as_seen(reader, job.source))
    loaded.tell()
    conclude([loaded], "read")
    outcomes = run_jobs(Comparing(reader, loaded.value, data_range), find_inputs(images, recursive=False))
    name = click.format_filename
    rows = [
        {"file": name(each.job.source), "reference": name(reference), **each.value}
        for each in outcomes
        if each.error is None
    ]
    print_rows(rows, _COLUMNS, style)
    conclude(outcomes, "compared", quiet=True)


def _as_seen(reader: Reader, path: Path) -> ImageFile:
    image = reader.read(path).as_displayed()
    warn_of_other_pages(image, "compared")
    return replace(image, pixels=image.pixels * np.uint8(255)) if image.pixels.dtype == bool else image


def _matched(reference: ImageFile, image: ImageFile) -> list[np.ndarray]:
    """Both as (pages, height, width, channels). Grey is matched with RGB, since some formats store it so."""
    pair = [side.colours.reshape(math.prod(side.stack_shape), *side.size, -1) for side in (reference, image)]
    if {side.shape[-1] for side in pair} == {1, 3}:
        pair = [side.repeat(3, axis=-1) if side.shape[-1] == 1 else side for side in pair]
    if pair[0].shape != pair[1].shape or reference.cmyk != image.cmyk:
        raise ValueError(
            f"it is {_in_words(image)}, and the reference {_in_words(reference)}; they must match"
        )
    return pair


def _in_words(image: ImageFile) -> str:
    pages = math.prod(image.stack_shape)
    return f"{image.size[1]}x{image.size[0]} {image.layout}" + f" in {pages} pages" * (pages > 1)


def _shared_range(reference: ImageFile, image: ImageFile) -> float:
    kinds = [side.pixels.dtype.name for side in (reference, image)]
    if not set(kinds) <= {"uint8", "uint16"}:
        raise ValueError(
            f"{' and '.join(dict.fromkeys(kinds))} samples have no fixed range; "
            "pass the distance from black to white, such as --data-range 1"
        )
    if reference.white_level != image.white_level:
        raise ValueError(
            f"white is {image.white_level} here and {reference.white_level} in the reference, and values are "
            "never rescaled; convert one, or pass --data-range if their units are the same"
        )
    return reference.white_level


def _windowed(
    pool: Callable[[Any], Any], metric: Callable[..., Any], *pair: Any, **scale: Any
) -> float | None:
    """The metric pooled over the pages, or None where the images have no room for its window."""
    with suppress(ValueError):
        return float(pool(metric(*pair, channel_axis=-1, **scale)))
    return None


def _pooled_db(pages: np.ndarray) -> float:
    """The ratio that the pages' mean error gives, so that one perfect page does not make it infinite."""
    error = float(np.mean(10 ** (-pages / 10)))
    return -10 * math.log10(error) if error else math.inf
