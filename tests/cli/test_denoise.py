import codecs
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

import gpuimg
from gpuimg import io, metrics, simulate


def pixels(path):
    return np.asarray(Image.open(path))


def test_blind_denoising_cleans_the_file(cli, noisy, clean):
    before = noisy("in.png")
    assert cli("denoise", "in.png", "-o", "new/out.png").messages == [f"wrote {Path('new/out.png')}"]
    assert metrics.psnr(clean, pixels("new/out.png")) > metrics.psnr(clean, before) + 3


@pytest.mark.parametrize(
    ("arguments", "options"),
    [
        ([], {}),
        (["--quality", "fast"], {"quality": "fast"}),
        (["--sigma", "9", "--strength", "0.5"], {"noise": 9, "strength": 0.5}),
        (["--sigma", "5,10,20"], {"noise": [5, 10, 20]}),
        (["--sigma", "0"], {"noise": 0}),
    ],
)
def test_options_reach_the_library(cli, noisy, arguments, options):
    before = noisy("in.png")
    assert cli("denoise", "in.png", "-o", "out.png", "-q", *arguments).messages == []
    np.testing.assert_array_equal(pixels("out.png"), gpuimg.denoise(before, **options))


@pytest.mark.parametrize(
    "arguments",
    [
        ["--sigma", "nan"],
        ["--sigma", "-1"],
        ["--sigma", "3,"],
        ["--strength", "inf"],
        ["--max-gib", "0"],
        ["--quality", "superb"],
        ["--channel-axis", "last"],
        ["--sigma", "0", "--noise", "model.json"],
        ["--force", "--skip-existing"],
    ],
)
def test_bad_options_are_named(cli, noisy, arguments):
    noisy("in.png")
    assert arguments[0] in cli("denoise", "in.png", "-o", "out.png", *arguments, status=2).stderr


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: text.encode(),
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.encode("utf-16"),
        lambda text: codecs.BOM_UTF16_BE + text.replace("\n", "\r\n").encode("utf-16-be"),
    ],
)
def test_a_saved_model_applies_however_an_editor_saved_it(cli, noisy, encode):
    first, second = noisy("a.png", "b.png"), pixels("b.png")
    cli("analyze", "a.png", "--save-noise", "model.json")
    Path("model.json").write_bytes(encode(Path("model.json").read_text()))
    cli("denoise", "b.png", "-o", "out.png", "--noise", "model.json")
    np.testing.assert_array_equal(
        pixels("out.png"), gpuimg.denoise(second, noise=gpuimg.estimate_noise(first))
    )


@pytest.mark.parametrize("content", [b"", b'{"version": 1', b"[]", b"\x89PNG\r\n\x1a\n\xff"])
def test_a_damaged_model_is_one_line_that_names_it(cli, noisy, content):
    noisy("in.png")
    Path("model.json").write_bytes(content)
    (line,) = cli("denoise", "in.png", "-o", "out.png", "--noise", "model.json", status=1).messages
    assert line.startswith("error: model.json: ")


def test_a_model_of_other_channels_is_refused(cli, noisy):
    io.write("grey.png", noisy("in.png")[..., 1])
    cli("analyze", "in.png", "--save-noise", "model.json")
    (line,) = cli("denoise", "grey.png", "-o", "out.png", "--noise", "model.json", status=1).messages
    assert line.startswith("error: grey.png: ") and "channel" in line


def test_alpha_is_untouched_and_does_not_sway_the_colours(cli, noisy):
    colours = noisy("rgb.png")
    alpha = np.random.default_rng(0).integers(1, 256, colours.shape[:2], np.uint8)
    io.write("in.png", np.dstack([colours, alpha]))
    cli("denoise", "in.png", "-o", "out.png")
    np.testing.assert_array_equal(pixels("out.png"), np.dstack([gpuimg.denoise(colours), alpha]))


def test_three_pages_are_not_three_colours(cli, noisy):
    stack = np.moveaxis(noisy("rgb.png"), -1, 0).astype(np.uint16) * 16
    tifffile.imwrite("in.tif", stack, photometric="minisblack")
    cli("denoise", "in.tif", "-o", "out.tif")
    np.testing.assert_array_equal(tifffile.imread("out.tif"), gpuimg.denoise(stack, channel_axis=None))


def test_pages_of_every_size_are_filtered(cli, noisy):
    first = noisy("rgb.png")
    with tifffile.TiffWriter("in.tif") as writer:
        writer.write(first, metadata=None)
        writer.write(first[:80, :80, 0], metadata=None)
    cli("denoise", "in.tif", "-o", "out.tif")
    np.testing.assert_array_equal(tifffile.imread("out.tif", key=1), gpuimg.denoise(first[:80, :80, 0]))


