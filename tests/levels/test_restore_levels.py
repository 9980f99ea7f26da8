import pickle

import numpy as np
import pytest
from scipy import ndimage

from gpuimg import simulate
from gpuimg.backend import tiling
from gpuimg.levels import level_errors, restore_levels

LEVELS = (0, 1.0, 1.3)
SMALL = (120, 128)


def make(sigma, *, levels=LEVELS, rng=0, **layout):
    """A noisy phantom and its true labels."""
    clean = simulate.phantom(levels=levels, rng=rng, **layout)
    return simulate.white_noise(clean, sigma, rng=rng), np.searchsorted(levels, clean)


def found_in(image, count, **options):
    with pytest.raises(ValueError, match="distinguishable level") as caught:
        restore_levels(image, count, **options)
    assert f"found {caught.value.found} " in str(caught.value)
    return caught.value.found


@pytest.mark.parametrize("pattern", ["shapes", "islands", "bars"])
@pytest.mark.parametrize(("sigma", "seed"), [(0.1, 11), (0.2, 12)])
def test_auto_makes_a_fifth_of_the_papers_errors(pattern, sigma, seed):
    noisy, truth = make(sigma, pattern=pattern, rng=seed)
    paper = restore_levels(noisy, method="fragments", proportions=np.bincount(truth.ravel()))
    assert 5 * (restore_levels(noisy).labels != truth).sum() <= (paper.labels != truth).sum()


@pytest.mark.parametrize("proportions", [None, (1, 10, 9), (10, 1, 9), (10, 9, 1)])
@pytest.mark.parametrize("pattern", ["shapes", "islands", "bars"])
def test_auto_finds_the_levels_at_sigma_0_3_whatever_their_areas(pattern, proportions):
    noisy, _ = make(0.3, pattern=pattern, proportions=proportions, rng=13)
    assert restore_levels(noisy).levels == pytest.approx(LEVELS, abs=0.01)


