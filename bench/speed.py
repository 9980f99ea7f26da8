"""Time the denoisers beside their peers, at equal thread counts, on a generated scene with white noise."""

import argparse
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from skimage.restoration import estimate_sigma

import gpuimg
from gpuimg import filters, metrics, noise, simulate

from . import peers
from .common import print_table

SIGMA = 10
_PATIENCE = 1.0  # seconds: a call is repeated in each round until it has taken this long

CONTESTS = [
    ("dct_filter", "ffmpeg dctdnoiz", 25),
    ("dct_filter", "OpenCV dctDenoising", 350),
    ("dct_filter, twice the threads", "dct_filter", 1.8),
    ("denoise, fast", "ffmpeg dctdnoiz", 10),
    ("denoise, balanced", "OpenCV non-local means", 5),
    ("denoise, balanced", "scikit-image denoise_wavelet", 1),
    ("denoise, best", "OpenCV non-local means", "none"),
    ("denoise, learned", "OpenCV non-local means", "none"),
    ("denoise, balanced, 512x384", "bm3d_rgb, 512x384", 200),
    ("denoise, best, 512x384", "bm3d_rgb, 512x384", 25),
    ("estimate_sigma", "scikit-image estimate_sigma", 1),
    ("dct_filter, numpy backend", "OpenCV dctDenoising", 10),
]


@dataclass
class Entry:
    work: Callable[[], object]
    clean: np.ndarray | None
    times: list[float] = field(default_factory=list)
    psnr: str = ""

    def run(self) -> None:
        """Work that returns a pair has timed itself."""
        deadline = time.perf_counter() + _PATIENCE
        while (start := time.perf_counter()) < deadline:
            result = self.work()
            result, seconds = result if isinstance(result, tuple) else (result, time.perf_counter() - start)
            self.times.append(seconds)
        if self.clean is not None:
            self.psnr = f"{metrics.psnr(self.clean, result):.2f}"


def entries(count: int) -> dict[str, Entry]:
    clean, small_clean = simulate.scene((1080, 1920)), simulate.scene((384, 512))
    noisy, small = simulate.white_noise(clean, SIGMA), simulate.white_noise(small_clean, SIGMA)
    dct = partial(filters.dct_filter, noisy, SIGMA, joint_channels=True)  # as both peers do

    def on_numpy() -> np.ndarray:
        with gpuimg.use_backend("numpy"):
            return dct()

    def doubled() -> tuple[np.ndarray, float]:
        with peers.threads(2 * count):
            start = time.perf_counter()
            return dct(), time.perf_counter() - start

    large = {
        "dct_filter": dct,
        "dct_filter, twice the threads": doubled,
        "dct_filter, numpy backend": on_numpy,
        **{
            f"denoise, {q}": partial(gpuimg.denoise, noisy, quality=q)
            for q in ("fast", "balanced", "best", "learned")
        },
        "ffmpeg dctdnoiz": partial(peers.dctdnoiz, noisy, SIGMA),
        "OpenCV dctDenoising": partial(peers.opencv_dct, noisy, SIGMA),
        "OpenCV non-local means": partial(peers.non_local_means, noisy, SIGMA),
        "scikit-image denoise_wavelet": partial(peers.wavelet, noisy),
    }
    return {name: Entry(work, clean) for name, work in large.items()} | {
        "denoise, balanced, 512x384": Entry(partial(gpuimg.denoise, small), small_clean),
        "denoise, best, 512x384": Entry(partial(gpuimg.denoise, small, quality="best"), small_clean),
        "bm3d_rgb, 512x384": Entry(partial(peers.bm3d, small, SIGMA), small_clean),
        "estimate_sigma": Entry(partial(noise.estimate_sigma, noisy), None),
        "scikit-image estimate_sigma": Entry(partial(estimate_sigma, noisy, channel_axis=-1), None),
    }


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.speed", description=__doc__)
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--rounds", type=int, default=3, help="turns of each call; the best time counts")
    arguments = parser.parse_args()

    with peers.threads(arguments.threads), gpuimg.use_backend("cpu") as backend:
        field = entries(arguments.threads)
        for _ in range(arguments.rounds):  # taking turns exposes all to the same drift in the machine's speed
            for entry in field.values():
                entry.run()
    print(
        f"1920x1080 RGB unless stated, sigma {SIGMA}, {arguments.threads} thread(s); {backend.description}\n"
    )
    rows = []
    for ours, theirs, target in CONTESTS:
        own, other = (min(field[name].times) for name in (ours, theirs))
        sides = ours, f"{own * 1e3:.0f}", field[ours].psnr, theirs, f"{other * 1e3:.0f}", field[theirs].psnr
        rows.append((*sides, f"{other / own:.{2 if other < 3 * own else 1}f}", str(target)))
    print_table(("gpuimg", "ms", "dB", "against", "ms", "dB", "speed-up", "target"), rows)


if __name__ == "__main__":
    main()
