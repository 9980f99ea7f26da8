import codecs
import copy
import json
import pickle
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import gpuimg
from gpuimg import NoiseModel, metrics, simulate

# Measured on `shot` of a ramp. Users keep such files, so this one must never be written again.
STORED = Path(__file__).with_name("model_version_1.json").read_text()


def shot(clean):
    """Noise whose variance is the brightness, and which neighbours in a row share."""
    white = np.random.default_rng(1).normal(size=clean.shape)
    return clean + (white + np.roll(white, 1, axis=1)) * np.sqrt(clean / 2)


@cache
def scene():
    return simulate.scene((128, 160), rng=1).astype(float)


def changed(**fields):
    return json.dumps(json.loads(STORED) | fields)


def stored(*names):
    value = json.loads(STORED)
    for name in names:
        value = value[name]
    return np.array(value)


IMAGES = {
    "grey": lambda: simulate.white_noise(scene()[..., 1], 10),
    "camera": lambda: simulate.camera_noise(scene(), 10),
    "photons": lambda: simulate.signal_dependent_noise(scene(), gain=2),
    "tiny unit": lambda: shot(scene()) * 1e-200,
    "huge unit": lambda: shot(scene()) * 1e200,
    "offset": lambda: shot(scene()) + 1e9,
    "dead channel": lambda: shot(scene()) * [1, 0, 1],
    "one block": lambda: shot(scene())[:8, :8],
    "no noise": lambda: np.zeros((16, 16)),
}


@pytest.mark.parametrize("name", IMAGES)
def test_a_model_survives_saving_and_denoises_as_the_blind_call(name):
    image = IMAGES[name]()
    model = gpuimg.estimate_noise(image)
    json.loads(model.to_json(), parse_constant=pytest.fail)  # NaN and Infinity are not JSON
    loaded = NoiseModel.from_json(model.to_json())
    assert (loaded, hash(loaded), repr(loaded)) == (model, hash(model), repr(model))
    assert_array_equal(loaded.sigma, model.sigma)
    assert_array_equal(loaded.spectrum, model.spectrum)
    assert_array_equal(gpuimg.denoise(image, noise=loaded), gpuimg.denoise(image))


def test_a_model_is_a_value():
    model = NoiseModel.from_json(STORED)
    assert pickle.loads(pickle.dumps(model)) == copy.deepcopy(model) == model
    assert model != NoiseModel.from_json(changed(unit=3))
    assert model != STORED
    model.sigma[:] = model.spectrum[:] = 0
    assert model == NoiseModel.from_json(STORED)


def test_the_stored_file_still_means_what_it_did():
    model = NoiseModel.from_json(STORED)
    assert (model.channels, model.is_white, model.is_signal_dependent) == (3, False, True)
    assert_allclose(model.sigma, [11.62137, 11.58358, 11.57984], rtol=1e-5)
    assert model.spectrum[0, 7, 0] > 10 * model.spectrum[0, 0, 7]


@pytest.mark.parametrize("quality", ["fast", "balanced", "best"])
def test_the_stored_file_still_denoises_better_than_its_sigma(quality):
    model, noisy = NoiseModel.from_json(STORED), shot(scene())
    by_model, by_sigma = (
        gpuimg.denoise(noisy, noise=noise, quality=quality) for noise in (model, model.sigma)
    )
    assert metrics.mse(scene(), by_model) < 0.9 * metrics.mse(scene(), by_sigma)
    assert metrics.mse(scene(), by_model) < 0.45 * metrics.mse(scene(), noisy)


def test_the_stored_file_still_expects_more_noise_where_it_is_bright():
    model, grain = NoiseModel.from_json(STORED), shot(np.full((64, 64, 3), 200.0)) - 200
    dark, bright = (gpuimg.denoise(level + grain, noise=model).std() for level in (30, 200))
    assert dark > 4 * bright


SAVED = {
    "UTF-8": str.encode,
    "bytearray": lambda text: bytearray(text.encode()),
    "text with a mark": lambda text: "\ufeff" + text,
    "UTF-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "UTF-16 as PowerShell writes": lambda text: ("\ufeff" + text.replace("\n", "\r\n")).encode("utf-16-le"),
    "UTF-16 big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-le"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "a mark added twice": lambda text: ("\ufeff" + text).encode("utf-8-sig"),
    "reformatted": lambda text: json.dumps(json.loads(text), indent="\t", sort_keys=True),
    "numbers without a point": lambda text: text.replace(".0,", ","),
    "version with a point": lambda text: changed(version=1.0),
    "with a note": lambda text: changed(note="ISO 6400, 20 °C"),
}


@pytest.mark.parametrize("form", SAVED)
def test_it_loads_the_same_however_it_was_saved(form):
    assert NoiseModel.from_json(SAVED[form](STORED)) == NoiseModel.from_json(STORED)


@pytest.mark.parametrize(
    "text",
    ["", STORED[:500], STORED + STORED, b"\x89PNG\r\n", STORED.encode("utf-16")[:-3], "[" * 100_000],
    ids=["empty", "cut short", "twice", "an image", "half a character", "too deep"],
)
def test_what_is_not_json_is_called_damaged(text):
    with pytest.raises(ValueError, match=r"damaged: it is not valid JSON.*measure it again"):
        NoiseModel.from_json(text)


