import csv
import json

import numpy as np
import pytest
import tifffile
from PIL import Image

from gpuimg import io, metrics


@pytest.fixture
def scores(cli):
    def strictly(constant):
        raise AssertionError(f"{constant} is not JSON")

    return lambda *arguments: json.loads(
        cli("compare", *arguments, "--json").stdout, parse_constant=strictly
    )[0]


def test_known_values(scores, data):
    row = scores(data / "tid/I01.png", data / "metrics/i01_01_5.png")
    assert [row["psnr"], row["psnr_hvs"], row["psnr_hvs_m"]] == pytest.approx(
        [21.01569, 25.82609, 29.35412], abs=1e-3
    )
    row = scores(data / "metrics/baboon.png", data / "metrics/baboon_msk.png")
    assert row["psnr_hvs_m"] == pytest.approx(51.64722, abs=1e-3)


def test_scores_are_the_librarys(scores, noisy, clean):
    io.write("clean.png", clean)
    image, row = noisy("noisy.png"), scores("clean.png", "noisy.png")
    for name in ("mse", "psnr", "ssim", "uiqi"):
        assert row[name] == pytest.approx(getattr(metrics, name)(clean, image))


def test_an_infinite_psnr_in_each_style(cli, scores, noisy):
    noisy("a.png")
    assert scores("a.png", "a.png")["psnr"] == "Infinity"
    (row,) = csv.DictReader(cli("compare", "a.png", "a.png", "--csv").stdout.splitlines())
    assert float(row["psnr"]) == np.inf
    assert cli("compare", "a.png", "a.png").stdout.splitlines()[1].split()[2] == "inf"


def test_images_are_compared_as_displayed(scores, clean):
    io.write("upright.png", clean)
    exif = Image.Exif()
    exif[274] = 6
    Image.fromarray(np.rot90(clean)).save("turned.png", exif=exif)
    assert scores("upright.png", "turned.png")["mse"] == 0
    io.write("grey.png", clean[..., 0])
    io.write("grey.webp", clean[..., 0])
    tifffile.imwrite("negative.tif", 255 - clean[..., 0], photometric="miniswhite")
    assert scores("grey.png", "negative.tif")["mse"] == scores("grey.png", "grey.webp")["mse"] == 0


def test_one_perfect_page_does_not_make_a_stack_perfect(scores):
    stack = np.zeros((2, 16, 16), np.uint8)
    np.save("a.npy", stack)
    np.save("b.npy", stack + np.uint8([0, 10])[:, None, None])
    row = scores("a.npy", "b.npy")
    assert (row["mse"], row["psnr"]) == pytest.approx((50, 10 * np.log10(255**2 / 50)))


def test_a_range_is_never_guessed(cli, scores):
    np.save("a.npy", np.zeros((4, 6)))
    np.save("b.npy", np.full((4, 6), 0.1))
    assert "--data-range" in cli("compare", "a.npy", "b.npy", status=1).stderr
    row = scores("a.npy", "b.npy", "--data-range", "1")
    assert (row["psnr"], row["ssim"]) == (pytest.approx(20), None)  # too small for a window


def test_mismatches_are_explained_and_the_rest_compared(cli, noisy):
    image = noisy("a.png")
    io.write("crop.png", image[:50])
    io.write("deep.png", image.astype(np.uint16))
    result = cli("compare", "a.png", "crop.png", "deep.png", "a.png", status=1)
    assert "crop.png: it is 128x50 RGB, and the reference 128x96 RGB" in result.messages[0]
    assert "deep.png: white is 65535 here and 255 in the reference" in result.messages[1]
    assert len(result.stdout.splitlines()) == 2
    assert cli("compare", "gone.png", "a.png", status=1).messages == [
        "error: gone.png: No such file or directory"
    ]


def test_a_background_of_zeros_counts_in_the_metrics(cli):
    reference = np.zeros((40, 40), np.uint8)
    reference[10:30, 10:30] = 200
    io.write("a.png", reference)
    io.write("b.png", np.where(reference, reference, 4).astype(np.uint8))
    assert json.loads(cli("compare", "a.png", "b.png", "--json").stdout)[0]["mse"] == 12
