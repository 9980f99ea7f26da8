import json
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

import gpuimg
from gpuimg import io, simulate


@pytest.fixture
def files(clean):
    noisy = simulate.white_noise(clean, 4)
    io.write("noisy.png", noisy)
    io.write("sound.tif", gpuimg.denoise(noisy, noise=4, dtype="float32"))
    io.write("blurred.png", ndimage.gaussian_filter(noisy, (2, 2, 0)))
    return noisy


def test_the_verdict_is_the_librarys(cli, files):
    expected = gpuimg.audit(files, io.read("blurred.png").pixels)
    assert cli("audit", "noisy.png", "blurred.png").stdout == expected.verdict + "\n"
    (row,) = json.loads(cli("audit", "noisy.png", "blurred.png", "--json").stdout)
    assert (row["file"], row["result"], row["passed"]) == ("noisy.png", "blurred.png", False)
    assert row["harmed_area"] == np.mean(expected.map > 0.5) > 0.2
    assert json.loads(cli("audit", "noisy.png", "sound.tif", "--json").stdout)[0]["passed"] is True


def test_the_report_shows_the_map_and_the_spots_and_replaces_nothing(cli, files):
    cli("audit", "noisy.png", "blurred.png", "--report", "audit.html")
    text = Path("audit.html").read_text(encoding="utf-8")
    assert all(part in text for part in ("Failed", "Audit map", "inserted spots"))
    for taken in "audit.html", "blurred.png":
        assert taken in cli("audit", "noisy.png", "blurred.png", "--report", taken, status=1).stderr


def test_the_pages_of_a_stack_are_judged(cli, files):
    stack = simulate.white_noise(np.stack([simulate.scene((64, 80))[..., 1]] * 6), 4, channel_axis=None)
    io.write("stack.tif", stack)
    io.write("flat.tif", ndimage.gaussian_filter(stack, (0, 2, 2)))
    assert cli("audit", "stack.tif", "flat.tif", "--report", "audit.html").stdout.startswith("Failed:")
    assert "6 of 6" in cli("audit", "stack.tif", "flat.tif", "--stack", "separate").stdout


def test_files_that_do_not_match_or_exist_are_named(cli, files):
    io.write("crop.png", files[:50])
    assert "must match" in cli("audit", "noisy.png", "crop.png", status=1).stderr
    assert "absent.png" in cli("audit", "noisy.png", "absent.png", status=1).stderr


def test_analyze_gives_the_range_of_uneven_noise(cli, files):
    sigma = np.linspace(3, 20, 256)[:, None]
    io.write(
        "uneven.tif",
        simulate.scene((256, 256))[..., 1] + sigma * np.random.default_rng(0).normal(size=(256, 256)),
    )
    even, uneven = json.loads(
        cli("analyze", "noisy.png", "uneven.tif", "--json", "--report", "r.html").stdout
    )
    assert even["sigma_range"] is None and uneven["sigma_range"] == pytest.approx([3, 20], rel=0.35)
    assert (
        "uneven" in uneven["noise"]
        and Path("r.html").read_text(encoding="utf-8").count('alt="Noise map"') == 1
    )


def test_a_complex_file_is_audited_against_its_filtered_amplitude(cli, clean):
    field = simulate.white_noise(clean[..., 0].astype(np.float32), 9) * np.complex64(0.6 + 0.8j)
    np.save("in.npy", field)
    cli("denoise", "in.npy", "-o", "out.npy", "--amplitude")
    expected = gpuimg.audit(abs(field), np.load("out.npy")).verdict
    assert cli("audit", "in.npy", "out.npy", "--amplitude").stdout == expected + "\n"


@pytest.mark.parametrize("stacked", ["in.npy", "out.npy"])
def test_a_stack_of_one_page_matches_an_image(cli, clean, stacked):
    noisy = simulate.white_noise(clean[..., 0], 9)
    result = gpuimg.denoise(noisy)
    for name, pixels in (("in.npy", noisy), ("out.npy", result)):
        np.save(name, pixels[None] if name == stacked else pixels)
    printed = cli("audit", "in.npy", "out.npy", "--report", "audit.html").stdout
    assert printed == gpuimg.audit(noisy, result).verdict + "\n"
