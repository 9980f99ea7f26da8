"""Large images: tiles, memory maps and progress."""

import itertools
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import gpuimg
from gpuimg.backend import Filter, filter_image, tiling

QUALITIES = ["fast", "balanced", "best"]


@pytest.fixture
def tiles_of(monkeypatch):
    """Sets the number of samples in a tile, on every backend."""

    def limit(samples):
        for name in tiling.TILE_SAMPLES:
            monkeypatch.setitem(tiling.TILE_SAMPLES, name, samples)

    return limit


def tiled(image, **options):
    """`denoise`, which must have needed more than one tile."""
    shares = []
    result = gpuimg.denoise(image, progress=shares.append, **options)
    assert len(shares) > 1
    return result


@settings(derandomize=True, database=None, deadline=None)
@given(
    shape=st.tuples(st.integers(1, 900), st.integers(1, 900)),
    pixels=st.integers(1, 500_000),
    halo=st.integers(0, 130),
    align=st.sampled_from([1, 3, 8, 16]),
)
def test_tiles_cover_the_image_once_with_their_margins(shape, pixels, halo, align):
    covered = np.zeros(shape, np.uint8)
    for tile in tiling.split(shape, pixels, halo, align):
        covered[tile.inner] += 1
        for outer, inner, crop, length in zip(tile.outer, tile.inner, tile.crop, shape, strict=True):
            assert range(length)[outer][crop] == range(length)[inner]
            assert outer.start % align == 0
            assert outer.start <= max(inner.start - halo, 0)
            assert outer.stop >= min(inner.stop + halo, length)
    assert (covered == 1).all()


@pytest.mark.parametrize("quality", QUALITIES)
def test_tiled_equals_untiled_within_a_grey_level(tiles_of, photo, quality):
    image = photo(811, 803)[..., 1]
    whole = gpuimg.denoise(image, quality=quality)
    tiles_of(760**2)
    result = tiled(image, quality=quality)
    assert_allclose(result, whole, rtol=0, atol=1)
    assert (result != whole).mean() < 1e-3


def test_tiles_leave_no_seam_on_any_backend(backend, tiles_of, photo):
    image = photo(41, 901)
    whole = gpuimg.denoise(image)
    tiles_of(3 * 41 * 600)
    assert_allclose(tiled(image), whole, rtol=0, atol=1)


@pytest.mark.parametrize("quality", QUALITIES)
def test_no_data_leaves_no_seam(tiles_of, photo, quality):
    image = photo(150, 1100)[..., 1].astype(np.float32)
    y, x = np.ogrid[:150, :1100]
    image[np.sin(x / 37) * np.cos(y / 29 + x / 200) > 0.2] = np.nan
    whole = gpuimg.denoise(image, noise=25, quality=quality)
    tiles_of(150 * 800)
    assert_allclose(tiled(image, noise=25, quality=quality), whole, rtol=0, atol=1)


def test_ever_more_bands_do_not_make_tiles_ever_narrower(tiles_of):
    tiles_of(32 * 128**2)

    def count_tiles(bands):
        shares, image = [], np.zeros((8, 6000, bands), np.uint8)
        filter_image(image, -1, lambda frame: Filter(lambda planes: planes.data, halo=96), shares.append)
        return len(shares)

    assert count_tiles(16) < count_tiles(32) == count_tiles(128)


@pytest.mark.parametrize("order", ["C", "F"])
def test_a_memory_map_gives_the_same_and_is_not_written(tiles_of, photo, tmp_path, order):
    image, path = photo(41, 901), tmp_path / "image.npy"
    np.save(path, np.asarray(image, ">u2", order))
    saved, whole = path.read_bytes(), gpuimg.denoise(image.astype(">u2"))
    tiles_of(3 * 41 * 400)
    for mode in ("r", "r+"):
        result = tiled(np.load(path, mmap_mode=mode))
        assert (type(result), result.dtype) == (np.ndarray, whole.dtype)
        assert_allclose(result, whole, rtol=0, atol=1)
    assert path.read_bytes() == saved


@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
def test_working_memory_does_not_grow_with_the_image(tiles_of, photo, dtype):
    tiles_of(2**18)

    def working_bytes(repeats):
        image = np.tile(photo(128, 1024)[..., 1].astype(dtype), (1, repeats))
        tracemalloc.start()
        try:
            gpuimg.denoise(image, quality="fast")
            return tracemalloc.get_traced_memory()[1] - image.nbytes
        finally:
            tracemalloc.stop()

    with gpuimg.use_backend("cpu"):
        working_bytes(1)  # compiles
        assert working_bytes(32) < working_bytes(8) + 2**20


def test_progress_rises_to_one_over_tiles_and_images(tiles_of, photo):
    tiles_of(41 * 400)
    shares = []
    gpuimg.denoise(np.moveaxis(photo(41, 901), -1, 0), channel_axis=None, progress=shares.append)
    assert len(shares) > 3
    assert all(a < b for a, b in itertools.pairwise([0, *shares]))
    assert shares[-1] == 1


@pytest.mark.parametrize("options", [{}, {"strength": 0}, {"noise": 0}], ids=str)
def test_progress_reaches_one_once_even_with_nothing_to_do(photo, options):
    shares = []
    gpuimg.denoise(photo(32, 32), progress=shares.append, **options)
    assert shares == [1]


def test_an_error_in_the_callback_cancels_the_call(tiles_of, photo):
    tiles_of(3 * 41 * 400)
    shares = []

    def cancel(share):
        shares.append(share)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        gpuimg.denoise(photo(41, 901), progress=cancel)
    assert len(shares) == 1
    assert shares[0] < 1


def test_when_memory_runs_out_tiles_shrink_and_progress_never_falls():
    image, shares, calls = np.arange(300 * 400).reshape(300, 400) % 251, [], itertools.count()

    def copy(planes):
        if planes.data.size > 200 * 200 or next(calls) == 2:
            raise MemoryError
        return planes.data

    assert_array_equal(filter_image(image, None, lambda frame: Filter(copy, halo=8), shares.append), image)
    assert all(a < b for a, b in itertools.pairwise(shares))
    assert shares[-1] == 1
