"""``gpuimg compare``."""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
import numpy as np

from .. import metrics
from ..files.internal import Job, Reader, find_inputs, warn_of_other_pages
from ..io import ImageFile
from ..io.internal import colour_count, part
from ._batch import Outcome, Progress, conclude, run_jobs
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

    def load(self, job: Job) -> None:
        """Nothing, since a stack is read as it is scored."""

    def compute(self, job: Job, _: None, progress: Progress) -> Row:
        with _as_seen(self.reader, job.source) as image:
            _check_match(self.reference, image)
            data_range = self.data_range or _shared_range(self.reference, image)
            pages = []
            for pair in zip(_pages(self.reference), _pages(image), strict=True):
                pages.append(_scores(*pair, data_range))
                progress(len(pages) / math.prod(image.stack_shape))
        return {key: _pooled(key, [page[key] for page in pages]) for key in pages[0]}

    def store(self, job: Job, scores: Row) -> Row:
        return scores


def run(
    *, reference: Path, images: tuple[Path, ...], style: str, data_range: float | None, **reading: Any
) -> None:
    reader = Reader(masks_zeros=False, **reading)
    with ExitStack() as cleanup:
        opened = Outcome(Job(reference, reference)).then(
            lambda job, _: cleanup.enter_context(_as_seen(reader, job.source))
        )
        opened.tell()
        conclude([opened], "read")
        outcomes = run_jobs(Comparing(reader, opened.value, data_range), find_inputs(images, recursive=False))
    name = click.format_filename
    rows = [
        {"file": name(each.job.source), "reference": name(reference), **each.value}
        for each in outcomes
        if each.error is None
    ]
    print_rows(rows, _COLUMNS, style)
    conclude(outcomes, "compared", quiet=True)


@contextmanager
def _as_seen(reader: Reader, path: Path) -> Iterator[ImageFile]:
    with reader.open(path) as image:
        warn_of_other_pages(image, "compared")
        yield reader.read_if_small(image).as_displayed()


def _pages(image: ImageFile) -> Iterator[np.ndarray]:
    """The colours of each page, as (height, width, channels)."""
    for index in np.ndindex(image.stack_shape):
        colours = part(image, index).colours.reshape(*image.size, -1)
        yield colours * np.uint8(255) if colours.dtype == bool else colours


def _check_match(reference: ImageFile, image: ImageFile) -> None:
    """Grey is matched with RGB, since some formats store it so."""
    kinds = {(math.prod(side.stack_shape), side.size, side.cmyk) for side in (reference, image)}
    counts = {colour_count(side) for side in (reference, image)}
    if len(kinds) > 1 or (len(counts) > 1 and counts != {1, 3}):
        raise ValueError(f"it is {in_words(image)}, and the reference {in_words(reference)}; they must match")


def _scores(reference: np.ndarray, image: np.ndarray, data_range: float) -> Row:
    channels = max(reference.shape[-1], image.shape[-1])
    pair = [
        side if side.shape[-1] == channels else side.repeat(channels, axis=-1) for side in (reference, image)
    ]
    scale: dict[str, Any] = {"data_range": data_range}
    seen = [
        metrics.luma(side, channel_axis=-1, **scale)[..., None] if channels == 3 else side for side in pair
    ]
    return {
        "mse": metrics.mse(*pair, channel_axis=-1),
        "psnr": metrics.psnr(*pair, channel_axis=-1, **scale),
        "psnr_hvs": _windowed(metrics.psnr_hvs, *seen, **scale),
        "psnr_hvs_m": _windowed(metrics.psnr_hvs_m, *seen, **scale),
        "ssim": _windowed(metrics.ssim, *pair, **scale),
        "uiqi": _windowed(metrics.uiqi, *pair),
    }


def in_words(image: ImageFile) -> str:
    pages = math.prod(image.stack_shape)
    return f"{image.size[1]}x{image.size[0]} {image.layout}" + f" in {pages} pages" * (pages > 1)


def _shared_range(reference: ImageFile, image: ImageFile) -> float:
    kinds = [side.pixels.dtype.name.replace("bool", "uint8") for side in (reference, image)]
    if not set(kinds) <= {"uint8", "uint16"}:
        raise ValueError(
            f"{' and '.join(dict.fromkeys(kinds))} samples have no fixed range; "
            "pass the distance from black to white, such as --data-range 1"
        )
    expected, found = (255 if side.pixels.dtype == bool else side.white_level for side in (reference, image))
    if found != expected:
        raise ValueError(
            f"white is {found} here and {expected} in the reference, and values are "
            "never rescaled; convert one, or pass --data-range if their units are the same"
        )
    return expected


def _windowed(metric: Callable[..., Any], *pair: Any, **scale: Any) -> float | None:
    """The metric, or None where the images have no room for its window."""
    with suppress(ValueError):
        return metric(*pair, channel_axis=-1, **scale)
    return None


def _pooled(key: str, pages: list[Any]) -> float | None:
    """The mean. For a PSNR it is that of the errors, so that one perfect page does not make it infinite."""
    if None in pages:
        return None
    if not key.startswith("psnr"):
        return float(np.mean(pages))
    error = float(np.mean(10 ** (-np.array(pages) / 10)))
    return -10 * math.log10(error) if error else math.inf
