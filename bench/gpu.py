"""Time gpuimg on a CUDA device, with and without transfers, beside the cpu backend."""

import argparse
import platform
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import gpuimg
from gpuimg import filters, metrics, noise, simulate
from gpuimg.backend import thread_count
from gpuimg.kernels.check import check_kernels

from .common import print_table
from .workloads import images

SIGMA = 10
_FULL_HEIGHT = 1080
_MOST_SECONDS = 5  # for the repeats of one call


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


def workloads(model: gpuimg.NoiseModel) -> dict[str, tuple[str, Callable[[Any], object]]]:
    """Each names its images in `bench.workloads`. The model is for their noise."""
    stack, denoiser = partial(gpuimg.denoise, stack_axis=0), gpuimg.Denoiser(noise=model)
    return {
        "64 of 256x256, blind": ("batch", gpuimg.denoise),
        "64 of 256x256, Denoiser": ("batch", denoiser),
        "64 of 256x256, psnr": ("batch", lambda batch: metrics.psnr(batch, batch[::-1])),
        "64 of 256x256, ssim": ("batch", lambda batch: metrics.ssim(batch, batch[::-1])),
        "256 of 64x64, blind": ("small", gpuimg.denoise),
        "256 of 64x64, Denoiser": ("small", denoiser),
        "32x256x256 stack, balanced": ("volume", stack),
        "512x512, analyze": ("square", gpuimg.analyze),
        "512x512, remove_spikes": ("square", filters.remove_spikes),
        **{f"16 frames of 1080p, {q}": ("video", partial(stack, quality=q)) for q in ("fast", "balanced")},
        "12 megapixels, learned": ("large", partial(gpuimg.denoise, quality="learned")),
        **{
            f"24 megapixels, {q}": ("huge", partial(gpuimg.denoise, quality=q))
            for q in ("fast", "balanced", "best")
        },
    }


def tensor_milliseconds(denoiser: gpuimg.Denoiser, batch: Any, repeats: int) -> float | None:
    """For the batch as a float tensor, or None without a PyTorch that has CUDA."""
    try:
        import torch
    except ImportError:
        return None
    if not torch.cuda.is_available():
        return None
    return milliseconds(
        "cuda", denoiser, torch.from_numpy(batch).cuda().permute(0, 3, 1, 2).float().contiguous(), repeats
    )


def milliseconds(backend: str, call: Callable[[Any], object], image: Any, repeats: int) -> float:
    """After a warm-up. Launches return at once, so each run ends by waiting for the device."""
    with gpuimg.use_backend(backend) as chosen:

        def run() -> None:
            call(image)
            if backend == "cuda":
                chosen.xp.cuda.Device().synchronize()

        run()
        start, times = time.perf_counter(), list[float]()
        while len(times) < repeats and time.perf_counter() - start < _MOST_SECONDS:
            began = time.perf_counter()
            run()
            times.append(time.perf_counter() - began)
        return 1e3 * min(times)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.gpu", description=__doc__)
    parser.add_argument(
        "--size",
        type=int,
        nargs=2,
        default=(1920, 1080),
        metavar=("WIDTH", "HEIGHT"),
        help="of the single image; the other work shrinks or grows with its height",
    )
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
        photons = gpuimg.estimate_noise(images("square", scale := height / _FULL_HEIGHT))

    def row(name: str, array: Any, call: Callable[[Any], object]) -> tuple[object, ...]:
        print(f"timing {name}", file=sys.stderr, flush=True)
        places = ("cuda", device.xp.asarray(array)), ("cuda", array), ("cpu", array)
        resident, moved, cpu = (milliseconds(backend, call, each, repeats) for backend, each in places)
        return name, resident, moved, cpu, cpu / resident, cpu / moved

    driver = device.xp.cuda.runtime.driverGetVersion()
    rows = [row(name, image, call) for name, call in calls(model).items()]
    rows += [row(name, images(kind, scale), call) for name, (kind, call) in workloads(photons).items()]
    if on_tensor := tensor_milliseconds(gpuimg.Denoiser(noise=photons), images("batch", scale), repeats):
        rows.append(("64 of 256x256, Denoiser, tensor", on_tensor, *["-"] * 4))
    print(f"gpuimg {gpuimg.__version__} on {platform.platform()}, CUDA driver {driver}")
    print(f"{device.description}; {host.description}, {thread_count()} thread(s)")
    print(f"Best of up to {repeats}. Rows without a size are for {width}x{height} 8-bit colour.")
    print(f"Other sizes are scaled by {scale:.2f}.\n" if scale != 1 else "")
    print_table(
        ("call", "on device, ms", "with transfers, ms", "cpu, ms", "speed-up", "with transfers"), rows
    )


if __name__ == "__main__":
    main()
