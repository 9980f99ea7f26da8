"""Time the metrics and the local variance beside their peers, on 1920x1080 and one thread each."""

import argparse
import contextlib
import io
import os
import time
from collections.abc import Callable
from functools import partial

import cv2
import numpy as np
from skimage.metrics import structural_similarity
from threadpoolctl import threadpool_limits

import gpuimg
from gpuimg import metrics, noise, simulate

from .common import best_time, print_table

with contextlib.redirect_stdout(io.StringIO()):  # it advertises its optional backends
    import psnr_hvsm

SHAPE = (1080, 1920)
Work = Callable[[], object]


def opencv_variance(image: np.ndarray) -> np.ndarray:
    """Two float32 box filters, with the arithmetic done in place."""
    mean, squares = cv2.boxFilter(image, cv2.CV_32F, (5, 5)), cv2.sqrBoxFilter(image, cv2.CV_32F, (5, 5))
    return cv2.subtract(squares, cv2.multiply(mean, mean, dst=mean), dst=squares)


def contests(clean: np.ndarray, noisy: np.ndarray) -> list[tuple[str, Work, str, list[Work], float]]:
    """Our call, the peer's calls (the fastest counts) and the least speed-up that gpuimg aims for."""
    floats, unit_clean, unit_noisy = noisy.astype(np.float32), clean / 255, noisy / 255

    def ssim() -> object:
        return metrics.ssim(clean, noisy)

    def scikit_ssim() -> object:
        return structural_similarity(clean, noisy, gaussian_weights=True, use_sample_covariance=False)

    hvsm = [
        partial(backend["psnr_hvs_hvsm"], unit_clean, unit_noisy) for backend in psnr_hvsm.BACKENDS.values()
    ]
    return [
        ("psnr_hvs_m", partial(metrics.psnr_hvs_m, clean, noisy), "psnr_hvsm", hvsm, 15),
        ("ssim", ssim, "scikit-image", [scikit_ssim], 8),
        ("uiqi", partial(metrics.uiqi, clean, noisy), "gpuimg ssim", [ssim], 1),
        *(
            (
                f"local_variance, {image.dtype}",
                partial(noise.local_variance, image),
                "OpenCV box filters",
                [partial(opencv_variance, image)],
                1,
            )
            for image in (noisy, floats)
        ),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.metrics", description=__doc__)
    parser.add_argument("--repeats", type=int, default=5, help="runs of each call, of which the best counts")
    repeats = parser.parse_args().repeats

    os.environ["GPUIMG_THREADS"] = "1"
    cv2.setNumThreads(1)
    clean = metrics.luma(simulate.scene(SHAPE))
    noisy = (clean + np.random.default_rng(0).normal(0, 8, SHAPE)).round().clip(0, 255).astype(np.uint8)
    rows = []
    with threadpool_limits(1), np.errstate(invalid="ignore"), gpuimg.use_backend("cpu") as backend:
        for name, ours, peer, theirs, target in contests(clean, noisy):
            # Taking turns exposes both sides to the same drift in the machine's speed.
            rounds = [
                [best_time(work, 1, time.process_time) for work in (ours, *theirs)] for _ in range(repeats)
            ]
            own, *others = np.min(rounds, axis=0)
            times = f"{own * 1e3:.1f}", peer, f"{min(others) * 1e3:.1f}"
            rows.append((name, *times, f"{min(others) / own:.1f}", target))
    print(f"1920x1080 grey, one thread, best of {repeats}; {backend.description}\n")
    print_table(("gpuimg", "ms", "peer", "ms", "speed-up", "target"), rows)


if __name__ == "__main__":
    main()
