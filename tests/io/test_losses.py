"""Whatever a file holds beside its pixels is carried over, or else named in a warning."""

import struct
from io import BytesIO
from xml.etree import ElementTree

import numpy as np
import pytest
import rasterio
import rasterio.shutil
import tifffile
from PIL import ExifTags, Image, PngImagePlugin

from gpuimg import io

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

PLACE = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 4e6)}


def changed(source, name):
    """Write the file again, with the lowest bit of every valid integer sample set."""
    image = io.read(source)
    colours = np.ma.getdata(image.colours)
    result = image.with_colours(colours | 1 if colours.dtype.kind == "u" else colours)
    io.write(source.with_name(name), result.pixels, like=image)
    return source.with_name(name)


def geotiff(path, bands, mask=None, tags=None, **options):
    count, height, width = bands.shape
    with (
        rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True),
        rasterio.open(
            path, "w", "GTiff", width, height, count, dtype=bands.dtype, **PLACE, **options
        ) as raster,
    ):
        raster.write(bands)
        raster.update_tags(**tags or {})
        if mask is not None:
            raster.write_mask(mask)
    return path


@pytest.mark.parametrize("compress", ["lerc", "lerc_deflate", "lerc_zstd"])
@pytest.mark.parametrize("tiled", [False, True])
@pytest.mark.parametrize(
    ("count", "interleave", "shared"), [(1, "band", 1), (3, "band", 0), (3, "pixel", 0), (3, "pixel", 1)]
)
def test_lerc_keeps_its_nan(tmp_path, random_pixels, compress, tiled, count, interleave, shared):
    bands = random_pixels((count, 40, 50), "f4")
    bands[:, :17, :18] = np.nan
    bands[0 if not shared else slice(None), 30:, 25] = np.nan
    options = {
        "compress": compress,
        "interleave": interleave,
        "blockysize": 16,
        "blockxsize": 16,
        "tiled": tiled,
    }
    with rasterio.open(
        changed(geotiff(tmp_path / "a.tif", bands, nodata=np.nan, **options), "b.tif")
    ) as copy:
        np.testing.assert_array_equal(copy.read(), bands)
        assert "COMPRESSION_REVERSIBILITY" not in copy.tags(ns="IMAGE_STRUCTURE")


def test_lerc_keeps_its_alpha(tmp_path, random_pixels):
    bands = random_pixels((4, 40, 50))
    bands[3] = 255
    bands[:, :9, :20] = 0
    source = geotiff(tmp_path / "a.tif", bands, compress="lerc", alpha="yes", blockysize=8)
    np.testing.assert_array_equal(io.read(source).pixels, np.moveaxis(bands, 0, -1))


@pytest.mark.parametrize("kind", ["mask", "alpha", "png", "colour"])
def test_hidden_pixels_are_no_data_and_stay(tmp_path, random_pixels, kind):
    valid = np.tri(32, 48, dtype=bool)
    bands = (random_pixels((3, 32, 48)) | 2) * valid
    with_alpha = np.concatenate([bands, [valid * np.uint8(255)]])
    source = tmp_path / ("a.png" if kind == "png" else "a.tif")
    if kind == "png":
        Image.fromarray(np.moveaxis(with_alpha, 0, -1)).save(source)
    elif kind == "colour":
        geotiff(source, bands, tags={"NODATA_VALUES": "0 0 0"})
    else:
        geotiff(source, *((bands, valid) if kind == "mask" else (with_alpha,)))
    np.testing.assert_array_equal(io.read(source).colours.mask, np.dstack([~valid] * 3))
    np.testing.assert_array_equal(
        io.read(changed(source, f"b{source.suffix}")).pixels[..., 0], bands[0] | valid
    )


@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize("bigtiff", ["no", "yes"])
def test_a_cloud_optimised_geotiff_stays_one(tmp_path, random_pixels, masked, bigtiff):
    bands = random_pixels((3, 300, 400))
    plain = geotiff(tmp_path / "plain.tif", bands, np.tri(300, 400, dtype=bool) if masked else None)
    rasterio.shutil.copy(plain, tmp_path / "a.tif", "COG", blocksize=128, bigtiff=bigtiff)
    path = changed(tmp_path / "a.tif", "b.tif")
    with rasterio.open(tmp_path / "a.tif") as before, rasterio.open(path) as after:
        assert after.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
        assert (after.profile, after.overviews(1)) == (before.profile, before.overviews(1))
        np.testing.assert_array_equal(after.read(), bands | (before.read_masks() > 0))
        np.testing.assert_array_equal(after.read_masks(), before.read_masks())
        np.testing.assert_array_equal(after.read(out_shape=(3, 75, 100)), before.read(out_shape=(3, 75, 100)))
    with tifffile.TiffFile(path) as after:
        starts = [page.dataoffsets[0] for page in after.pages if not page.is_mask]
        assert after.pages[0].offset < 300 and max(page.offset for page in after.pages) < min(starts)
        assert starts == sorted(starts, reverse=True)
        assert ("MASK_INTERLEAVED_WITH_IMAGERY" in after.gdal_structural_metadata) == masked


