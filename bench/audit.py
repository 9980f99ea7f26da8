"""How often `gpuimg.audit` is right, on images that had no part in its fit.

python -m bench.audit [--scenes N] [scenes] [pairs]

`scenes` adds noise to held-out photographs, and denoises them in right and wrong ways. `pairs` denoises real
camera pairs and micrographs blind, and with too high a strength. The truth tells how each result did.
"""

import argparse
import warnings
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from scipy import ndimage

import gpuimg
from gpuimg import simulate
from gpuimg.auditing.internal import CERTAIN_HARM, harm_odds

from .common import load, load_pairs, load_tid, print_table
from .fit.photographs import scene_files
from .fit.results import Denoisers
from .fit.tools import compressed, log_uniform, to_bytes

SIDE = 256
HARMFUL_DB, SOUND_DB = -1, 0

Trial = tuple[str, np.ndarray, np.ndarray, np.ndarray]
"""A label, and the truth, the noisy image and a result as (height, width, channels)."""


def scenes(count: int) -> Iterator[Trial]:
    files = scene_files(held_out=True)
    for index in range(count):
        rng = np.random.default_rng([7, index])
        image = load_tid(index // 4 % 24 + 1) if index % 4 == 0 else load(files[index * 5 % len(files)])
        top, left = (rng.integers(max(length - SIDE, 0) + 1) for length in image.shape[:2])
        truth = np.atleast_3d(image)[top : top + SIDE, left : left + SIDE].astype(np.float32)
        truth = truth[..., -2:][..., :1] if index % 3 == 0 else truth
        sigma = log_uniform(rng, 3, 25)
        noisy = to_bytes(_noisy(rng, truth, sigma, index % 5)).astype(np.float32)
        others = Denoisers(rng, noisy, truth, float((noisy - truth).std()))
        yield "gpuimg, blind", truth, noisy, others.blind(1)
        for times in (log_uniform(rng, 1.5, 3), log_uniform(rng, 3, 8)):
            yield "too high a sigma", truth, noisy, others.told_sigma(times)
        yield "a blur", truth, noisy, ndimage.gaussian_filter(noisy, log_uniform(rng, 0.6, 3), axes=(0, 1))
        yield "a median", truth, noisy, others.median(rng.choice([1, 3, 5]))
        peer = [others.total_variation, others.wavelet, others.neighbourhood][index // 3 % 3]
        yield "other denoisers", truth, noisy, peer(1)


def _noisy(rng: np.random.Generator, truth: np.ndarray, sigma: float, kind: int) -> np.ndarray:
    if kind == 0:
        return simulate.correlated_noise(truth, sigma, rng=rng)
    if kind == 1:
        return truth + sigma * np.sqrt(truth / truth.mean() + 0.05) * rng.standard_normal(truth.shape)
    noisy = truth + sigma * rng.standard_normal(truth.shape)
    return compressed(noisy, 92, 0) if kind == 2 else noisy


def pairs(_: int) -> Iterator[Trial]:
    sets = {folder: load_pairs(f"camera/{folder}") for folder in ("cc", "polyu", "polyu_more", "sidd/test")}
    sets["micrographs"] = [
        (name, load(f"microscopy/{name}_real.tif"), load(f"microscopy/{name}_mean.tif"))
        for name in ("BPAE_G", "mice")
    ]
    for label, found in sets.items():
        for _name, *both in found:
            noisy, truth = (np.atleast_3d(image).astype(np.float32) for image in both)
            model = gpuimg.estimate_noise(noisy, channel_axis=-1)
            yield f"{label}, blind", truth, noisy, gpuimg.denoise(noisy, noise=model, channel_axis=-1)
            if label != "sidd/test":
                strong = gpuimg.denoise(noisy, noise=model, strength=8, channel_axis=-1)
                yield "8 times too strong", truth, noisy, strong


def judged(trials: Iterator[Trial]) -> dict[str, np.ndarray]:
    """For each label, a row for each result: its gain in dB, and the audit's log odds of harm."""
    rows = defaultdict(list)
    for label, truth, noisy, result in trials:
        gain = 10 * np.log10(np.mean((noisy - truth) ** 2) / np.mean((result - truth) ** 2))
        planes = (np.float32(image).transpose(2, 0, 1)[None, :, None] for image in (noisy, result))
        rows[label].append((gain, harm_odds(*planes)[0]))
    return {label: np.array(found) for label, found in rows.items()}


def summary(label: str, rows: np.ndarray) -> list[str]:
    def share(flags: np.ndarray) -> str:
        return f"{flags.sum()} of {len(flags)} ({flags.mean():.0%})" if len(flags) else "-"

    harmful, sound = rows[rows[:, 0] <= HARMFUL_DB, 1], rows[rows[:, 0] > SOUND_DB, 1]
    flags = harmful > 0, sound <= 0, harmful > CERTAIN_HARM, sound > CERTAIN_HARM
    return [label, *map(share, flags), f"{sound.max():.1f}" if len(sound) else "-"]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.audit", description=__doc__)
    parser.add_argument("parts", nargs="*", default=["scenes", "pairs"])
    parser.add_argument("--scenes", type=int, default=120)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    header = (
        "harmful: failed",
        "sound: passed",
        "harmful: beyond doubt",
        "sound: false alarm",
        "sound: top odds",
    )
    for part in options.parts:
        found = judged({"scenes": scenes, "pairs": pairs}[part](options.scenes))
        found["all"] = np.concatenate(list(found.values()))
        print_table((part, *header), (summary(label, rows) for label, rows in found.items()))


if __name__ == "__main__":
    main()
