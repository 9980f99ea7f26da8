"""Every real sample through ``gpuimg denoise``, judged by readers that gpuimg does not use for that job."""

from pathlib import Path

import numpy as np
import png
import pytest
import rasterio
from PIL import Image, ImageOps
from rasterio.enums import ColorInterp

import gpuimg

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")


@pytest.fixture
def denoised(cli, data):
    """Denoises the files that match as one run, and pairs each with its output."""

    def run(pattern, *options):
        sources = sorted(data.glob(pattern))
        cli("denoise", *sources, "-o", "out", *options)
        return [(source, Path("out", source.name)) for source in sources]

    return run


def rgba(path):
    reader = png.Reader(bytes=path.read_bytes())
    reader.preamble()
    reader.sbit = None
    width, height, rows, info = reader.asRGBA()
    return np.array(list(rows)).reshape(height, width, 4) / (2 ** info["bitdepth"] - 1), info["bitdepth"]


def test_pngsuite_keeps_its_depth_and_its_alpha(denoised):
    for source, output in denoised("formats/pngsuite/*.png"):
        (before, depth), (after, new_depth) = rgba(source), rgba(output)
        assert new_depth in (depth, max(depth, 8)), source.name
        np.testing.assert_array_equal(after[..., 3], before[..., 3], source.name)


def test_a_light_filter_leaves_pngsuite_its_colours(denoised):
    for source, output in denoised("formats/pngsuite/*.png", "--sigma", "1", "--quality", "fast"):
        assert np.abs(rgba(output)[0] - rgba(source)[0]).mean() < 1 / 255, source.name


@pytest.mark.parametrize("pattern", ["formats/tiff/*/*.tif*", "remote/*.tif"])
def test_gdal_sees_the_same_grid_alpha_and_missing_pixels(denoised, pattern):
    for source, output in denoised(pattern):
        with rasterio.open(source) as before, rasterio.open(output) as after:
            for name in ("shape", "crs", "transform", "nodata"):
                np.testing.assert_equal(getattr(after, name), getattr(before, name), source.name)
            assert len(after.subdatasets) == len(before.subdatasets), source.name
            if before.colorinterp == (ColorInterp.palette,) != after.colorinterp:  # now colours, or grey
                continue
            assert (after.dtypes, after.colorinterp) == (before.dtypes, before.colorinterp), source.name
            np.testing.assert_array_equal(after.read_masks(), before.read_masks(), source.name)
            if source.name == "int16.tif":  # nothing but noise
                continue
            old, new = (
                np.ma.masked_invalid(side.read(masked=True).astype(float)) for side in (before, after)
            )
            assert np.abs(new - old).mean() <= 0.2 * np.ptp(old.compressed()), source.name


def test_a_turned_photograph_displays_the_same_way_up(denoised):
    for source, output in denoised("formats/exif/*.jpg", "--quality", "fast"):
        with Image.open(source) as before, Image.open(output) as after:
            assert after.info["exif"] == before.info["exif"]
            shown = [np.asarray(ImageOps.exif_transpose(image), np.int16) for image in (before, after)]
        assert np.abs(shown[0] - shown[1]).mean() < np.abs(shown[0] - shown[1][::-1, ::-1]).mean() / 5


def test_the_radar_patch_is_filtered_as_its_amplitude(denoised):
    ((source, output),) = denoised("remote/*.npy", "--amplitude")
    amplitude = np.hypot(*np.moveaxis(np.load(source), -1, 0))
    np.testing.assert_array_equal(np.load(output), gpuimg.denoise(amplitude), strict=True)
    assert np.diff(np.load(output)).std() < np.diff(amplitude).std()
