"""``--stack``, ``--repair``, and stacks that go through a few pages at a time."""

import csv
import json
import os
import signal
import subprocess
import sys
import time
import tracemalloc
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
import tifffile

import gpuimg
from gpuimg import io, simulate
from gpuimg.backend import stream
from gpuimg.cli import _batch
from gpuimg.files import _reader
from gpuimg.io import _pages, internal

FAST = ("--quality", "fast")


@pytest.fixture(scope="module")
def series():
    """Eight noisy exposures of one scene."""
    scene = simulate.scene((96, 96))[..., 1].astype("u2") * 8
    return np.array([simulate.white_noise(scene, 120, rng=seed) for seed in range(8)])


@pytest.fixture
def streamed(monkeypatch):
    """Makes every file count as large."""
    monkeypatch.setattr(_reader, "_SMALL_BYTES", 0)


def denoised(pixels, axis):
    return gpuimg.denoise(pixels, quality="fast", stack_axis=axis, channel_axis=None)


def assert_close(actual, expected):
    assert np.abs(np.subtract(actual, expected, dtype=float)).max() <= 1


@pytest.mark.parametrize(
    ("axes", "stack", "axis", "line"),
    [
        ("ZYX", "auto", 0, "along Z"),
        ("TYX", "auto", 0, "along time"),
        ("QYX", "auto", 0, "show the same thing"),
        ("CYX", "auto", None, None),
        ("CYX", "joint", 0, None),
        ("ZYX", "separate", None, None),
    ],
)
def test_auto_follows_the_file_and_says_so(cli, series, axes, stack, axis, line):
    tifffile.imwrite("in.tif", series, metadata={"axes": axes})
    *said, _ = cli("denoise", "in.tif", "-o", "out.tif", "--stack", stack, *FAST).messages
    assert [line in each for each in said] == [True] * bool(line)
    np.testing.assert_array_equal(tifffile.imread("out.tif"), denoised(series, axis))


def test_unrelated_pages_stay_separate(cli):
    grey = np.full((96, 96), 128, np.uint8)
    scenes = (simulate.correlated_noise(grey, 30, size=7, rng=seed) for seed in range(6))
    pages = np.array([simulate.white_noise(scene, 15, rng=9 + seed) for seed, scene in enumerate(scenes)])
    np.save("in.npy", pages)
    assert "jointly" not in cli("denoise", "in.npy", "-o", "out.npy", *FAST).stderr
    np.testing.assert_array_equal(np.load("out.npy"), denoised(pages, None))


