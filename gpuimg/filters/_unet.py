"""The network of ``quality="learned"``: a small U-Net on half, quarter and eighth resolution.

Arrays are (..., height, width, channels), and every layer is a matrix product.
``python -m bench.fit.learned`` fits the weights by running `correction` on PyTorch's tensors.
"""

from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path

import numpy as np

from ..backend import Array, namespace
from ..backend.tiling import strip_samples

WEIGHTS_FILE = Path(__file__).with_name("learned.npz")

LAYERS = ("enter", "fine", "down", "middle", "bottom1", "bottom2", "bottom3", "rise", "leave")
"""Those that have a bias, which depends on the noise's spectrum."""

Convolution = Callable[[Array, Array, Array | None], Array]


def convolve(planes: Array, matrix: Array, bias: Array | None) -> Array:
    """A 3x3 convolution with zeros outside. With a bias, that is added and the result is rectified."""
    xp, (height, width, channels) = namespace(planes), planes.shape
    padded = xp.zeros((height + 2, width + 2, channels), np.float32)
    padded[1:-1, 1:-1] = planes
    row, pixel, sample = padded.strides
    shape, strides = (height, width, 3, 3 * channels), (row, pixel, row, sample)
    windows = xp.lib.stride_tricks.as_strided(padded, shape, strides)
    result = xp.empty((height, width, matrix.shape[1]), np.float32)
    rows = max(strip_samples(planes) // (width * len(matrix)), 1)
    for top in range(0, height, rows):
        out = result[top : top + rows].reshape(-1, matrix.shape[1])
        xp.matmul(xp.ascontiguousarray(windows[top : top + rows]).reshape(len(out), -1), matrix, out=out)
        if bias is not None:
            xp.maximum(xp.add(out, bias.reshape(-1), out=out), np.float32(0), out=out)
    return result


def correction(
    weights: Mapping[str, Array],
    fine: Array,
    coarse: Array,
    spectrum: Array,
    convolve: Convolution = convolve,
) -> Array:
    """From the `gathered` inputs at full resolution, those at an eighth, and a (..., 1, 1, n) spectrum."""
    noise = (spectrum @ weights["spectrum"] + weights["spectrum_bias"]).clip(0, None)
    bias = {name: noise @ weights[f"{name}_noise"] + weights[f"{name}_bias"] for name in LAYERS}

    def layer(name: str, planes: Array) -> Array:
        return convolve(planes, weights[name], bias[name])

    half = layer("enter", fine)
    quarter = _each(gathered(half), weights["fine"]) + bias["fine"]
    quarter = quarter + layer("middle", quarter)
    eighth = _each(gathered(quarter), weights["down"]) + _each(coarse, weights["coarse"]) + bias["down"]
    for name in ("bottom1", "bottom2", "bottom3"):
        eighth = eighth + layer(name, eighth)
    quarter = layer("rise", quarter + scattered(_each(eighth, weights["up1"])))
    half = half + scattered(_each(quarter, weights["up2"]))
    del quarter, eighth  # the next layer is where memory peaks
    half = layer("leave", half)
    return convolve(half, weights["out"], None)


def gathered(planes: Array) -> Array:
    """Each 2x2 pixels as one, with four times the channels."""
    *batch, height, width, channels = planes.shape
    cells = planes.reshape(*batch, height // 2, 2, width // 2, 2 * channels).swapaxes(-3, -2)
    return cells.reshape(*batch, height // 2, width // 2, 4 * channels)


def scattered(planes: Array) -> Array:
    """The reverse of `gathered`."""
    *batch, height, width, channels = planes.shape
    cells = planes.reshape(*batch, height, width, 2, channels // 2).swapaxes(-3, -2)
    return cells.reshape(*batch, 2 * height, 2 * width, channels // 4)


def _each(planes: Array, matrix: Array) -> Array:
    """The matrix applied to each pixel, in one product."""
    return (planes.reshape(-1, planes.shape[-1]) @ matrix).reshape(*planes.shape[:-1], -1)


@cache
def shipped_weights() -> dict[str, np.ndarray]:
    with np.load(WEIGHTS_FILE) as stored:
        return {name: values.astype(np.float32) for name, values in stored.items()}
