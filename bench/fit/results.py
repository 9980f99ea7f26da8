"""Random results of denoising, right and wrong, for the fit of the audit. The truth tells which they are."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import ndimage
from skimage import restoration

import gpuimg
from gpuimg.filters import dct_filter

from . import science
from .anatomy import anatomy, magnitude
from .cases import Case, random_case
from .tools import blur, clouds, compressed, log_uniform, to_bytes

_RAYLEIGH_MEAN = 1.25

_KINDS = {
    "none": 0.1,
    "white": 0.27,
    "correlated": 0.13,
    "photons": 0.16,
    "speckle": 0.04,
    "phone": 0.04,
    "camera": 0.08,
    "processed": 0.12,
    "real phone": 0.04,
    "phone residual": 0.02,
    "scan lines": 0.04,
    "coarse grain": 0.02,
    "tomogram": 0.02,
}


def random_exposure(rng: np.random.Generator, side: int) -> Case:
    """One of the estimator's cases, a scan or a star field. Its noise may be weak, or uneven."""
    choice = rng.random()
    if choice < 0.11:
        clean = anatomy(rng, side) * 200
        noisy = magnitude(rng, clean, sigma := log_uniform(rng, 0.5, 40))
        kind, clean = (
            ("scan", np.hypot(clean, sigma * _RAYLEIGH_MEAN)) if choice > 0.025 else ("rician", clean)
        )
        case = Case(kind, noisy, clean, noisy - clean)
    elif choice < 0.21:
        clean = (science.stars if choice < 0.15 else _crowded_stars)(rng, side).astype(np.float32)
        noise = blur(rng.standard_normal(clean.shape, np.float32), rng.choice([0, 0.5, 0.8]))
        noise *= (
            log_uniform(rng, 0.005, 0.5) / noise.std() * clean.clip(0) ** float(rng.choice([0, 0.3, 0.5]))
        )
        case = Case("stars", clean + noise, clean, noise)
    elif choice < 0.26:
        case = Case("speckle", *(pair := _radar(rng, side)), pair[0] - pair[1])
    else:
        case = random_case(rng, side, _KINDS)
    if case.kind != "none" and rng.random() < 0.1:
        level = clouds(rng, side, side * log_uniform(rng, 0.25, 0.6))
        noise = (case.noisy - case.clean) * np.exp(
            rng.uniform(0.1, 0.5) * rng.choice([level, np.sign(level)])
        )
        return case._replace(noisy=(case.clean + noise).astype(np.float32))
    return case


def _crowded_stars(rng: np.random.Generator, side: int) -> np.ndarray:
    """Up to a star in each pixel, seen with pixels that are hardly smaller than a star."""
    density = log_uniform(rng, 0.05, 1) * np.exp(
        rng.uniform(0, 0.8) * clouds(rng, side, log_uniform(rng, 15, 100))
    )
    fluxes = (rng.pareto(rng.uniform(0.9, 2), density.shape) + 0.1) * (rng.random(density.shape) < density)
    light = blur(fluxes * density ** rng.uniform(0, 1), log_uniform(rng, 0.3, 0.9))
    return (light / light.mean()).clip(0, log_uniform(rng, 20, 1000)) + log_uniform(rng, 0.05, 10)


def _radar(rng: np.random.Generator, side: int) -> tuple[np.ndarray, np.ndarray]:
    """Single-look intensity of a landscape with point targets, and its truth."""
    light = science.terrain(rng, side).astype(np.float32)
    waves = blur(rng.standard_normal((side, side, 2), np.float32), rng.uniform(0.3, 0.9, 2)) ** 2
    return light * waves.sum(axis=-1, keepdims=True) / (2 * waves.mean()), light


