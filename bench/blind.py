"""Judge blind `denoise` and `analyze` on all the sets at once: what they gain, and what harm they do.

It uses only the public interface, so it also runs against an earlier release.
"""

import argparse
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage

import gpuimg
from gpuimg import metrics, simulate

from .blur import tuned_blur
from .common import TID_NUMBERS, load, load_pairs, load_tid, print_table
from .fit.drawings import random_drawing
from .fit.photographs import scene_files

CAP = 60
"""The PSNR that an unchanged image counts as."""

Pairs = list[tuple[str, np.ndarray, np.ndarray]]
"""Names, noisy images and truths."""


def doubled(image: np.ndarray) -> np.ndarray:
    return np.asarray(Image.fromarray(image).resize((2 * image.shape[1], 2 * len(image)), Image.BICUBIC))


def noisy_tid(add: Callable[..., np.ndarray], sigma: float, grey: bool = False) -> Pairs:
    images = {n: load_tid(n)[..., 1] if grey else load_tid(n) for n in TID_NUMBERS[::2]}
    return [(f"I{number:02}", add(clean, sigma, rng=number), clean) for number, clean in images.items()]


def fault(name: str) -> Pairs:
    return [(name, load(f"faults/{name}.tif"), load(f"faults/{name}_truth.tif"))]


def mosaics(gain: float) -> Pairs:
    """Held-out photographs as 12-bit raw data. They were reduced, so are sharper than any lens would be."""
    pairs = []
    for seed, path in enumerate(scene_files(held_out=True)):
        light, rng = (load(path)[:384, :384] / 255) ** 2.2 * [1750, 3500, 2275], np.random.default_rng(seed)
        y, x = np.indices(light.shape[:2])
        clean = np.take_along_axis(light, (y % 2 + x % 2)[..., None], 2)[..., 0]
        noisy = gain * rng.poisson(clean / gain) + rng.normal(0, 3 * gain**0.5, clean.shape)
        pairs.append((path.stem, noisy, clean))
    return pairs


NOISY: dict[str, Callable[[], Pairs]] = {
    "sidd": partial(load_pairs, "camera/sidd/test"),
    "sidd, enlarged": lambda: [(n, doubled(a), doubled(b)) for n, a, b in load_pairs("camera/sidd/test")],
    **{name: partial(load_pairs, f"camera/{name}") for name in ("polyu_more", "cc", "polyu")},
    "microscopy": partial(load_pairs, "microscopy"),
    **{f"white {sigma}": partial(noisy_tid, simulate.white_noise, sigma) for sigma in (5, 25)},
    **{f"correlated {sigma}": partial(noisy_tid, simulate.correlated_noise, sigma) for sigma in (5, 15)},
    **{f"white {sigma}, grey": partial(noisy_tid, simulate.white_noise, sigma, True) for sigma in (15, 25)},
    "correlated 10, grey": partial(noisy_tid, simulate.correlated_noise, 10, grey=True),
    **{name: partial(fault, name) for name in ("stars", "bayer", "spots_on_zero")},
    **{f"bayer, gain {gain}": partial(mosaics, gain) for gain in (1, 8)},
}

CLEAN: dict[str, Callable[[], dict[str, np.ndarray]]] = {
    "scenes": lambda: {path.stem: load(path) for path in scene_files(held_out=True)},
    "scenes, grey": lambda: {path.stem: load(path)[..., 1] for path in scene_files(held_out=True)},
    "TID": lambda: {f"I{number:02}": load_tid(number) for number in TID_NUMBERS},
    "drawings": lambda: {
        str(seed): random_drawing(np.random.default_rng([1, seed]), 256).round().astype(np.uint8)
        for seed in range(300)
    },
}


def psnr(clean: np.ndarray, image: np.ndarray) -> float:
    return metrics.psnr(clean, image, data_range=255 if clean.dtype == np.uint8 else float(np.ptp(clean)))


def noisy_row(name: str, qualities: list[str], crops: Path | None) -> list[object]:
    pairs, rows, results = NOISY[name](), [], []
    for _, noisy, clean in pairs:
        analysis = gpuimg.analyze(noisy)
        usable = ["best" if q == "learned" and "bayer" in name else q for q in qualities]  # it refuses them
        images = [gpuimg.denoise(noisy, noise=analysis.noise, quality=quality) for quality in usable]
        blurred = tuned_blur(noisy, clean)
        rows.append(
            [analysis.predicted_gain_db, *(psnr(clean, image) for image in (noisy, blurred, *images))]
        )
        results.append(images[0])
    predicted, before, blur, *after = np.transpose(rows)
    gains = after[0] - before
    if crops:
        save_worst(
            crops / f"{name}.png", gains, [(a, r, b) for (_, a, b), r in zip(pairs, results, strict=True)]
        )
    error = np.sqrt(np.mean((predicted - gains) ** 2))
    return [name, len(pairs), before.mean(), blur.mean(), *np.mean(after, axis=1), gains.min(), error]


