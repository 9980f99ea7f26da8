"""Small stages that wrap a denoiser: in the noise's components, on its stabilised scale, and with grain."""

from collections.abc import Callable

import numpy as np

from ..backend import Array, Block, Stage, around
from ..kernels.mixing import mix
from ..noise.internal import STABILISER_FOOTPRINT

_LUMA = np.array([0.299, 0.587, 0.114])  # BT.601

Entered = tuple[Block, Callable[[Array], Array]]


def decorrelated(inner: Stage) -> Stage:
    """Where this would be the outermost stage, the executor does the same more cheaply: see `Task.mixing`."""

    def enter(block: Block) -> Entered:
        mixing = block.noise.mixing
        return block._replace(data=mix(mixing, block.data)), lambda result: mix(np.linalg.inv(mixing), result)

    return around(inner, enter, inner.footprint)


def stabilised(inner: Stage) -> Stage:
    """Through the model's variance-stabilising transform, and back."""

    def enter(block: Block) -> Entered:
        data, inverse = block.noise.stabiliser.transform(block)
        return block._replace(data=data), inverse

    return around(inner, enter, STABILISER_FOOTPRINT.then(inner.footprint))


def with_grain(inner: Stage, share: float) -> Stage:
    """Put back a share of the luma of what was removed, alike in every channel so that it has no colour."""

    def enter(block: Block) -> Entered:
        channels = block.data.shape[1]
        luma = _LUMA if channels == len(_LUMA) else np.full(channels, 1 / channels)
        return block, lambda result: result + mix(share * luma[None, None], block.data - result)

    return around(inner, enter, inner.footprint)
