"""Arlyapov, Bukhtoyarov, Sautov and Khryashchev's figures: distortions of one PSNR, told apart by UIQI."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter
from scipy.optimize import brentq

from gpuimg import metrics

from ..common import load, print_table

Distortion = Callable[[np.ndarray, float], np.ndarray]
"""From a float image and an amount from 0 to 1."""


def sharpen(image: np.ndarray, amount: float) -> np.ndarray:
    return image + 20 * amount * (image - uniform_filter(image, 3))


def add_impulses(image: np.ndarray, amount: float) -> np.ndarray:
    hit, white = np.random.default_rng(0).random((2, *image.shape))
    return np.where(hit < amount, 255 * (white < 0.5), image)


def add_white_noise(image: np.ndarray, amount: float) -> np.ndarray:
    return image + np.random.default_rng(0).normal(0, 255 * amount, image.shape)


def equalise(image: np.ndarray, amount: float) -> np.ndarray:
    share_below = np.searchsorted(np.sort(image, axis=None), image, side="right") / image.size
    return image + amount * (255 * share_below - image)


def truncate(image: np.ndarray, amount: float) -> np.ndarray:
    return image.clip(*np.quantile(image, [amount / 2, 1 - amount / 2]))


class Case(NamedTuple):
    name: str
    distort: Distortion
    psnr: float
    uiqi: float


EQUAL_PSNR = (
    Case("high-pass sharpening", sharpen, 23.4, 0.8561),
    Case("bipolar impulses", add_impulses, 23.4, 0.7030),
    Case("white noise", add_white_noise, 23.4, 0.5174),
)
HISTOGRAM = (
    Case("histogram equalised", equalise, 18.6, 0.8795),
    Case("histogram truncated", truncate, 19.0, 0.6416),
)


def original() -> np.ndarray:
    """The paper does not name its 256x256 image. This is Lena, with each 2x2 square averaged."""
    return load("metrics/lena.png").reshape(256, 2, 256, 2).mean(axis=(1, 3)).round().astype(np.uint8)


def distorted(clean: np.ndarray, case: Case) -> np.ndarray:
    """The 8-bit image with as much of the distortion as gives the paper's PSNR, or all there is of it."""

    def apply(amount: float) -> np.ndarray:
        return case.distort(clean.astype(float), amount).round().clip(0, 255).astype(np.uint8)

    def excess(amount: float) -> float:
        return metrics.mse(clean, apply(amount)) - 255**2 / 10 ** (case.psnr / 10)

    return apply(brentq(excess, 0, 1, xtol=1e-6) if excess(1) > 0 else 1)


def run() -> None:
    clean, rows = original(), []
    for case in EQUAL_PSNR + HISTOGRAM:
        image = distorted(clean, case)
        psnr, uiqi = metrics.psnr(clean, image), metrics.uiqi(clean, image)
        rows.append((case.name, f"{case.psnr:.1f}", f"{psnr:.1f}", f"{case.uiqi:.4f}", f"{uiqi:.4f}"))
    print("## UIQI\n")
    print_table(("distortion", "PSNR, paper", "gpuimg", "UIQI, paper", "gpuimg"), rows)