def test_statistics_of_the_old_pixels_go_and_the_rest_stays(tmp_path, random_pixels):
    source = geotiff(tmp_path / "a.tif", random_pixels((1, 20, 20)), tags={"SENSOR": "x"})
    with rasterio.open(source, "r+") as raster:
        raster.update_tags(1, STATISTICS_MEAN="3", STATISTICS_MAXIMUM="9", UNIT="m")
    with pytest.warns(UserWarning, match="statistics"), rasterio.open(changed(source, "b.tif")) as copy:
        assert (copy.tags(1), copy.tags()["SENSOR"]) == ({"UNIT": "m"}, "x")


@pytest.mark.parametrize(("greatest", "stays"), [(4095, True), (3817, False)])
def test_a_nominal_range_stays_and_a_measured_one_goes(tmp_path, recwarn, greatest, stays):
    tifffile.imwrite(tmp_path / "a.tif", np.zeros((8, 8), "u2"), extratags=[(281, "H", 1, greatest)])
    with tifffile.TiffFile(changed(tmp_path / "a.tif", "b.tif")) as copy:
        assert (281 in copy.pages[0].tags) == stays == (not recwarn)


@pytest.mark.parametrize(("code", "written"), [(999, 2), (7, 0)])
def test_an_unknown_kind_of_extra_sample_is_written(tmp_path, random_pixels, code, written):
    tifffile.imwrite(
        tmp_path / "a.tif", random_pixels((8, 8, 2)) | 1, extrasamples=[2], planarconfig="contig"
    )
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+") as tiff:
        tiff.pages[0].tags["ExtraSamples"].overwrite(code)
    with tifffile.TiffFile(changed(tmp_path / "a.tif", "b.tif")) as copy:
        assert copy.pages[0].extrasamples == (written,)
        np.testing.assert_array_equal(copy.asarray(), tifffile.imread(tmp_path / "a.tif"))


def test_micro_managers_page_tags_stay_and_its_header_is_named(tmp_path, random_pixels):
    with tifffile.TiffWriter(tmp_path / "a.tif") as tiff:
        for frame, page in enumerate(random_pixels((3, 8, 8))):
            description = None if frame else "ImageJ=1.51\nimages=3\nframes=3\n"
            tag = (51123, "s", 0, f'{{"Frame": {frame}}}')
            tiff.write(page, description=description, metadata=None, extratags=[tag])
    with (
        pytest.warns(UserWarning, match="Micro-Manager"),
        tifffile.TiffFile(changed(tmp_path / "a.tif", "b.tif")) as copy,
    ):
        assert [page.tags[51123].value for page in copy.pages] == [{"Frame": frame} for frame in range(3)]


