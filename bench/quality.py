"""How clean blind `denoise` gets real and simulated images, beside its peers and beside being told."""

import argparse
from collections.abc import Callable
from functools import partial

import numpy as np

import gpuimg
from gpuimg import metrics, simulate
from gpuimg.noise._json import Parts

from . import peers
from .common import TID_NUMBERS, load_pairs, load_tid, print_table
from .fit.truth import true_power

QUALITIES = ("fast", "balanced", "best", "learned")
NOISES = {"white": simulate.white_noise, "correlated": simulate.correlated_noise}
SIGMAS = (5, 8, 15, 25)

Pair = tuple[np.ndarray, np.ndarray, float]
"""A noisy image, the truth, and the true standard deviation of the noise."""


def real_pairs(folder: str, name: str = "") -> list[Pair]:
    pairs = [(noisy, clean) for found, noisy, clean in load_pairs(folder) if found.startswith(name)]
    return [(noisy, clean, metrics.mse(clean, noisy) ** 0.5) for noisy, clean in pairs]


def white_pairs(sigma: int) -> list[Pair]:
    images = {number: load_tid(number) for number in (1, 5, 9, 13, 17, 21)}
    return [
        (simulate.white_noise(clean, sigma, rng=number), clean, sigma) for number, clean in images.items()
    ]


def scores(clean: np.ndarray, image: np.ndarray) -> tuple[float, float, float]:
    grey = [metrics.luma(one) if one.ndim == 3 else one for one in (clean, image)]
    return metrics.psnr(clean, image), metrics.psnr_hvs_m(*grey), metrics.ssim(clean, image)


def compare(with_peers: bool) -> None:
    """Mean PSNR / PSNR-HVS-M of the luma / SSIM. Non-local means and bm3d are given the true sigma."""
    methods: dict[str, Callable[[np.ndarray, float], np.ndarray]] = {"noisy": lambda image, _: image}
    methods |= {q: lambda image, _, q=q: gpuimg.denoise(image, quality=q) for q in QUALITIES}
    if with_peers:
        methods |= {"wavelet": lambda image, _: peers.wavelet(image)}
        methods |= {"non-local means": peers.non_local_means, "bm3d": peers.bm3d}
    sets = {
        "sidd": real_pairs("camera/sidd/test"),
        "cc": real_pairs("camera/cc"),
        "polyu": real_pairs("camera/polyu"),
        "mice": real_pairs("microscopy", "mice"),
        "BPAE_G": real_pairs("microscopy", "BPAE_G"),
        "TID, 8": white_pairs(8),
        "TID, 25": white_pairs(25),
    }
    results = {
        method: [
            np.array([scores(clean, work(noisy, sigma)) for noisy, clean, sigma in s]) for s in sets.values()
        ]
        for method, work in methods.items()
    }
    for column, (title, digits) in enumerate({"PSNR": 2, "PSNR-HVS-M": 2, "SSIM": 3}.items()):
        rows = [
            (name, *(f"{s[:, column].mean():.{digits}f}" for s in found)) for name, found in results.items()
        ]
        print_table((title, *sets), rows)
    for quality in QUALITIES:
        gains = np.concatenate(results[quality])[:, 0] - np.concatenate(results["noisy"])[:, 0]
        print(f"{quality}: the least gain on any of these images is {gains.min():+.2f} dB")


def true_model(noisy: np.ndarray, add: Callable[..., np.ndarray]) -> gpuimg.NoiseModel:
    """In the components that blind `denoise` uses, measured on a field of the noise alone."""
    mixing = gpuimg.estimate_noise(noisy)._parts.mixing
    variance = true_power(add(np.zeros((512, 512, 3))), mixing, 3).reshape(3, 3, 8, 8).astype(float)
    return gpuimg.NoiseModel(Parts(mixing, 1.0, variance, None))


def blindness() -> None:
    """What not being told the noise costs, how well the gain is predicted, and whether whiteness is seen."""
    rows = []
    for (kind, noise), sigma in ((item, sigma) for item in NOISES.items() for sigma in SIGMAS):
        add, found = partial(noise, sigma=sigma), []
        for number in TID_NUMBERS:
            clean = load_tid(number)
            noisy = add(clean, rng=number)
            analysis, told = gpuimg.analyze(noisy), sigma if kind == "white" else true_model(noisy, add)
            before, blind, known = (
                metrics.psnr(clean, one)
                for one in (noisy, gpuimg.denoise(noisy), gpuimg.denoise(noisy, noise=told))
            )
            right = analysis.noise.is_white == (kind == "white")
            found.append((known - blind, analysis.predicted_gain_db - (blind - before), right))
        behind, errors, right = np.transpose(found)
        spread = [np.sqrt(np.mean(part**2)) for part in (errors, errors[::2])]
        rows.append((kind, sigma, behind.mean(), behind.max(), *spread, f"{right.sum():.0f} of {len(right)}"))
    header = "mean dB behind", "worst", "gain error, RMS", "on odd images", "`is_white` right"
    print_table(("TID, noise", "sigma", *header), rows)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.quality", description=__doc__)
    parser.add_argument("--no-peers", action="store_true", help="saves about half an hour")
    compare(not parser.parse_args().no_peers)
    print()
    blindness()


if __name__ == "__main__":
    main()
