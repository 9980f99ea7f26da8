"""Examples for the network of quality="learned": its inputs, and the correction that it should give.

The noise model of each is measured blind, as at run time.
"""

from typing import NamedTuple

import numpy as np

import gpuimg
from gpuimg.backend.stage import Block, Place
from gpuimg.backend.units import Units
from gpuimg.filters._correction import BASE_QUALITY, inputs, opponents
from gpuimg.filters._multiscale import QUALITIES, clean_planes
from gpuimg.kernels.mixing import mix
from gpuimg.kernels.pyramid import halve
from gpuimg.noise.internal import block_noise, needs

from .camera import YCC, Camera
from .cases import random_case
from .drawings import random_drawing
from .noises import Pair, processed
from .photographs import busy_photograph, detailed_photograph, graded, sharp_photograph, soft_photograph
from .tools import blur, clouds, compressed, log_uniform, resized, to_bytes

SIDE = 160

# The phones' gains are large and soon learned. Those of other cameras, and of white noise, need most steps.
_ODDS = {
    "sharp colour": 0.15,
    "sharp grey": 0.12,
    "camera": 0.22,
    "processed": 0.23,
    # The rest are as `random_case` names them.
    "white": 0.04,
    "correlated": 0.03,
    "photons": 0.02,
    "phone": 0.05,
    "real phone": 0.12,
    "none": 0.02,
}
_CLIPPED = 0.3  # the share of the sharp cases
_UNEVEN, _MAPPED = 0.1, 0.7  # the share of the simulated noises, and of those uneven ones
_JPEG_BLOCK = 8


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
    kind = str(rng.choice(list(_ODDS), p=list(_ODDS.values())))
    noisy, clean = _case(rng, kind)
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
    cleaned = clean_planes(components, variances, factors, QUALITIES[BASE_QUALITY])
    cleaned = mix(np.linalg.inv(mixing), cleaned)
    (fine, middle, coarse, spectrum), sigma = inputs(noisy, cleaned, variances, factors, mixing)
    target = (mix(opponents(channels), clean - cleaned) / sigma).clip(-100, 100)
    fine, middle, coarse, target, weight = (
        planes.transpose(1, 2, 0).astype(np.float16, "C")
        for planes in (fine, middle, coarse, target, sigma**2 / np.mean(sigma**2))
    )
    colours = opponents(channels).any(axis=1).astype(np.float32)
    return Example(kind, fine, middle, coarse, spectrum[None, None], target, weight, colours[None, None])


def _case(rng: np.random.Generator, kind: str) -> Pair:
    if kind in ("sharp colour", "sharp grey"):
        return _sharp_case(rng, kind)
    if kind in ("camera", "processed"):
        return _saved_case(rng, kind)
    return random_case(rng, SIDE, {kind: 1})[1:3]


def _saved_case(rng: np.random.Generator, kind: str) -> Pair:
    """A camera's own JPEG. Its truth keeps what all exposures share: halved colour, and shifted tones."""
    side = SIDE + _JPEG_BLOCK
    scenes = [_printed_matter, soft_photograph, detailed_photograph, sharp_photograph]
    scene = graded(rng, scenes[rng.choice(len(scenes), p=[0.15, 0.58, 0.2, 0.07])](rng, side))
    if kind == "camera":
        camera = Camera.random(rng)
        noisy, clean = camera.expose(scene, rng)
        clean = clean + blur(np.mean([camera.expose(scene, rng)[0] for _ in range(5)], axis=0) - clean, 3)
    else:
        noisy, clean = processed(rng, scene)
    if rng.random() < 0.06:
        noisy, clean = noisy @ YCC[:1].T, clean @ YCC[:1].T
    quality, subsampling = rng.integers(92, 101), rng.integers(3)
    if rng.random() < 0.45:  # and saved again, or at a camera's normal quality
        quality, subsampling = rng.integers(65, 92), 2
    top, left = rng.integers(_JPEG_BLOCK, size=2)
    inside = np.s_[top : top + SIDE, left : left + SIDE]
    return (
        compressed(noisy, int(quality), int(subsampling))[inside],
        compressed(clean, 100, int(subsampling))[inside],
    )


def _printed_matter(rng: np.random.Generator, side: int) -> np.ndarray:
    """Long, clean edges, as a lens shows them."""
    return blur(resized(random_drawing(rng, side // 2), side), rng.uniform(0.3, 1.5)) * rng.uniform(0.4, 1)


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