class Denoisers:
    """Ways to denoise one exposure. Each takes a strength, which is about right at 1."""

    def __init__(self, rng: np.random.Generator, noisy: np.ndarray, clean: np.ndarray, sigma: float) -> None:
        self.rng, self.noisy, self.clean, self.sigma = rng, noisy, clean, sigma

    @cached_property
    def _model(self) -> gpuimg.NoiseModel:
        return gpuimg.estimate_noise(self.noisy, channel_axis=-1)

    def blind(self, strength: float) -> np.ndarray:
        return self._ours(noise=self._model, strength=strength)

    def told_sigma(self, strength: float) -> np.ndarray:
        return self._ours(noise=self.sigma * strength)

    def steep_curve(self, strength: float) -> np.ndarray:
        """As if the noise were speckle."""
        noisy = self.noisy.astype(np.float64)
        low = noisy.min() - self.sigma * log_uniform(self.rng, 0.3, 30)
        level, logarithm = np.median(noisy - low), np.log(noisy - low)
        return np.exp(gpuimg.denoise(logarithm, noise=strength * self.sigma / level, channel_axis=-1)) + low

    def wrong_model(self, strength: float) -> np.ndarray:
        """One that was measured where the noise rises more steeply with brightness."""
        height = self.noisy - self.noisy.min()
        level = (blur(height, 1.5) / np.median(height + 1e-20)) ** self.rng.uniform(0.5, 1)
        louder = self.noisy + self.sigma * strength * level.clip(0, 100) * self.rng.standard_normal(
            level.shape
        )
        return self._ours(noise=gpuimg.estimate_noise(louder.astype(np.float32), channel_axis=-1))

    def sliding_dct(self, strength: float) -> np.ndarray:
        return dct_filter(self.noisy, sigma=self.sigma * strength, channel_axis=-1)

    def gaussian(self, strength: float) -> np.ndarray:
        return blur(self.noisy, min(0.7 * strength**0.7, 5))

    def box(self, strength: float) -> np.ndarray:
        return ndimage.uniform_filter(self.noisy, 3 + 2 * min(int(strength / 2), 3), axes=(0, 1))

    def median(self, strength: float) -> np.ndarray:
        side = 3 + 2 * min(int(strength / 2.5), 2)
        padded = np.pad(self.noisy, [(side // 2,) * 2] * 2 + [(0, 0)], "symmetric")
        windows = np.lib.stride_tricks.sliding_window_view(padded, (side, side), axis=(0, 1))
        return np.sort(windows.reshape(*self.noisy.shape, -1))[..., side**2 // 2]

    def local_wiener(self, strength: float) -> np.ndarray:
        width = self.rng.uniform(0.9, 2)
        detail = self.noisy - blur(self.noisy, width)
        return self.noisy - detail * np.minimum(
            (self.sigma * strength) ** 2 / (blur(detail**2, width) + 1e-20), 1
        )

    def total_variation(self, strength: float) -> np.ndarray:
        weight = 0.7 * self.sigma * strength**1.3
        return restoration.denoise_tv_chambolle(self.noisy, weight, max_num_iter=25, channel_axis=-1)

    def wavelet(self, strength: float) -> np.ndarray:
        settings = {"wavelet": self.rng.choice(["db1", "db2"]), "mode": self.rng.choice(["soft", "hard"])}
        settings["method"] = "VisuShrink" if settings["mode"] == "hard" else "BayesShrink"
        sigma = self.sigma * strength * (0.7 if settings["mode"] == "hard" else 1)
        return restoration.denoise_wavelet(self.noisy, sigma, channel_axis=-1, **settings)

    def neighbourhood(self, strength: float) -> np.ndarray:
        """The bilateral filter; or non-local means, if differences are taken over patches."""
        patch, reach = int(self.rng.choice([1, 3, 5])), 2
        width = (self.sigma * strength * {1: 2.2, 3: 1.3, 5: 1.1}[patch]) ** 2 * 2
        planes = np.ascontiguousarray(self.noisy.transpose(2, 0, 1))
        sums, total = np.zeros_like(planes), np.zeros_like(planes[0])
        for shift in np.ndindex(2 * reach + 1, 2 * reach + 1):
            moved = np.roll(planes, np.subtract(shift, reach), (1, 2))
            distance = ndimage.uniform_filter(((moved - planes) ** 2).mean(axis=0), patch)
            weight = np.exp(-(distance / width).clip(0, 50))
            sums, total = sums + weight * moved, total + weight
        return (sums / total).transpose(1, 2, 0)

    def averaged(self, strength: float) -> np.ndarray:
        """With other exposures, which show a scene that has moved if the strength is high."""
        noise, count = self.noisy - self.clean, log_uniform(self.rng, 2, 40)
        angle = self.rng.uniform(0, 7)
        shift = max(strength - 1.2, 0) * 0.4 * np.array([np.cos(angle), np.sin(angle), 0])
        moved = ndimage.shift(self.clean, shift, order=1, mode="nearest") if shift.any() else self.clean
        share = self.rng.choice([0, 1 / count])
        return (self.clean + moved) / 2 + noise * share + noise[::-1, ::-1] * self.rng.random() * count**-0.5

    def any_spectrum(self, strength: float) -> np.ndarray:
        """Stands for a filter that knows the noise's spectrum: ours, on the truth with white noise."""
        sigma = self.sigma * log_uniform(self.rng, 0.4, 1.5)
        white = self.clean + sigma * self.rng.standard_normal(self.clean.shape, np.float32)
        left = blur(self.noisy - self.clean, self.rng.uniform(1, 4)) * self.rng.random()
        return gpuimg.denoise(white, noise=sigma * strength, channel_axis=-1) + left

    def recompressed(self, strength: float) -> np.ndarray:
        """A fair result, then saved as a JPEG."""
        result = self.blind(1)
        if result.shape[2] not in (1, 3) or not (result.min() >= 0 and 30 < result.max() <= 255):
            return result
        return compressed(result, int(max(100 - 8 * strength**1.5, 10)), int(self.rng.integers(3)))

    def _ours(self, **options: object) -> np.ndarray:
        quality = self.rng.choice(["fast", "balanced", "best"], p=[0.25, 0.68, 0.07])
        return gpuimg.denoise(self.noisy, quality=str(quality), channel_axis=-1, **options)


_ODDS: dict[Callable[[Denoisers, float], np.ndarray], float] = {
    Denoisers.blind: 3.5,
    Denoisers.told_sigma: 4,
    Denoisers.steep_curve: 0.7,
    Denoisers.wrong_model: 1.2,
    Denoisers.sliding_dct: 0.7,
    Denoisers.gaussian: 2.2,
    Denoisers.box: 0.5,
    Denoisers.median: 1.6,
    Denoisers.local_wiener: 0.5,
    Denoisers.total_variation: 0.6,
    Denoisers.wavelet: 0.6,
    Denoisers.neighbourhood: 0.8,
    Denoisers.averaged: 0.8,
    Denoisers.any_spectrum: 1,
    Denoisers.recompressed: 0.2,
}


def random_results(rng: np.random.Generator, case: Case, count: int) -> list[tuple[str, np.ndarray]]:
    """The name of each denoiser, and its result. The first is what a blind call gives."""
    sigma = max(float((case.noisy - case.clean).std()), float(case.noisy.std()) / 60, 1e-6)
    denoisers, odds = Denoisers(rng, case.noisy, case.clean, sigma), np.array(list(_ODDS.values()))
    results = [("default", denoisers.blind(1))]
    if case.kind == "stars" and rng.random() < 0.5:  # as if the faint stars were the noise
        denoisers.sigma = float(np.diff(np.quantile(case.noisy - blur(case.noisy, 3), (0.2, 0.8)))[0]) / 3
    for index in rng.choice(len(odds), count - 1, p=odds / odds.sum()):
        method = list(_ODDS)[index]
        strength = log_uniform(rng, *[(0.5, 1.5), (1.4, 4), (2, 14)][rng.integers(3)])
        result = method(denoisers, strength)
        if rng.random() < 0.06:  # in part, or in some places
            share = (
                rng.uniform(0.3, 1) if rng.random() < 0.5 else clouds(rng, len(result), len(result) / 2) > 0
            )
            result = share * result + (1 - share) * (case.noisy if rng.random() < 0.5 else results[0][1])
        results.append((method.__name__, result))
    is_bytes = (case.noisy == to_bytes(case.noisy)).all()
    gaps = rng.random(case.noisy.shape) < log_uniform(rng, 0.003, 0.3) * (rng.random() < 0.04)

    def stored(result: np.ndarray) -> np.ndarray:
        if case.kind == "rician":  # without the bias
            bias = _RAYLEIGH_MEAN**2 * np.mean((case.noisy - case.clean) ** 2) / 1.5
            result = np.sqrt((result**2 - bias).clip(0))
        result = result.round() if is_bytes and rng.random() < 0.5 else result
        return np.where(gaps, case.noisy, result).astype(np.float32)

    return [(name, stored(result)) for name, result in results]
