"""What the values in a sample's blocks say: whether they are distributed as noise, and what a viewer sees."""

import numpy as np

from ..backend import Array, namespace, to_host
from ..kernels.dct import BLOCK
from ..kernels.shrink import GAIN_CELL
from ._batch import SampleBatch
from ._blocks import expected_noise, live_channels, whole_blocks
from ._channels import brightness_weights
from ._model import NoiseModel
from ._sample import Sample

_VALUES, _FEWEST_BLOCKS = 2**17, 128  # are looked at

_EXPLAINED = 3  # a block with up to this many times a model's variance is mostly filtered away
_FEWEST = 12  # blocks, for a finding to count
_CLIPPED = 0.1  # of a block at its lowest value: its floor is then black, or a count of no photons
_FLOOR = 0.02  # the quantile of the blocks' lowest values that stands for no light
_MOST_SKEW, _ERRORS = 0.1, 3  # of the logarithm, and standard errors beyond it. Speckle has 0 to -1.

INVISIBLE = 10 ** (-45 / 20)
"""Noise this far below the range that is shown cannot be seen."""

_SHOWN_LEVELS = 256
_WINDOW = 0.25  # of the blocks


def block_values(sample: Sample) -> np.ndarray:
    """(channels, blocks, 64) on the host: an even choice of the blocks, less padding and no-data."""
    return _values_of(sample.data[None], whole_blocks(sample.missing, sample.data.shape))[0]


def each_block_values(batch: SampleBatch) -> list[np.ndarray]:
    """The same for each image of a batch. A device is waited for once, unless there is no-data."""
    if batch.missing is not None:
        return [block_values(batch.sample(image)) for image in range(len(batch.data))]
    return _values_of(batch.data, whole_blocks(None, batch.data.shape[1:]))


def _values_of(data: Array, whole: np.ndarray) -> list[np.ndarray]:
    images, count, _, _, width = data.shape
    chosen = np.flatnonzero(whole[live_channels(whole)].all(axis=0))
    most = min(max(_VALUES // (count * BLOCK**2), _FEWEST_BLOCKS), len(chosen))
    chosen = chosen[np.linspace(0, len(chosen) - 1, most).astype(int)]
    rows, columns = namespace(data).asarray(np.array(np.divmod(chosen, width // BLOCK)))
    grid = data.reshape(images * count, -1, BLOCK, width // BLOCK, BLOCK)
    values = to_host(grid[:, rows, :, columns]).reshape(most, images, count, BLOCK**2).transpose(1, 2, 0, 3)
    return [own[:, (own != own[..., :1]).any(axis=(0, 2))] for own in values]


def is_made_of_peaks(values: np.ndarray, model: NoiseModel, sample: Sample) -> bool:
    """Whether the bright blocks that a model takes for noise are peaks on a floor, as crowded stars are.

    Their variance rises with brightness as steeply as that of speckle, and their spectrum may be the same.
    But speckle has dark holes as well as peaks, so its logarithm is never skewed upwards. Nor is that of
    any other noise, unless it is clipped.
    """
    if values.shape[1] < 2 * _FEWEST:
        return False
    mixing = model._parts.mixing
    weights = brightness_weights(mixing)
    cells = values.reshape(len(values), -1, 2, GAIN_CELL, 2, GAIN_CELL).mean(axis=(3, 5))  # as in the filter
    brightness = weights @ cells.reshape(len(values), -1)
    variance, gain = (each[0] for each in expected_noise(model, sample, brightness))
    brightness, gain = (each.reshape(-1, 4).mean(axis=1) for each in (brightness[0], gain))
    found = np.tensordot(mixing[0].astype(np.float32), values, 1).var(axis=1)
    light = np.tensordot(weights[0].astype(np.float32), values, 1)
    is_bright = brightness >= np.median(brightness)
    is_clipped = (light == light.min(axis=1, keepdims=True)).mean(axis=1) > _CLIPPED
    explained = is_bright & ~is_clipped & (found < _EXPLAINED * variance[1:].mean() * gain)
    if explained.sum() < _FEWEST:
        return False
    light = (light[explained] - np.quantile(light.min(axis=1), _FLOOR)).astype(np.float64)
    logs = np.log(np.maximum(light, abs(light).mean(axis=1, keepdims=True) / BLOCK**2 + 1e-30))
    logs -= logs.mean(axis=1, keepdims=True)
    squares = logs * logs
    skew = (squares * logs).mean(axis=1) / (squares.mean(axis=1) ** 1.5 + 1e-30)
    return bool(skew.mean() - _ERRORS * skew.std() / np.sqrt(len(skew)) > _MOST_SKEW)


def shown_range(values: np.ndarray, sample: Sample) -> float:
    """From black to white when the image is looked at, in its units.

    An 8-bit picture is shown whole. Deeper data is shown through a window on what most of it holds, as the
    brain is in a CT scan, so that neither bone nor a star counts. The window is at least 256 levels wide.
    """
    if not values.size:
        return 0.0
    whole = np.quantile(values.max(axis=(0, 2)), 0.9) - np.quantile(values.min(axis=(0, 2)), 0.1)
    means = np.sort(values.mean(axis=(0, 2)))
    count = int(_WINDOW * len(means))
    window = (means[count:] - means[: len(means) - count]).min() / _WINDOW
    steps = np.diff(np.unique(values[np.ptp(values[..., 0], axis=1).argmax(), :, ::4]))
    return float(min(whole, max(window, _SHOWN_LEVELS * steps.min(initial=whole))) * sample.scale)
