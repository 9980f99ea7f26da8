"""How well the map of the noise is measured, on images that had no part in its fit.

python -m bench.uneven [--scenes N] [uneven] [found] [even] [time]

`uneven` compares a blind call with one that is told the true sigma of every pixel. `found` and `even` count
how often uneven and even noise are told apart. `time` gives what the test for a map adds to a 1080p call.
"""

import argparse
import time
import warnings
from collections import defaultdict
from collections.abc import Iterator
from unittest import mock

import numpy as np
from PIL import Image
from scipy import ndimage

import gpuimg
from gpuimg import simulate
from gpuimg.noise import _measure

from .common import best_time, load, load_pairs, load_tid, print_table
from .fit.photographs import scene_files
from .fit.tools import compressed, log_uniform, to_bytes

Trial = tuple[str, np.ndarray, np.ndarray, np.ndarray, int | None]
"""A label, the truth, the noisy data, its sigma at every sample, and its stack axis."""


def _bump(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    y, x = np.indices(shape) / np.reshape(shape, (2, 1, 1))
    distance = np.hypot(y - rng.uniform(0.3, 0.7), x - rng.uniform(0.3, 0.7))
    return 1 + rng.uniform(1, 3) * np.exp(-((distance / rng.uniform(0.2, 0.4)) ** 2))


def _micrograph(rng: np.random.Generator, truth: np.ndarray, kind: str) -> Trial:
    truth = truth / truth.mean() * log_uniform(rng, 3, 20)
    y, x = np.indices(truth.shape) / np.reshape(truth.shape, (2, 1, 1))
    if kind == "flat-fielded":
        light = rng.uniform(0.08, 0.3) ** (2 * (y - 0.5) ** 2 + 2 * (x - 0.5) ** 2)
    else:
        exposures = rng.permutation([4, 4, 1, 0.4]).reshape(2, 2)
        light = exposures[1 * (y > rng.uniform(0.3, 0.7)), 1 * (x > rng.uniform(0.3, 0.7))]
    noisy = (rng.poisson(truth * light) + 1.5 * rng.standard_normal(truth.shape)) / light
    return f"micrograph, {kind}", truth, noisy, np.sqrt(truth * light + 1.5**2) / light, None


def uneven_trials(count: int) -> Iterator[Trial]:
    cells = [load("fields/cells_truth.tif"), *(load(f"microscopy/{n}_mean.tif") for n in ("BPAE_G", "mice"))]
    volumes = [load("fields/brain_truth.tif"), load("science/mri.tif")]
    for index in range(count):
        rng = np.random.default_rng([3, index])
        smooth = ndimage.gaussian_filter(cells[index % 3].astype(float), 0.7)
        yield _micrograph(rng, smooth, "stitched")
        yield _micrograph(rng, smooth, "flat-fielded")

        volume = volumes[index % 2]
        truth = volume[len(volume) // 2 - 6 :][:12] * (255 / volume.max())
        sigma = rng.uniform(3, 9) * _bump(rng, truth.shape[1:])
        yield "MRI volume", truth, truth + sigma * rng.standard_normal(truth.shape), sigma[None], 0

        truth = load_tid(index * 5 % 24 + 1).astype(float)
        rise = np.linspace(0, 1, len(truth))[:: rng.choice([-1, 1]), None, None] ** rng.uniform(1, 2)
        sigma = rng.uniform(3, 6) * (1 + rng.uniform(2, 5) * rise) * np.ones(truth.shape)
        yield (
            "photograph, lifted shadows",
            truth,
            truth + sigma * rng.standard_normal(truth.shape),
            sigma,
            None,
        )


def uneven(count: int) -> None:
    rows = defaultdict(list)
    for label, truth, noisy, sigma, axis in uneven_trials(max(count // 20, 1)):
        model = gpuimg.estimate_noise(noisy := noisy.astype(np.float32), stack_axis=axis)
        blind, told = (
            np.mean((gpuimg.denoise(noisy, noise=n, stack_axis=axis) - truth) ** 2) for n in (model, sigma)
        )
        rows[label].append((model._parts.map is not None, 10 * np.log10(blind / told)))
    table = [
        [label, f"{sum(mapped)} of {len(mapped)}", np.mean(loss), max(loss)]
        for label, results in rows.items()
        for mapped, loss in [zip(*results, strict=True)]
    ]
    print_table(["uneven noise", "mapped", "mean dB behind the true map", "worst"], table)


def found(count: int) -> None:
    rows = defaultdict(list)
    pairs = {f"real: {name}": load_pairs(f"camera/{name}") for name in ("cc", "polyu", "sidd/test")}
    for index in range(count // 5):
        rng, truth = np.random.default_rng([5, index]), load_tid(index % 24 + 1)
        noise = rng.uniform(3, 8) * rng.standard_normal(truth.shape) * _bump(rng, truth.shape[:2])[..., None]
        rows["white, in grey"].append(_is_mapped((truth + noise)[..., 1:2]))
        rows["white, then JPEG"].append(_is_mapped(compressed(truth + noise, 90, 2)))
    for label, each in pairs.items():
        for index, (_, noisy, truth) in enumerate(each[:20]):
            bump = _bump(np.random.default_rng([6, index]), truth.shape[:2])[..., None]
            rows[label].append(_is_mapped(to_bytes(truth + (noisy - truth.astype(float)) * bump)))
    _print_shares(["noise under a bump of 2 to 4 times", "given a map"], rows)


def _is_mapped(image: np.ndarray) -> bool:
    return gpuimg.estimate_noise(image, channel_axis=-1)._parts.map is not None


def _print_shares(header: list[str], rows: dict[str, list[bool]]) -> None:
    print_table(header, ([name, f"{sum(f)} of {len(f)} ({np.mean(f):.0%})"] for name, f in rows.items()))


def even_trials(count: int) -> Iterator[tuple[str, np.ndarray]]:
    files = scene_files(held_out=True)
    for index in range(count):
        rng = np.random.default_rng([4, index])
        truth = load_tid(index // 5 % 24 + 1) if index % 5 == 0 else load(files[index % len(files)])
        truth = np.atleast_3d(truth)[..., slice(-2, None) if index % 3 == 0 else slice(None)]
        truth, sigma = truth[..., : 3 if index % 3 else 1].astype(np.float32), log_uniform(rng, 2, 30)
        white = sigma * rng.standard_normal(truth.shape, np.float32)
        yield "no noise added", truth
        yield "white", to_bytes(truth + white)
        yield [
            ("correlated", to_bytes(simulate.correlated_noise(truth, sigma, rng=rng))),
            ("signal-dependent", to_bytes(truth + white * np.sqrt(truth / truth.mean() + 0.05))),
            ("white, then JPEG", compressed(truth + white, 85, 2)),
        ][index // 3 % 3]
    for folder in ("cc", "polyu", "polyu_more", "sidd/test"):
        yield from ((f"real: {folder}", noisy) for _, noisy, _ in load_pairs(f"camera/{folder}"))


def even(count: int) -> None:
    rows = defaultdict(list)
    for label, image in even_trials(count):
        rows[label].append(not _is_mapped(image))
    _print_shares(["even noise", "given no map"], rows)


def cost(_: int) -> None:
    photo = np.asarray(Image.fromarray(load_tid(5)).resize((1920, 1080), Image.Resampling.BICUBIC))
    noisy = simulate.white_noise(photo, 10)
    tested = best_time(lambda: gpuimg.denoise(noisy), 9, time.process_time)
    with mock.patch.object(_measure, "find_maps", lambda sources: [None] * len(sources)):
        untested = best_time(lambda: gpuimg.denoise(noisy), 9, time.process_time)
    print_table(
        ["1080p, blind", "CPU ms", "without the test", "ratio"],
        [["", tested * 1e3, untested * 1e3, tested / untested]],
    )


def main() -> None:
    parts = {"uneven": uneven, "found": found, "even": even, "time": cost}
    parser = argparse.ArgumentParser(prog="python -m bench.uneven", description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--scenes", type=int, default=120)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for part in options.parts:
        parts[part](options.scenes)


if __name__ == "__main__":
    main()
