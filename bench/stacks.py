"""Volumes, time series, cubes and defects, all blind: ``python -m bench.stacks [--no-bm4d] [--scenes N]``."""

import argparse
import os
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import tifffile
from scipy import ndimage

import gpuimg

from . import stacks_defects
from .common import best_time, data_folder, load_tid, print_table

QUALITIES = ("fast", "balanced", "best")


class Case(NamedTuple):
    name: str
    noisy: np.ndarray
    score: Callable[[np.ndarray], float]
    sigma: float | None = None
    """For the peer."""


def psnr(clean: np.ndarray, peak: float, result: np.ndarray, where: np.ndarray | bool = True) -> float:
    return float(10 * np.log10(peak**2 / np.mean((result - clean.astype(float)) ** 2, where=where)))


def white(clean: np.ndarray, sigma: float | np.ndarray) -> np.ndarray:
    return (clean + np.random.default_rng(0).normal(0, sigma, clean.shape)).astype(np.float32)


def science(name: str) -> np.ndarray:
    return tifffile.imread(data_folder() / f"science/{name}.tif").astype(np.float32)


def stacks() -> Iterator[Case]:
    mri, carphone, movie = science("mri"), science("carphone"), science("calcium")
    yield Case("mri", white(mri, 12), partial(psnr, mri, 133, where=mri > 0), 12)
    yield Case("carphone", white(carphone, 20), partial(psnr, carphone, 255), 20)
    clean = (movie[:64] + movie[1:65] + movie[2:66]) / 3
    photons = np.random.default_rng(0).poisson(clean / 8).astype(np.float32) * 8
    yield Case("calcium", photons, partial(psnr, clean, float(clean.max())))


def cubes() -> Iterator[Case]:
    cube = science("jasper").astype(float)
    bands = cube.reshape(len(cube), -1)
    mean = bands.mean(axis=1, keepdims=True)
    leading = np.linalg.svd(bands - mean, full_matrices=False)[0][:, :10]
    bands = leading @ (leading.T @ (bands - mean)) + mean
    clean = ((bands - bands.min(axis=1, keepdims=True)) / np.ptp(bands, axis=1, keepdims=True)).reshape(
        cube.shape
    )

    def score(result: np.ndarray) -> float:
        return float(np.mean([psnr(truth, 1, band) for truth, band in zip(clean, result, strict=True)]))

    yield Case("jasper, one sigma", white(clean, 0.1), score)
    yield Case(
        "jasper, a sigma a band",
        white(clean, np.random.default_rng(1).uniform(0.01, 0.1, (198, 1, 1))),
        score,
    )


def bm4d(noisy: np.ndarray, sigma: float) -> np.ndarray:
    import bm4d as peer

    profile = peer.BM4DProfile()
    profile.num_threads = 1
    return peer.bm4d(noisy, sigma, profile)


def quality_and_speed(with_peer: bool) -> None:
    scores, speeds = [], []
    for option, cases in (("stack_axis", stacks()), ("channel_axis", cubes())):
        for name, noisy, score, sigma in cases:
            calls = [partial(gpuimg.denoise, noisy, quality=quality, **{option: 0}) for quality in QUALITIES]
            alone = score(gpuimg.denoise(noisy, channel_axis=None))
            scores.append([name, score(noisy), alone, *(score(call()) for call in calls), ""])
            if sigma is None:
                continue
            seconds = [best_time(call, 3, time.process_time) for call in calls]
            speeds.append([name, *seconds, "", ""])
            if with_peer:
                start = time.process_time()
                scores[-1][-1] = score(bm4d(noisy, sigma))
                peer = time.process_time() - start
                speeds[-1][-2:] = peer, ", ".join(f"{peer / own:.0f}" for own in seconds)
    print_table(["dB", "noisy", "one by one", *QUALITIES, "bm4d"], scores)
    print_table(["CPU seconds", *QUALITIES, "bm4d", "times as fast"], speeds)


def scaling() -> None:
    def cost(slices: np.ndarray, quality: str) -> np.ndarray:
        call = partial(gpuimg.denoise, slices, stack_axis=0, quality=quality)
        seconds = best_time(call, 1, time.process_time)
        tracemalloc.start()
        call()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return np.array([seconds, peak - slices.nbytes])

    mri = science("mri")[:, 32:96, 32:96]
    long = white(np.concatenate([mri, mri[::-1]] * 5), 12)
    rows = [[quality, *cost(long, quality) / cost(long[:32], quality)] for quality in QUALITIES]
    print_table(["320 slices over 32", "time", "working memory"], rows)


