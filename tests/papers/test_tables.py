"""The published results on informativity, DCT filtering and UIQI, by the code that prints their tables."""

import sys
from itertools import pairwise

import numpy as np
import pytest
from scipy.fft import dct

from bench.common import TID_NUMBERS
from bench.papers import __main__ as command
from bench.papers import dct_filtering, informativity, uiqi
from gpuimg import metrics


@pytest.mark.parametrize("name", informativity.PUBLISHED)
def test_the_noise_levels_match_the_informativity_paper(data, name):
    for (std, mod), ours in zip(informativity.PUBLISHED[name], informativity.measure(name), strict=True):
        assert ours.mod == pytest.approx(mod, rel=0.025)
        if name != "barbara":  # several versions of that image circulate
            assert ours.std == pytest.approx(std, rel=0.025)


@pytest.mark.parametrize("number", dct_filtering.PUBLISHED_MSE)
def test_the_filtered_mse_matches_the_dct_paper(data, number):
    for variance, published in dct_filtering.PUBLISHED_MSE[number].items():
        assert dct_filtering.filtered_mse(number, variance) == pytest.approx(published, rel=0.04)


def test_complexity_ranks_images_by_their_filtered_psnr(data):
    white = dct_filtering.white_results()
    assert max(dct_filtering.rank_correlations(white.complexity, white.psnr)) <= -0.78


@pytest.mark.parametrize("number", TID_NUMBERS)
def test_the_spectrum_of_correlated_noise_gains_on_every_image(data, number):
    result = dct_filtering.with_correlated_noise(number)
    assert result.true_gain >= 0.9
    assert result.complexity > 1.2


@pytest.mark.parametrize(("sigma", "limit"), [(5, 0.035), (8, 0.02), (15, 0.015)])
def test_the_blind_noise_level_is_accurate_on_photographs(data, sigma, limit):
    assert dct_filtering.sigma_errors(sigma, "dct").mean() <= limit


def test_the_box_spectrum_is_that_of_averaged_noise():
    averaging = sum(np.eye(8, 10, shift) for shift in range(3)) / np.sqrt(3)
    line = (dct(averaging, axis=0, norm="ortho") ** 2).sum(axis=1)
    np.testing.assert_allclose(dct_filtering.box_spectrum(3), np.outer(line, line))


def test_distortions_of_one_psnr_get_the_papers_order_of_uiqi(data):
    clean = uiqi.original()
    images = [uiqi.distorted(clean, case) for case in uiqi.EQUAL_PSNR]
    assert [metrics.psnr(clean, image) for image in images] == pytest.approx([23.4] * 3, abs=0.05)
    assert all(metrics.uiqi(clean, a) > metrics.uiqi(clean, b) + 0.1 for a, b in pairwise(images))


def test_uiqi_prefers_more_contrast_to_less(data):
    clean = uiqi.original()
    equalised, truncated = (metrics.uiqi(clean, uiqi.distorted(clean, case)) for case in uiqi.HISTOGRAM)
    assert equalised > truncated + 0.2


@pytest.fixture
def run(monkeypatch, capsys):
    def run(*papers):
        monkeypatch.setattr(sys, "argv", ["papers", *papers])
        command.main()
        return capsys.readouterr().out

    return run


def test_the_command_prints_the_published_values_beside_the_measured_ones(data, run, monkeypatch):
    monkeypatch.setattr(dct_filtering, "TID_NUMBERS", [3, 5, 13])
    monkeypatch.setattr(informativity, "PUBLISHED", {"lena": informativity.PUBLISHED["lena"]})
    lines = run("informativity", "dct_filtering", "uiqi").splitlines()
    assert [line for line in lines if line.startswith("#")] == [
        "## Informativity",
        "## DCT filtering",
        "## UIQI",
    ]
    rows = {tuple(cells[:2]): cells[2:] for line in lines if (cells := line.replace(" ", "").split("|")[1:])}
    assert rows["Lena", "7"][0] == "8.69"
    assert rows["13", "65"][:2] == ["46.6", f"{dct_filtering.filtered_mse(13, 65):.1f}"]
    assert any(
        line.startswith('| `"dct"`') and f"{dct_filtering.sigma_errors(8, 'dct').mean():.1%} (" in line
        for line in lines
    )
    assert rows["whitenoise", "23.4"][:2] == ["23.4", "0.5174"]


def test_the_command_says_what_it_skips_without_the_images(run, monkeypatch, tmp_path):
    monkeypatch.setenv("GPUIMG_DATA", str(tmp_path / "absent"))
    output = run("informativity", "dct_filtering", "uiqi")
    assert output.count("Skipped") == output.count("set GPUIMG_DATA") == 3


def test_the_command_lists_the_papers_when_given_another_name(run, capsys):
    with pytest.raises(SystemExit, match="2"):
        run("bm3d")
    assert "choose from informativity, dct_filtering" in capsys.readouterr().err