@pytest.mark.parametrize("stack", ["joint", "separate"])
@pytest.mark.parametrize(
    "options", [{"imagej": True}, {"ome": True, "compression": "zstd", "tile": (32, 32)}]
)
def test_a_streamed_hyperstack_equals_one_in_memory(cli, series, streamed, stack, options):
    pixels = np.stack([series, series[::-1] // 2], axis=1)
    tifffile.imwrite("in.tif", pixels, metadata={"axes": "ZCYX"}, **options)
    cli("denoise", "in.tif", "-o", "in.tif", "--force", "--stack", stack, *FAST)
    assert_close(tifffile.imread("in.tif"), denoised(pixels, 0 if stack == "joint" else None))


@pytest.mark.parametrize("suffix", ["npy", "fits", "nii.gz", "zarr", "mkv"])
def test_every_stack_format_streams_under_a_limit_that_it_exceeds(cli, series, suffix):
    io.write(f"in.{suffix}", series)
    limit = ("--max-gib", 1.5 * series[0].nbytes / 2**30)
    cli("denoise", f"in.{suffix}", "-o", f"out.{suffix}", "--stack", "separate", *limit, *FAST)
    np.testing.assert_array_equal(io.read(f"out.{suffix}").pixels, denoised(series, None))
    error = cli("denoise", f"in.{suffix}", "-o", "x.tif", "--stack", "joint", *limit, status=1).stderr
    assert "over the limit" in error and "--stack separate" in error


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("axis", range(4))
def test_npy_streams_with_its_channels_anywhere(random_pixels_of, order, axis, monkeypatch):
    monkeypatch.setattr(_pages, "_BLOCK_BYTES", 2000)
    np.save("in.npy", pixels := np.asarray(random_pixels_of((5, 6, 7, 8)), order=order))
    with internal.open_image(Path("in.npy"), max_bytes=2**20, channel_axis=axis) as image:
        io.write("out.npy", image.pixels, like=image)
    np.testing.assert_array_equal(np.load("out.npy"), pixels)


@pytest.fixture
def random_pixels_of():
    return lambda shape: np.random.default_rng(0).integers(0, 2**16, shape).astype(">u2")


def test_streaming_keeps_no_data_and_turns_the_pages(cli, series, streamed):
    pixels = series.clip(1)[:, :80].copy()
    pixels[:, :20, :30] = 0
    tifffile.imwrite("in.tif", pixels, extratags=[(42113, "s", 0, "0"), (274, "H", 1, 6)])
    cli("denoise", "in.tif", "-o", "out.npy", "--stack", "joint", *FAST)
    assert_close(
        np.load("out.npy"), np.rot90(denoised(np.ma.masked_equal(pixels, 0), 0).filled(0), -1, (1, 2))
    )


@pytest.mark.parametrize(("stack", "many"), [("joint", 20), ("separate", 6)])
def test_memory_does_not_grow_with_the_pages(cli, series, streamed, monkeypatch, stack, many):
    def peak(copies):
        tifffile.imwrite("in.tif", np.tile(series, (copies, 1, 1)))
        tracemalloc.start()
        try:
            cli("denoise", "in.tif", "-o", "out.tif", "-f", "--stack", stack, "--sigma", 120, *FAST)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    monkeypatch.setattr(stream, "_SLAB_BYTES", 0)
    peak(1)  # loads the kernels
    assert peak(many) - peak(many // 2) < many // 2 * series.nbytes / 3


def test_progress_rises_within_the_file(cli, series, streamed, monkeypatch):
    shares = []
    monkeypatch.setattr(_batch, "progress_bar", lambda files, quiet: nullcontext(shares.append))
    np.save("in.npy", series)
    cli("denoise", "in.npy", "-o", "out.npy", "--stack", "separate", *FAST)
    assert shares == sorted(shares) and len(set(shares)) >= len(series) and shares[-1] == pytest.approx(1)


def test_damage_in_a_late_page_leaves_nothing(cli, series, streamed, tree):
    tifffile.imwrite("in.tif", series, compression="zlib")
    with tifffile.TiffFile("in.tif", mode="r+") as tiff:
        tiff.filehandle.seek(tiff.pages[6].dataoffsets[0])
        tiff.filehandle.write(bytes(50))
    (line,) = cli("denoise", "in.tif", "-o", "out.tif", "--stack", "separate", *FAST, status=1).messages
    assert line.startswith("error: in.tif: truncated or damaged TIFF") and tree(".") == ["in.tif"]


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize(("suffix", "how"), [("tif", "SIGKILL"), ("zarr", "SIGTERM")])
def test_a_kill_while_streaming_leaves_nothing_under_the_name(series, suffix, how):
    np.save("in.npy", np.tile(series, (100, 1, 1)))
    command = ["denoise", "in.npy", "-o", f"out.{suffix}", "--stack", "separate", "--max-gib", "0.001"]
    with subprocess.Popen([sys.executable, "-m", "gpuimg", *command], stderr=subprocess.DEVNULL) as process:
        while process.poll() is None and not any(path.stat().st_size for path in Path().glob(".gpuimg-*")):
            time.sleep(0.01)
        time.sleep(0.3)
        process.send_signal(getattr(signal, how))
    left = [
        path.name for path in Path().iterdir() if how == "SIGTERM" or not path.name.startswith(".gpuimg-")
    ]
    assert process.returncode != 0 and left == ["in.npy"]


def test_a_store_is_one_image_among_files(cli, noisy, series):
    noisy("in/a.png")
    io.write("in/b.ome.zarr", series)
    assert cli("denoise", "in", "-o", "out", "-r", *FAST).messages[-1] == "2 written"
    assert_close(io.read("out/b.ome.zarr").pixels, denoised(series, 0))
    assert "already exists" in cli("denoise", "in/b.ome.zarr", "-o", "out/b.ome.zarr/", status=1).stderr
    assert (
        "within the input" in cli("denoise", "in/b.ome.zarr", "-o", "in/b.ome.zarr/c.zarr", status=1).stderr
    )
    assert cli("denoise", "in", "-o", "out", "--skip-existing").messages == ["0 written, 2 skipped"]


def test_huge_planes_of_a_store_go_in_tiles(cli, series, monkeypatch):
    monkeypatch.setattr("gpuimg.io._pages._HUGE_BYTES", 0)
    io.write("in.zarr", series[0])
    cli("denoise", "in.zarr", "-o", "out.zarr", "--max-gib", series[0].nbytes / 2**31, *FAST)
    assert_close(io.read("out.zarr").pixels, denoised(series[0], None))


@pytest.mark.parametrize("stack", ["joint", "separate"])
def test_analysis_of_a_streamed_stack_agrees(cli, series, monkeypatch, stack):
    np.save("in.npy", series)
    expected = gpuimg.analyze(series, stack_axis=0 if stack == "joint" else None, channel_axis=None)
    monkeypatch.setattr(_reader, "_SMALL_BYTES", 0)
    (row,) = json.loads(cli("analyze", "in.npy", "--json", "--stack", stack, "--report", "r.html").stdout)
    assert row["sigma"] == pytest.approx(np.ravel(expected.noise.sigma))
    assert "8 pages" in Path("r.html").read_text(encoding="utf-8")


def test_compare_and_levels_stream_too(cli):
    phantoms = np.array(
        [simulate.white_noise(simulate.phantom((96, 96)), 0.05, rng=seed) for seed in range(2)]
    )
    np.save("in.npy", phantoms)
    limit = ("--max-gib", 1.5 * phantoms[0].nbytes / 2**30)
    cli("levels", "in.npy", "-o", "out.npy", *limit)
    restored = gpuimg.levels.restore_levels(phantoms, 3, channel_axis=None).image
    np.testing.assert_array_equal(np.load("out.npy"), restored)
    (row,) = json.loads(cli("compare", "in.npy", "out.npy", "--json", "--data-range", 1, *limit).stdout)
    assert row["mse"] == pytest.approx(np.mean((phantoms - restored) ** 2), rel=1e-4)


@pytest.fixture
def spiky(series):
    image = series[0].copy()
    image[5::9, 4::11] = 4000
    io.write("in.tif", image)
    return image


@pytest.mark.parametrize("arguments", [["spikes,stripes"], ["Stripes", "--repair", "spikes"]])
def test_repair_reaches_the_library(cli, spiky, arguments):
    cli("denoise", "in.tif", "-o", "out.tif", "--repair", *arguments)
    np.testing.assert_array_equal(
        tifffile.imread("out.tif"), gpuimg.denoise(spiky, repair=("spikes", "stripes"))
    )
    assert "--repair" in cli("denoise", "in.tif", "-o", "x.tif", "--repair", "spikes,dust", status=2).stderr


def test_defects_are_named_with_their_option(cli, spiky):
    assert json.loads(cli("analyze", "in.tif", "--json").stdout)[0]["defects"] == ["spikes"]
    heading, row = csv.reader(cli("analyze", "in.tif", "--csv").stdout.splitlines())
    assert (heading[-1], row[-1]) == ("defects", "spikes")
    table = cli("analyze", "in.tif", "--report", "r.html").stdout
    assert table.splitlines()[0].endswith("defects") and "--repair spikes" in table
    assert "--repair spikes" in Path("r.html").read_text(encoding="utf-8")