def test_npy_bands_on_the_first_axis(cli, noisy):
    bands = np.moveaxis(noisy("rgb.png"), -1, 0)
    np.save("in.npy", bands)
    cli("denoise", "in.npy", "-o", "out.npy", "--channel-axis", "0")
    np.testing.assert_array_equal(np.load("out.npy"), gpuimg.denoise(bands, channel_axis=0))


def test_complex_samples_need_the_amplitude_flag(cli, clean):
    field = simulate.white_noise(clean[..., 0].astype(np.float32), 9) * np.complex64(0.6 + 0.8j)
    np.save("in.npy", field)
    assert "--amplitude" in cli("denoise", "in.npy", "-o", "out.npy", status=1).stderr
    cli("denoise", "in.npy", "-o", "out.npy", "--amplitude")
    np.testing.assert_array_equal(np.load("out.npy"), gpuimg.denoise(abs(field)))


def test_each_file_gets_its_own_warning_on_one_line(cli):
    for name in ("a.png", "b.png"):
        io.write(name, np.arange(9, dtype=np.uint8).reshape(3, 3))
    shown = warnings.showwarning
    first, second, _ = cli("denoise", "a.png", "b.png", "-o", "out").messages
    assert first.startswith("warning: a.png: ") and "small" in first
    assert second == first.replace("a.png", "b.png")
    assert warnings.showwarning is shown


def test_a_bad_backend_setting_is_one_error(cli, noisy, monkeypatch):
    noisy("in/a.png", "in/b.png")
    monkeypatch.setenv("GPUIMG_BACKEND", "metal")
    (line,) = cli("denoise", "in", "-o", "out", status=1).messages
    assert "GPUIMG_BACKEND" in line


def test_filtering_what_analyze_advises_against_is_a_warning_that_quotes_it(cli):
    clean = simulate.square((96, 96)).astype(np.uint8)
    io.write("in.png", clean)
    analysis = gpuimg.analyze(clean)
    assert not analysis.worth_filtering
    (line,) = cli("denoise", "in.png", "-o", "out.png", "-q").messages
    assert line.startswith("warning: in.png: ") and analysis.verdict in line
    assert cli("denoise", "in.png", "-o", "told.png", "-q", "--sigma", "2").messages == []


@pytest.mark.parametrize("option", [["--channel-axis", "0"], ["--stack", "joint"], ["--filter-alpha"]])
def test_an_option_that_does_not_apply_is_a_warning(cli, noisy, option):
    noisy("in.tif")
    (line,) = cli("denoise", "in.tif", "-o", "out.tif", "-q", *option).messages
    assert line.startswith(f"warning: in.tif: {option[0]}") and "ignored" in line


def test_a_band_that_is_tagged_as_alpha_can_be_filtered(cli, noisy, clean):
    bands = np.dstack([noisy("rgb.png"), simulate.white_noise(clean[::-1, :, 1], 15, rng=9)])
    io.write("in.tif", bands)
    (line,) = cli("denoise", "in.tif", "-o", "kept.tif", "-q").messages
    assert "--filter-alpha" in line
    assert cli("denoise", "in.tif", "-o", "out.tif", "-q", "--filter-alpha").messages == []
    np.testing.assert_array_equal(pixels("out.tif"), gpuimg.denoise(bands))


def test_real_transparency_is_no_band_and_darkens_no_edge(cli, noisy):
    colours = noisy("rgb.png")
    alpha = (300 - 6 * np.hypot(*np.ogrid[-48:48, -64:64])).clip(0, 255).astype(np.uint8)
    hidden = np.dstack([alpha == 0] * 3)
    io.write("in.png", np.dstack([np.where(hidden, 0, colours), alpha]))
    assert cli("denoise", "in.png", "-o", "out.png", "-q").messages == []
    expected = gpuimg.denoise(np.ma.MaskedArray(np.where(hidden, 0, colours), hidden)).filled(0)
    np.testing.assert_array_equal(pixels("out.png"), np.dstack([expected, alpha]))


def test_sidecar_files_are_named(cli, noisy):
    noisy("in.tif")
    Path("in.tfw").touch()
    Path("in.tif.aux.xml").touch()
    assert "in.tfw, in.tif.aux.xml" in cli("denoise", "in.tif", "-o", "out.tif").stderr
    assert "old pixels" in cli("denoise", "in.tif", "-o", "in.tif", "-f").stderr


def test_without_the_extra_a_folders_other_images_are_still_done(cli, noisy, monkeypatch):
    noisy("in/a.png", "in/b.png")
    Path("in/c.mp4").touch()
    monkeypatch.setitem(sys.modules, "av", None)
    warning, summary = cli("denoise", "in", "-o", "out").messages
    assert "1 file in MP4" in warning and ".[formats]" in warning and summary == "2 written"
