"""`denoise` as an object, for arrays and for tensors."""

import sys
from collections.abc import Iterable
from typing import Any

from .backend import ChannelAxis, StackAxis
from .pipeline.internal import Recipe, Repeated
from .torch import denoise_tensor, host_dtype, host_noise


class Denoiser:
    """`denoise` with its options chosen once, to call on array after array, as in a data loader.

    It keeps its tables on the device between calls. Given a `NoiseModel` for as many channels as the images
    have, it only queues work for a device array, and never waits. A PyTorch tensor has its channels first and
    comes back as a tensor, as with `gpuimg.torch.denoise`.

    Examples
    --------
    >>> import numpy as np, gpuimg
    >>> denoiser = Denoiser(noise=gpuimg.NoiseModel.white(10), quality="fast")
    >>> frames = np.random.default_rng(0).normal(100, 10, (3, 64, 64))
    >>> [bool(denoiser(frame).std() < 3) for frame in frames]
    [True, True, True]
    """

    def __init__(
        self,
        *,
        noise: Any = None,
        quality: str = "balanced",
        strength: float = 1.0,
        repair: str | Iterable[str] = (),
        grain: float = 0.0,
        dtype: Any = None,
        stack_axis: StackAxis = None,
        channel_axis: ChannelAxis = "auto",
    ) -> None:
        recipe = Recipe.checked(
            noise=host_noise(noise),
            quality=quality,
            strength=strength,
            repair=repair,
            grain=grain,
            dtype=host_dtype(dtype),
        )
        self._clean, self._axes, self._dtype = Repeated(recipe), (stack_axis, channel_axis), recipe.dtype

    def __call__(self, image: Any) -> Any:
        if isinstance(image, getattr(sys.modules.get("torch"), "Tensor", ())):
            return denoise_tensor(self._clean, image, *self._axes, keeps_dtype=self._dtype is None)
        return self._clean(image, *self._axes)