@pytest.mark.parametrize(("ground", "detail"), [(1, 2), (2, 1)])
def test_details_three_pixels_wide_are_kept(ground, detail):
    y, x = np.ogrid[:160, :240]
    truth = np.select([x < 20, x >= 220], [0, detail], ground) + 0 * y
    ring = abs(np.hypot(y - 60, x - 80) - 35) < 1.5
    slant = (abs(y - x + 120) < 2.1) & (y > 20) & (y < 90)
    bar = (y // 3 == 36) & (x > 40) & (x < 200)
    dots = (y // 3 == 45) & (x % 12 < 3) & (x > 30) & (x < 210)
    truth[ring | slant | bar | dots] = detail
    kept = restore_levels(simulate.white_noise(np.take(LEVELS, truth), 0.1)).labels == detail
    assert min(kept[part].mean() for part in (ring, slant, bar)) > 0.95
    assert kept[dots].mean() > 0.8


@pytest.mark.parametrize("count", range(2, 9))
def test_two_to_eight_levels_are_found_and_no_more(backend, count):
    noisy, truth = make(0.2, levels=range(count), shape=SMALL, pattern="islands", rng=count)
    result = restore_levels(noisy, count)
    assert result.levels == pytest.approx(range(count), abs=0.03)
    assert np.mean(result.labels != truth) < 0.002
    np.testing.assert_array_equal(result.image, result.levels[result.labels])
    assert count == 8 or found_in(noisy, 8) == count


@pytest.mark.parametrize("method", ["auto", "fragments"])
@pytest.mark.parametrize("levels", [np.float64([0.1, 0.1 + 1e-12, 7e9]), np.int64([-5, 2**60, 2**60 + 1])])
def test_a_noise_free_image_is_returned_exactly(backend, method, levels):
    truth = np.random.default_rng(0).integers(0, 2, (30, 40))
    truth[7, 7] = 2
    result = restore_levels(levels[truth], method=method)
    np.testing.assert_array_equal(result.image, levels[truth], strict=True)
    np.testing.assert_array_equal(result.labels, truth.astype(np.int8), strict=True)


def test_spare_levels_are_merged_with_their_nearest():
    noisy, truth = make(0.05, shape=SMALL)
    assert np.mean(restore_levels(noisy, 2).labels != (truth > 0)) < 0.001


@pytest.mark.parametrize("method", ["auto", "fragments"])
def test_too_few_levels_are_counted(backend, method):
    images = [np.full((9, 9), np.nan), np.ones((1, 1)), make(0.1, levels=(0, 1), shape=SMALL)[0], np.eye(5)]
    assert [found_in(image, 3, method=method) for image in images] == [0, 1, 2, 2]


@pytest.mark.parametrize("seed", range(3))
def test_noise_alone_is_one_level(seed):
    rng = np.random.default_rng(seed)
    page = np.full(SMALL, 250, np.uint8)
    fields = [
        *(draw(size=SMALL) for draw in (rng.normal, rng.uniform, rng.laplace, rng.exponential, rng.poisson)),
        *(add(page, 20, rng=rng) for add in (simulate.white_noise, simulate.correlated_noise)),
        simulate.camera_noise(np.zeros(SMALL), 1, rng=rng),
    ]
    assert [found_in(field, 2) for field in fields] == [1] * len(fields)


def test_the_error_names_the_plane_and_survives_a_worker_process():
    batch = np.tile(np.eye(4)[..., None], (2, 1, 1, 3))
    batch[1, ..., 2] = 0
    with pytest.raises(ValueError, match="in channel 3 of image 2 of 2") as caught:
        restore_levels(batch, 2)
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (copy.found, str(copy)) == (1, str(caught.value))


@pytest.mark.parametrize("sigma", [0, 0.05])
def test_blurred_edges_are_no_level(sigma):
    blurred = ndimage.gaussian_filter(simulate.phantom(SMALL, levels=(0, 1)), 1)
    assert found_in(simulate.white_noise(blurred, sigma), 3) == 2


@pytest.mark.parametrize("kind", ["hot pixel", "impulses", "padding", "speckle", "correlated"])
def test_other_noise_than_white_is_seen_through(kind):
    noisy, truth = make(0.1, levels=(1, 2, 4), shape=SMALL)
    clean = np.take([1.0, 2, 4], truth)
    if kind == "hot pixel":
        noisy[5, 5] = 1e12
    elif kind == "impulses":
        noisy.flat[::37] = np.resize([-3, 9], noisy.flat[::37].shape)
    elif kind == "padding":
        noisy[:, :30], truth[:, :30] = 1, 0
    elif kind == "speckle":
        noisy = simulate.signal_dependent_noise(clean, speckle=0.2)
    else:
        noisy = simulate.correlated_noise(clean, 0.2)
    result = restore_levels(noisy)
    assert result.levels == pytest.approx([1, 2, 4], abs=0.05)
    assert np.mean(result.labels != truth) < 0.01


def test_tiles_leave_no_trace(monkeypatch, backend):
    noisy, _ = make(0.2, shape=SMALL)
    whole = restore_levels(noisy)
    monkeypatch.setitem(tiling.TILE_SAMPLES, backend.name, 2**16)
    np.testing.assert_array_equal(restore_levels(noisy).labels, whole.labels)


def test_levels_follow_the_axes_and_no_data_has_no_label():
    noisy, _ = make(0.05, shape=(40, 60))
    noisy[0, 0] = np.nan
    result = restore_levels(np.dstack([noisy, noisy + 5])[None])
    np.testing.assert_allclose(result.levels, [[LEVELS, np.add(LEVELS, 5)]], atol=0.01)
    np.testing.assert_array_equal(result.labels == -1, np.isnan(result.image))
    assert result.labels[0, 0, 0].tolist() == [-1, -1]


@pytest.mark.parametrize("seed", range(40))
def test_any_small_image_is_restored_or_refused_with_a_count(seed):
    rng = np.random.default_rng(seed)
    shape, count = rng.integers(1, 2 ** rng.integers(1, 7, 2)), int(rng.integers(2, 5))
    image = simulate.phantom(shape, levels=rng.random(count), rng=rng) + rng.normal(
        0, rng.random() ** 4, shape
    )
    image[rng.random(shape) < rng.choice([0, 0.1, 0.9])] = np.nan
    try:
        result = restore_levels(image, count)
    except ValueError as error:
        assert 0 <= error.found < count
    else:
        assert (np.diff(result.levels) > 0).all()
        np.testing.assert_array_equal(result.image, np.append(result.levels, np.nan)[result.labels])


def test_fragments_meet_the_papers_claims_where_edges_cost_the_levels_alike():
    truth = np.tile(np.arange(640) * 3 // 640, (490, 1))
    result = restore_levels(simulate.white_noise(np.take(LEVELS, truth), 0.05), method="fragments")
    assert result.levels == pytest.approx(LEVELS, abs=0.03)
    assert (result.labels != truth).sum() < 500


def test_fragments_take_uniform_squares_whole_and_threshold_the_rest():
    truth = np.tile(np.arange(300) // 100, (209, 1))
    noisy = simulate.white_noise(np.take(LEVELS, truth), 0.15)
    labels = restore_levels(noisy, method="fragments").labels
    squares = (labels == truth)[:200, 100:].reshape(20, 10, 20, 10).all(axis=(1, 3))
    assert 0.88 < squares.mean() < 0.97  # the test rejects about one uniform fragment in twenty
    threshold = 1.15 + 0.15**2 * np.log(2) / 0.3
    assert np.mean((labels == 2)[200:] != (noisy > threshold)[200:]) < 0.015


def test_fragments_need_fragments():
    with pytest.raises(ValueError, match=r'0 fragments.*method="auto"'):
        restore_levels(make(0.02, shape=(9, 90))[0], method="fragments")


@pytest.mark.parametrize(
    "option",
    [{"count": 1}, {"count": 9}, {"method": "otsu"}, {"proportions": (1, 2)}, {"proportions": (1, 0, 1)}],
)
def test_a_bad_option_is_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        restore_levels(np.eye(3), **option)


def test_errors_of_both_kinds_are_shares_of_the_true_area(backend):
    truth, labels = [0, 0, 0, 0, 1, 1, 3, -1, 1], [0, 0, 1, 3, 1, 1, 0, 0, -1]
    first, second = level_errors(np.array(truth), backend.xp.asarray(labels))
    np.testing.assert_array_equal(first, [0.5, 0, np.nan, 1])
    np.testing.assert_array_equal(second, [0.25, 0.5, np.nan, 1])


def test_errors_are_counted_on_the_labels_device(virtual_cupy):
    with virtual_cupy.cuda.Device(1):
        labels = virtual_cupy.asarray([0, 1, 1])
    assert level_errors([0, 0, 1], labels).first_kind.tolist() == [0.5, 0]


def test_masked_labels_are_left_out():
    assert not np.any(level_errors(np.ma.MaskedArray([0, 1, 99], [0, 0, 1], np.uint8), [0, 1, 0]))


@pytest.mark.parametrize(("labels", "cause"), [([0.0, 1.3], "labels"), ([0, 255], "labels"), ([0], "shape")])
def test_what_cannot_be_scored_is_refused(labels, cause):
    with pytest.raises(ValueError, match=cause):
        level_errors([0, 1], labels)
