"""Random pairs of a noisy image and its truth, like those that users bring."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeVar

import numpy as np
from PIL import Image

from . import instruments, noises, science
from .camera import Camera
from .drawings import random_drawing
from .noises import Pair
from .patterns import patterned
from .photographs import (
    busy_photograph,
    detailed_photograph,
    graded,
    phone_pairs,
    random_crop,
    sharp_photograph,
    soft_photograph,
    textured_photograph,
)
from .tools import blur, clouds, compressed, encoded, log_uniform, resized, to_bytes

T = TypeVar("T")
Scene = Callable[[np.random.Generator, int], np.ndarray]

KINDS = {
    "none": 0.2,
    "white": 0.14,
    "correlated": 0.15,
    "photons": 0.14,
    "speckle": 0.04,
    "phone": 0.05,
    "camera": 0.07,
    "processed": 0.15,
    "real phone": 0.03,
    "phone residual": 0.03,
}
"""The noise of most photographs, micrographs and radar scenes, and how often each kind is drawn."""

SPECIAL_KINDS = {
    "none": 0.04,
    "scan lines": 0.075,
    "coarse grain": 0.075,
    "print": 0.045,
    "shadows": 0.04,
    "shaped": 0.03,
    "resampled": 0.02,
    "few counts": 0.06,
    "tomogram": 0.03,
    "anatomy": 0.025,
    "crowded stars": 0.025,
    "compressed": 0.04,
}
"""Further kinds, which only the estimator is fitted on. The odds are on the scale of `KINDS`."""

ALL_KINDS = {kind: KINDS.get(kind, 0) + SPECIAL_KINDS.get(kind, 0) for kind in KINDS | SPECIAL_KINDS}

_GRID = 8  # of a JPEG


class Case(NamedTuple):
    """Images are (side, side, channels) float32."""

    kind: str
    noisy: np.ndarray
    clean: np.ndarray
    noise: np.ndarray
    """Their difference; but under any padding, the noise that it hides."""


def random_case(rng: np.random.Generator, side: int, kinds: Mapping[str, float] = KINDS) -> Case:
    kind = _pick(rng, kinds)
    whole = side + _GRID
    if kind != "none" and rng.random() < (0.2 if "phone" in kind else 0.05):
        small = _pair(rng, kind, max(round(whole / rng.choice([2, log_uniform(rng, 1.2, 3)])), 24))
        method = list(Image.Resampling)[rng.integers(len(Image.Resampling))]
        noisy, clean = (resized(image, whole, method) for image in small)
        if 0 <= small[0].min() <= small[0].max() <= 255 and small[0].std() > 3:
            noisy, clean = to_bytes(noisy), clean.clip(0, 255)
    else:
        noisy, clean = _pair(rng, kind, whole)
    # The estimator samples 2 pixels off the grid, unless the picture was cropped.
    top, left = (2, 2) if rng.random() < 0.6 else rng.integers(_GRID, size=2)
    noisy, clean = (
        image[top : top + side, left : left + side].astype(np.float32) for image in (noisy, clean)
    )
    noise = noisy - clean
    if rng.random() < 0.04:
        noisy, clean = _padded(rng, noisy, clean)
    return Case(kind, noisy, clean, noise)


def _pick(rng: np.random.Generator, odds: Mapping[T, float]) -> T:
    weights = np.array(list(odds.values()))
    return list(odds)[rng.choice(len(odds), p=weights / weights.sum())]


def _pair(rng: np.random.Generator, kind: str, side: int) -> Pair:
    if kind == "none":
        return (_clean_image(rng, side),) * 2
    if kind in ("white", "correlated"):
        return _additive(rng, getattr(noises, kind), side)
    if kind in ("photons", "speckle"):
        return _of_light(rng, kind, side)
    if kind in _SPECIAL:
        return _SPECIAL[kind](rng, side)
    noisy, clean = _photograph(rng, kind, side)
    if rng.random() < 0.12:
        weights = _pick(rng, {(0.299, 0.587, 0.114): 2, (0, 1, 0): 1, (1, 0, 0): 0.5})
        noisy, clean = (image @ np.float32(weights)[:, None] for image in (noisy, clean))
    return to_bytes(noisy), clean


def _clean_image(rng: np.random.Generator, side: int) -> np.ndarray:
    scenes: dict[Scene, float] = {
        sharp_photograph: 2.5,
        busy_photograph: 3,
        textured_photograph: 1.5,
        soft_photograph: 0.3,
        random_drawing: 2.2,
        patterned: 1.2,
        _light: 0.5,
    }
    paint = _pick(rng, scenes)
    if paint is _light:
        return _light(rng, side)
    scene = _in_channels(rng, graded(rng, paint(rng, side)), side).clip(0, 255)
    if scene.shape[2] in (1, 3) and rng.random() < 0.15:
        return compressed(scene, int(100 - log_uniform(rng, 2, 30)), int(rng.integers(3)))
    return to_bytes(scene) if rng.random() < 0.9 else scene


def _additive(rng: np.random.Generator, add: Callable[..., Pair], side: int) -> Pair:
    scenes: dict[Scene, float] = {
        sharp_photograph: 4.5,
        busy_photograph: 1.5,
        textured_photograph: 0.4,
        soft_photograph: 1.3,
        random_drawing: 1.6,
        patterned: 0.4,
        _light: 0.8,
    }
    paint = _pick(rng, scenes)
    if paint is _light:
        return add(rng, _light(rng, side) * log_uniform(rng, 20, 300))
    scene = _in_channels(rng, graded(rng, paint(rng, side)), side)
    if rng.random() < 0.4:
        return add(rng, scene.clip(0, 255))
    noisy, _ = add(rng, scene)
    if scene.shape[2] in (1, 3) and rng.random() < 0.12:
        noisy = compressed(noisy, int(100 - log_uniform(rng, 4, 70)), int(rng.integers(3)))
    return to_bytes(noisy), scene.clip(0, 255)


def _of_light(rng: np.random.Generator, kind: str, side: int) -> Pair:
    if rng.random() < 0.3:
        scenes: dict[Scene, float] = {sharp_photograph: 3, soft_photograph: 1, random_drawing: 1}
        scene = _in_channels(rng, graded(rng, _pick(rng, scenes)(rng, side)), side).clip(0, 255)
        light = scene / max(scene.mean(), 1)
    elif kind == "speckle":
        light = science.terrain(rng, side)
    else:
        light = np.dstack([_light(rng, side) for _ in range(_pick(rng, {1: 10, 2: 0.5, 3: 1}))])
    noisy, clean = getattr(noises, kind)(rng, light)
    if rng.random() < 0.25:  # in a file of 8 bits, which the brightest parts may exceed
        gain, black = 255 / (np.quantile(noisy, 0.999) + 1e-6) * log_uniform(rng, 0.6, 1.6), rng.uniform(0, 8)
        return to_bytes(noisy * gain + black), (clean * gain + black).clip(0, 255)
    return noisy, clean


def _light(rng: np.random.Generator, side: int) -> np.ndarray:
    scenes = {science.stars: 8, science.spots: 2, science.cells: 3.5, science.terrain: 0.7}
    return _pick(rng, scenes)(rng, side).astype(np.float32)


def _photograph(rng: np.random.Generator, kind: str, side: int) -> Pair:
    if kind == "real phone":
        both = random_crop(rng, np.dstack(phone_pairs()[rng.integers(len(phone_pairs()))]), side)
        return both[..., :3], both[..., 3:]
    scenes: dict[Scene, float] = {
        soft_photograph: 5.5,
        detailed_photograph: 3,
        sharp_photograph: 1.2,
        random_drawing: 0.3,
    }
    scene = graded(rng, _pick(rng, scenes)(rng, side))
    if kind == "phone":
        return Camera.phone(rng).expose(scene * log_uniform(rng, 0.25, 1.2), rng)
    if kind == "camera":
        noisy, clean = Camera.random(rng).expose(scene, rng)
    else:
        noisy, clean = (noises.processed if kind == "processed" else noises.phone_residual)(rng, scene)
    if rng.random() < {"camera": 0.75, "processed": 0.75}.get(kind, 0.15):
        loss = log_uniform(rng, 1, 12) if rng.random() < 0.85 else log_uniform(rng, 12, 50)
        noisy = compressed(noisy, int(100 - loss), int(rng.integers(3)))
    return noisy, clean.clip(0, 255)


def _in_channels(rng: np.random.Generator, scene: np.ndarray, side: int) -> np.ndarray:
    """In colour, grey, or bands that mix the colours and a little of another picture."""
    count = _pick(rng, {3: 6, 1: 3.3, 2: 0.2, 4: 0.25, 8: 0.25})
    if count == 3:
        return scene
    if count == 1:
        return scene[..., 1:2]
    sources = np.dstack([scene, sharp_photograph(rng, side)[..., :1]])
    return sources @ rng.dirichlet([1, 1, 1, 0.2], count).T.astype(np.float32)


def _padded(rng: np.random.Generator, noisy: np.ndarray, clean: np.ndarray) -> Pair:
    """With a border or a patch of one value, or with its edge repeated."""
    side = len(noisy)
    y, x = np.mgrid[:side, :side] / side
    if rng.random() < 0.25:
        rows, columns = (np.arange(side).clip(rng.integers(side // 2), None) for _ in range(2))
        return noisy[rows][:, columns], clean[rows][:, columns]
    angle = rng.choice([0, np.pi / 2, rng.uniform(0, 7)])
    field = x * np.cos(angle) + y * np.sin(angle) if rng.random() < 0.7 else clouds(rng, side, 60)[..., 0]
    outside = (field < np.quantile(field, rng.uniform(0.1, 0.7)))[..., None]
    value = np.float32(rng.choice([0, 0, noisy.max(), np.median(noisy)]))
    return np.where(outside, value, noisy), np.where(outside, value, clean)


def _plain_pair(rng: np.random.Generator, side: int) -> Pair:
    """With white noise or photon noise."""
    return _of_light(rng, "photons", side) if rng.random() < 0.6 else _additive(rng, noises.white, side)


def _print(rng: np.random.Generator, side: int) -> Pair:
    scenes: dict[Scene, float] = {sharp_photograph: 1, soft_photograph: 1}
    scene = graded(rng, blur(_pick(rng, scenes)(rng, side), rng.uniform(0.4, 0.8))).clip(0, 255)
    noisy, clean = instruments.print_grain(rng, scene[..., 1:2] if rng.random() < 0.8 else scene)
    return compressed(noisy, int(rng.integers(70, 97)), 2) if rng.random() < 0.4 else to_bytes(noisy), clean


def _shadows(rng: np.random.Generator, side: int) -> Pair:
    scenes: dict[Scene, float] = {sharp_photograph: 3, soft_photograph: 1, random_drawing: 1}
    scene = _pick(rng, scenes)(rng, side).clip(0, 255)
    noisy, clean = instruments.noisy_shadows(rng, scene[..., 1:2] if rng.random() < 0.75 else scene)
    return to_bytes(noisy), clean


def _few_counts(rng: np.random.Generator, side: int) -> Pair:
    scenes: dict[Scene, float] = {
        science.cells: 4,
        science.spots: 3,
        science.stars: 1,
        science.anatomy: 0.7,
        sharp_photograph: 1.5,
    }
    light = _pick(rng, scenes)(rng, side)
    return instruments.few_counts(rng, light if rng.random() < 0.3 else light[..., :1])


def _anatomy(rng: np.random.Generator, side: int) -> Pair:
    scene = science.anatomy(rng, side)
    noisy, clean = instruments.rician(rng, scene)
    if rng.random() < 0.25:  # a scanner that blanks the air
        return noisy * (scene > 0), clean * (scene > 0)
    return noisy, clean


def _crowded_stars(rng: np.random.Generator, side: int) -> Pair:
    """With so many photons that the faint stars vary far more than the noise does."""
    rate = science.crowded_stars(rng, side) * log_uniform(rng, 100, 1e5)
    noise = np.sqrt(rate) * rng.standard_normal(rate.shape, np.float32)
    width, full = rng.choice([0, rng.uniform(0.4, 1)]), np.quantile(rate, rng.choice([1, 1, 0.999, 0.99]))
    return blur(rate + noise, width).clip(None, full), blur(rate, width).clip(None, full)


def _compressed(rng: np.random.Generator, side: int) -> Pair:
    """A camera's noise, of which an encoder has kept only a part."""
    scenes: dict[Scene, float] = {soft_photograph: 3, detailed_photograph: 1, sharp_photograph: 1}
    scene = graded(rng, _pick(rng, scenes)(rng, side)).clip(0, 255)
    if rng.random() < 0.6:
        noisy, clean = (Camera.phone(rng) if rng.random() < 0.5 else Camera.random(rng)).expose(scene, rng)
    else:
        noisy, clean = noises.processed(rng, scene)
    quality = int(rng.integers(35, 92))
    return encoded(noisy, quality) if rng.random() < 0.6 else compressed(noisy, quality, 2), clean


_SPECIAL: dict[str, Callable[[np.random.Generator, int], Pair]] = {
    "scan lines": lambda rng, side: instruments.scan_lines(rng, *_plain_pair(rng, side)),
    "coarse grain": lambda rng, side: _additive(rng, instruments.coarse_grain, side),
    "print": _print,
    "shadows": _shadows,
    "shaped": lambda rng, side: instruments.shaped(
        rng, 50 * _light(rng, side) if rng.random() < 0.5 else sharp_photograph(rng, side)[..., 1:2]
    ),
    "resampled": lambda rng, side: instruments.resampled(rng, *_plain_pair(rng, side)),
    "few counts": _few_counts,
    "tomogram": instruments.tomogram,
    "anatomy": _anatomy,
    "crowded stars": _crowded_stars,
    "compressed": _compressed,
}
