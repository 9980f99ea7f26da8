"""The command on what microscopes and scanners save."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import gpuimg
from gpuimg import io, simulate
from gpuimg.files import _reader

pytest.importorskip("pydicom")


@pytest.fixture
def vendor(data):
    return data / "formats" / "vendor"


def test_a_folder_of_slices_is_one_volume_whose_padding_stays(cli, vendor, tree):
    Path("study/head").mkdir(parents=True)
    for name in ("09", "10"):
        shutil.copyfile(vendor / f"ct_series/{name}.dcm", f"study/head/IM{name}")
    options = ("--quality", "fast", "--sigma", "20")
    cli("denoise", "study/head", "-o", "head.nii", *options)
    cli("denoise", "study", "--recursive", "-o", "out/", *options)
    assert tree("out") == ["head.nii.gz"]
    before, after = io.read("study/head").pixels, io.read("head.nii").pixels
    np.testing.assert_array_equal(after == -1500, before == -1500)
    assert (after != before).mean() > 0.3
    refusal = cli("denoise", "study/head/IM09", "study/head/IM10", "-o", "two.nii", status=1)
    assert "to join DICOM slices, name their folder" in refusal.stderr


def test_a_format_that_is_never_written_gets_another_extension(cli, vendor, clean, tree):
    Image.fromarray(clean).save("a.tga")
    cli("denoise", vendor / "cluster.nd2", "a.tga", "-o", "out/", "--quality", "fast", "--sigma", "9")
    assert tree("out") == ["a.tif", "cluster.ome.tif"]
    assert io.read("out/cluster.ome.tif").axes == "TCZ"


def test_each_scene_gets_an_output_of_its_own(cli, vendor, tree):
    arguments = (
        "denoise",
        vendor / "xz-example.lif",
        "-o",
        "out/a.ome.tif",
        "--strength",
        "0",
        "--sigma",
        "1",
    )
    cli(*arguments)
    assert tree("out") == ["a_xz.ome.tif", "a_xzt.ome.tif", "a_xzy.ome.tif"]
    last = io.read(vendor / "xz-example.lif").others[-1]
    np.testing.assert_array_equal(io.read("out/a_xz.ome.tif").pixels, last.pixels)
    Path("out/a_xzt.ome.tif").unlink()
    assert cli(*arguments, "--skip-existing").messages[-1] == "1 written, 2 skipped"


def test_a_crop_stays_where_it_was_in_the_scanner(cli, vendor):
    options = ("--crop", "200,100,64,32", "--frames", "2:4", "--strength", "0", "--sigma", "1")
    cli("denoise", vendor / "ct_series", "-o", "part.nii", *options)
    whole, part = io.read(vendor / "ct_series").calibration.affine, io.read("part.nii").calibration.affine
    np.testing.assert_allclose(part @ [3, 2, 1, 1], whole @ [203, 102, 3, 1], atol=1e-3)


@pytest.mark.parametrize("absent", [0, 2])
def test_a_plane_that_was_never_taken_stays_empty_and_streaming_changes_nothing(clean, monkeypatch, absent):
    pages = simulate.white_noise(np.tile(clean[:48, :64, 1], (2, 4, 1, 1)), 10, channel_axis=None).clip(1)
    pages[0, absent] = 0
    io.write("a.tif", pages, like=io.ImageFile(pages, "", axes="TZ", nodata=0))
    gpuimg.denoise_file("a.tif", "whole.tif", quality="fast")
    monkeypatch.setattr(_reader, "_SMALL_BYTES", 0)
    gpuimg.denoise_file("a.tif", "streamed.tif", quality="fast")
    streamed = io.read("streamed.tif").pixels
    np.testing.assert_array_equal(streamed == 0, pages == 0)
    np.testing.assert_allclose(streamed, io.read("whole.tif").pixels, atol=1)
