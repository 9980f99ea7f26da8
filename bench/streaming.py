"""Peak memory of ``gpuimg denoise`` on a TIFF stack of 1024x1024 uint16: ``python -m bench.streaming``.

Each run is a new process, and its peak is the whole resident size. The stack needs 4 MB a page on the disk,
with its output. A short stack is run too, to show whether the peak grows with the pages.
"""

import argparse
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import tifffile

from gpuimg import simulate

from .common import print_table

SIDE, MOST_MB = 1024, 800


def write_stack(path: Path, pages: int) -> None:
    """A slow pan over a scene, in white noise."""
    scene = simulate.scene((SIDE, SIDE))[..., 1].astype(np.uint16) * 16 + 1000
    rng = np.random.default_rng(0)
    noisy = (
        np.roll(scene, page // 8, 1) + 200 * rng.standard_normal(scene.shape, np.float32)
        for page in range(pages)
    )
    frames = (frame.clip(0).astype(np.uint16) for frame in noisy)
    tifffile.imwrite(path, frames, shape=(pages, SIDE, SIDE), dtype=np.uint16, bigtiff=pages > 1000)


def run(source: Path, *options: str) -> tuple[int, float]:
    """The peak in MB, and the CPU seconds."""
    command = ["denoise", str(source), "-o", str(source.with_name("out.tif")), "--force", "--quiet", *options]
    with subprocess.Popen([sys.executable, "-m", "gpuimg", *command]) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit("the command failed")
    return round(
        usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    ), usage.ru_utime + usage.ru_stime


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quality", default="fast")
    parser.add_argument("--pages", type=int, nargs="+", default=[70, 700])
    parser.add_argument("--stack", nargs="+", default=["separate", "joint"])
    options = parser.parse_args()
    rows = []
    with TemporaryDirectory() as folder:
        source = Path(folder, "stack.tif")
        write_stack(source, 2)
        for stack in options.stack:  # compiling takes memory of its own
            run(source, "--quality", options.quality, "--stack", stack)
        for pages in options.pages:
            write_stack(source, pages)
            for stack in options.stack:
                figures = run(source, "--quality", options.quality, "--stack", stack)
                rows.append((pages, round(source.stat().st_size / 1e6), stack, *figures))
    print_table(("pages", "file, MB", "`--stack`", f"peak, MB (limit {MOST_MB})", "CPU seconds"), rows)


if __name__ == "__main__":
    main()
