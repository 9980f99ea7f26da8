"""What it costs to open each output again and compare it with its input: ``python -m bench.inventory``."""

import argparse
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import gpuimg
from gpuimg import io, simulate
from gpuimg.io import _inventory

PHOTOS = ("png", "jpg", "tif", "webp", "avif", "heic", "jxl", "jp2", "exr", "bmp")
STACKS = ("stack.tif", "fits", "nii.gz", "zarr", "mp4", "mkv")


def share_of_a_run(source: Path) -> tuple[float, float]:
    """CPU seconds of the inventories, and of the whole run at the fastest quality."""
    spent, depth = 0.0, 0

    def timed(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            nonlocal spent, depth
            start, depth = time.process_time(), depth + 1
            result = function(*arguments)
            depth -= 1
            spent += 0 if depth else time.process_time() - start
            return result

        return call

    with mock.patch.multiple(_inventory, take=timed(_inventory.take), losses=timed(_inventory.losses)):
        start = time.process_time()
        gpuimg.denoise_file(
            source, source.with_name(f"clean-{source.name}"), quality="fast", stack="separate"
        )
        return spent, time.process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=2048, help="of a photograph; a stack has as many pixels")
    parser.add_argument("suffixes", nargs="*", default=[*PHOTOS, *STACKS])
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    photo = simulate.white_noise(simulate.scene((options.side, options.side)), 10)
    stack = np.concatenate([np.split(rows, 4, axis=1) for rows in np.split(photo[..., 1], 4)])
    gpuimg.denoise(photo[:128, :128], quality="fast")  # loads the kernels
    print("format      inventory      run   share")
    for suffix in options.suffixes:
        with tempfile.TemporaryDirectory() as folder:
            pixels = stack if suffix in STACKS else photo.astype("f2") if suffix == "exr" else photo
            io.write(source := Path(folder, f"noisy.{suffix}"), pixels)
            spent, whole = share_of_a_run(source)
        print(f"{suffix:10} {spent:8.3f} s {whole:6.2f} s {spent / whole:7.1%}", flush=True)


if __name__ == "__main__":
    main()
