from dataclasses import replace

import numpy as np
import pytest
import rasterio
import tifffile
from PIL import Image

from gpuimg import io
from gpuimg.io._tiff import writer

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def source(tmp_path):
    return tmp_path / "source.tif"


def rewrite(source, name="copy.tif"):
    image = io.read(source)
    io.write(source.with_name(name), image.pixels, like=image)
    return source.with_name(name)


def test_pages_are_not_channels(source, random_pixels):
    tifffile.imwrite(source, random_pixels((3, 20, 4)), photometric="minisblack", metadata=None)
    image = io.read(source)
    assert (image.pixels.shape, image.channel_axis) == ((3, 20, 4), None)
    with tifffile.TiffFile(rewrite(source)) as copy:
        assert [page.shape for page in copy.pages] == [(20, 4)] * 3


@pytest.mark.parametrize("truncate", [False, True])
def test_imagej_hyperstack_keeps_axes_and_calibration_in_one_run(source, random_pixels, truncate):
    stack = random_pixels((2, 4, 3, 9, 13), "u2")
    metadata = {
        "axes": "TZCYX",
        "spacing": 0.5,
        "unit": "um",
        "Info": "notes",
        "Labels": list("abcdefgh" * 3),
    }
    tifffile.imwrite(source, stack, imagej=True, resolution=(2.5, 4), metadata=metadata, truncate=truncate)
    assert io.read(source).pixels.shape == stack.shape
    with tifffile.TiffFile(source) as before, tifffile.TiffFile(rewrite(source)) as after:
        assert after.imagej_metadata == before.imagej_metadata
        assert (after.series[0].axes, after.pages[0].resolution) == ("TZCYX", (2.5, 4))
        assert after.series[0].dataoffset is not None
        np.testing.assert_array_equal(after.asarray(), stack)


@pytest.mark.parametrize("imagej", [False, True])
def test_large_files_become_bigtiff_unless_they_are_for_imagej(source, random_pixels, monkeypatch, imagej):
    stack = random_pixels((5, 9, 13))
    tifffile.imwrite(source, stack, imagej=imagej)
    monkeypatch.setattr(writer, "_BIGTIFF_ABOVE_BYTES", 100)
    with tifffile.TiffFile(rewrite(source)) as copy:
        assert copy.is_bigtiff != imagej
        np.testing.assert_array_equal(copy.asarray(), stack)


def test_imagej_display_ramp_stays_a_table_over_intensities(source, random_pixels):
    pixels, green = random_pixels((9, 13)), np.outer([0, 257, 0], np.arange(256)).astype("u2")
    tifffile.imwrite(source, pixels, imagej=True, colormap=green)
    with tifffile.TiffFile(rewrite(source)) as copy:
        np.testing.assert_array_equal(copy.asarray(), pixels)
        np.testing.assert_array_equal(copy.pages[0].colormap, green)


def test_ome_keeps_series_pyramids_and_calibration(source, random_pixels):
    stack, label = random_pixels((2, 3, 32, 48), "u2"), random_pixels((10, 12, 3))
    with tifffile.TiffWriter(source, ome=True) as tiff:
        options = {"photometric": "minisblack", "tile": (16, 16), "compression": "zstd"}
        tiff.write(stack, subifds=1, metadata={"axes": "ZCYX", "PhysicalSizeX": 0.25}, **options)
        tiff.write(stack[..., ::2, ::2], subfiletype=1, **options)
        tiff.write(label, photometric="rgb")
    image = io.read(source)
    assert image.pixels.shape == stack.shape
    assert [other.reduced for other in image.others] == [False, True]
    with tifffile.TiffFile(source) as before, tifffile.TiffFile(rewrite(source)) as after:
        assert after.ome_metadata == before.ome_metadata
        np.testing.assert_array_equal(after.series[0].asarray(), stack)
        np.testing.assert_array_equal(after.series[0].levels[1].asarray(), stack[..., ::2, ::2])
        np.testing.assert_array_equal(after.series[1].asarray(), label)


def test_ome_names_the_new_file_and_the_new_type(data, tmp_path):
    image = io.read(data / "formats/tiff/exampletiffs/z-series.ome.tif")
    io.write(tmp_path / "a&b.ome.tif", image.pixels.astype("f4"), like=image)
    with tifffile.TiffFile(tmp_path / "a&b.ome.tif") as copy:
        assert copy.ome_metadata.count('FileName="a&amp;b.ome.tif"') == 5
        assert 'Type="float"' in copy.ome_metadata
        np.testing.assert_array_equal(copy.asarray(), image.pixels)


def test_pages_of_different_sizes_keep_their_order_and_their_own_tags(source, random_pixels):
    pages = [random_pixels(shape) for shape in [(9, 13), (7, 5, 3), (9, 13)]]
    with tifffile.TiffWriter(source) as tiff:
        for number, page in enumerate(pages):
            tiff.write(page, description=f"page {number} µm".encode(), metadata=None)
    with tifffile.TiffFile(rewrite(source)) as copy:
        for number, (page, expected) in enumerate(zip(copy.pages, pages, strict=True)):
            assert page.description == f"page {number} µm"
            np.testing.assert_array_equal(page.asarray(), expected)
    with pytest.raises(ValueError, match=r"several images.*TIFF \(.tif\)$"):
        rewrite(source, "copy.npy")


