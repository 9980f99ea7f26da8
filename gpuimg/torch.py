"""gpuimg for PyTorch's tensors: channels first, and results on the tensor's own device.

A tensor is (H, W) or (..., C, H, W), unless ``channel_axis`` says otherwise. A CUDA tensor is worked on where
it lies, on PyTorch's current stream. Gradients are not followed: a result never has one.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from . import metrics, pipeline
from .backend import ChannelAxis, StackAxis
from .backend.foreign import adopt, queued_on
from .backend.warning import warn
from .noise import NoiseModel
from .noise import estimate_noise as _estimate_noise

if TYPE_CHECKING:
    import torch

Tensor: TypeAlias = "torch.Tensor"

__all__ = [
    "analyze",
    "denoise",
    "estimate_noise",
    "luma",
    "mse",
    "psnr",
    "psnr_hvs",
    "psnr_hvs_m",
    "ssim",
    "uiqi",
    "uiqi_map",
]


def denoise(
    image: Tensor,
    *,
    noise: Any = None,
    quality: str = "balanced",
    strength: float = 1.0,
    repair: str | Iterable[str] = (),
    grain: float = 0.0,
    dtype: Any = None,
    stack_axis: StackAxis = None,
    channel_axis: ChannelAxis = "auto",
    progress: Callable[[float], object] | None = None,
) -> Tensor:
    """`gpuimg.denoise`, giving a tensor of the image's shape on its device. ``dtype`` may be PyTorch's."""

    def clean(array: Any, stack_axis: StackAxis, channel_axis: ChannelAxis) -> Any:
        return pipeline.denoise(
            array,
            noise=host_noise(noise),
            quality=quality,
            strength=strength,
            repair=repair,
            grain=grain,
            dtype=host_dtype(dtype),
            stack_axis=stack_axis,
            channel_axis=channel_axis,
            progress=progress,
        )

    return denoise_tensor(clean, image, stack_axis, channel_axis, keeps_dtype=dtype is None)


def denoise_tensor(
    clean: Callable[[Any, StackAxis, ChannelAxis], Any],
    image: Tensor,
    stack_axis: StackAxis,
    channel_axis: ChannelAxis,
    *,
    keeps_dtype: bool,
) -> Tensor:
    """Put a tensor through a function of arrays and their axes. It is not public."""
    with _arrays(image) as (array,):
        result = _tensor(clean(array, stack_axis, _channels(image, channel_axis, stack_axis)), image)
    return result.to(image.dtype) if keeps_dtype else result


def host_noise(noise: Any) -> Any:
    """A tensor of sigma as a NumPy array. It is not public."""
    return noise.detach().cpu().double().numpy() if hasattr(noise, "detach") else noise


def host_dtype(dtype: Any) -> Any:
    """The name of one of PyTorch's types, which NumPy has too if it has the type. It is not public."""
    return str(dtype).removeprefix("torch.") if type(dtype).__module__ == "torch" else dtype


def estimate_noise(
    image: Tensor,
    *,
    family: str | None = None,
    stack_axis: StackAxis = None,
    channel_axis: ChannelAxis = "auto",
) -> NoiseModel:
    """`gpuimg.estimate_noise`. The model serves tensors and arrays alike."""
    with _arrays(image) as (array,):
        channel_axis = _channels(image, channel_axis, stack_axis)
        return _estimate_noise(array, family=family, channel_axis=channel_axis, stack_axis=stack_axis)


def analyze(
    image: Tensor, *, stack_axis: StackAxis = None, channel_axis: ChannelAxis = "auto"
) -> pipeline.Analysis:
    """`gpuimg.analyze`."""
    with _arrays(image) as (array,):
        channel_axis = _channels(image, channel_axis, stack_axis)
        return pipeline.analyze(array, channel_axis=channel_axis, stack_axis=stack_axis)


def mse(reference: Tensor, image: Tensor, *, channel_axis: ChannelAxis = "auto") -> Tensor:
    """`gpuimg.metrics.mse`, as a tensor over the batch axes."""
    return _compare(metrics.mse, reference, image, channel_axis)


def psnr(
    reference: Tensor, image: Tensor, *, data_range: float | None = None, channel_axis: ChannelAxis = "auto"
) -> Tensor:
    """`gpuimg.metrics.psnr`, as a tensor over the batch axes."""
    return _compare(metrics.psnr, reference, image, channel_axis, data_range=data_range)


