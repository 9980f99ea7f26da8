"""Blind `denoise` on scan lines, coarse grain, very few photons and CT streaks.

Its peers are a Gaussian blur tuned on the truth, and its own filter told the true spectra and curve. None
of the truths is in the estimator's fit.
"""

import argparse
from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np
from scipy import ndimage

import gpuimg

from .blur import tuned_blur
from .common import data_folder, load, load_tid, print_table
from .fit.noises import Pair
from .fit.truth import true_model

_SIDE = 384


@cache
def micrographs() -> list[np.ndarray]:
    """Truths with a mean of 1. The means of many exposures are smoothed, since they keep a little noise."""
    means = [load(path) for path in sorted((data_folder() / "microscopy").glob("*_mean.*"))]
    planes = [np.atleast_3d(image).mean(axis=2) for image in (*means, load("fields/puncta_truth.tif"))]
    planes = [load("fields/cells_truth.tif"), *(ndimage.gaussian_filter(plane, 1) for plane in planes)]
    crops = [plane[:_SIDE, :_SIDE].clip(0, None) for plane in planes]
    return [crop / crop.mean() for crop in crops]


def photographs() -> list[np.ndarray]:
    """Enlarged twice, as a scan fine enough to show its grain would be."""
    crops = [load_tid(number)[96:288, 160:352].astype(np.float32) for number in (3, 9, 15, 23)]
    return [ndimage.zoom(crop, (2, 2, 1), order=1) for crop in crops]


def scan_lines(length: float, axis: int) -> Iterator[Pair]:
    for seed, light in enumerate(micrographs()):
        rng = np.random.default_rng(seed)
        lines = ndimage.gaussian_filter1d(rng.standard_normal(light.shape), length, axis)
        yield rng.poisson(5 * light) + 2 * lines / lines.std(), 5 * light


def photons(mean: float) -> Iterator[Pair]:
    for seed, light in enumerate(micrographs()):
        yield np.random.default_rng(seed).poisson(mean * light), mean * light


def grain(width: float, channels: slice) -> Iterator[Pair]:
    for seed, clean in enumerate(image[..., channels] for image in photographs()):
        white = np.random.default_rng(seed).standard_normal(clean.shape)
        field = ndimage.gaussian_filter(white, width, axes=(0, 1))
        yield clean + 9 * field / field.std(), clean


def low_dose() -> Iterator[Pair]:
    with np.load(data_folder() / "fields/ct_low_dose.npz") as stored:
        yield stored["noisy"], stored["truth"]


SETS: dict[str, Callable[[], Iterator[Pair]]] = {
    "scan lines of 4 pixels": partial(scan_lines, 4, 1),
    "scan lines of 10 pixels": partial(scan_lines, 10, 1),
    "upright lines of 30 pixels": partial(scan_lines, 30, 0),
    **{f"{mean} photons a pixel": partial(photons, mean) for mean in (0.01, 0.03, 0.1, 0.5)},
    **{f"colour grain of {width} pixels": partial(grain, width, slice(3)) for width in (1.5, 2.5, 4)},
    "grey grain of 2.5 pixels": partial(grain, 2.5, slice(1, 2)),
    "low-dose CT": low_dose,
}


def gains(noisy: np.ndarray, clean: np.ndarray, qualities: list[str]) -> list[float]:
    """In decibels: of the blur, of the told filter, and of each quality blind."""
    noisy, clean = (np.atleast_3d(image).astype(np.float32) for image in (noisy, clean))
    denoise = partial(gpuimg.denoise, noisy, channel_axis=-1)
    results = [tuned_blur(noisy, clean), denoise(noise=true_model(noisy, clean))]
    results += [denoise(quality=quality) for quality in qualities]
    return [10 * np.log10(np.mean((noisy - clean) ** 2) / np.mean((each - clean) ** 2)) for each in results]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.instruments", description=__doc__)
    parser.add_argument("--quality", nargs="+", default=["balanced", "best"])
    qualities, rows = parser.parse_args().quality, []
    for name, pairs in SETS.items():
        found = np.array([gains(noisy, clean, qualities) for noisy, clean in pairs()])
        rows.append([name, len(found), *found.mean(axis=0), (found[:, 1] - found[:, 2]).max()])
    print_table(("gain in dB", "images", "tuned blur", "told", *qualities, "most behind told"), rows)


if __name__ == "__main__":
    main()
