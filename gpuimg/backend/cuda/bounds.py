"""Launches ``bounds.cu``."""

from ..arrays import Array
from ..bounds import RANGE_CELL, ends
from .launch import Module

_BOUNDS = Module(__file__)


def confine(values: Array, pixels: Array, valid: Array | None) -> Array:
    *images, height, width, channels = pixels.shape
    tiles = _BOUNDS.tiles((*images, channels, height, width))
    _BOUNDS.launch(
        "confine", tiles, values, pixels, valid, *pixels.shape[-3:], *ends(pixels.dtype), CELL=RANGE_CELL
    )
    return values
