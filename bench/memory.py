"""Peak memory and time of blind `denoise` on large uint8 colour images: ``python -m bench.memory``.

Each image is denoised in a new process. Its memory is the peak resident size of that whole process, Python
and Numba included, less the input and the output.
"""

import argparse
import math
import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np

import gpuimg
from gpuimg import simulate
from gpuimg.backend import thread_count

from .common import print_table

MEGAPIXELS = (10, 100)
MOST_EXTRA_MB, MOST_TIME_RATIO = 600, 12


class Run(NamedTuple):
    shape: tuple[int, ...]
    seconds: float
    cpu_seconds: float
    peak_mb: float
    images_mb: float


def mosaic(piece: np.ndarray, megapixels: float) -> np.ndarray:
    """A 3:2 image of copies of the piece, made without temporaries that would raise the peak."""
    height = round(math.sqrt(megapixels * 1e6 / 1.5))
    image = np.empty((height, round(1.5 * height), 3), np.uint8)
    for top in range(0, image.shape[0], piece.shape[0]):
        for left in range(0, image.shape[1], piece.shape[1]):
            place = image[top : top + piece.shape[0], left : left + piece.shape[1]]
            place[...] = piece[: place.shape[0], : place.shape[1]]
    return image


def measure(megapixels: float, quality: str) -> Run:
    piece = simulate.signal_dependent_noise(simulate.scene(), gain=1, sigma=4)
    gpuimg.denoise(piece, quality=quality)  # loads the kernels
    image = mosaic(piece, megapixels)
    start, cpu_start = time.perf_counter(), time.process_time()
    result = gpuimg.denoise(image, quality=quality)
    seconds, cpu_seconds = time.perf_counter() - start, time.process_time() - cpu_start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Run(image.shape, seconds, cpu_seconds, peak / 1e6, (image.nbytes + result.nbytes) / 1e6)


def measure_apart(megapixels: float, quality: str) -> Run:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(measure, megapixels, quality).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quality", choices=["fast", "balanced", "best", "learned"], default="balanced")
    quality = parser.parse_args().quality
    small, large = runs = [measure_apart(megapixels, quality) for megapixels in MEGAPIXELS]
    print(f"{quality}, {gpuimg.get_backend().description}, {thread_count()} thread(s)\n")
    print_table(
        (
            "image",
            "seconds",
            "CPU seconds",
            "peak, MB",
            f"beyond input and output, MB (limit {MOST_EXTRA_MB})",
        ),
        [
            (f"{width}x{height}", seconds, cpu_seconds, round(peak), round(peak - images))
            for (height, width, _), seconds, cpu_seconds, peak, images in runs
        ],
    )
    print(f"The larger takes {large.seconds / small.seconds:.1f} times as long (limit {MOST_TIME_RATIO}).")


if __name__ == "__main__":
    main()
