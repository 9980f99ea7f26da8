"""Examples for the network of quality="learned": its inputs, and the correction that it should give.

The noise model of each is measured blind, as at run time.
"""

from typing import NamedTuple

import numpy as np

import gpuimg
from gpuimg.backend.stage import Block, Place
from gpuimg.backend.units import Units
from gpuimg.filters._correction import inputs, opponents
from gpuimg.filters._multiscale import QUALITIES, clean_planes
from gpuimg.kernels.mixing import mix
from gpuimg.kernels.pyramid import halve
from gpuimg.noise.internal import block_noise, needs

from .cases import random_case
from .noises import Pair
from .photographs import busy_photograph, sharp_photograph
from .tools import blur, clouds, log_uniform, to_bytes

SIDE = 160

# The phones' gains are large and soon learned. White noise on sharp photographs needs most of the steps.
_SHARP = {"sharp colour": 0.19, "sharp grey": 0.18}
_SIMULATED = {  # as `random_case` names them
    "white": 0.05,
    "correlated": 0.03,
    "photons": 0.02,
    "phone": 0.06,
    "camera": 0.1,
    "processed": 0.22,
    "real phone": 0.13,
    "none": 0.02,
}
_CLIPPED, _UNEVEN, _MAPPED = (
    0.3,
    0.1,
    0.7,
)  # shares of: the sharp cases; the simulated noises; the uneven ones


class Example(NamedTuple):
    """The network's `Inputs` with the channels last, and the right correction in local sigmas."""

    kind: str
    fine: np.ndarray
    middle: np.ndarray
    coarse: np.ndarray
    spectrum: np.ndarray
    target: np.ndarray
    weight: np.ndarray
    """The local variance over its mean, which turns a squared error in local sigmas into a plain one."""
    colours: np.ndarray
    """1 for the opponent colours that count."""


def example(seed: int) -> Example | None:
    """None for a case that is no photograph, or that the filter leaves alone."""
    rng = np.random.default_rng([3, seed])
    odds = _SHARP | _SIMULATED
    kind = str(rng.choice(list(odds), p=list(odds.values())))
    noisy, clean = _sharp_case(rng, kind) if kind in _SHARP else random_case(rng, SIDE, {kind: 1})[1:3]
    channels = noisy.shape[2]
    if channels not in (1, 3):
        return None
    measured, position_factors = noisy, None
    if kind not in ("real phone", "none") and rng.random() < _UNEVEN:
        sigmas = _uneven_sigmas(rng)
        noisy = clean + (noisy - clean) * sigmas
        if rng.random() < _MAPPED:  # a measured map is blurred, and a little wrong
            seen = blur(sigmas**2, log_uniform(rng, 1, 10)) * np.exp(0.1 * clouds(rng, SIDE, 40))
            position_factors = halve(halve(_planes(seen)))
        else:
            measured = noisy
    model = gpuimg.estimate_noise(measured, channel_axis=-1)
    if not needs(model).has_noise or needs(model).stabilising:
        return None
    noise, whole = block_noise([model], Units(np.zeros(channels), 1.0)), (1, 1, SIDE, SIDE)

    noisy, clean = _planes(noisy), _planes(clean)
    mixing, components = noise.mixing[0], mix(noise.mixing[0], noisy)
    block = Block(components[None], None, Place((0, 0, 0, 0), whole, whole), noise)
    variances, factors = noise.spectra(block), noise.factors_of(block, components)
    if position_factors is not None:
        factors = position_factors.repeat(channels, axis=0) * (1 if factors is None else factors)
    cleaned = clean_planes(components, variances, factors, QUALITIES["balanced"])
    cleaned = mix(np.linalg.inv(mixing), cleaned)
    (fine, middle, coarse, spectrum), sigma = inputs(noisy, cleaned, variances, factors, mixing)
    target = (mix(opponents(channels), clean - cleaned) / sigma).clip(-100, 100)
    fine, middle, coarse, target, weight = (
        planes.transpose(1, 2, 0).astype(np.float16, "C")
        for planes in (fine, middle, coarse, target, sigma**2 / np.mean(sigma**2))
    )
    colours = opponents(channels).any(axis=1).astype(np.float32)
    return Example(kind, fine, middle, coarse, spectrum[None, None], target, weight, colours[None, None])


def _sharp_case(rng: np.random.Generator, kind: str) -> Pair:
    """White noise on a photograph that has detail down to the pixel."""
    scene = (sharp_photograph if rng.random() < 0.6 else busy_photograph)(rng, SIDE)
    if kind == "sharp grey":
        scene = scene @ rng.dirichlet([3, 6, 1]).astype(np.float32)[:, None]
    sigma = float(np.clip(rng.lognormal(np.log(20), 0.55), 3, 70))
    noisy = scene + sigma * rng.standard_normal(scene.shape, np.float32)
    return to_bytes(noisy) if rng.random() < _CLIPPED else noisy, scene


def _uneven_sigmas(rng: np.random.Generator) -> np.ndarray:
    """Multiples of sigma that change smoothly, or in steps."""
    field = clouds(rng, SIDE, log_uniform(rng, 40, 160))
    if rng.random() < 0.25:
        field = np.sign(field - np.median(field))
    return np.exp(rng.uniform(0.15, 0.6) * field + rng.normal(-0.1, 0.3))


def _planes(image: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(image.transpose(2, 0, 1), np.float32)