@pytest.mark.parametrize("text", ["[]", "5", "null", '{"sigma": 5}', changed(format=["x"])], ids=range(5))
def test_other_json_is_no_model(text):
    with pytest.raises(ValueError, match="not a noise model"):
        NoiseModel.from_json(text)


@pytest.mark.parametrize("path", ["camera.json", "models/Camera.JSON", Path("camera.json")], ids=repr)
def test_a_path_is_answered_with_how_to_read_it(path):
    with pytest.raises((TypeError, ValueError), match=r"read_bytes\(\)"):
        NoiseModel.from_json(path)


def test_a_newer_version_asks_for_an_upgrade_whatever_it_holds():
    with pytest.raises(ValueError, match=r"version 3, newer.*upgrade gpuimg"):
        NoiseModel.from_json(changed(version=3, mixing="something new"))


@pytest.mark.parametrize("field", ["version", "mixing", "unit", "variance", "curve"])
def test_a_missing_field_is_named(field):
    fields = json.loads(STORED)
    del fields[field]
    with pytest.raises(ValueError, match=f'damaged: "{field}"'):
        NoiseModel.from_json(json.dumps(fields))


DAMAGE = {
    "version": [0, "1", True, 1.5, np.nan, np.inf],
    "mixing": [np.zeros((3, 3)), np.ones((3, 3)), np.eye(3)[:2], np.eye(3) * 1e200, [[1, 0], [0]], [[]], "x"],
    "unit": [0, -1, np.nan, np.inf, "1", [1], True, 10**400],
    "variance": [
        -stored("variance"),
        stored("variance") * np.nan,
        stored("variance") * 1e200,
        stored("variance")[:, :2],
        stored("variance")[..., :7],
        stored("variance")[[0, 1, 2, 2]],
        [],
    ],
    "curve": [5, [], "none"],
    "margin": [2, -stored("variance"), stored("variance")[:2], stored("variance") * np.inf],
    "along": [0.5, [1.5], [0.1] * 65, [[0.1]]],
    "brightness": [None, stored("curve", "brightness")[:, ::-1], stored("curve", "brightness")[:2]],
    "gain": [None, -stored("curve", "gain"), stored("curve", "gain")[:, 1:], stored("curve", "gain") * 1e30],
}


@pytest.mark.parametrize(("field", "index"), [(f, i) for f in DAMAGE for i in range(len(DAMAGE[f]))])
def test_a_damaged_field_is_named(field, index):
    fields = json.loads(STORED)
    (fields["curve"] if field in fields["curve"] else fields)[field] = DAMAGE[field][index]
    with pytest.raises(ValueError, match=f'damaged: "{field}" must be .*measure it again'):
        NoiseModel.from_json(json.dumps(fields, default=np.ndarray.tolist))


@settings(derandomize=True, database=None, deadline=None, max_examples=100)
@given(data=st.data())
def test_a_model_with_any_one_value_changed_is_refused_or_works(data):
    fields = json.loads(STORED)
    name = data.draw(st.sampled_from(["mixing", "unit", "variance", "brightness", "gain"]))
    parent, key = fields if name in fields else fields["curve"], name
    while isinstance(parent[key], list):
        parent, key = parent[key], data.draw(st.sampled_from([0, -1]))
    size = data.draw(st.sampled_from([0, 5e-324, 1e-300, 1e-30, 1e5, 1e11, 1e30, 1e99, 1e300, 1.7e308]))
    parent[key] = size * data.draw(st.sampled_from([1, -1]))
    try:
        model = NoiseModel.from_json(json.dumps(fields))
    except ValueError as error:
        assert "damaged" in str(error)
    else:
        assert np.isfinite(model.sigma).all()
        assert np.isfinite(gpuimg.denoise(shot(scene()[:16, :16]), noise=model)).all()


@pytest.mark.parametrize("shape", [(16, 16), (16, 16, 4), (1, 1)], ids=str)
def test_a_model_for_other_channels_is_refused(shape):
    with pytest.raises(ValueError, match=r"model is for 3 channel\(s\), but the image has [14]; measure"):
        gpuimg.denoise(np.zeros(shape), noise=NoiseModel.from_json(STORED))


def test_a_model_is_not_made_from_a_number():
    with pytest.raises(TypeError, match="estimate_noise"):
        NoiseModel(5.0)


def test_a_margin_strengthens_the_filter_and_leaves_sigma_alone():
    plain, noisy = NoiseModel.from_json(STORED), shot(scene())
    wider = NoiseModel.from_json(changed(margin=np.full(stored("variance").shape, 4).tolist()))
    assert NoiseModel.from_json(wider.to_json()) == wider != plain
    assert_array_equal(wider.sigma, plain.sigma)
    assert_allclose(gpuimg.denoise(noisy, noise=wider), gpuimg.denoise(noisy, noise=plain, strength=2), 1e-5)


def test_the_stored_file_is_written_back_without_a_margin():
    assert json.loads(NoiseModel.from_json(STORED).to_json()) == json.loads(STORED)
