"""Time this checkout beside another, such as a release, on one thread. The two take turns.

Set ``NUMBA_CPU_NAME=haswell NUMBA_CPU_FEATURES=+avx,+avx2,+fma`` to compile both for AVX2.
"""

import argparse
import os
import re
import subprocess
import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from gpuimg import simulate

from .common import load, print_table
from .workloads import images

CALLS = {
    **{f"`{q}`": f"gpuimg.denoise(noisy, quality='{q}')" for q in ("fast", "balanced", "best")},
    "`estimate_noise`": "gpuimg.estimate_noise(noisy)",
    **{f"`{name}`": f"gpuimg.metrics.{name}(grey, noisy_grey)" for name in ("ssim", "psnr_hvs_m")},
}

# Each has its call, and the name of its images in `bench.workloads`.
WORKLOADS = {
    "256 of 64x64, blind": ("gpuimg.denoise(x)", "small"),
    "256 of 64x64, with a model": ("gpuimg.denoise(x, noise=model)", "small"),
    "256 of 64x64 grey, blind": ("gpuimg.denoise(x[..., 1], channel_axis=None)", "small"),
    "256 of 64x64 grey, with a model": (
        "gpuimg.denoise(x[..., 1], noise=grey_model, channel_axis=None)",
        "small",
    ),
    "1080p, `balanced`": ("gpuimg.denoise(x)", "photo"),
    **{
        f"16 frames of 1080p, `{q}`": (f"gpuimg.denoise(x, stack_axis=0, quality='{q}')", "video")
        for q in ("fast", "balanced")
    },
    "12 megapixels, `learned`": ("gpuimg.denoise(x, quality='learned')", "large"),
}

_HERE = Path(__file__).parents[1]
_SETUP = (
    "globals().update(model=gpuimg.estimate_noise(square), grey_model=gpuimg.estimate_noise(square[..., 1]))"
)
_ROW_SECONDS = 30  # after which a row takes no further turn

_WORKER = """
import sys, time, timeit, warnings, numpy, gpuimg
warnings.simplefilter('ignore')
names = {"gpuimg": gpuimg, **numpy.load(sys.argv[1])}
for call in sys.stdin:
    print(timeit.timeit(call, number=1, globals=names, timer=getattr(time, sys.argv[2])), flush=True)
"""


def start(
    checkout: Path, arrays: Path, threads: int = 1, clock: str = "perf_counter"
) -> subprocess.Popen[str]:
    counts = dict.fromkeys(("GPUIMG_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(threads))
    command, pipe = [sys.executable, "-c", _WORKER, str(arrays), clock], subprocess.PIPE
    environment = os.environ | counts | {"GPUIMG_BACKEND": "cpu"}
    return subprocess.Popen(command, cwd=checkout, env=environment, stdin=pipe, stdout=pipe, text=True)


def seconds(worker: subprocess.Popen[str], call: str) -> float:
    print(call, file=worker.stdin, flush=True)
    return float(worker.stdout.readline())


def in_turns(rounds: int, *calls: tuple[subprocess.Popen[str], str]) -> np.ndarray:
    """The milliseconds of each call in each turn, after one turn that compiles."""
    turns = [[seconds(*call) for call in calls]]
    while len(turns) <= rounds and np.sum(turns[1:]) < _ROW_SECONDS:
        turns.append([seconds(*call) for call in calls])
    return np.transpose(turns[1:]) * 1e3


def compare(options: argparse.Namespace, title: str, calls: dict[str, str], arrays: Path) -> None:
    rows = []
    with (
        start(options.checkout, arrays, clock=options.clock) as other,
        start(_HERE, arrays, clock=options.clock) as this,
    ):
        seconds(other, _SETUP), seconds(this, _SETUP)
        for name, call in calls.items():
            theirs, ours = in_turns(options.rounds, (other, call), (this, call))
            rows.append([name, f"{theirs.min():.0f}", f"{ours.min():.0f}", np.median(theirs / ours)])
    print_table((title, "other: ms", "this: ms", "median speed-up"), rows)


def scaling(options: argparse.Namespace, arrays: Path) -> None:
    """This checkout alone: what a pixel costs in a large image, and what a second thread gains there."""
    rows, sizes = [], images("huge").size / images("photo").size
    with start(_HERE, arrays, clock=options.clock) as one, start(_HERE, arrays, 2, options.clock) as two:
        for quality in filter(partial(re.search, options.rows), ("fast", "balanced", "best", "learned")):
            photo, huge = (f"gpuimg.denoise({name}, quality='{quality}')" for name in ("photo", "huge"))
            small, large, shared = in_turns(options.rounds, (one, photo), (one, huge), (two, huge))
            rows.append(
                [
                    f"`{quality}`",
                    f"{large.min():.0f}",
                    np.median(large / small) / sizes,
                    np.median(large / shared),
                ]
            )
    print_table(("24 megapixels", "ms", "a pixel, over 1080p", "two threads: speed-up"), rows)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.against", description=__doc__)
    parser.add_argument("checkout", type=Path, help="a folder that holds the other gpuimg")
    parser.add_argument("--photograph", help="an evaluation image to repeat; by default a generated scene")
    parser.add_argument("--rounds", type=int, default=15)
    parser.add_argument("--table", choices=("photograph", "workloads", "scaling"), default="photograph")
    parser.add_argument("--rows", default="", help="only those whose name matches this pattern")
    parser.add_argument(
        "--clock",
        choices=("perf_counter", "process_time"),
        default="perf_counter",
        help="the second suits a busy machine, but says nothing about threads",
    )
    options = parser.parse_args()
    if not (options.checkout / "gpuimg").is_dir():
        parser.error(f"{options.checkout} holds no gpuimg; make one with `git worktree add FOLDER COMMIT`")

    with TemporaryDirectory() as folder:
        arrays = Path(folder, "images.npz")
        if options.table == "scaling":
            np.savez(arrays, photo=images("photo"), huge=images("huge"))
            scaling(options, arrays)
        elif options.table == "workloads":
            chosen = {name: each for name, each in WORKLOADS.items() if re.search(options.rows, name)}
            np.savez(arrays, square=images("square"), **{kind: images(kind) for _, kind in chosen.values()})
            calls = {name: f"x = {kind}; {call}" for name, (call, kind) in chosen.items()}
            compare(options, "one thread", calls, arrays)
        else:
            clean = load(options.photograph) if options.photograph else simulate.scene((1080, 1920))
            clean = np.pad(clean, ((0, 1080), (0, 1920), (0, 0)), "wrap")[:1080, :1920]
            noisy = simulate.camera_noise(clean, 10)
            np.savez(
                arrays, square=images("square"), noisy=noisy, grey=clean[..., 1], noisy_grey=noisy[..., 1]
            )
            compare(
                options, "1920x1080", {n: c for n, c in CALLS.items() if re.search(options.rows, n)}, arrays
            )


if __name__ == "__main__":
    main()
