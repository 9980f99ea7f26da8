"""Noise with a direction, a coarse grain or heavy tails. Each function gives a noisy image and its truth."""

import numpy as np
from scipy import fft, ndimage, special

from . import science
from .noises import Pair, gaussian_field, radial_frequency
from .tools import blur, clouds, log_uniform, resized

_VIEWS = 12  # directions of the rays through a tomogram


def scan_lines(rng: np.random.Generator, noisy: np.ndarray, clean: np.ndarray) -> Pair:
    """On top of other noise, an error that drifts along each row or column and is new in the next."""
    side, channels = len(noisy), rng.choice([1, noisy.shape[2]])
    length = log_uniform(rng, 1.5, 60)
    white = rng.standard_normal((side, 2 * side, channels), np.float32)
    angular = 2 * np.pi * fft.rfftfreq(2 * side)[:, None] * length
    response = np.exp(-(angular**2) / 2) if rng.random() < 0.6 else 1 / np.sqrt(1 + 4 * angular**2)
    lines = fft.irfft(fft.rfft(white, axis=1) * response.astype("f4"), axis=1)[:, :side]
    if rng.random() < 0.2:
        lines = blur(lines, (rng.uniform(0.4, 1.2), 0))
    noisy = noisy + lines * ((noisy - clean).std() * log_uniform(rng, 0.25, 3) / lines.std())
    return (noisy, clean) if rng.random() < 0.6 else (noisy.swapaxes(0, 1), clean.swapaxes(0, 1))


def coarse_grain(rng: np.random.Generator, scene: np.ndarray) -> Pair:
    """Grains of several pixels, as in a fine scan of film or an enlargement; often over finer noise."""
    side, width = len(scene), log_uniform(rng, 1.3, 5)
    if rng.random() < 0.7:
        field = blur(gaussian_field(rng, scene.shape), width)
    else:
        small = max(round(side / (2.2 * width)), 4)
        field = resized(gaussian_field(rng, (small, small, scene.shape[2])), side)
    field += field.mean(axis=2, keepdims=True) * float(rng.choice([0, 0, 1, 3, 20]))
    fine = blur(gaussian_field(rng, scene.shape), rng.choice([0, 0.6, 1]))
    field = field / field.std() + fine / fine.std() * float(rng.choice([0, 0, 0, 0.15, 0.4, 1]))
    return scene + _toned(rng, scene, field, 0.3) * log_uniform(rng, 3.5, 25), scene


def print_grain(rng: np.random.Generator, scene: np.ndarray) -> Pair:
    """The grain of a scanned print: one or two pixels wide, and at times sparse specks, light or dark."""
    field = rng.standard_normal(scene.shape, np.float32)
    is_specked = rng.random() < 0.4
    if is_specked:
        specks = rng.gamma(log_uniform(rng, 0.1, 1), 1, scene.shape).astype(np.float32)
        field = field * rng.uniform(0.3, 1) + (specks - specks.mean()) / specks.std() * int(
            rng.choice([1, -1])
        )
    field = blur(field, rng.uniform(0.3, 0.7) if is_specked else rng.uniform(0.5, 1.3))
    field += blur(field, rng.uniform(1, 3)) * rng.uniform(-0.8, 2)  # sharpened, or mottled
    return scene + _toned(rng, scene, field / field.std(), 0.7) * log_uniform(rng, 2, 16), scene


def noisy_shadows(rng: np.random.Generator, scene: np.ndarray) -> Pair:
    """Noise of one level in linear light, which a tone curve makes many times stronger in the shadows."""
    field = blur(gaussian_field(rng, scene.shape), rng.choice([0, rng.uniform(0.35, 0.9)]))
    field -= rng.uniform(0, 0.7) * blur(field, rng.uniform(0.8, 1.5))  # sharpened
    power, toe = rng.uniform(1.6, 2.8), log_uniform(rng, 0.1, 0.5)
    light = (scene / 255 + toe) ** power
    sigma = (
        log_uniform(rng, 4, 22) / 255 * power * (0.2 + toe) ** (power - 1)
    )  # as it shows at a fifth of white
    noisy = (light + field * (sigma / field.std())).clip(0, None) ** (1 / power)
    return 255 * (noisy - toe), scene


def _toned(rng: np.random.Generator, scene: np.ndarray, field: np.ndarray, chance: float) -> np.ndarray:
    """By some chance, weaker towards black and white."""
    if rng.random() > chance:
        return field
    tone = scene.mean(axis=2, keepdims=True).clip(0, 255) / 255
    level = (tone + 0.08) ** rng.uniform(0, 0.6) * (1.1 - tone) ** rng.uniform(0, 0.7)
    return field * level / level.mean()


