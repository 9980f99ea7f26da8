import os
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpuimg

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")

SHAPE = (61, 1301)  # long enough to be cut along one axis, however small the chunks


def assert_as_in_memory(image, chunks, **options):
    given = da.from_array(image, chunks)
    lazy = gpuimg.denoise(given, **options)
    assert (type(lazy), lazy.chunks, lazy.dtype) == (da.Array, given.chunks, image.dtype)
    result, expected = lazy.compute(scheduler="synchronous"), gpuimg.denoise(image, **options)
    assert (type(result), result.shape, result.dtype) == (type(expected), image.shape, image.dtype)
    assert_array_equal(np.ma.getmaskarray(result), np.ma.getmaskarray(expected))
    assert_allclose(np.asarray(result), np.asarray(expected), rtol=0, atol=1)
    return result


@pytest.mark.parametrize(
    "chunks",
    [
        -1,
        (16, 100, 1),
        (61, 7, 3),
        (1, -1, 2),
        (-1, 1300, -1),
        (-1, 433, -1),
        ((60, 1), (1, 0, 701, 599), (2, 1)),
    ],
    ids=str,
)
def test_any_chunking_gives_the_in_memory_result(photo, chunks):
    assert_as_in_memory(photo(*SHAPE), chunks)


@pytest.mark.parametrize("quality", ["fast", "balanced", "best"])
def test_chunks_leave_no_seam_where_four_meet(photo, quality):
    assert_as_in_memory(photo(811, 803)[..., 1], 250, quality=quality)


@pytest.mark.parametrize("noise", [0, 10, [5, 10, 15], "model"], ids=str)
def test_known_noise_and_strength_are_passed_on(photo, noise):
    noise = gpuimg.estimate_noise(photo(128, 1024)) if noise == "model" else noise
    assert_as_in_memory(photo(*SHAPE), 200, noise=noise, strength=0.7)


@pytest.mark.parametrize("axis", [None, 0, 1, -1])
def test_batches_and_band_axes_mean_the_same(photo, axis):
    images = np.stack([photo(40, 48), photo(40, 48)[::-1] // 2])
    assert_as_in_memory(np.moveaxis(images, -1, axis or 0), 25, channel_axis=axis)


@pytest.mark.parametrize("chunks", [(1, -1, -1), ((7, 0, 13), -1, -1), (3, 20, 20)], ids=str)
def test_a_series_gives_the_in_memory_result(photo, chunks):
    series = photo(40, 48)[..., 1] * np.arange(1, 21, dtype=np.uint16)[:, None, None]
    assert_as_in_memory(series, chunks, channel_axis=None)


@pytest.mark.parametrize("side", [512, 1024])
def test_a_long_series_takes_a_few_tasks_for_each_chunk(side):
    series = da.zeros((200, 1024, 1024), dtype=np.uint16, chunks=(1, side, side))
    assert len(gpuimg.denoise(series, channel_axis=None).dask) < 8 * series.npartitions


def test_functions_that_are_not_lazy_respect_the_chunks_masks(photo):
    image = np.ma.masked_greater(photo(40, 48), 220)
    result = gpuimg.filters.dct_filter(da.from_array(image, 25), 10)
    assert_array_equal(result.filled(0), gpuimg.filters.dct_filter(image, 10).filled(0))


@pytest.mark.parametrize("dtype", [">u2", "i8", "f2", "f8", "?"])
def test_the_type_is_kept(photo, dtype):
    assert_as_in_memory(photo(*SHAPE)[..., 1].astype(dtype), 300)


@pytest.mark.parametrize(("masked", "quality"), [(False, "balanced"), (True, "balanced"), (False, "best")])
def test_no_data_may_fill_whole_chunks(photo, masked, quality):
    image = photo(*SHAPE).astype(np.float32)
    y, x = np.ogrid[: SHAPE[0], : SHAPE[1]]
    missing = np.dstack([(np.sin(x / 37) * np.cos(y / 29 + x / 200) > 0.2) | (x > 620)] * 3)
    image = np.ma.array(image, mask=missing, fill_value=-1) if masked else np.where(missing, np.nan, image)
    result = assert_as_in_memory(image, (-1, 100, -1), quality=quality)
    assert not masked or result.fill_value == -1


def test_nothing_is_read_until_it_is_computed(photo):
    read = []

    def note(chunk):
        read.append(chunk.shape)
        return chunk

    source = da.from_array(photo(*SHAPE), 200).map_blocks(note, meta=np.empty((0, 0, 0), np.uint8))
    lazy = gpuimg.denoise(source)
    assert read == []
    lazy.compute(scheduler="threads")
    assert len(read) == source.npartitions


def test_results_with_different_options_stay_apart_in_one_graph(photo):
    image = photo(40, 48)
    models = [gpuimg.estimate_noise(image // divisor) for divisor in (1, 4)]
    choices = [{}, {"strength": 0.3}, {"quality": "fast"}, {"noise": 3}, *({"noise": m} for m in models)]
    results = dask.compute(*(gpuimg.denoise(da.from_array(image), **options) for options in choices))
    for result, options in zip(results, choices, strict=True):
        assert_array_equal(result, gpuimg.denoise(image, **options))


def test_too_small_an_image_comes_back_with_one_warning(photo):
    image = photo(*SHAPE)[:5]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert_array_equal(gpuimg.denoise(da.from_array(image, 100)).compute(), image)
    assert ["too small" in str(warning.message) for warning in caught] == [True]
    assert_as_in_memory(image, 100, noise=10)


@pytest.mark.parametrize(
    ("make", "options", "error", "message"),
    [
        (lambda array: array[array[:, 0, 0] > 0], {}, ValueError, "compute_chunk_sizes"),
        (lambda array: array.T, {}, ValueError, "channel_axis"),
        (lambda array: array[:0], {}, ValueError, "empty"),
        (lambda array: array, {"noise": [1, 2]}, ValueError, "3 channel"),
        (lambda array: array, {"progress": print}, ValueError, "Dask's progress bar"),
    ],
)
def test_mistakes_are_refused_before_anything_is_computed(make, options, error, message):
    with pytest.raises(error, match=message):
        gpuimg.denoise(make(da.ones((20, 20, 3))), **options)


def test_two_worker_processes_give_the_in_memory_result(photo, tmp_path):
    distributed = pytest.importorskip("distributed")
    image = photo(*SHAPE)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        assert len({os.getpid(), *client.run(os.getpid).values()}) == 3
        for noise in (None, gpuimg.estimate_noise(image // 2)):
            result = client.compute(gpuimg.denoise(da.from_array(image, 300), noise=noise)).result(120)
            assert_allclose(result, gpuimg.denoise(image, noise=noise), rtol=0, atol=1)
