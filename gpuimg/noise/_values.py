"""The values in some of a sample's blocks, and the range of them that a viewer sees."""

import numpy as np

from ..backend import Array, namespace, to_host
from ..backend.tables import table
from ..kernels.dct import BLOCK
from ._batch import SampleBatch
from ._blocks import live_channels, whole_blocks
from ._sample import Sample

_VALUES, _FEWEST_BLOCKS = 2**17, 128  # are looked at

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
    rows, columns = np.divmod(chosen, width // BLOCK)
    places = (rows[:, None] * BLOCK + np.arange(BLOCK)) * (width // BLOCK) + columns[:, None]
    lines = data.reshape(images, count, -1, BLOCK)  # one take of whole rows of blocks is one launch
    values = to_host(lines.take(table(namespace(data), places), axis=2)).reshape(
        images, count, most, BLOCK**2
    )
    return [own[:, (own != own[..., :1]).any(axis=(0, 2))] for own in values]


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
