"""The network of ``quality="learned"``: a small U-Net on half, quarter and eighth resolution.

Arrays are (..., height, width, channels). ``python -m bench.fit.learned`` fits the weights by running `unet`
on PyTorch's tensors, with PyTorch's convolution.
"""

import math
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np

from ..backend import Array, namespace
from ..backend.tables import table
from ..kernels.convolution import convolve

WEIGHTS_FILE = Path(__file__).with_name("learned.npz")

Layer = Callable[..., Array]
"""``layer(name, planes, skip=None, rectify=False)`` is `convolve` with the weights of that name."""


def unet(layer: Layer, fine: Array, middle: Array, coarse: Array, spectrum: Array) -> Array:
    """From inputs at full, quarter and eighth resolution, and a (..., 1, 1, n) spectrum of the noise."""

    def residual_block(name: str, planes: Array) -> Array:
        return layer(f"{name}2", layer(f"{name}1", planes, rectify=True), skip=planes)

    noise = layer("spectrum", spectrum, rectify=True)
    half = layer("enter", pixel_unshuffle(fine), skip=layer("half_noise", noise))
    # A skip connection stays unshuffled, so that a layer can add it.
    half = pixel_unshuffle(residual_block("half_down", half))
    quarter = layer("to_quarter", half, skip=layer("middle", middle, skip=layer("quarter_noise", noise)))
    quarter = pixel_unshuffle(residual_block("quarter_down", quarter))
    eighth = layer("to_eighth", quarter, skip=layer("coarse", coarse, skip=layer("eighth_noise", noise)))
    eighth = residual_block("eighth", eighth)
    quarter = residual_block("quarter_up", pixel_shuffle(layer("from_eighth", eighth, skip=quarter)))
    half = pixel_shuffle(layer("from_quarter", quarter, skip=half))
    half = residual_block("half_up", half)
    return pixel_shuffle(layer("leave", half))


def run_shipped(fine: Array, middle: Array, coarse: Array, spectrum: np.ndarray) -> Array:
    """`unet` on one image, with the weights that are shipped."""
    xp, weights = namespace(fine), _shipped_weights()

    def layer(name: str, planes: Array, skip: Array | None = None, rectify: bool = False) -> Array:
        matrix, bias = table(xp, weights[name]), table(xp, weights[f"{name}_bias"])
        if skip is not None and skip.shape[:2] != planes.shape[:2]:  # one value for all pixels is a bias
            bias, skip = bias + skip[0, 0], None
        side = math.isqrt(len(matrix) // planes.shape[-1])
        return convolve(planes, matrix.reshape(side, side, -1, len(bias)), bias, skip, rectify)

    return unet(layer, fine, middle, coarse, table(xp, spectrum))


@cache
def _shipped_weights() -> dict[str, np.ndarray]:
    """The file has PyTorch's order, with the outputs first."""
    with np.load(WEIGHTS_FILE) as stored:
        return {name: values.T.astype(np.float32, "C") for name, values in stored.items()}


def pixel_unshuffle(planes: Array) -> Array:
    """Each 2x2 pixels as one, with four times the channels."""
    *batch, height, width, channels = planes.shape
    cells = planes.reshape(*batch, height // 2, 2, width // 2, 2 * channels).swapaxes(-3, -2)
    return cells.reshape(*batch, height // 2, width // 2, 4 * channels)


def pixel_shuffle(planes: Array) -> Array:
    """The reverse of `pixel_unshuffle`."""
    *batch, height, width, channels = planes.shape
    cells = planes.reshape(*batch, height, width, 2, channels // 2).swapaxes(-3, -2)
    return cells.reshape(*batch, 2 * height, 2 * width, channels // 4)
