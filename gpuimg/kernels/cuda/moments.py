"""Launches ``moments.cu``."""

import numpy as np

from ...backend import Array, namespace
from ...backend.cuda.launch import Module

_MOMENTS = Module(__file__)


def window_variance(images: Array, size: int) -> Array:
    count, height, width, channels = images.shape
    out = namespace(images).empty(images.shape, np.float32)
    tiles = _MOMENTS.tiles((count, height, width * channels))
    _MOMENTS.launch("window_variance", tiles, images, out, height, width * channels, channels, size)
    return out


def window_similarity(reference: Array, image: Array, weights: np.ndarray, c1: float, c2: float) -> Array:
    size = len(weights)
    out = namespace(image).empty(image[:, size - 1 :, size - 1 :].shape, np.float32)
    arguments = reference, image, out, *image.shape[1:], weights, c1, c2
    _MOMENTS.launch("window_similarity", _MOMENTS.tiles(out.shape), *arguments, SIZE=size)
    return out