def clean_row(name: str, qualities: list[str], crops: Path | None) -> list[object]:
    images, rows, results = list(CLEAN[name]().values()), [], []
    for image in images:
        analysis = gpuimg.analyze(image)
        cleaned = [gpuimg.denoise(image, noise=analysis.noise, quality=quality) for quality in qualities]
        rows.append([analysis.worth_filtering, *(min(psnr(image, each), CAP) for each in cleaned)])
        results.append(cleaned[0])
    worth, *kept = np.transpose(rows)
    if crops:
        save_worst(crops / f"{name}.png", kept[0], list(zip(images, results, strict=True)))
    cells = (f"{each.mean():.2f} / {each.min():.2f}" for each in kept)
    return [name, len(images), *cells, f"{(kept[0] >= 50).mean():.0%}", f"{worth.mean():.0%}"]


def save_worst(path: Path, scores: np.ndarray, cases: list[tuple[np.ndarray, ...]], side: int = 64) -> None:
    """A column for each of the ten worst cases, enlarged where its last two images differ most."""
    columns = []
    for images in (cases[index] for index in np.argsort(scores)[:10]):
        change = np.atleast_3d((images[-1].astype(float) - images[-2]) ** 2).mean(axis=2)
        change = ndimage.uniform_filter(change, side // 2)
        top, left = (
            np.clip(
                np.divmod(change.argmax(), change.shape[1]), side // 2, np.subtract(change.shape, side // 2)
            )
            - side // 2
        )
        column = np.vstack([np.atleast_3d(image)[top : top + side, left : left + side] for image in images])
        if column.dtype != np.uint8:
            column = (255 * np.sqrt((column - column.min()) / np.ptp(column))).astype(np.uint8)
        columns.append(np.broadcast_to(column, (*column.shape[:2], 3)))
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(np.hstack(columns).repeat(3, 0).repeat(3, 1)).save(path)


def star_fluxes(image: np.ndarray, result: np.ndarray, sigma: float) -> np.ndarray:
    """The share of its flux in 3x3 pixels, above the sky around it, that each peak above 10 sigma keeps."""
    before, after = (each - ndimage.median_filter(each, 15) for each in (image, result))
    peaks = (image == ndimage.maximum_filter(image, 5)) & (before > 10 * sigma)
    return ndimage.uniform_filter(after, 3)[peaks] / ndimage.uniform_filter(before, 3)[peaks]


def measurements(quality: str) -> Iterator[str]:
    """On images that have no truth."""
    image = load("science/stars_spitzer.tif")
    result = gpuimg.denoise(image, quality=quality)
    kept = star_fluxes(image, result, sigma=0.17)
    yield f"Spitzer: sigma {gpuimg.estimate_noise(image).sigma:.2f}"
    yield f"  of {len(kept)} stars, {(kept < 0.5).mean():.1%} lose half their flux"
    yield f"  the median star keeps {np.median(kept):.1%}, and the image {result.sum() / image.sum():.3%}"
    image = load("science/sar_lely_amplitude.tif")[0] ** 2
    result = gpuimg.denoise(image, quality=quality)
    change = result.mean() / image.mean() - 1
    yield f"radar intensity: {(result < 0).sum()} negative pixels; the mean changes by {change:+.2%}"
    image = load("faults/twelve_bit.tif")
    yield f"12 bits: the highest value is {gpuimg.denoise(image, quality=quality).max()}"
    ratios = [
        np.mean(gpuimg.estimate_noise(noisy).sigma) / metrics.mse(clean, noisy) ** 0.5
        for sigma in (5, 10, 20)
        for _, noisy, clean in noisy_tid(simulate.camera_noise, sigma)
    ]
    yield f"sigma of simulated camera noise: {min(ratios):.2f} to {max(ratios):.2f} of the truth"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.blind", description=__doc__)
    parser.add_argument("--quality", nargs="+", default=["balanced", "best", "learned"])
    parser.add_argument("--only", nargs="+", choices=[*NOISY, *CLEAN, "measurements"], metavar="SET")
    parser.add_argument(
        "--crops", type=Path, help="a folder for enlarged crops of each set's ten worst cases"
    )
    options = parser.parse_args()
    chosen = options.only or [*NOISY, *CLEAN, "measurements"]
    for sets, row, header in (
        (
            NOISY,
            noisy_row,
            ("noisy", "tuned blur", *options.quality, "least gain", "predicted gain, RMS error"),
        ),
        (
            CLEAN,
            clean_row,
            (*(f"{q}: mean / least" for q in options.quality), "from 50 dB", "worth filtering"),
        ),
    ):
        if rows := [row(name, options.quality, options.crops) for name in sets if name in chosen]:
            print_table(("set", "images", *header), rows)
    if "measurements" in chosen:
        print(*measurements(options.quality[0]), sep="\n")


if __name__ == "__main__":
    main()