def calcium() -> None:
    """Cells are the peaks of the mean frame, less its blur. A flash is a Gaussian spot."""
    movie = science("calcium")

    def contrast(frames: np.ndarray) -> np.ndarray:
        return frames.mean(axis=0) - ndimage.gaussian_filter(frames.mean(axis=0), 4)

    own = contrast(movie)
    smooth = ndimage.gaussian_filter(own, 1)
    cells = (smooth == ndimage.maximum_filter(smooth, 5)) & (smooth > smooth.std())
    noise, (y, x) = np.diff(movie, axis=0).std() / np.sqrt(2), np.indices(movie.shape[1:])
    places = [(20 + 27 * n, 12 + 20 * (n // 3), 12 + 20 * (n % 3)) for n in range(9)]

    def height(width: float, plain: np.ndarray, quality: str) -> float:
        flashed = movie.copy()
        for t, row, column in places:
            flashed[t - 1 : t + 2] += (
                5 * noise * np.exp(-((y - row) ** 2 + (x - column) ** 2) / (2 * width**2))
            )
        added = gpuimg.denoise(flashed, stack_axis=0, quality=quality) - plain
        return np.mean([added[t - 1 : t + 2, row, column] for t, row, column in places]) / (5 * noise)

    rows = []
    for quality in QUALITIES:
        plain = gpuimg.denoise(movie, stack_axis=0, quality=quality)
        kept = np.median(contrast(plain)[cells] / own[cells]), *(height(w, plain, quality) for w in (1.5, 2))
        rows.append([quality, *(f"{share:.1%}" for share in kept)])
    print_table(
        ["calcium, untouched", f"contrast of {cells.sum()} cells", "flash of sigma 1.5", "of 2"], rows
    )


def awkward_series() -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    def panning(number: int, speed: float, length: int = 16) -> np.ndarray:
        picture = load_tid(number).mean(axis=2)
        moved = (ndimage.shift(picture, (-speed * t / 3, -speed * t), mode="mirror") for t in range(length))
        return np.stack([frame[80:208, 20:180] for frame in moved])

    carphone, rng = science("carphone"), np.random.default_rng(2)
    series = {
        "still": panning(2, 0),
        "panning 1.4 pixels a frame": panning(6, 1.4),
        "panning 3.6": panning(14, 3.6),
        "panning 11": panning(21, 11),
        "two cuts": np.concatenate([panning(4, 0, 5), panning(11, 1, 6), panning(20, 0, 5)]),
        "bleaching to a fifth": panning(24, 0) * np.geomspace(1, 0.2, 16)[:, None, None],
        "carphone, shuffled": rng.permutation(carphone),
        "unrelated pages": np.stack([load_tid(n)[200:328, 100:260].mean(axis=2) for n in range(9, 25)]),
    }
    for name, clean in series.items():
        yield name, clean, white(clean, 15)
    shared = ndimage.gaussian_filter1d(rng.normal(size=carphone.shape), 1, axis=0, mode="wrap")
    yield "carphone, noise correlated 0.78 between frames", carphone, carphone + 15 * shared / shared.std()


def against_one_by_one() -> None:
    rows = []
    for name, clean, noisy in awkward_series():
        joint, alone = (
            np.array([psnr(clean, 255, gpuimg.denoise(noisy, quality=q, **options)) for q in QUALITIES])
            for options in ({"stack_axis": 0}, {"channel_axis": None})
        )
        rows.append([name, *(f"{gain:+.2f}" for gain in joint - alone)])
    print_table(["dB over one by one, at sigma 15", *QUALITIES], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--no-bm4d", action="store_true", help="skip the peer, which takes minutes")
    parser.add_argument("--scenes", type=int, metavar="N", help="look for false alarms in only N photographs")
    arguments = parser.parse_args()
    os.environ["GPUIMG_THREADS"] = "1"
    with gpuimg.use_backend("cpu"):
        quality_and_speed(not arguments.no_bm4d)
        scaling()
        calcium()
        against_one_by_one()
        stacks_defects.repairs()
        stacks_defects.false_alarms(arguments.scenes)


if __name__ == "__main__":
    main()
