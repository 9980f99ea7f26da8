"""Random noises. Each takes a scene, and gives a noisy image and its truth."""

from functools import cache

import numpy as np
from scipy import fft, ndimage

from bench.common import load_pairs
from gpuimg import simulate

from .camera import YCC
from .photographs import phone_pairs, random_crop
from .tools import blur, clouds, log_uniform

Pair = tuple[np.ndarray, np.ndarray]

_RADII = np.geomspace(0.004, 0.7, 20)  # in cycles a pixel


def gaussian_field(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """White, and now and then shared between the channels or unequal in them."""
    field = rng.standard_normal(shape, np.float32)
    if rng.random() < 0.1:
        field += log_uniform(rng, 0.5, 5) * rng.standard_normal((*shape[:2], 1), np.float32)
    if rng.random() < (0.12 if shape[2] == 3 else 0.5):
        field *= rng.lognormal(0, 0.6, shape[2]).astype(np.float32)
    return field


def _added(rng: np.random.Generator, scene: np.ndarray, field: np.ndarray, least: float) -> Pair:
    return scene + field * (log_uniform(rng, least, 55) / field.std()), scene


def white(rng: np.random.Generator, scene: np.ndarray) -> Pair:
    return _added(rng, scene, gaussian_field(rng, scene.shape), 1.8)


def correlated(rng: np.random.Generator, scene: np.ndarray) -> Pair:
    field, kind = gaussian_field(rng, scene.shape), rng.random()
    if kind < 0.2:
        field = simulate.camera_noise(scene, 1, rng=rng, channel_axis=-1) - scene
    elif kind < 0.6:
        size = rng.choice([2, 3, 3, 3, 4, 5])
        sizes = rng.permutation([size, 1 if rng.random() < 0.15 else size])
        field = ndimage.uniform_filter(field, sizes.tolist(), mode="wrap", axes=(0, 1))
    else:
        smooth = blur(field, log_uniform(rng, 0.35, 2.2) * rng.lognormal(0, 0.15, 2))
        field = smooth / smooth.std() + rng.permutation(field) * float(rng.choice([0, 0, 0.1, 0.3, 0.7]))
    return _added(rng, scene, field, 3)


def photons(rng: np.random.Generator, light: np.ndarray) -> Pair:
    """Counts of light whose mean is about 1, perhaps multiplied as in a tube, read out, and resampled."""
    rate = light.clip(0, None) * log_uniform(rng, *((0.1, 30) if rng.random() < 0.6 else (10, 3000)))
    counts = rng.poisson(rate).astype(np.float32)
    if rng.random() < 0.25:
        excess = log_uniform(rng, 0.05, 1)
        counts = rng.gamma(counts / excess, excess).astype(np.float32)
    noise = counts - rate
    if rng.random() < 0.55:
        read = log_uniform(rng, 0.05, 3) * np.sqrt(np.median(rate) + 0.3)
        noise += np.float32(read) * rng.standard_normal(rate.shape, np.float32)
    if rng.random() < 0.3:
        widths = rng.permutation([1, rng.choice([0, 1, 1])]) * rng.uniform(0.3, 0.8)
        return blur(rate + noise, widths), blur(rate, widths)
    return rate + noise, rate


def speckle(rng: np.random.Generator, light: np.ndarray) -> Pair:
    """Of one or more looks, in intensity or amplitude; or mild and Gaussian."""
    if rng.random() < 0.25:
        return light * (1 + log_uniform(rng, 0.04, 0.4) * rng.standard_normal(light.shape, np.float32)), light
    looks = rng.choice([1, 1, 1, 2, 4])
    waves = rng.standard_normal((*light.shape, 2 * looks), np.float32)
    factor = (blur(waves, rng.uniform(0.3, 0.9, 2) * (rng.random() < 0.65)) ** 2).sum(axis=-1)
    power = rng.choice([0.5, 1]).item()
    return light**power * (factor**power / (factor**power).mean()), light**power


def phone_residual(rng: np.random.Generator, scene: np.ndarray) -> Pair:
    """A real phone's noise, on another scene."""
    noisy, clean = phone_pairs()[rng.integers(len(phone_pairs()))]
    residual = random_crop(rng, noisy.astype(np.int16) - clean, len(scene))
    return scene + (residual - residual.mean(axis=(0, 1))) * log_uniform(rng, 0.4, 1.3), scene


@cache
def _measured_spectra() -> np.ndarray:
    """(pairs, luma and two chromas, radii): the log power of what separates an exposure from its truth."""
    spectra = []
    for _, noisy, clean in [*load_pairs("camera/cc") * 2, *load_pairs("camera/polyu")]:
        residual = (noisy.astype(np.float32) - clean) @ YCC.T
        power = abs(fft.rfft2(residual - residual.mean(axis=(0, 1)), axes=(0, 1), norm="ortho")) ** 2
        rings = np.interp(radial_frequency(len(noisy)), _RADII, np.arange(len(_RADII))).round()
        spectra.append([power[rings == ring].mean(axis=0) for ring in range(len(_RADII))])
    return np.log(spectra).swapaxes(1, 2)


def radial_frequency(side: int) -> np.ndarray:
    """In cycles a pixel, for the real Fourier transform of a square."""
    return np.hypot.outer(fft.fftfreq(side), fft.rfftfreq(side))


def processed(rng: np.random.Generator, scene: np.ndarray) -> Pair:
    """Gaussian noise with a spectrum like one measured on a camera that reduces noise.

    Such a camera leaves more of it at edges than in plain areas, and most in the darker middle tones.
    """
    side, known = len(scene), _measured_spectra()
    spectra = known[rng.integers(len(known))] + rng.normal(0.1, 0.6) + rng.normal(0, 0.4, (3, 1))
    spectra += rng.normal(0, 0.25) * np.log(_RADII / 0.1)
    radius = np.log(radial_frequency(side) * rng.lognormal(0, 0.15) + 1e-6)
    amplitude = np.exp(np.dstack([np.interp(radius, np.log(_RADII), row) for row in spectra]) / 2)
    waves = fft.rfft2(rng.standard_normal(scene.shape, np.float32), axes=(0, 1)) * amplitude.astype("f4")
    field = fft.irfft2(waves, (side, side), axes=(0, 1))

    luma = scene.clip(0, 255) @ YCC[:1].T
    tone = 0.3 + (luma / 255 + 0.03) ** rng.uniform(0, 0.8) * (1.05 - luma / 255) ** rng.uniform(0, 1.5) * 3
    edges = blur((luma - blur(luma, 2)) ** 2, 2) / field[..., 0].var()
    variance = (
        1 + log_uniform(rng, 0.5, 10) * edges / (edges + log_uniform(rng, 0.5, 8))
    ) * tone ** rng.uniform(0, 1.5)
    variance *= np.exp(rng.uniform(0, 0.4) * clouds(rng, side, log_uniform(rng, 6, 60)))
    return scene + field * np.sqrt(variance / variance.mean()) @ np.linalg.inv(YCC).T, scene
