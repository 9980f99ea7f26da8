"""Abramov, Lukin, Ponomarenko and Fevralev's study of the DCT filter on the TID images."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import toeplitz
from scipy.stats import spearmanr

from gpuimg import filters, metrics, noise, simulate
from gpuimg.kernels.dct import BLOCK, dct_matrix

from ..common import TID_NUMBERS, load_tid, print_table

VARIANCE = 65
SIGMA = VARIANCE**0.5
PUBLISHED_MSE = {  # Table 1, by image and noise variance
    5: {65: 30.4, 130: 52.4},
    8: {65: 32.5, 130: 53.7},
    13: {65: 46.6, 130: 80.5},
    14: {65: 31.0, 130: 50.5},
    18: {65: 28.7, 130: 47.1},
}
BLIND_SIGMAS = (5, 8, 15)
BLIND_METHODS = ("dct", "informativity", "median")


class White(NamedTuple):
    """With white noise, each field for R, G and B."""

    complexity: np.ndarray
    psnr: np.ndarray
    """After filtering."""
    psnr_hvs_m: np.ndarray
    """Before filtering."""


class Correlated(NamedTuple):
    """On the red channel. Gains are in dB, over the same filter with one threshold for all frequencies."""

    complexity: float
    true_gain: float
    estimated_gain: float


def filtered_mse(number: int, variance: float) -> float:
    """An entry of Table 1: the red channel, with white noise."""
    clean, sigma = load_tid(number)[..., 0], variance**0.5
    return metrics.mse(clean, filters.dct_filter(simulate.white_noise(clean, sigma, rng=number), sigma))


def with_white_noise(number: int) -> White:
    clean = load_tid(number).transpose(2, 0, 1)  # a batch of three grey images
    noisy = simulate.white_noise(clean, SIGMA, rng=number, channel_axis=None)
    return White(
        noise.complexity(noisy, channel_axis=None),
        metrics.psnr(clean, filters.dct_filter(noisy, SIGMA, channel_axis=None), channel_axis=None),
        metrics.psnr_hvs_m(clean, noisy, channel_axis=None),
    )


def white_results() -> White:
    """Each field as (images, channels)."""
    return White(*np.stack([with_white_noise(number) for number in TID_NUMBERS], axis=1))


def with_correlated_noise(number: int) -> Correlated:
    clean = load_tid(number)[..., 0]
    noisy = simulate.correlated_noise(clean, SIGMA, rng=number)
    flat, true, estimated = (
        metrics.psnr(clean, filters.dct_filter(noisy, SIGMA, spectrum=spectrum))
        for spectrum in (None, box_spectrum(3), noise.estimate_spectrum(noisy))
    )
    return Correlated(noise.complexity(noisy), true - flat, estimated - flat)


def box_spectrum(size: int) -> np.ndarray:
    """The variance of each DCT coefficient in unit noise that has been averaged over a square."""
    correlation = toeplitz((1 - np.arange(BLOCK) / size).clip(0))
    line = np.diag(dct_matrix() @ correlation @ dct_matrix().T)
    return np.outer(line, line)


def sigma_errors(sigma: float, method: str) -> np.ndarray:
    """The relative error of the blind noise level, on the green channel of each image."""
    noisy = (simulate.white_noise(load_tid(number)[..., 1], sigma, rng=number) for number in TID_NUMBERS)
    return np.array([abs(noise.estimate_sigma(image, method=method) / sigma - 1) for image in noisy])


def rank_correlations(first: np.ndarray, second: np.ndarray) -> list[float]:
    """Spearman's coefficient over the images, for each channel of two (images, channels) arrays."""
    return [spearmanr(a, b).statistic for a, b in zip(first.T, second.T, strict=True)]


def report_mse() -> None:
    rows = []
    for number, published in PUBLISHED_MSE.items():
        for variance, paper in published.items():
            ours = filtered_mse(number, variance)
            rows.append((number, variance, f"{paper:.1f}", f"{ours:.1f}", f"{ours / paper - 1:+.1%}"))
    print_table(("TID image", "noise variance", "MSE, paper", "gpuimg", "off by"), rows)


def report_complexity_and_spectrum() -> None:
    white = white_results()
    correlated = Correlated(*np.transpose([with_correlated_noise(number) for number in TID_NUMBERS]))

    def listed(values: list[float]) -> str:
        return ", ".join(f"{value:.2f}" for value in values)

    def span(values: np.ndarray) -> str:
        return f"{values.min():.2f} to {values.max():.2f}, median {np.median(values):.2f}"

    print_table(
        (f"24 TID images, noise variance {VARIANCE}", "paper", "gpuimg"),
        [
            ("white: complexity", "near 1 if simple, over 1.1 if textured", span(white.complexity)),
            (
                "white: Spearman, complexity and filtered PSNR (R, G, B)",
                "-0.9 to -0.8",
                listed(rank_correlations(white.complexity, white.psnr)),
            ),
            (
                "white: Spearman, complexity and noisy PSNR-HVS-M (R, G, B)",
                "0.8 to 0.9",
                listed(rank_correlations(white.complexity, white.psnr_hvs_m)),
            ),
            ("3x3-correlated: complexity (R)", "about 1.55 for most", span(correlated.complexity)),
            ("3x3-correlated: dB gained by the true spectrum (R)", "1 to 3", span(correlated.true_gain)),
            ("3x3-correlated: dB gained by `estimate_spectrum` (R)", "", span(correlated.estimated_gain)),
        ],
    )


def report_sigma() -> None:
    rows = []
    for method in BLIND_METHODS:
        errors = (sigma_errors(sigma, method) for sigma in BLIND_SIGMAS)
        rows.append((f'`"{method}"`', *(f"{each.mean():.1%} ({each.max():.1%})" for each in errors)))
    print_table(("`estimate_sigma`: mean (worst) error", *(f"sigma {sigma}" for sigma in BLIND_SIGMAS)), rows)


def run() -> None:
    print("## DCT filtering\n")
    report_mse()
    report_complexity_and_spectrum()
    report_sigma()
