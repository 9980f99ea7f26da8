"""Batches, volumes, video and large images, as `bench.gpu` and `bench.against` time them."""

from functools import cache

import numpy as np

import gpuimg
from gpuimg import simulate

_SCENE = 540, 640
_SMALLEST_SIDE, _FEWEST = 24, 4

# Images, height, width, and how far the view moves from one image to the next.
_SHAPES = {
    "photo": (0, 1080, 1920, 0),
    "square": (0, 512, 512, 0),
    "large": (0, 3000, 4000, 0),
    "huge": (0, 4000, 6000, 0),
    "batch": (64, 256, 256, 4),
    "small": (256, 64, 64, 1),
    "volume": (32, 256, 256, 0.25),
    "video": (16, 1080, 1920, 1),
}


@cache
def images(name: str, scale: float = 1) -> np.ndarray:
    """8-bit colour with photon noise; but the volume is 16-bit grey. ``scale`` shrinks every axis."""
    count, height, width, pace = _SHAPES[name]
    height, width = (max(round(side * scale), _SMALLEST_SIDE) for side in (height, width))
    shifts = (np.arange(max(round(count * min(scale, 1)), _FEWEST) if count else 1) * pace).astype(int)
    with gpuimg.use_backend("cpu"):
        scene = np.pad(simulate.scene(_SCENE), ((0, height), (0, width + shifts[-1]), (0, 0)), "symmetric")
        clean = np.stack([scene[:height, shift : shift + width] for shift in shifts])
        if name == "volume":
            return (np.random.default_rng(0).poisson(4.0 * clean[..., 1]) + 100).astype(np.uint16)
        return simulate.signal_dependent_noise(clean if count else clean[0], gain=1)
