"""Random crops of the photographs that may enter a fit, and textures made from them.

Those are `scenes`, less every sixth, which is kept out to judge the fit; and the phone pairs in `sidd/fit`.
"""

from functools import cache
from pathlib import Path

import numpy as np
from PIL import Image

from bench.common import data_folder, load, load_pairs

from .tools import blur, log_uniform, resized

_HELD_OUT = 6


def scene_files(held_out: bool) -> list[Path]:
    files = sorted((data_folder() / "scenes").resolve().glob("*.webp"))
    return [path for index, path in enumerate(files) if (index % _HELD_OUT == 0) == held_out]


@cache
def _scenes() -> tuple[list[np.ndarray], np.ndarray]:
    """And how likely each is to be drawn: the large ones have more to give."""
    scenes = [np.broadcast_to(np.atleast_3d(s), (*s.shape[:2], 3)) for s in map(load, scene_files(False))]
    areas = np.array([scene.size for scene in scenes], float)
    return scenes, areas / areas.sum()


@cache
def phone_pairs() -> list[tuple[np.ndarray, np.ndarray]]:
    return [(noisy, clean) for _, noisy, clean in load_pairs("camera/sidd/fit")]


def random_crop(rng: np.random.Generator, image: np.ndarray, side: int) -> np.ndarray:
    """A turned square as float32, mirrored at the edge if the image is too small."""
    image = np.rot90(image, rng.integers(4))[:: rng.choice([-1, 1])]
    top, left = (rng.integers(max(length - side, 0) + 1) for length in image.shape[:2])
    crop = image[top : top + side, left : left + side].astype(np.float32)
    return np.pad(crop, [(0, side - crop.shape[0]), (0, side - crop.shape[1]), (0, 0)], "symmetric")


def sharp_photograph(rng: np.random.Generator, side: int) -> np.ndarray:
    """(side, side, 3) from 0 to 255, with detail down to the pixel."""
    scenes, odds = _scenes()
    return random_crop(rng, scenes[rng.choice(len(scenes), p=odds)], side)


def busy_photograph(rng: np.random.Generator, side: int) -> np.ndarray:
    """Of several crops, the one whose plainest parts are busiest: grass, sand, fur or foliage."""

    def plainest(crop: np.ndarray) -> float:
        steps = np.diff(crop[: side // 8 * 8, : side // 8 * 8, 1], axis=1, append=0)[:, :-8] ** 2
        return float(np.quantile(steps.reshape(side // 8, 8, -1, 8).mean(axis=(1, 3)), 0.1))

    return max((sharp_photograph(rng, side) for _ in range(rng.integers(2, 9))), key=plainest)


def soft_photograph(rng: np.random.Generator, side: int) -> np.ndarray:
    """As a camera of many pixels sees it. It is smoothed first, lest its own grain count as detail."""
    if rng.random() < 0.12:
        return blur(random_crop(rng, phone_pairs()[rng.integers(len(phone_pairs()))][1], side), 0.6)
    small = sharp_photograph(rng, max(round(side / log_uniform(rng, 1.3, 6)), 8))
    return resized(blur(small, rng.uniform(0.4, 0.9)), side).clip(0, 255)


def textured_photograph(rng: np.random.Generator, side: int) -> np.ndarray:
    """A soft scene under the detail of a busy one, which leaves no plain area."""
    zoom = log_uniform(rng, 0.6, 1.4)
    detail = resized(busy_photograph(rng, max(round(side / zoom), 24)), side, Image.Resampling.LANCZOS)
    detail -= blur(detail, log_uniform(rng, 1.5, 6))
    evenness = rng.uniform(0, 0.8)
    detail /= np.sqrt(blur(detail[..., 1:2] ** 2, 5) + 1) ** evenness
    ground = soft_photograph(rng, side)
    ground = ground + rng.uniform(0, 0.8) * (ground.mean(axis=(0, 1)) - ground)
    shading = (ground / (ground.mean() + 1)) ** rng.uniform(0, 1)
    return (ground + shading * detail * log_uniform(rng, 3, 30) / (detail.std() + 1e-3)).clip(0, 255)


def detailed_photograph(rng: np.random.Generator, side: int) -> np.ndarray:
    """Cloth, leather or foliage, as a camera of many pixels sees it."""
    paint = busy_photograph if rng.random() < 0.6 else textured_photograph
    small = paint(rng, max(round(side / log_uniform(rng, 1.05, 2.5)), 24))
    scene = resized(blur(small, rng.uniform(0.3, 0.6)), side)
    colour = scene - scene.mean(axis=2, keepdims=True)
    return (scene - colour + blur(colour, 2)).clip(0, 255)


def graded(rng: np.random.Generator, scene: np.ndarray) -> np.ndarray:
    """Perhaps darker, faded, more colourful or overexposed."""
    if rng.random() < 0.2:
        scene = scene * log_uniform(rng, 0.15, 1)
    if rng.random() < 0.1:
        scene = scene + rng.choice([0.5, 0.7, 0.9, 1]) * (scene.mean(axis=(0, 1)) - scene)
    if rng.random() < 0.1:
        scene = scene + rng.uniform(0.3, 2) * (scene - scene.mean(axis=2, keepdims=True))
    if rng.random() < 0.1:
        scene = (scene - rng.uniform(0, 50)) * rng.uniform(1.1, 2.2)
    return scene.astype(np.float32)
