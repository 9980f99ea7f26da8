"""Time gpuimg on a CUDA device, with and without transfers, beside the cpu backend."""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

import gpuimg
from gpuimg import filters, metrics, noise, simulate
from gpuimg.backend import thread_count
from gpuimg.kernels.check import check_kernels

from .common import best_time, print_table

SIGMA = 10


def calls(model: gpuimg.NoiseModel) -> dict[str, Callable[[Any], object]]:
    """Each takes an image. A metric compares it with its mirror image."""
    return {
        **{f"denoise, {q}": partial(gpuimg.denoise, quality=q) for q in ("fast", "balanced", "best")},
        "denoise, balanced, with a model": partial(gpuimg.denoise, noise=model),
        "estimate_noise": gpuimg.estimate_noise,
        "dct_filter": partial(filters.dct_filter, sigma=SIGMA),
        "local_variance": noise.local_variance,
        "ssim": lambda image: metrics.ssim(image, image[::-1]),
    }


def milliseconds(backend: str, call: Callable[[Any], object], image: Any, repeats: int) -> float:
    """After a warm-up. Launches return at once, so each run ends by waiting for the device."""
    with gpuimg.use_backend(backend) as chosen:

        def run() -> None:
            call(image)
            if backend == "cuda":
                chosen.xp.cuda.Device().synchronize()

        return 1e3 * best_time(run, repeats)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.gpu", description=__doc__)
    parser.add_argument("--size", type=int, nargs=2, default=(1920, 1080), metavar=("WIDTH", "HEIGHT"))
    parser.add_argument("--repeats", type=int, default=10, help="runs of each call, of which the best counts")
    options = parser.parse_args(arguments)
    (width, height), repeats = options.size, options.repeats
    if min(width, height) < 16 or repeats < 1:
        parser.error("the size must be at least 16 by 16, and the repeats at least 1")

    try:
        with gpuimg.use_backend("cuda") as device:
            if failed := [check.name for check in check_kernels() if not check.passed]:
                raise RuntimeError(f"wrong results from {', '.join(failed)}; run `gpuimg info --check`")
    except RuntimeError as error:
        raise SystemExit(f"Nothing was timed: {error}") from None

    with gpuimg.use_backend("cpu") as host:
        image = simulate.camera_noise(simulate.scene((height, width)), SIGMA)
        model = gpuimg.estimate_noise(image)
    places = ("cuda", device.xp.asarray(image)), ("cuda", image), ("cpu", image)
    rows = []
    for name, call in calls(model).items():
        resident, moved, cpu = (milliseconds(backend, call, array, repeats) for backend, array in places)
        rows.append((name, resident, moved, cpu, cpu / resident, cpu / moved))
    print(f"{width}x{height} 8-bit colour, best of {repeats}")
    print(f"{device.description}; {host.description}, {thread_count()} thread(s)\n")
    print_table(
        ("call", "on device, ms", "with transfers, ms", "cpu, ms", "speed-up", "with transfers"), rows
    )


if __name__ == "__main__":
    main()
