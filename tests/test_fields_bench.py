"""The benchmark over many fields can tell harm from sound filtering, and its list of sources is whole."""

import csv
import warnings

import numpy as np
import pytest
from scipy import ndimage

import gpuimg
from bench import fields
from gpuimg import simulate

SCENE = simulate.scene((96, 96))[None].astype(np.float32)


def blur(pixels, **_):
    return ndimage.gaussian_filter(pixels, (0, 3, 3, 0))


def test_a_blur_is_harm_unless_it_warns(monkeypatch):
    monkeypatch.setattr(gpuimg, "denoise", blur)
    outcome = fields.judge(SCENE)
    assert outcome.is_harmed
    assert outcome.kept.max() < fields.LEAST_KEPT

    monkeypatch.setattr(
        gpuimg, "denoise", lambda pixels, **_: warnings.warn("", stacklevel=1) or blur(pixels)
    )
    assert not fields.judge(SCENE).is_harmed


def test_doing_nothing_keeps_every_feature_and_gains_nothing(monkeypatch):
    monkeypatch.setattr(gpuimg, "denoise", lambda pixels, **_: pixels)
    outcome = fields.judge(SCENE)
    assert outcome.kept == pytest.approx(1, abs=1e-4)
    assert outcome.gain_db == pytest.approx(0, abs=1e-3)
    assert not outcome.is_harmed


def test_a_third_of_the_sources_is_set_aside_and_a_missing_file_is_named(tmp_path):
    with fields.SOURCES.open() as lines:
        rows = list(csv.DictReader(lines))
    assert len({row["file"] for row in rows}) == len(rows) == 3 * sum(r["third"] == "unopened" for r in rows)
    with pytest.raises(SystemExit, match=rows[0]["repository"]):
        next(fields.specimens(tmp_path))
