"""Every kind of data takes one way, so options compose, and memory, streams and Dask agree."""

import itertools
import warnings
from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import gpuimg
from gpuimg import NoiseModel, simulate
from gpuimg.backend import Block, Footprint, Reach, per_block, stream, tiling
from gpuimg.backend.layout import Layout
from gpuimg.backend.stage import Place
from gpuimg.backend.units import Units
from gpuimg.filters import internal as filters
from gpuimg.noise._model import block_noise, white_variance
from gpuimg.pipeline.internal import Recipe, clean

SIGMA = 12
AGREEMENT = 0.05 * SIGMA  # docs/api.md states it


def scene(shape, channels=1, slices=(), seed=0):
    """(*slices, height, width, channels), drifting by a pixel from one slice to the next."""
    (height, width), count = shape, int(np.prod(slices))
    wide = ndimage.gaussian_filter(simulate.scene((height, width + count), rng=seed), (1, 1, 0))
    mixing = np.random.default_rng(0).random((3, channels))
    frames = [wide[:, start : start + width] @ (mixing / mixing.sum(axis=0)) for start in range(count)]
    return np.reshape(frames, (*slices, height, width, channels))


def with_noise(truth, seed=0):
    return (truth + np.random.default_rng(seed).normal(0, SIGMA, truth.shape)).astype(np.float32)


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))


def streamed(pixels, stack_axes, **options):
    """Of (*slices, height, width, channels), read a slice at a time."""
    layout = Layout(pixels.ndim - 1, stack_axes)
    arranged = layout.arrange(pixels)
    source = stream.StreamSource(lambda *at: arranged[at], arranged.shape, pixels.dtype, layout)
    return np.reshape(list(clean(source, Recipe.checked(**options))), pixels.shape)


def one_block(stage, data, model, start=0, whole=None):
    place = Place((0, 0, 0, start), (1, 1, *data.shape[2:]), (1, 1, data.shape[2], whole or data.shape[3]))
    noise = block_noise([model], Units(np.zeros(1), 1.0))
    return next(stage.apply(iter([Block(np.ascontiguousarray(data), None, place, noise)])))


def coarse_model(scales):
    variance = np.repeat(white_variance(np.ones(1))[:1], scales, 0) * 0.5 ** np.arange(scales).reshape(
        -1, 1, 1, 1
    )
    return NoiseModel(NoiseModel.white(SIGMA)._parts._replace(variance=variance))


def phases_model():
    return NoiseModel.white([SIGMA] * 4)


NOTHING = per_block(lambda block: block.data * np.float32(0.99), Footprint())
STAGES = {
    "fast": (lambda: filters.multiscale(filters.QUALITIES["fast"], 3), lambda: NoiseModel.white(SIGMA)),
    "best": (lambda: filters.multiscale(filters.QUALITIES["best"], 3), lambda: NoiseModel.white(SIGMA)),
    "five scales": (lambda: filters.multiscale(filters.QUALITIES["balanced"], 5), lambda: coarse_model(5)),
    "learned": (lambda: filters.learned(3), lambda: NoiseModel.white(SIGMA)),
    "stabilised": (lambda: filters.stabilised(NOTHING), lambda: NoiseModel.speckle(4)),
    "mosaic": (
        lambda: filters.mosaic(filters.multiscale(filters.QUALITIES["fast"], 3), cycle_spin=True),
        phases_model,
    ),
}


@pytest.mark.parametrize("name", STAGES)
def test_each_stages_halo_is_large_enough_and_none_would_not_do(name):
    stage, model = (make() for make in STAGES[name])
    halo = stage.footprint.plane.overlap
    start, height = 2 * halo, 128 if name == "five scales" else 64
    data = with_noise(scene((height, start + 2 * halo))).clip(1).transpose(2, 0, 1)[None]
    whole = one_block(stage, data, model)[..., start:]

    def part(halo):
        return one_block(stage, data[..., start - halo :], model, start - halo, data.shape[3])[..., halo:]

    assert abs(part(halo) - whole).max() < AGREEMENT / 10 < abs(part(0) - whole).max()


def test_footprints_add_up_in_a_chain_and_take_the_widest_side_by_side():
    one, other = Footprint(Reach(10, 4), Reach(3)), Footprint(Reach(6, 6), sample_bytes=99)
    assert one.then(other) == Footprint(Reach(16, 12), Reach(3), sample_bytes=99)
    assert one.beside(other) == Footprint(Reach(10, 12), Reach(3), sample_bytes=99)
    assert one.enlarged(2).plane == Reach(20, 8)


