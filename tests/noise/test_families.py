"""Models that a user builds, families that a user names, and maps of sigma."""

import json

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage

import gpuimg
from gpuimg import NoiseModel, simulate


@pytest.fixture(scope="module")
def truth():
    return ndimage.gaussian_filter(simulate.scene((160, 192))[..., 1].astype(float), 1.5)


def normal(shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


BUILT = {
    "white": (NoiseModel.white(3), 1),
    "each channel": (NoiseModel.white([3, 0, 5]), 1),
    "photons": (NoiseModel.photons(2, offset=-4, read_noise=1), 1),
    "map": (NoiseModel.white(np.linspace(1, 3, 30) * np.ones((20, 1))), 2),
    "rician": (NoiseModel.rician(3), 2),
    "speckle": (NoiseModel.speckle(4.4), 2),
}


@pytest.mark.parametrize("name", BUILT)
def test_a_built_model_is_stored_whole_in_the_lowest_version_that_holds_it(name):
    model, version = BUILT[name]
    assert json.loads(model.to_json())["version"] == version
    image, loaded = 20 + 3 * normal((20, 30, 3)), NoiseModel.from_json(model.to_json())
    assert loaded == model
    assert_allclose(gpuimg.denoise(image, noise=loaded), gpuimg.denoise(image, noise=model), atol=1e-4)


@pytest.mark.parametrize(
    ("change", "name"),
    [
        ({"family": "cauchy"}, "family"),
        ({"map": []}, "map"),
        ({"map": {"shape": [2], "factors": [[[1]]]}}, "shape"),
    ],
)
def test_a_damaged_new_part_is_named(change, name):
    with pytest.raises(ValueError, match=f'"{name}" must be'):
        NoiseModel.from_json(json.dumps(json.loads(NoiseModel.rician(1).to_json()) | change))


@pytest.mark.parametrize(
    "build",
    [
        lambda: NoiseModel.white(-1),
        lambda: NoiseModel.white(np.ones((2, 2, 2))),
        lambda: NoiseModel.photons(0),
        lambda: NoiseModel.photons(1, offset=np.nan),
        lambda: NoiseModel.speckle(0),
    ],
)
def test_impossible_parameters_are_refused(build):
    with pytest.raises(ValueError, match=r"sigma|gain|offset|looks"):
        build()


def test_a_white_model_is_the_same_as_its_sigma(truth):
    image = np.dstack([truth, truth[::-1], truth / 2]) + 9 * normal((*truth.shape, 3))
    assert_allclose(
        gpuimg.denoise(image, noise=NoiseModel.white(9)), gpuimg.denoise(image, noise=9), atol=1e-2
    )


@pytest.mark.parametrize(
    "noise", ["photons", NoiseModel.photons(4, offset=100, read_noise=2)], ids=["named", "built"]
)
def test_photon_noise_is_removed_better_than_by_its_mean_sigma(truth, noise):
    light = truth**3 / truth.max() ** 3 * 200
    image = 100 + 4 * np.random.default_rng(0).poisson(light) + 2 * normal(light.shape)
    clean = 100 + 4 * light
    level = gpuimg.denoise(image, noise=rms(image - clean))
    assert rms(gpuimg.denoise(image, noise=noise) - clean) < 0.95 * rms(level - clean)


@pytest.mark.parametrize("noise", ["rician", NoiseModel.rician(20)], ids=["named", "built"])
def test_the_rician_bias_goes_only_when_asked(backend, truth, noise):
    signal = np.where(np.arange(192) < 96, 25, truth)
    image = np.hypot(signal + 20 * normal(signal.shape), 20 * normal(signal.shape, 1))
    assert gpuimg.denoise(image)[:, :80].mean() > 32
    assert gpuimg.denoise(image, noise=noise)[:, :80].mean() == pytest.approx(25, abs=2.5)
    assert gpuimg.estimate_noise(image, family="rician").sigma == pytest.approx(20, rel=0.1)


@pytest.mark.parametrize("looks", [1, 5])
@pytest.mark.parametrize("shape", [(), (2,), "stack"], ids=["grey", "two channels", "stack"])
def test_speckle_keeps_its_mean_power_in_any_units(truth, looks, shape):
    power = 1e-3 * (truth / 100) ** 4
    power = np.stack([power[:64]] * 5) if shape == "stack" else np.multiply.outer(power, np.ones(shape))
    image = power * np.random.default_rng(0).gamma(looks, 1 / looks, power.shape)
    axis = 0 if shape == "stack" else None
    results = [
        gpuimg.denoise(image, noise=noise, stack_axis=axis)
        for noise in ("speckle", NoiseModel.speckle(looks))
    ]
    results.append(10 ** (gpuimg.denoise(10 * np.log10(image), noise="speckle-db", stack_axis=axis) / 10))
    for result in results:
        assert result.min() > 0
        assert np.mean(result / power) == pytest.approx(1, abs=0.05)
        assert rms(result / power - 1) < 0.45 / looks**0.5


def test_speckle_works_on_every_backend_and_with_zeros(backend, truth):
    image = np.rint(truth[:64] / 20 * np.random.default_rng(0).gamma(1, 1, (64, 192))).astype(np.uint16)
    result = gpuimg.denoise(image, noise="speckle", dtype="float32")
    assert result.mean() == pytest.approx(image.mean(), rel=0.03)
    assert rms(result - truth[:64] / 20) < 0.5 * rms(image - truth[:64] / 20)


def test_a_map_of_sigma_reaches_the_filter_whole_and_in_chunks(truth):
    wide = np.tile(truth[:48], 8)
    sigma = np.where(np.arange(wide.shape[1]) // 200 % 2, 30.0, 3.0) * np.ones((48, 1))
    image = wide + sigma * normal(wide.shape)
    result = gpuimg.denoise(image, noise=sigma)
    for level in (3, 30):
        own = gpuimg.denoise(wide + level * normal(wide.shape), noise=level)
        assert rms((result - wide)[sigma == level]) < 1.25 * rms((own - wide)[sigma == level])
    assert_allclose(gpuimg.denoise(da.from_array(image, 100), noise=sigma).compute(), result, atol=0.1)


@pytest.mark.parametrize("axes", [{"channel_axis": None}, {"stack_axis": 0}, {"channel_axis": 0}], ids=str)
def test_a_map_may_differ_along_any_axis(backend, truth, axes):
    clean = np.stack([truth[:48, :64]] * 2)
    sigma = np.zeros(clean.shape)
    sigma[0, :, :32] = sigma[1, :, 32:] = 15
    image = clean + sigma * normal(clean.shape)
    errors = gpuimg.denoise(image, noise=sigma, **axes) - clean
    assert rms(errors[sigma > 0]) < 7
    if "stack_axis" not in axes:
        assert max(rms(errors[0, :, 48:]), rms(errors[1, :, :16])) < (3 if axes["channel_axis"] == 0 else 0.5)


def test_a_map_for_another_size_warns_and_assumes_its_lowest_level(truth):
    model, image = (
        NoiseModel.white(np.where(np.arange(40) < 20, 4, 30) * np.ones((40, 1))),
        truth + 4 * normal(truth.shape),
    )
    with pytest.warns(UserWarning, match="map for images of 40x40"):
        assert_allclose(gpuimg.denoise(image, noise=model), gpuimg.denoise(image, noise=4), atol=1e-2)


def test_analyze_suggests_a_family_only_where_its_distribution_shows(truth):
    rng, body = np.random.default_rng(0), np.where(np.arange(192) < 64, 0, truth + 40)
    recordings = {
        "rician": np.hypot(body + 8 * normal(body.shape), 8 * normal(body.shape, 1)),
        "speckle-db": 10 * np.log10(truth / 2000 * rng.gamma(4, 1 / 4, truth.shape)),
        "gaussian": body + 15 + 8 * normal(body.shape),
        "photons": rng.poisson(3.7 + body / 10),
        "speckle in amplitude": (10 + body) * np.sqrt(rng.exponential(1, body.shape)),
        "temperatures": truth / 20 - 20 + 2 * normal(truth.shape),
    }
    verdicts = {name: gpuimg.analyze(image).verdict for name, image in recordings.items()}
    assert [name for name, text in verdicts.items() if 'noise="' in text] == ["rician", "speckle-db"]
    assert all(f'noise="{name}"' in verdicts[name] for name in ("rician", "speckle-db"))
