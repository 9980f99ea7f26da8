"""The learned quality: what it gains, what it leaves alone, and the array rules that it keeps."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import gpuimg
from gpuimg import io, metrics, simulate
from gpuimg.backend import tiling, to_host
from gpuimg.filters import _learned, _unet
from gpuimg.filters._correction import corrected
from gpuimg.kernels.convolution import convolve


def learned(image, **options):
    return gpuimg.denoise(image, quality="learned", **options)


def noisy_scene(shape=(64, 80)):
    return simulate.camera_noise(simulate.scene(shape).astype(np.float32), 12)


def test_the_weights_are_small():
    assert _unet.WEIGHTS_FILE.stat().st_size < 1.5e6


def test_the_convolution_is_one(backend):
    rng = np.random.default_rng(0)
    planes, kernel = rng.normal(size=(9, 7, 2)).astype("f4"), rng.normal(size=(3, 3, 2, 1)).astype("f4")
    expected = sum(ndimage.correlate(planes[..., c], kernel[..., c, 0], mode="constant") for c in (0, 1))
    arrays = map(backend.xp.asarray, (planes, kernel, np.float32([0.5]), planes[..., :1]))
    assert_allclose(
        to_host(convolve(*arrays, True))[..., 0], (expected + 0.5).clip(0) + planes[..., 0], atol=1e-5
    )


@pytest.mark.parametrize("seed", range(40))
def test_the_cpu_convolves_any_shape_as_numpy_does(seed):
    rng = np.random.default_rng(seed)
    (height, width, inputs, outputs), side = rng.integers(1, [70, 40, 70, 100]), rng.choice([1, 3])
    shapes = (height, width, inputs), (side, side, inputs, outputs), (outputs,), (height, width, outputs)
    planes, weights, bias, skip = (rng.standard_normal(shape, np.float32) for shape in shapes)
    results = []
    for name in ("cpu", "numpy"):
        with gpuimg.use_backend(name):
            results.append(convolve(planes, weights, bias, skip if seed % 2 else None, seed % 3 == 0))
    assert_allclose(*results, atol=1e-4 * side * inputs**0.5)


@pytest.mark.parametrize("channels", [1, slice(None)], ids=["grey", "colour"])
def test_every_backend_gives_the_same(backend, channels):
    image = noisy_scene((35, 42))[..., channels]
    with gpuimg.use_backend("numpy"):
        expected = learned(image, noise=12)
    assert metrics.mse(to_host(learned(backend.xp.asarray(image), noise=12)), expected) < 1e-2


@pytest.mark.parametrize("channels", [1, slice(None)], ids=["grey", "colour"])
def test_it_beats_best_on_white_noise(channels):
    clean = simulate.scene((160, 192))[..., channels]
    noisy = simulate.white_noise(clean, 25)
    assert metrics.psnr(clean, learned(noisy)) > metrics.psnr(clean, gpuimg.denoise(noisy, quality="best"))


def test_it_beats_best_on_phones_by_a_decibel(data):
    gains = []
    for path in sorted((data / "camera/sidd/test").glob("*_real.png"))[::10]:
        noisy, clean = (io.read(str(path).replace("_real", kind)).pixels for kind in ("_real", "_mean"))
        best = gpuimg.denoise(noisy, quality="best")
        gains.append(metrics.psnr(clean, learned(noisy)) - metrics.psnr(clean, best))
    assert np.mean(gains) > 1


def test_clipped_pixels_are_recognised_through_rounding():
    """A stage gets mixed channels, in which pixels that were clipped to one value are no longer equal."""
    rng, spectra = np.random.default_rng(0), np.full((3, 3, 8, 8), 100.0)
    noisy = rng.normal(0, 10, (3, 32, 32)).clip(0).astype(np.float32)
    rounded = noisy + rng.normal(0, 1e-5, noisy.shape).astype(np.float32)
    exact, other = (corrected(each, 0 * noisy + 4, spectra, None, np.eye(3)) for each in (noisy, rounded))
    assert_allclose(other, exact, atol=0.01)


def test_without_noise_nothing_changes():
    drawing, noisy = simulate.phantom((96, 128), levels=(0, 100, 130)), noisy_scene()
    assert_array_equal(learned(drawing), drawing)
    assert_array_equal(learned(noisy, strength=0), noisy)
    assert_allclose(learned(noisy, noise=0.01), noisy, atol=0.1)


def test_less_strength_keeps_more_grain():
    noisy = noisy_scene()
    changes = [metrics.mse(noisy, learned(noisy, strength=strength)) for strength in (0.3, 0.6, 1)]
    assert changes[0] < changes[1] < changes[2]


@pytest.mark.parametrize(("unit", "offset"), [(257, 0), (1e-12, 0), (1e12, 0), (1, 1e9)])
def test_units_and_an_offset_do_not_matter(unit, offset):
    image = noisy_scene().astype(float)
    assert metrics.mse((learned(image * unit + offset) - offset) / unit, learned(image)) < 1e-2


@pytest.mark.parametrize("shape", [(1, 1), (3, 40, 3), (9, 9), (17, 8, 3)], ids=str)
def test_any_size_keeps_its_form_and_range(shape):
    image = np.random.default_rng(0).integers(50, 200, shape).astype(np.uint8)
    result = learned(image, noise=30)
    assert (result.shape, result.dtype) == (image.shape, image.dtype)
    assert image.min() <= result.min() <= result.max() <= image.max()


def test_no_data_stays_and_does_not_spread():
    image = noisy_scene()
    image[10:30, 20:50] = np.nan
    assert_array_equal(np.isnan(learned(image)), np.isnan(image))


def test_grey_stored_as_colour_stays_grey():
    result = learned(np.dstack([noisy_scene()[..., 1]] * 3))
    assert np.ptp(result, axis=2).max() < 1e-2


def test_tiles_and_dask_chunks_leave_no_seam(monkeypatch):
    image = noisy_scene((48, 2400))
    whole, lazy = learned(image), learned(da.from_array(image, chunks=(48, 300, 3)))
    assert_allclose(lazy.compute(), whole, atol=0.5)
    monkeypatch.setitem(tiling.TILE_SAMPLES, gpuimg.get_backend().name, 3 * 48 * 800)
    assert_allclose(learned(image), whole, atol=0.5)


def test_the_network_takes_grey_in_tiles_as_small_as_those_of_colour(monkeypatch):
    """Its memory goes by the pixel."""
    monkeypatch.setitem(tiling.TILE_SAMPLES, gpuimg.get_backend().name, 3 * 48 * 1200)
    image, sizes = noisy_scene((48, 2400)), {1: [], 3: []}

    def spy(noisy, *others):
        sizes[len(noisy)].append(noisy[0].size)
        return corrected(noisy, *others)

    monkeypatch.setattr(_learned, "corrected", spy)
    learned(image)
    learned(image[..., 1])
    assert max(sizes[1] + sizes[3]) <= 48 * 600


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array], ids=["array", "lazy"])
@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((32, 32, 2), {}),
        ((32, 32, 4), {}),
        ((20, 32, 32), {"channel_axis": 0}),
        ((4, 32, 32), {"stack_axis": 0}),
    ],
    ids=["two channels", "four", "bands", "stack"],
)
def test_other_data_is_sent_to_best(wrap, shape, options):
    with pytest.raises(ValueError, match=r'photographs, not for .*use "best"'):
        learned(wrap(np.zeros(shape)), **options)
