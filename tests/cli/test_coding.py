"""How an output is coded: its history, its quality, and when it is a copy."""

import re
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

import gpuimg
from gpuimg import io, simulate
from gpuimg.files import _reader

FAST = ("--quality", "fast")


def test_the_history_has_the_version_the_options_and_the_noise(cli, noisy):
    noisy("a.png")
    cli("denoise", "a.png", "-o", "b.png", *FAST, "--strength", "0.8", "--repair", "spikes")
    with Image.open("b.png") as written:
        start, sigmas = re.fullmatch(
            r"(.*); noise measured: sigma (\S+), .*", written.text["History"]
        ).groups()
    assert start == f"gpuimg {gpuimg.__version__} denoise --quality fast --strength 0.8 --repair spikes"
    assert [float(sigma) for sigma in sigmas.split(",")] == pytest.approx([15] * 3, rel=0.15)
    cli("denoise", "a.png", "-o", "c.png", *FAST, "--no-history")
    assert b"gpuimg" not in Path("c.png").read_bytes()


@pytest.fixture
def streamed(monkeypatch, clean):
    monkeypatch.setattr(_reader, "_SMALL_BYTES", 0)
    pages = simulate.white_noise(np.stack([clean[..., 1]] * 3), 15, channel_axis=None)
    tifffile.imwrite("a.tif", pages, photometric="minisblack", compression="lzw", rowsperstrip=5)


def test_a_streamed_file_records_the_noise_that_is_known_when_its_header_is_written(streamed):
    gpuimg.denoise_file("a.tif", "b.tif", quality="fast")
    with tifffile.TiffFile("b.tif") as tiff:
        assert "noise measured for the first 1 of 3 images: sigma 1" in tiff.pages[0].tags[37395].value


def test_a_streamed_file_from_which_nothing_is_removed_is_copied(streamed, tree):
    gpuimg.denoise_file("a.tif", "b.tif", strength=0)
    assert Path("b.tif").read_bytes() == Path("a.tif").read_bytes()
    assert tree(".") == ["a.tif", "b.tif"]


def test_a_jpeg_from_which_nothing_is_removed_is_copied_unless_more_is_asked(cli, noisy):
    Image.fromarray(noisy("a.png")).save("a.jpg", quality=70)
    nothing = ("denoise", "a.jpg", "--force", "--sigma", "0", "-o")
    assert "copied, since nothing was removed" in cli(*nothing, "b.jpeg").stderr
    assert Path("b.jpeg").read_bytes() == Path("a.jpg").read_bytes()
    cli(*nothing, "b.jpg", "--encode-quality", "30", "--no-history")
    assert Path("b.jpg").stat().st_size < 0.7 * Path("a.jpg").stat().st_size
    cli(*nothing, "b.jpg", "--crop", "0,0,32,16")
    assert io.read("b.jpg").size == (16, 32)
    assert "--encode-quality is ignored" in cli(*nothing, "b.png", "--encode-quality", "30").stderr
    assert io.read("b.png").format == "PNG"


def test_a_file_that_is_to_be_gzipped_is_no_copy(cli, clean):
    pytest.importorskip("nibabel")
    io.write("a.nii", clean[..., 0])
    cli("denoise", "a.nii", "-o", "b.nii.gz", "--sigma", "0")
    assert Path("b.nii.gz").read_bytes().startswith(b"\x1f\x8b")
