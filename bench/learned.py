"""What the network adds, blind: ``python -m bench.learned [--every N]``."""

import argparse
from collections.abc import Iterator

import numpy as np

import gpuimg
from gpuimg import metrics

from .common import TID_NUMBERS, load_pairs, load_tid, print_table

QUALITIES = ("balanced", "best", "learned")
SIGMA = 25
_LUMA = np.array([0.299, 0.587, 0.114], np.float32)

Pair = tuple[np.ndarray, np.ndarray]


def with_white_noise(grey: bool) -> Iterator[Pair]:
    """It is not clipped, so that undoing the bias of clipping earns nothing."""
    for number in TID_NUMBERS:
        clean = load_tid(number) @ _LUMA if grey else load_tid(number).astype(np.float32)
        yield (clean + np.random.default_rng(number).normal(0, SIGMA, clean.shape)).astype(np.float32), clean


def sets() -> Iterator[tuple[str, list[Pair]]]:
    yield f"tid, sigma {SIGMA}", list(with_white_noise(grey=False))
    yield "the same, grey", list(with_white_noise(grey=True))
    for name in ("cc", "polyu_more", "sidd/test"):
        yield name, [(noisy, clean) for _, noisy, clean in load_pairs(f"camera/{name}")]


def scores(noisy: np.ndarray, clean: np.ndarray) -> list[float]:
    model = gpuimg.estimate_noise(noisy)
    results = (gpuimg.denoise(noisy, noise=model, quality=quality) for quality in QUALITIES)
    return [float(metrics.psnr(clean, result, data_range=255)) for result in results]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--every", type=int, default=1, metavar="N", help="take only every Nth image")
    every, rows = parser.parse_args().every, []
    for name, pairs in sets():
        found = np.array([scores(*pair) for pair in pairs[::every]])
        lead = found[:, -1] - found[:, -2]
        rows.append([name, len(found), *found.mean(axis=0), f"{lead.mean():+.2f}", f"{lead.min():+.2f}"])
    print_table(["PSNR in dB", "images", *QUALITIES, "over best", "at least"], rows)


if __name__ == "__main__":
    main()
