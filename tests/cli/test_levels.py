from pathlib import Path

import numpy as np
import pytest

from gpuimg import io, levels, simulate


@pytest.fixture
def bands():
    return np.repeat(np.uint8([40, 120, 200]), [30, 30, 60])[None].repeat(100, axis=0)


def test_levels_are_restored_and_printed(cli, bands):
    io.write("in.png", simulate.white_noise(bands, 8))
    heading, *lines = cli("levels", "in.png", "-o", "out.png").stdout.splitlines()
    assert heading.split() == ["level", "value", "share"]
    assert [float(line.split()[1]) for line in lines] == pytest.approx([40, 120, 200], abs=3)
    assert [float(line.split()[2][:-1]) for line in lines] == pytest.approx([25, 25, 50], abs=1)
    restored = io.read("out.png").pixels
    assert len(np.unique(restored)) == 3 and np.mean(abs(restored.astype(int) - bands) > 3) < 0.01


def test_options_reach_the_library(cli, bands):
    noisy = simulate.white_noise(bands, 8)
    io.write("in.png", noisy)
    cli("levels", "in.png", "-o", "out.png", "--method", "fragments", "--proportions", "1,1,2")
    expected = levels.restore_levels(noisy, method="fragments", proportions=(1, 1, 2))
    np.testing.assert_array_equal(io.read("out.png").pixels, expected.image)


@pytest.mark.parametrize("arguments", [["--count", "2"], ["--method", "residual"]])
def test_a_noise_free_image_is_returned_exactly(cli, arguments):
    io.write("in.png", simulate.square().astype(np.uint8))
    cli("levels", "in.png", "-o", "out.png", *arguments)
    np.testing.assert_array_equal(io.read("out.png").pixels, io.read("in.png").pixels)


def test_each_page_has_its_own_levels(cli, bands):
    io.write("in.tif", np.stack([bands, bands + 5]))
    lines = cli("levels", "in.tif", "-o", "out.tif").stdout.splitlines()
    assert (lines[0].split()[0], lines[-1].split()) == ("page", ["2", "2", "205", "50.0%"])


def test_too_few_levels_says_how_many_there_are(cli, bands):
    io.write("in.png", simulate.white_noise(bands, 8))
    (line,) = cli("levels", "in.png", "-o", "out.png", "--count", "5", status=1).messages
    assert line.startswith("error: in.png: ") and "--count 3" in line
    assert not Path("out.png").exists()


@pytest.mark.parametrize(
    "arguments", [["--count", "9"], ["--method", "residual", "--count", "3"], ["--proportions", "1,2"]]
)
def test_options_that_make_no_sense_are_refused(cli, arguments):
    assert arguments[0] in cli("levels", "in.png", "-o", "out.png", *arguments, status=2).stderr