def drawn(seed):
    """Pixels with their channels last, their truth, the stack axes, and some options."""
    rng = np.random.default_rng(seed)
    slices = [(), (), (9,), (3, 5)][seed % 4]
    kind = ["grey", "colour", "mosaic", "bands"][seed // 4 % 4]
    truth = scene((40, 56), {"colour": 3, "mosaic": 3, "bands": 18}.get(kind, 1), slices, seed)
    if kind == "mosaic":
        y, x = np.indices(truth.shape[-3:-1])
        phase = np.broadcast_to((y % 2 + x % 2)[..., None], (*truth.shape[:-1], 1))
        truth = np.take_along_axis(truth * [0.6, 1, 0.3], phase, -1)
    truth = truth + 50
    pixels = with_noise(truth, seed).astype(rng.choice(["u2", "f4", ">f8"]))
    gaps = np.zeros(pixels.shape, bool)
    gaps[..., 5:14, 30:45, :] = True
    if (no_data := rng.choice(["none", "masked", "nan"])) == "masked":
        pixels = np.ma.MaskedArray(pixels, gaps)
    elif no_data == "nan" and pixels.dtype.kind == "f":
        pixels[gaps] = np.nan
    uneven = SIGMA * np.linspace(0.9, 1.1, 56) * np.ones((40, 1))
    options = {
        "noise": [None, SIGMA, NoiseModel.white(SIGMA), uneven, "white", "rician"][rng.integers(6)],
        "quality": str(rng.choice(["fast", "fast", "balanced", "learned"])),
        "repair": ("spikes",) * (rng.random() < 0.3 and kind != "bands"),
        "dtype": rng.choice([None, "float32"]),
        "grain": rng.choice([0, 0, 0.2]),
    }
    return pixels, truth, tuple(range(len(slices))), options, kind


@pytest.mark.parametrize(
    "seed", [*range(16), *(pytest.param(n, marks=pytest.mark.thorough) for n in range(16, 96))]
)
def test_any_combination_works_in_every_runner_or_is_refused_for_a_reason(seed):
    pixels, truth, axes, options, kind = drawn(seed)
    if options["quality"] == "learned" and (axes or kind in ("mosaic", "bands")):
        with pytest.raises(ValueError, match="is for single grey or RGB photographs"):
            gpuimg.denoise(pixels, stack_axis=axes, channel_axis=-1, **options)
        options["quality"] = "fast"
    result = gpuimg.denoise(pixels, stack_axis=axes, channel_axis=-1, **options)
    assert (type(result), result.shape, result.dtype) == (
        type(pixels),
        pixels.shape,
        options["dtype"] or pixels.dtype,
    )
    valid = np.isfinite(np.ma.filled(pixels.astype(float), np.nan))
    result = np.ma.getdata(result)
    assert_array_equal(result[~valid], np.ma.getdata(pixels).astype(result.dtype)[~valid])
    assert rms((result - truth)[valid]) < (0.85 + 0.15 * options["grain"]) * SIGMA

    lazy = gpuimg.denoise(
        da.from_array(pixels, 25, asarray=False), stack_axis=axes, channel_axis=-1, **options
    )
    others = [lazy.compute(scheduler="sync"), *([streamed(pixels, axes, **options)] if axes else [])]
    for other in others:
        assert_allclose(np.ma.getdata(other), result, rtol=0, atol=AGREEMENT + (result.dtype.kind != "f"))


@pytest.mark.parametrize("options", [{}, {"repair": "spikes", "noise": SIGMA}], ids=["blind", "repaired"])
def test_chunks_leave_no_seam_beside_no_data(options):
    image = with_noise(scene((48, 2600)))[..., 0]
    y, x = np.ogrid[:48, :2600]
    image[np.sin(x / 53) * np.cos(y / 29 + x / 200) > 0.1] = np.nan
    lazy = gpuimg.denoise(da.from_array(image, 100), quality="fast", **options)
    assert sum("run_chunk" in str(key) for key in lazy.dask) > 1
    assert_allclose(
        lazy.compute(scheduler="sync"), gpuimg.denoise(image, quality="fast", **options), atol=AGREEMENT
    )


@pytest.mark.parametrize("fits_a_tile", [True, False])
def test_a_long_stream_equals_the_stack_and_reads_each_slice_at_most_twice(monkeypatch, fits_a_tile):
    pixels, reads = with_noise(scene((24, 24), slices=(90,))), []
    pixels[40:44, 3:9] = np.nan
    whole = gpuimg.denoise(pixels, stack_axis=0, quality="fast")
    monkeypatch.setattr(stream, "_SLAB_BYTES", 1)
    if not fits_a_tile:
        monkeypatch.setattr(tiling, "TILE_SAMPLES", dict.fromkeys(tiling.TILE_SAMPLES, 1))

    def read(volume, index):
        reads.append(index)
        return pixels[index]

    source = stream.StreamSource(read, (1, *pixels.shape), pixels.dtype, Layout(3, (0,)))
    assert_allclose(list(clean(source, Recipe.checked(quality="fast"))), whole, atol=AGREEMENT)
    assert sum(b <= a for a, b in itertools.pairwise(reads)) == 1
    part = replace(source, wanted=np.s_[:, 51:58, :, :])
    assert_allclose(list(clean(part, Recipe.checked(quality="fast"))), whole[51:58], atol=AGREEMENT)


def test_a_sixteenth_band_does_not_turn_off_the_filter_along_the_stack():
    def error(bands):
        truth = np.repeat(scene((48, 48), bands)[None], 12, axis=0)
        return rms(gpuimg.denoise(with_noise(truth), stack_axis=0, channel_axis=-1) - truth)

    assert error(16) < 1.01 * error(15)


@pytest.mark.parametrize("quality", ["balanced", "best"])
def test_a_batch_gives_each_image_what_it_gets_alone(backend, quality):
    images = np.array([with_noise(scene((40, 48), 3, seed=seed), seed) for seed in range(4)])
    images[1], images[2, :9, :9], images[3] = 1e-9 * images[1], np.nan, 7
    images[0] = simulate.signal_dependent_noise(scene((40, 48), 3), gain=2)
    together = gpuimg.denoise(images, quality=quality)
    for image, result in zip(images, together, strict=True):
        assert_allclose(result, gpuimg.denoise(image, quality=quality), rtol=0, atol=1e-3 * np.nanmax(image))


@pytest.mark.parametrize("value", [1e20, -1e30, 1e9])
@pytest.mark.parametrize("slices", [(), (6,)], ids=["image", "stack"])
def test_one_wild_sample_stays_and_spoils_nothing(value, slices):
    truth, axis = scene((64, 64), slices=slices)[..., 0], tuple(range(len(slices)))
    pixels = with_noise(truth)
    usual = rms(gpuimg.denoise(pixels, stack_axis=axis) - truth)
    pixels.flat[700] = value
    result = gpuimg.denoise(pixels, stack_axis=axis)
    assert result.flat[700] == pixels.flat[700]
    assert rms(np.delete(result - truth, 700)) < 1.05 * usual


def test_a_float_result_keeps_a_mean_that_integers_lose():
    counts = np.random.default_rng(0).poisson(0.05, (128, 128)).astype(np.uint16)
    with pytest.warns(UserWarning, match='dtype="float32"'):
        gpuimg.denoise(counts, noise=0.22)
    with warnings.catch_warnings(action="error"):
        result = gpuimg.denoise(counts, noise=0.22, dtype="float32")
    assert result.dtype == np.float32
    assert result.mean() == pytest.approx(counts.mean(), rel=0.05)
    assert result.std() < counts.std() / 3


def test_an_integer_result_is_rounded_and_clipped_and_cannot_hold_nan():
    image = with_noise(scene((40, 48)))[..., 0] * 1.5 - 60
    expected = gpuimg.denoise(image, noise=SIGMA).clip(0, 255)
    assert_allclose(gpuimg.denoise(image, noise=SIGMA, dtype="uint8"), expected, atol=0.501)
    image[3, 3] = np.nan
    with pytest.raises(ValueError, match="no-data"):
        gpuimg.denoise(image, noise=SIGMA, dtype="uint8")


def test_grain_puts_back_luma_noise_and_no_colour():
    image = with_noise(scene((64, 64), 3))
    smooth, grainy = (gpuimg.denoise(image, noise=SIGMA, grain=grain) for grain in (0, 0.5))
    luma = (image - smooth) @ [0.299, 0.587, 0.114]
    assert rms(grainy - smooth - 0.5 * luma[..., None]) < 0.02 * SIGMA < rms(grainy - smooth) / 10


@pytest.mark.parametrize("lazy", [False, True])
def test_a_complex_image_is_filtered_as_such(lazy):
    truth = scene((64, 80))[..., 0] * np.exp(1j * np.linspace(0, 6, 80))
    image = (with_noise(truth.real) + 1j * with_noise(truth.imag, 1)).astype(np.complex64)
    result = np.asarray(gpuimg.denoise(da.from_array(image, 40) if lazy else image))
    assert result.dtype == np.complex64
    assert rms(abs(result - truth)) < 0.55 * rms(abs(image - truth))


def test_a_denoiser_gives_what_the_function_does():
    image = with_noise(scene((40, 48), 3))
    for options in ({}, {"noise": gpuimg.estimate_noise(image), "quality": "fast", "grain": 0.3}):
        denoiser = gpuimg.Denoiser(**options)
        for each in (image, image[::-1] + 5):
            assert_allclose(denoiser(each), gpuimg.denoise(each, **options), atol=AGREEMENT)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"stack_axis": (0, 0)}, ValueError, "twice"),
        ({"stack_axis": (0, 1, 2)}, ValueError, "at most two"),
        ({"stack_axis": (0, "z")}, TypeError, "pair"),
        ({"stack_axis": (0, 1), "channel_axis": 3}, ValueError, "no room"),
        ({"dtype": "text"}, ValueError, "float32"),
        ({"dtype": "complex64", "channel_axis": None}, ValueError, "real"),
        ({"grain": 1.5}, ValueError, "from 0 to 1"),
        ({"noise": "poisson"}, ValueError, "photons"),
        ({"noise": np.ones((5, 5)), "channel_axis": None}, ValueError, "map of sigma"),
    ],
)
def test_mistakes_name_their_remedy(options, error, message):
    with pytest.raises(error, match=message):
        gpuimg.denoise(np.zeros((3, 4, 16, 16)), **options)
