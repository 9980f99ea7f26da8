"""`denoise_file`, and the options that choose a part of a file, its axes and its type."""

import logging
from pathlib import Path

import numpy as np
import pytest
import tifffile
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal

import gpuimg
from gpuimg import io, simulate
from gpuimg.cli import main
from gpuimg.files import _reader

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(params=["in memory", "streamed"])
def runner(request, monkeypatch):
    if request.param == "streamed":
        monkeypatch.setattr(_reader, "_SMALL_BYTES", 0)


@pytest.fixture
def photo():
    io.write("in.png", pixels := simulate.white_noise(simulate.scene((72, 96)), 12))
    return pixels


@pytest.fixture
def volumes():
    """(time, channel, depth, height, width)."""
    scene = simulate.scene((40, 48))[..., 1].astype("u2") * 8 + 500
    pixels = simulate.white_noise(np.broadcast_to(scene, (6, 2, 5, 40, 48)), 100, channel_axis=None)
    tifffile.imwrite("in.tif", pixels, ome=True, metadata={"axes": "TCZYX"})
    return pixels


def command(*arguments):
    return CliRunner().invoke(main, ["denoise", *arguments])


def test_it_writes_what_the_command_does_and_overwrites_only_when_told(photo):
    shares = []
    gpuimg.denoise_file("in.png", Path("own.png"), quality="fast", grain=0.5, progress=shares.append)
    command("in.png", "-o", "out.png", "--quality", "fast", "--grain", "0.5")
    assert_array_equal(io.read("own.png").pixels, io.read("out.png").pixels)
    assert_array_equal(io.read("own.png").pixels, gpuimg.denoise(photo, quality="fast", grain=0.5))
    assert shares[-1] == 1
    with pytest.raises(FileExistsError):
        gpuimg.denoise_file("in.png", "own.png")
    gpuimg.denoise_file("in.png", "own.png", sigma=3, force=True)
    assert_array_equal(io.read("own.png").pixels, gpuimg.denoise(photo, noise=3))


def test_a_file_named_like_a_family_is_a_model(photo):
    command("in.png", "-o", "family.png", "--noise", "white")
    assert_array_equal(io.read("family.png").pixels, gpuimg.denoise(photo, noise="white"))
    Path("white").write_text(gpuimg.NoiseModel.white(2).to_json())
    command("in.png", "-o", "model.png", "--noise", "white")
    assert_array_equal(io.read("model.png").pixels, gpuimg.denoise(photo, noise=gpuimg.NoiseModel.white(2)))
    assert "rician" in command("in.png", "-o", "x.png", "--noise", "rice").stderr


@pytest.mark.parametrize(("named", "axes"), [("T", 0), ("z", 2), ("2", 2), (None, (0, 2))])
def test_the_stack_axis_can_be_chosen(volumes, runner, named, axes):
    gpuimg.denoise_file("in.tif", "out.tif", stack_axis=named, quality="fast", sigma=100)
    expected = gpuimg.denoise(volumes, stack_axis=axes, channel_axis=None, quality="fast", noise=100)
    assert_allclose(tifffile.imread("out.tif"), expected, atol=5)


@pytest.mark.parametrize("stack_axis", ["T", "Z", "TZ", None])
def test_a_trial_is_that_part_of_the_full_run(volumes, runner, stack_axis):
    options = {"quality": "fast", "stack_axis": stack_axis, "stack": "auto" if stack_axis else "separate"}
    options |= {"dtype": "float32", "sigma": None if stack_axis == "T" else 100}
    gpuimg.denoise_file("in.tif", "all.tif", **options)
    gpuimg.denoise_file("in.tif", "part.tif", frames=(3, 5), crop=(13, 6, 20, 31), **options)
    whole, part = tifffile.imread("all.tif"), tifffile.imread("part.tif")
    assert part.dtype == np.float32
    assert_allclose(part, whole[3:5, ..., 6:37, 13:33], atol=5)


@pytest.mark.parametrize("orientation", [1, 3, 6, 7])
def test_a_crop_is_of_the_image_as_it_is_displayed(photo, orientation):
    tifffile.imwrite("in.tif", photo, extratags=[(274, "H", 1, orientation)])
    command("in.tif", "-o", "all.tif")
    assert command("in.tif", "-o", "part.tif", "--crop", "5,9,30,20").exit_code == 0
    whole, part = (io.read(name).as_displayed().pixels for name in ("all.tif", "part.tif"))
    assert_allclose(part, whole[9:29, 5:35], atol=1)


@pytest.mark.parametrize("suffix", ["tif", "fits", "nii", "npy"])
def test_floats_keep_the_light_of_very_few_photons(suffix):
    counts = np.random.default_rng(0).poisson(0.05, (96, 96)).astype(np.uint16)
    io.write(f"in.{suffix}", counts)
    assert "--dtype float32" in command(f"in.{suffix}", "-o", f"lost.{suffix}", "--sigma", "0.22").stderr
    assert (
        command(f"in.{suffix}", "-o", f"out.{suffix}", "--sigma", "0.22", "--dtype", "float32").exit_code == 0
    )
    assert io.read(f"out.{suffix}").pixels.mean() == pytest.approx(counts.mean(), rel=0.05)


def test_the_learned_quality_takes_an_inferred_stack_page_by_page(volumes, caplog):
    tifffile.imwrite("in.tif", pages := volumes[:2, 0, 0], metadata={"axes": "TYX"})
    with caplog.at_level(logging.INFO, "gpuimg"):
        gpuimg.denoise_file("in.tif", "out.tif", quality="learned")
    assert "page by page" in caplog.text
    assert_array_equal(
        tifffile.imread("out.tif"), gpuimg.denoise(pages, quality="learned", channel_axis=None)
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--crop", "90,0,20,20"], "96 wide"),
        (["--crop", "0,0,0,5"], "width and height"),
        (["--crop", "1,2,3"], "X,Y,W,H"),
        (["--frames", "0:2"], "only one"),
        (["--stack-axis", "T"], "only one page"),
        (["--stack-axis", "time"], "T, Z, TZ"),
        (["--stack-axis", "T", "--stack", "separate"], "choose one"),
        (["--dtype", "float32"], "PNG cannot hold"),
        (["--dtype", "real"], "such as"),
    ],
)
def test_mistakes_name_their_remedy_and_write_nothing(photo, arguments, message):
    result = command("in.png", "-o", "out.png", *arguments)
    assert result.exit_code and message in result.stderr
    assert not Path("out.png").exists()
