"""gpuimg.torch gives for channels-first tensors what gpuimg gives for channels-last arrays."""

import inspect
import sys
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest

import gpuimg
from gpuimg import metrics, simulate
from tests.cuda.harness.machine import log

torch = pytest.importorskip("torch")


@cache
def scenes():
    """Two clean colour images and the same with noise, as (2, 48, 64, 3) bytes."""
    with gpuimg.use_backend("numpy"):
        clean = np.stack([simulate.scene((48, 64)), simulate.scene((48, 64))[::-1]])
        return clean, simulate.white_noise(clean, 10)


def tensor(images):
    return torch.from_numpy(np.moveaxis(images, -1, -3).copy())


def original(name):
    return getattr(gpuimg if hasattr(gpuimg, name) else metrics, name)


def images_for(name):
    return scenes() if "reference" in inspect.signature(original(name)).parameters else scenes()[1:]


def assert_same(result, expected):
    if isinstance(expected, gpuimg.Analysis):
        result, expected = result.noise, expected.noise
    if isinstance(expected, gpuimg.NoiseModel):
        np.testing.assert_allclose(result.sigma, expected.sigma, rtol=1e-5)
        return
    expected = np.moveaxis(expected, -1, -3) if expected.ndim == 4 else expected
    np.testing.assert_allclose(result.numpy(), expected, rtol=1e-5, atol=1e-6, strict=True)


def test_it_has_the_metrics_and_the_three_main_calls_with_all_their_options():
    def parameters(function):
        return [
            (each.name, each.kind, each.default) for each in inspect.signature(function).parameters.values()
        ]

    assert set(gpuimg.torch.__all__) == {"denoise", "estimate_noise", "analyze", *metrics.__all__}
    for name in gpuimg.torch.__all__:
        assert parameters(getattr(gpuimg.torch, name)) == parameters(original(name))


@pytest.mark.parametrize("name", gpuimg.torch.__all__)
def test_a_batch_of_tensors_gets_what_its_arrays_get(backend, name):
    images = images_for(name)
    assert_same(getattr(gpuimg.torch, name)(*map(tensor, images)), original(name)(*images))


def test_one_image_gives_a_metric_without_axes():
    clean, noisy = (images[0, ..., 0] for images in scenes())
    result = gpuimg.torch.psnr(torch.tensor(clean), torch.tensor(noisy))
    assert result.shape == () and result.item() == metrics.psnr(clean, noisy)


@pytest.mark.parametrize("dtype", ["bfloat16", "float16", "float32", "float64"])
def test_the_dtype_is_kept_and_gradients_are_left_behind(dtype):
    image = (tensor(scenes()[1][0]) / 255).to(getattr(torch, dtype)).requires_grad_()
    before = image.detach().clone()
    result = gpuimg.torch.denoise(image * 1, noise=torch.tensor(0.04, dtype=image.dtype, requires_grad=True))
    assert (result.dtype, result.shape, result.requires_grad) == (image.dtype, image.shape, False)
    expected = gpuimg.denoise(before.double().numpy(), noise=0.04, channel_axis=0)
    np.testing.assert_allclose(result.double().numpy(), expected, atol=0.01)
    assert torch.equal(image, before)
    assert gpuimg.torch.mse(image, before).item() == 0


@pytest.mark.parametrize(
    ("shape", "options", "channel_axis"),
    [
        ((6, 24, 24), {}, 0),
        ((6, 24, 24), {"channel_axis": None}, None),
        ((24, 24, 3), {"channel_axis": -1}, -1),
        ((6, 24, 24), {"stack_axis": 0}, None),
        ((4, 2, 24, 24), {"stack_axis": 0, "repair": ["spikes"]}, 1),
        ((1, 2, 4, 24, 24), {"stack_axis": -3, "quality": "fast", "strength": 2}, 1),
    ],
)
def test_the_channels_come_before_the_rows_unless_they_are_named(shape, options, channel_axis):
    values = np.random.default_rng(0).normal(0, 1, shape).astype(np.float32)
    values[..., 5, 1] = 100
    expected = gpuimg.denoise(values, noise=1, **options | {"channel_axis": channel_axis})
    np.testing.assert_array_equal(gpuimg.torch.denoise(torch.tensor(values), noise=1, **options), expected)


def test_the_plain_call_still_gives_an_array_for_a_tensor():
    assert type(gpuimg.denoise(torch.ones(9, 9), noise=1)) is np.ndarray


def test_what_is_no_tensor_or_on_two_devices_is_refused():
    with pytest.raises(TypeError, match=r"not ndarray.*as_tensor"):
        gpuimg.torch.denoise(np.ones((9, 9)))
    with pytest.raises(ValueError, match="on cpu and the image on meta"):
        gpuimg.torch.mse(torch.ones(9, 9), torch.ones(9, 9, device="meta"))


STREAM = 4321


@pytest.fixture
def as_if_on_cuda(monkeypatch):
    """PyTorch without CUDA cannot make such a tensor, so this one only claims to be on device 1."""

    class Claiming(torch.Tensor):
        device = torch.device("cuda", 1)

        def to(self, *args):
            return self

    def moved(self, *args):
        return self.as_subclass(Claiming)

    monkeypatch.setattr(torch.cuda, "current_stream", lambda device: SimpleNamespace(cuda_stream=STREAM))
    monkeypatch.setattr(torch.Tensor, "to", moved)
    return lambda images: moved(tensor(images))


@pytest.mark.parametrize("name", gpuimg.torch.__all__)
def test_a_cuda_tensor_is_worked_on_in_pytorchs_stream(virtual_cupy, as_if_on_cuda, monkeypatch, name):
    def from_dlpack(array):
        assert array.device.id == 1
        lent.append(array.get())
        return torch.from_numpy(lent[-1])

    images, lent = images_for(name), []
    tensors, expected = list(map(as_if_on_cuda, images)), original(name)(*images)
    monkeypatch.setattr(gpuimg.torch, "adopt", lambda values: virtual_cupy.asarray(values.numpy()))
    monkeypatch.setattr(torch, "from_dlpack", from_dlpack)
    log.reset()
    result = getattr(gpuimg.torch, name)(*tensors)
    for memory in lent:  # CuPy's pool reuses it, so the result must be in PyTorch's own
        memory[...] = 0
    assert_same(result, expected)
    assert {stream for _, stream in log.timeline} == {STREAM}


def test_without_cupy_a_cuda_tensor_goes_through_the_host_with_a_warning(as_if_on_cuda, monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.warns(UserWarning, match="needs CuPy.*to the host and back") as caught:
        result = gpuimg.torch.denoise(as_if_on_cuda(scenes()[1]), noise=10)
    assert result.device.type == "cuda" and caught[0].filename == __file__
    assert_same(result, gpuimg.denoise(scenes()[1], noise=10))