def psnr_hvs(
    reference: Tensor, image: Tensor, *, data_range: float | None = None, channel_axis: ChannelAxis = "auto"
) -> Tensor:
    """`gpuimg.metrics.psnr_hvs`, as a tensor over the batch axes."""
    return _compare(metrics.psnr_hvs, reference, image, channel_axis, data_range=data_range)


def psnr_hvs_m(
    reference: Tensor, image: Tensor, *, data_range: float | None = None, channel_axis: ChannelAxis = "auto"
) -> Tensor:
    """`gpuimg.metrics.psnr_hvs_m`, as a tensor over the batch axes."""
    return _compare(metrics.psnr_hvs_m, reference, image, channel_axis, data_range=data_range)


def ssim(
    reference: Tensor, image: Tensor, *, data_range: float | None = None, channel_axis: ChannelAxis = "auto"
) -> Tensor:
    """`gpuimg.metrics.ssim`, as a tensor over the batch axes."""
    return _compare(metrics.ssim, reference, image, channel_axis, data_range=data_range)


def uiqi(reference: Tensor, image: Tensor, *, channel_axis: ChannelAxis = "auto") -> Tensor:
    """`gpuimg.metrics.uiqi`, as a tensor over the batch axes."""
    return _compare(metrics.uiqi, reference, image, channel_axis)


def uiqi_map(reference: Tensor, image: Tensor, *, channel_axis: ChannelAxis = "auto") -> Tensor:
    """`gpuimg.metrics.uiqi_map`, as a float32 tensor."""
    return _compare(metrics.uiqi_map, reference, image, channel_axis)


def luma(rgb: Tensor, *, data_range: float | None = None, channel_axis: ChannelAxis = "auto") -> Tensor:
    """`gpuimg.metrics.luma`, as a tensor without the channel axis."""
    with _arrays(rgb) as (array,):
        result = metrics.luma(array, data_range=data_range, channel_axis=_channels(rgb, channel_axis))
        return _tensor(result, rgb).to(rgb.dtype)


def _compare(
    metric: Callable[..., Any], reference: Tensor, image: Tensor, channel_axis: ChannelAxis, **options: Any
) -> Tensor:
    with _arrays(reference, image) as arrays:
        return _tensor(metric(*arrays, channel_axis=_channels(image, channel_axis), **options), image)


def _channels(image: Tensor, channel_axis: ChannelAxis, stack_axis: StackAxis = None) -> ChannelAxis:
    """Unless they are named, the channels come just before the rows, a stack's axes aside."""
    if not (isinstance(channel_axis, str) and channel_axis == "auto"):
        return channel_axis
    named = stack_axis if isinstance(stack_axis, tuple | list) else [stack_axis]
    others = [axis for axis in range(image.ndim) if axis not in named and axis - image.ndim not in named]
    return others[-3] if len(others) >= 3 else None


@contextmanager
def _arrays(*tensors: Tensor) -> Iterator[list[Any]]:
    """The tensors' values as NumPy or CuPy arrays, with no copy where the type and the device allow."""
    import torch

    for tensor in tensors:
        if not isinstance(tensor, torch.Tensor):
            raise TypeError(
                f"gpuimg.torch takes tensors, not {type(tensor).__name__}; convert it with torch.as_tensor, "
                "or call the function of the same name in gpuimg or gpuimg.metrics"
            )
    first, last = tensors[0].device, tensors[-1].device
    if first != last:
        raise ValueError(f"the reference is on {first} and the image on {last}; move one with .to(device)")
    # NumPy has neither bfloat16 nor the 8-bit floats, and float32 holds them all.
    shared = torch.float16, torch.float32, torch.float64
    values = [
        t.detach() if t.dtype in shared or not t.is_floating_point() else t.detach().float() for t in tensors
    ]
    with ExitStack() as stack:
        if in_place := first.type == "cuda":
            try:
                stack.enter_context(queued_on(first.index, torch.cuda.current_stream(first).cuda_stream))
            except RuntimeError as error:
                warn(f"{error} Copying the tensor to the host and back instead.")
                in_place = False
        yield [
            adopt(tensor.resolve_neg().resolve_conj()) if in_place else tensor.numpy(force=True)
            for tensor in values
        ]


def _tensor(result: Any, like: Tensor) -> Tensor:
    import torch

    if not isinstance(result, float | np.ndarray):
        # A copy that PyTorch owns: `record_stream` cannot stop CuPy's pool from reusing its own memory.
        return torch.from_dlpack(result).clone()
    tensor = torch.from_numpy(np.asarray(result))
    lacks_float64 = like.device.type == "mps" and tensor.dtype == torch.float64
    return tensor.to(like.device, torch.float32 if lacks_float64 else None)
