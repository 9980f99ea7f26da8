"""Time this checkout beside another, such as a release, on one thread. The two take turns.

Set ``NUMBA_CPU_NAME=haswell NUMBA_CPU_FEATURES=+avx,+avx2,+fma`` to compile both for AVX2.
"""

import argparse
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from gpuimg import simulate

from .common import load, print_table

CALLS = {
    **{f"`{q}`": f"gpuimg.denoise(noisy, quality='{q}')" for q in ("fast", "balanced", "best")},
    "`estimate_noise`": "gpuimg.estimate_noise(noisy)",
    **{f"`{name}`": f"gpuimg.metrics.{name}(grey, noisy_grey)" for name in ("ssim", "psnr_hvs_m")},
}

_WORKER = """
import sys, timeit, numpy, gpuimg
names = {"gpuimg": gpuimg, **numpy.load(sys.argv[1])}
for call in sys.stdin:
    print(timeit.timeit(call, number=1, globals=names), flush=True)
"""


def start(checkout: Path, images: Path) -> subprocess.Popen[str]:
    threads = dict.fromkeys(("GPUIMG_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    command, pipe = [sys.executable, "-c", _WORKER, str(images)], subprocess.PIPE
    environment = os.environ | threads | {"GPUIMG_BACKEND": "cpu"}
    return subprocess.Popen(command, cwd=checkout, env=environment, stdin=pipe, stdout=pipe, text=True)


def seconds(worker: subprocess.Popen[str], call: str) -> float:
    print(call, file=worker.stdin, flush=True)
    return float(worker.stdout.readline())


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.against", description=__doc__)
    parser.add_argument("checkout", type=Path, help="a folder that holds the other gpuimg")
    parser.add_argument("--photograph", help="an evaluation image to repeat; by default a generated scene")
    parser.add_argument("--rounds", type=int, default=15)
    options = parser.parse_args()
    if not (options.checkout / "gpuimg").is_dir():
        parser.error(f"{options.checkout} holds no gpuimg; make one with `git worktree add FOLDER COMMIT`")

    clean = load(options.photograph) if options.photograph else simulate.scene((1080, 1920))
    clean = np.pad(clean, ((0, 1080), (0, 1920), (0, 0)), "wrap")[:1080, :1920]
    noisy = simulate.camera_noise(clean, 10)
    with TemporaryDirectory() as folder:
        images = Path(folder, "images.npz")
        np.savez(images, noisy=noisy, grey=clean[..., 1], noisy_grey=noisy[..., 1])
        with start(options.checkout, images) as other, start(Path(__file__).parents[1], images) as this:
            rows = []
            for name, call in CALLS.items():
                turns = [(seconds(other, call), seconds(this, call)) for _ in range(options.rounds + 1)]
                theirs, ours = np.transpose(turns[1:]) * 1e3  # the first turn compiles
                rows.append([name, f"{theirs.min():.0f}", f"{ours.min():.0f}", np.median(theirs / ours)])
    print_table(("1920x1080", "other: ms", "this: ms", "median speed-up"), rows)


if __name__ == "__main__":
    main()
