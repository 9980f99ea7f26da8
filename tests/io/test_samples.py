"""A read and a write of every real sample, judged by readers that gpuimg does not use for that job."""

import warnings

import numpy as np
import png
import pytest
import rasterio
import tifffile
from PIL import Image, ImageOps

from gpuimg import io

#: How the samples are stored is the writer's business. Everything else must be copied.
STORAGE_TAGS = {254, 258, 266, 273, 278, 279, 282, 283, 284, 317, 324, 325, 339, 34665}
PALETTE_TAGS = {262, 277, 320}


def copies(sources, folder):
    assert sources
    for source in sources:
        image = io.read(source)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*Photoshop layers")
            io.write(folder / source.name, image.pixels, like=image)
        yield source, folder / source.name


def png_samples(path):
    """RGBA as fractions of full scale, the stored depth, and whether there is a palette."""
    reader = png.Reader(bytes=path.read_bytes())
    reader.preamble()
    depth, reader.sbit = reader.bitdepth, None
    width, height, rows, info = reader.asDirect()
    samples = np.array(list(rows)).reshape(height, width, -1) / (2 ** info["bitdepth"] - 1)
    return samples, depth, reader.colormap or reader.trns


def png_chunks(path):
    pixel_chunks = (b"IHDR", b"IDAT", b"PLTE", b"tRNS", b"hIST", b"sPLT", b"bKGD")
    return [chunk for chunk in png.Reader(bytes=path.read_bytes()).chunks() if chunk[0] not in pixel_chunks]


def test_pngsuite_keeps_pixels_depth_and_chunks(data, tmp_path):
    for source, copy in copies(sorted(data.glob("formats/pngsuite/*.png")), tmp_path):
        (before, depth, expanded), (after, new_depth, _) = png_samples(source), png_samples(copy)
        np.testing.assert_allclose(after, before, atol=1e-12, err_msg=source.name)
        assert new_depth == (max(depth, 8) if expanded else depth), source.name
        assert sorted(png_chunks(copy)) == sorted(png_chunks(source)), source.name


def tiff_colours(page):
    if page.photometric == tifffile.PHOTOMETRIC.PALETTE:
        return page.asrgb()
    return page.asarray()


def in_depth_of(colours, other):
    """A palette that holds only 8-bit colours is expanded to 8 bits."""
    if (colours.dtype, other.dtype) != (np.uint16, np.uint8):
        return colours
    assert not (colours % 257).any()
    return colours // 257


def tiffs(data):
    return sorted([*data.glob("formats/tiff/*/*.tif*"), *data.glob("remote/*.tif")])


def test_tiffs_keep_every_page_and_tag(data, tmp_path):
    for source, copy in copies(tiffs(data), tmp_path):
        with tifffile.TiffFile(source) as before, tifffile.TiffFile(copy) as after:
            assert (after.is_bigtiff, after.byteorder) == (before.is_bigtiff, before.byteorder)
            for old, new in zip(before.pages, after.pages, strict=True):
                copied = new.asarray()
                colours = in_depth_of(tiff_colours(old), copied)
                if old.colormap is not None and (old.colormap == old.colormap[0]).all() and colours.ndim > 2:
                    colours = colours[..., 0]
                np.testing.assert_array_equal(copied, colours, source.name)
                assert (new.planarconfig, new.resolution) == (old.planarconfig, old.resolution)
                assert new.bitspersample == old.bitspersample or old.colormap is not None
                changed = STORAGE_TAGS | {37724} | (PALETTE_TAGS if old.colormap is not None else set())
                for tag in old.tags:
                    if tag.code not in changed:
                        np.testing.assert_equal(
                            new.tags[tag.code].value, tag.value, f"{source.name} {tag.name}"
                        )
                assert new.tags.valueof("ExifTag") == old.tags.valueof("ExifTag")
            assert after.series[0].axes.removesuffix("S") == before.series[0].axes.removesuffix("S")


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_gdal_sees_the_same_rasters(data, tmp_path):
    for source, copy in copies(tiffs(data), tmp_path):
        with rasterio.open(source) as before, rasterio.open(copy) as after:
            assert (after.crs, after.transform) == (before.crs, before.transform), source.name
            np.testing.assert_equal(after.nodata, before.nodata)
            if "palette" not in source.name and source.name != "mri.tif":
                assert (after.dtypes, after.colorinterp) == (before.dtypes, before.colorinterp), source.name
                np.testing.assert_array_equal(after.read(), before.read(), err_msg=source.name)


def test_jpegs_keep_their_exif_and_display_the_same(data, tmp_path):
    for source, copy in copies(sorted(data.glob("formats/exif/*.jpg")), tmp_path):
        with Image.open(source) as before, Image.open(copy) as after:
            assert after.info["exif"] == before.info["exif"]
            shown = [np.asarray(ImageOps.exif_transpose(image), float) for image in (before, after)]
        assert np.abs(shown[0] - shown[1]).mean() < 1


def test_sar_array_is_copied_exactly(data, tmp_path):
    for source, copy in copies(list(data.glob("remote/*.npy")), tmp_path):
        np.testing.assert_array_equal(np.load(copy), np.load(source), strict=True)