@pytest.mark.parametrize("planarconfig", ["contig", "separate"])
def test_volumes_keep_their_depth(source, random_pixels, planarconfig):
    volume = random_pixels((5, 9, 13, 3) if planarconfig == "contig" else (3, 5, 9, 13))
    tifffile.imwrite(source, volume, volumetric=True, photometric="rgb", planarconfig=planarconfig)
    assert io.read(source).pixels.shape == (5, 9, 13, 3)
    np.testing.assert_array_equal(tifffile.imread(rewrite(source)), volume)


def test_lossy_compression_is_not_applied_twice(source, random_pixels):
    tifffile.imwrite(source, random_pixels((32, 32, 3)), compression="jpeg")
    with Image.open(rewrite(source)) as copy:
        assert copy.mode == "RGB"
        np.testing.assert_array_equal(copy, tifffile.imread(source))


def test_fax_compression_is_read(source, random_pixels):
    pixels = random_pixels((9, 13), bool)
    Image.fromarray(pixels).save(source, compression="group4")
    with Image.open(rewrite(source)) as copy:
        np.testing.assert_array_equal(copy, pixels)


@pytest.mark.parametrize("byteorder", "<>")
@pytest.mark.parametrize("bigtiff", [False, True])
def test_exif_directories_survive_in_every_kind_of_tiff(source, photo, byteorder, bigtiff):
    image = io.read(photo())
    io.write(source, image.pixels, like=image)
    image = io.read(source)
    pages = [replace(page, tags=[]) for page in image._native.pages]
    native = replace(image._native, pages=pages, byteorder=byteorder, bigtiff=bigtiff)
    with pytest.warns(UserWarning, match="the ICC profile"):
        io.write(source, image.pixels, like=replace(image, _native=native))
    with tifffile.TiffFile(rewrite(source)) as copy:
        assert (copy.byteorder, copy.is_bigtiff) == (byteorder, bigtiff)
        assert copy.pages[0].tags["ExifTag"].value["ISOSpeedRatings"] == 6400


def test_min_is_white_looks_the_same_as_png(source, random_pixels):
    pixels = random_pixels((9, 13))
    tifffile.imwrite(source, pixels, photometric="miniswhite")
    with Image.open(rewrite(source, "copy.png")) as copy:
        np.testing.assert_array_equal(copy, 255 - pixels)


def test_premultiplied_colours_are_divided_for_png(source):
    tifffile.imwrite(source, np.array([[[50, 20, 0, 51], [0, 0, 0, 0]]], "u1"), extrasamples=["assocalpha"])
    assert io.read(rewrite(source, "copy.png")).pixels.tolist() == [[[250, 100, 0, 51], [0, 0, 0, 0]]]


def write_geotiff(path, bands, **options):
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 4e6)}
    count, height, width = bands.shape
    return rasterio.open(
        path, "w", "GTiff", width, height, count, dtype=bands.dtype, nodata=7, **place, **options
    )


def test_geotiff_keeps_bands_overviews_and_mask(source, random_pixels):
    bands = random_pixels((5, 64, 64), "i2")
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True), write_geotiff(source, bands) as raster:
        raster.write(bands)
        raster.write_mask(np.tri(64, dtype=bool))
        raster.build_overviews([2, 4])
        raster.set_band_description(2, "near infrared")
    with rasterio.open(source) as before, rasterio.open(rewrite(source)) as after:
        assert (after.meta, after.descriptions, after.overviews(1)) == (
            before.meta,
            before.descriptions,
            [2, 4],
        )
        np.testing.assert_array_equal(after.read(), bands)
        np.testing.assert_array_equal(after.read_masks(), before.read_masks())


def test_losing_georeferencing_is_announced(source, random_pixels):
    bands = random_pixels((3, 9, 13))
    with write_geotiff(source, bands) as raster:
        raster.write(bands)
    with pytest.warns(UserWarning, match="the no-data value, georeferencing"):
        rewrite(source, "copy.png")


def test_a_palettes_nodata_index_becomes_transparent(source):
    indices = np.array([[[1, 7]]], "u1")
    with write_geotiff(source, indices, photometric="palette") as raster:
        raster.write(indices)
        raster.write_colormap(1, {1: (7, 20, 30), 7: (0, 0, 0)})
    with rasterio.open(rewrite(source)) as copy:
        assert copy.read()[:, 0].T.tolist() == [[7, 20, 30, 255], [0, 0, 0, 0]]
        assert copy.dataset_mask().tolist() == [[255, 0]]


def test_a_fourth_band_is_not_alpha(source, random_pixels):
    tifffile.imwrite(source, random_pixels((9, 13, 4)), photometric="minisblack", planarconfig="contig")
    assert io.read(source).colours.shape == (9, 13, 4)
    with pytest.raises(ValueError, match="PNG cannot hold 4 bands"):
        rewrite(source, "copy.png")