def test_raw_behind_a_preview_is_called_camera_raw(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.nef") as tiff:
        tiff.write(np.zeros((8, 8, 3), "u1"), subfiletype=1, subifds=2, metadata=None)
        tiff.write(np.zeros((8, 8), "u1"), subfiletype=1, metadata=None)
        tiff.write(np.zeros((16, 16), "u2"), photometric="cfa", metadata=None)
    with tifffile.TiffFile(tmp_path / "a.nef", mode="r+") as tiff:  # Nikon's preview has no colour space
        tiff.filehandle.seek(tiff.pages[0].pages[0].tags[262].offset)
        tiff.filehandle.write(struct.pack("<H", 263))
    with pytest.raises(ValueError, match="camera raw files are not supported"):
        io.read(tmp_path / "a.nef")


MOTION = b"""<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">
<rdf:Description xmlns:xmp="http://ns.adobe.com/xap/1.0/" xmlns:Cam="http://ns.google.com/photos/1.0/camera/"
 xmlns:C="http://ns.google.com/photos/1.0/container/"
 xmlns:Item="http://ns.google.com/photos/1.0/container/item/"
 xmlns:hdrgm="http://ns.adobe.com/hdr-gain-map/1.0/" hdrgm:Version="1.0" Cam:MotionPhoto="1" xmp:Rating="5">
<C:Directory>
<rdf:Seq><rdf:li><C:Item Item:Semantic="GainMap" Item:Length="24"/></rdf:li></rdf:Seq></C:Directory>
</rdf:Description></rdf:RDF></x:xmpmeta>"""
VIDEO = b"\0\0\0\x18ftypisom\xff\xd9 and so on"


@pytest.fixture
def phone(tmp_path, random_pixels):
    """A JPEG with a gain map and then a video appended, and the gain map's pixels."""
    encoded = BytesIO()
    main, gains = Image.fromarray(random_pixels((40, 56, 3))), Image.fromarray(random_pixels((10, 14)))
    main.save(encoded, "MPO", save_all=True, append_images=[gains], xmp=MOTION, progressive=True)
    (tmp_path / "a.jpg").write_bytes(encoded.getvalue() + VIDEO)
    return tmp_path / "a.jpg"


def pictures(path):
    """Each picture as the Multi-Picture index delimits it."""
    data = path.read_bytes()
    start = data.index(b"MPF\0") + 4
    index = Image.Exif()
    index.load(data[start:])
    entries = struct.iter_unpack(index.endian + "4xII4x", index[0xB002])
    return [data[offset and start + offset :][:size] for size, offset in entries]


def test_a_jpeg_keeps_its_gain_map_and_its_video(phone):
    copy = changed(phone, "b.jpg")
    main, gains = pictures(copy)
    assert copy.read_bytes() == main + gains + VIDEO and gains == pictures(phone)[1]
    assert io.read(copy).xmp == MOTION


@pytest.mark.parametrize("suffix", ["png", "tif", "webp", "avif", "crop.jpg"])
def test_elsewhere_they_are_named_and_the_xmp_is_true(phone, suffix):
    image, copy = io.read(phone), phone.with_name(f"b.{suffix}")
    with pytest.warns(UserWarning, match="gain map.*video"):
        io.write(copy, image.pixels[:32], like=image)
    description = ElementTree.fromstring(io.read(copy).xmp)[0][0]
    assert (list(description), list(description.attrib.values())) == ([], ["5"])


def with_maker_note(path, note, orientation):
    exif = Image.Exif()
    exif.update({ExifTags.Base.Make: "Acme", ExifTags.Base.Orientation: orientation})
    exif[ExifTags.IFD.Exif] = {ExifTags.Base.MakerNote: note}
    Image.new("RGB", (16, 8)).save(path, exif=exif, dpi=(300, 200))
    return path


@pytest.mark.parametrize("suffix", ["jpg", "png", "webp"])
@pytest.mark.parametrize("orientation", [1, 6])
def test_a_maker_note_stays_at_its_offset(tmp_path, suffix, orientation):
    note = b"offsets from the start of the block"
    source = with_maker_note(tmp_path / "a.jpg", note, orientation)
    with Image.open(source) as before, Image.open(changed(source, f"b.{suffix}")) as after:
        old, new = (image.info["exif"].removeprefix(b"Exif\0\0") for image in (before, after))
        assert new.index(note) == old.index(note)
        assert after.getexif().get_ifd(ExifTags.IFD.Exif)[ExifTags.Base.MakerNote] == note


@pytest.mark.parametrize(("note", "movable"), [(b"\x0c\0 as Canon's", False), (b"Apple iOS\0\0\1MM", True)])
def test_a_tiff_takes_only_a_maker_note_that_can_move(tmp_path, recwarn, note, movable):
    with Image.open(changed(with_maker_note(tmp_path / "a.jpg", note, 1), "b.tif")) as copy:
        kept = copy.getexif().get_ifd(ExifTags.IFD.Exif).get(ExifTags.Base.MakerNote)
    assert kept == (note if movable else None)
    assert ["maker's notes" in str(each.message) for each in recwarn] == [True] * (not movable)


@pytest.mark.parametrize("suffix", ["png", "tif", "webp"])
def test_a_comment_goes_into_exif(photo, suffix):
    with Image.open(changed(photo(), f"b.{suffix}")) as copy:
        assert copy.getexif()[ExifTags.Base.XPComment].decode("utf-16-le") == "a comment\0"


def test_what_a_png_editor_may_not_copy_is_named(tmp_path):
    chunks = PngImagePlugin.PngInfo()
    chunks.add(b"caBX", b"a signature")
    Image.new("L", (8, 8)).save(tmp_path / "a.png", pnginfo=chunks)
    (tmp_path / "a.png").write_bytes((tmp_path / "a.png").read_bytes() + b"more")
    with pytest.warns(UserWarning, match="the chunk caBX, the data appended"):
        changed(tmp_path / "a.png", "b.png")


def test_an_unknown_webp_chunk_is_named(tmp_path):
    Image.new("RGB", (8, 8)).save(tmp_path / "a.webp", xmp=b"<x/>")
    chunks = (tmp_path / "a.webp").read_bytes()[8:] + b"C2PA\2\0\0\0ab"
    (tmp_path / "a.webp").write_bytes(b"RIFF" + struct.pack("<I", len(chunks)) + chunks)
    with pytest.warns(UserWarning, match="the chunk C2PA$"):
        changed(tmp_path / "a.webp", "b.webp")


def test_private_tiff_tags_are_named_in_another_format(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.zeros((8, 8), "u1"), extratags=[(65000, "s", 0, "stage 4")])
    with pytest.warns(UserWarning, match="the TIFF tags 65000"):
        changed(tmp_path / "a.tif", "b.png")
