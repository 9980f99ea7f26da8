"""What the benchmarks share: the evaluation images, timing and Markdown tables."""

import os
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np

from gpuimg.io import read

TID_NUMBERS = range(1, 25)


class MissingDataError(SystemExit):
    """Ends a benchmark with a message and no traceback, unless the caller can go on without the images."""


def data_folder() -> Path:
    """The evaluation images, which are not part of the project."""
    folder = Path(os.environ.get("GPUIMG_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
    if not folder.is_dir():
        raise MissingDataError(f"no evaluation data in {folder}; set GPUIMG_DATA to its folder")
    return folder


def load(name: str | Path) -> np.ndarray:
    """An evaluation image, such as ``"classic/lena.png"``."""
    return read(data_folder() / name).pixels


def load_tid(number: int) -> np.ndarray:
    """A TID reference image: (384, 512, 3) uint8."""
    return load(f"tid/I{number:02}.png")


def load_pairs(folder: str) -> list[tuple[str, np.ndarray, np.ndarray]]:
    """The name, noisy exposure and truth of each pair in a folder, such as ``"camera/cc"``."""
    return [
        (
            path.stem.removesuffix("_real"),
            load(path),
            load(path.with_name(path.name.replace("_real", "_mean"))),
        )
        for path in sorted((data_folder() / folder).resolve().glob("*_real.*"))
    ]


def best_time(
    work: Callable[[], object], repeats: int = 5, clock: Callable[[], float] = time.perf_counter
) -> float:
    """The shortest of several runs in seconds, after one that compiles and warms the caches."""
    work()
    times = []
    for _ in range(repeats):
        start = clock()
        work()
        times.append(clock() - start)
    return min(times)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table and a blank line. Floats get two decimals; format other cells yourself."""
    body = [
        [f"{cell:.2f}" if isinstance(cell, float | np.floating) else str(cell) for cell in row]
        for row in rows
    ]
    widths = [max(3, *map(len, column)) for column in zip(header, *body, strict=True)]
    for line in (header, ["-" * width for width in widths], *body):
        print("|", " | ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)), "|")
    print(flush=True)
