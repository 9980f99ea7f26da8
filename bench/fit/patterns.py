"""Fine regular patterns that fill a picture and are no noise: dither, halftone, weave and colour mosaics."""

import numpy as np
from PIL import Image

from .drawings import random_drawing
from .photographs import sharp_photograph, soft_photograph
from .tools import blur, log_uniform


def patterned(rng: np.random.Generator, side: int) -> np.ndarray:
    """(side, side, 3) from 0 to 255."""
    scene = (sharp_photograph if rng.random() < 0.5 else soft_photograph)(rng, side)
    painters = [_dithered, _halftone, _woven, _woven, _mosaic, _overlaid, _overlaid, _two_tone]
    return np.broadcast_to(painters[rng.integers(len(painters))](rng, scene), scene.shape).astype(np.float32)


def _grating(rng: np.random.Generator, side: int) -> np.ndarray:
    y, x = np.mgrid[:side, :side][..., None] * 2 * np.pi / log_uniform(rng, 2.3, 9)
    angle = rng.choice([0, np.pi / 4, rng.uniform(0, np.pi)])
    along, across = x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)
    return (np.cos(along) + rng.choice([0, 1, 1]) * np.cos(across * rng.choice([1, 0.6]))) / 2


def _dithered(rng: np.random.Generator, scene: np.ndarray) -> np.ndarray:
    return 255.0 * np.asarray(Image.fromarray(scene.astype(np.uint8)).convert("1"))[..., None]


def _halftone(rng: np.random.Generator, scene: np.ndarray) -> np.ndarray:
    return blur(255.0 * (scene / 128 - 1 > _grating(rng, len(scene))), rng.choice([0, 0.6]))


def _woven(rng: np.random.Generator, scene: np.ndarray) -> np.ndarray:
    return (scene * (1 + log_uniform(rng, 0.04, 0.5) * _grating(rng, len(scene)))).clip(0, 255)


def _mosaic(rng: np.random.Generator, scene: np.ndarray) -> np.ndarray:
    y, x = np.mgrid[: len(scene), : len(scene)]
    return (scene * [rng.uniform(0.4, 1), 1, rng.uniform(0.4, 1)])[y, x, y % 2 + x % 2, None]


def _overlaid(rng: np.random.Generator, scene: np.ndarray) -> np.ndarray:
    """Another drawing in each channel."""
    return np.dstack([random_drawing(rng, len(scene))[..., 0] for _ in range(3)])


def _two_tone(rng: np.random.Generator, scene: np.ndarray) -> np.ndarray:
    """A thresholded scan."""
    return 255.0 * (random_drawing(rng, len(scene))[..., :1] > rng.uniform(100, 150))