def shaped(rng: np.random.Generator, scene: np.ndarray) -> Pair:
    """Noise with an arbitrary round spectrum, which may drown the scene, as in an electron microscope."""
    side, knots = len(scene), np.linspace(0, 0.72, 13)
    radius = radial_frequency(side)
    power = np.exp(np.interp(radius, knots, np.cumsum(rng.normal(-0.05, rng.uniform(0, 0.3), len(knots)))))
    if rng.random() < 0.6:  # the rings of a defocused lens
        zero = rng.uniform(0.08, 0.3)
        rings = np.sin(np.pi * (radius / zero) ** 2 + rng.uniform(0.1, 1.2)) ** 2
        power *= 1 + log_uniform(rng, 0.7, 12) * rings * np.exp(-((radius / zero / rng.uniform(0.8, 2)) ** 2))
    if rng.random() < 0.2:  # enlarged by padding its Fourier transform
        power *= radius < rng.uniform(0.2, 0.5)
    waves = fft.rfft2(rng.standard_normal(scene.shape, np.float32), axes=(0, 1))
    field = fft.irfft2(waves * np.sqrt(power, dtype="f4")[..., None], (side, side), axes=(0, 1))
    return scene + field * ((scene.std() + 1) * log_uniform(rng, 0.2, 10) / field.std()), scene


def resampled(rng: np.random.Generator, noisy: np.ndarray, clean: np.ndarray) -> Pair:
    """Shifted by part of a pixel, and perhaps turned and stretched, as by registration or projection."""
    angle = rng.choice([0, rng.normal(0, 0.02), rng.uniform(0, 1.6)])
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    matrix = turn * (1 if rng.random() < 0.5 else rng.uniform(0.35, 1, (2, 1)))
    middle = np.full(2, len(noisy) / 2)
    offset, order = middle - matrix @ middle + rng.random(2), rng.choice([1, 1, 3])
    planes = np.dstack([noisy, clean]).transpose(2, 0, 1)
    both = np.dstack(
        [ndimage.affine_transform(p, matrix, offset, order=order, mode="mirror") for p in planes]
    )
    return both[..., : noisy.shape[2]], both[..., noisy.shape[2] :]


def few_counts(rng: np.random.Generator, light: np.ndarray) -> Pair:
    """From a hundredth of a photon a pixel, with little or no noise from reading them out."""
    rate = light.clip(0, None) * (log_uniform(rng, 0.01, 2) / (light.mean() + 1e-9))
    counts = rng.poisson(rate).astype(np.float32)
    if rng.random() < 0.12:
        counts += log_uniform(rng, 0.02, 0.3) * rng.standard_normal(rate.shape, np.float32)
    return counts, rate


def rician(rng: np.random.Generator, scene: np.ndarray) -> Pair:
    """The magnitude of a scan in which 1 is bright. Its truth is the mean magnitude, which is biased."""
    waves = blur(rng.standard_normal((*scene.shape[:2], 2), np.float32), rng.choice([0, 0, 0.5, 0.8]))
    sigma = log_uniform(rng, 0.005, 0.2)
    waves *= sigma / waves.std()
    x = (scene / sigma) ** 2 / 4
    mean = sigma * np.sqrt(np.pi / 2) * ((1 + 2 * x) * special.i0e(x) + 2 * x * special.i1e(x))
    return np.hypot(scene + waves[..., :1], waves[..., 1:]), mean


def tomogram(rng: np.random.Generator, side: int) -> Pair:
    """Filtered back-projection at a low dose. Rays that cross more of the body leave stronger streaks."""
    body = science.Ellipse.random(rng, side)
    scene = science.anatomy(rng, side, body, log_uniform(rng, 0.04, 0.3))
    radius, attenuation = radial_frequency(side), rng.uniform(1, 5)
    ramp = radius * np.exp(-((radius / log_uniform(rng, 0.2, 1.5)) ** 2))
    direction = np.arctan2.outer(fft.fftfreq(side), fft.rfftfreq(side))
    field = np.zeros((side, side), np.float32)
    for angle in np.arange(_VIEWS) * np.pi / _VIEWS:
        away = abs((direction - angle + np.pi / 2) % np.pi - np.pi / 2) * _VIEWS / np.pi
        wedge = np.sqrt(ramp * (1 - away).clip(0, None), dtype="f4")
        streaks = fft.irfft2(fft.rfft2(rng.standard_normal(field.shape, np.float32)) * wedge, field.shape)
        field += streaks * np.exp(attenuation * body.chords(side, angle) / 2)
    field = field[..., None] * np.exp(rng.uniform(0, 0.15) * clouds(rng, side, 30))
    return scene + field * (log_uniform(rng, 0.006, 0.08) / field.std()), scene
