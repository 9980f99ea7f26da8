import numpy as np
import png
import pytest
import tifffile
from PIL import ExifTags, Image, ImageOps

from gpuimg import io

pytestmark = pytest.mark.filterwarnings("error", "ignore:not kept in this (BMP|PNM)")

GREY, GREY_ALPHA, RGB, RGBA = (9, 13), (9, 13, 2), (9, 13, 3), (9, 13, 4)
LOSSLESS = [
    *[("png", shape, dtype) for shape in (GREY, GREY_ALPHA, RGB, RGBA, (1, 1)) for dtype in ("u1", "u2")],
    *[("pnm", shape, dtype) for shape in (GREY, RGB) for dtype in ("u1", "u2")],
    *[("bmp", shape, "u1") for shape in (GREY, RGB, RGBA)],
    *[("webp", shape, "u1") for shape in (RGB, RGBA)],
    *[(suffix, GREY, "?") for suffix in ("png", "pbm", "bmp", "tif", "npy")],
    *[
        ("tif", RGB, dtype)
        for dtype in ("u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f2", "f4", "f8", "c8")
    ],
    *[
        (suffix, shape, "u2")
        for suffix in ("tif", "npy")
        for shape in (GREY_ALPHA, RGBA, (3, *GREY), (2, 3, *GREY), (2, *RGB), (1, *GREY))
    ],
]


def rewrite(source, destination):
    image = io.read(source)
    io.write(destination, image.pixels, like=image)
    return destination


@pytest.mark.parametrize(("suffix", "shape", "dtype"), LOSSLESS)
def test_lossless_formats_return_what_was_written(tmp_path, random_pixels, suffix, shape, dtype):
    pixels = random_pixels(shape, dtype)
    io.write(tmp_path / f"first.{suffix}", pixels)
    second = rewrite(tmp_path / f"first.{suffix}", tmp_path / f"second.{suffix}")
    np.testing.assert_array_equal(io.read(second).pixels, pixels, strict=True)


@pytest.mark.parametrize("suffix", ["png", "bmp", "webp", "tif"])
def test_pillow_sees_the_alpha_that_was_written(tmp_path, random_pixels, suffix):
    pixels = random_pixels(RGBA)
    io.write(tmp_path / f"a.{suffix}", pixels)
    with Image.open(tmp_path / f"a.{suffix}") as image:
        assert image.mode == "RGBA"
        np.testing.assert_array_equal(image, pixels)


@pytest.mark.parametrize("suffix", ["png", "bmp", "pbm", "tif", "jpg", "webp"])
def test_pillow_sees_true_as_white(tmp_path, suffix):
    pixels = np.tri(9, 13, dtype=bool)
    io.write(tmp_path / f"a.{suffix}", pixels)
    with Image.open(tmp_path / f"a.{suffix}") as image:
        np.testing.assert_array_equal(np.asarray(image.convert("L")) > 127, pixels)


@pytest.mark.parametrize("suffix", ["png", "tif", "ppm", "npy"])
def test_strides_and_byte_order_do_not_matter(tmp_path, random_pixels, suffix):
    pixels = random_pixels(RGB, "u2").astype(">u2")[::-1, ::2]
    io.write(tmp_path / f"a.{suffix}", pixels)
    np.testing.assert_array_equal(io.read(tmp_path / f"a.{suffix}").pixels, pixels)


@pytest.mark.parametrize("name", ["wrong.JPG", "none", "шум 写真 🙂.tif", "x" * 251 + ".png"])
def test_content_decides_the_format_whatever_the_name(tmp_path, random_pixels, name):
    pixels = random_pixels(RGB)
    io.write(tmp_path / name, pixels, format="PNG")
    image = io.read(tmp_path / name)
    assert image.format == "PNG"
    np.testing.assert_array_equal(image.pixels, pixels)


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("suffix", ["jpg", "png", "tif", "webp", "bmp", "ppm"])
def test_output_displays_the_same_way_up(tmp_path, photo, orientation, suffix):
    source = photo(orientation)
    with Image.open(source) as before, Image.open(rewrite(source, tmp_path / f"out.{suffix}")) as after:
        expected, shown = (np.asarray(ImageOps.exif_transpose(image), int) for image in (before, after))
    np.testing.assert_allclose(shown, expected, atol=6 if suffix == "jpg" else 0)
    np.testing.assert_array_equal(io.read(source).as_displayed().pixels, expected)


@pytest.mark.parametrize(
    "route", ["jpg", "png", "tif", "webp", "tif tif", "tif jpg", "png webp png", "webp tif"]
)
def test_profile_exif_xmp_and_resolution_survive(tmp_path, photo, route):
    path = source = photo(6)
    for step, suffix in enumerate(route.split()):
        path = rewrite(path, tmp_path / f"{step}.{suffix}")
    with Image.open(source) as before, Image.open(path) as after:
        exif = after.getexif()
        assert after.info["icc_profile"] == before.info["icc_profile"]
        assert exif[ExifTags.Base.Make] == "Acme"
        for directory in (ExifTags.IFD.Exif, ExifTags.IFD.GPSInfo):
            assert exif.get_ifd(directory) == before.getexif().get_ifd(directory)
        assert b'Rating="5"' in after.info["xmp"]
        dpi = after.info.get("dpi") or (exif[ExifTags.Base.XResolution], exif[ExifTags.Base.YResolution])
        assert tuple(map(float, dpi)) == pytest.approx((300, 300), abs=0.01)


def test_jpeg_keeps_its_exif_bytes_and_comment(tmp_path, photo):
    source = photo(6)
    with Image.open(source) as before, Image.open(rewrite(source, tmp_path / "out.jpg")) as after:
        assert [after.info[key] for key in ("exif", "comment")] == [before.info["exif"], b"a comment"]


def test_damaged_exif_does_not_cost_the_pixels(tmp_path, random_pixels):
    Image.fromarray(random_pixels(RGB)).save(tmp_path / "a.jpg", exif=b"Exif\0\0not a directory")
    for suffix in ("jpg", "png"):
        assert io.read(rewrite(tmp_path / "a.jpg", tmp_path / f"b.{suffix}")).pixels.shape == RGB
    with pytest.warns(UserWarning, match="EXIF$"):
        assert io.read(rewrite(tmp_path / "a.jpg", tmp_path / "b.tif")).pixels.shape == RGB


def test_a_warning_names_the_metadata_that_a_format_cannot_hold(tmp_path, photo):
    with pytest.warns(UserWarning, match="not kept in this BMP file: the ICC profile, EXIF, XMP$"):
        rewrite(photo(), tmp_path / "out.bmp")


def test_a_crop_keeps_the_profile(tmp_path, photo):
    image = io.read(photo())
    io.write(tmp_path / "crop.jpg", image.pixels[:8, :9], like=image)
    assert io.read(tmp_path / "crop.jpg").icc_profile == image.icc_profile


@pytest.mark.parametrize("suffix", ["jpg", "tif"])
def test_cmyk_stays_cmyk(tmp_path, suffix):
    Image.new("CMYK", (16, 16), (10, 80, 160, 240)).save(tmp_path / "inks.jpg")
    assert io.read(tmp_path / "inks.jpg").alpha == ()
    with Image.open(rewrite(tmp_path / "inks.jpg", tmp_path / f"out.{suffix}")) as image:
        assert image.mode == "CMYK"
        assert image.getpixel((3, 3)) == pytest.approx((10, 80, 160, 240), abs=1)


@pytest.mark.parametrize("suffix", ["png", "bmp", "tif"])
def test_a_palette_is_read_as_colours(tmp_path, random_pixels, suffix):
    indexed = Image.fromarray(random_pixels(RGB)).quantize(40)
    indexed.save(tmp_path / f"a.{suffix}")
    np.testing.assert_array_equal(io.read(tmp_path / f"a.{suffix}").pixels, indexed.convert("RGB"))


def test_a_colour_key_becomes_alpha(tmp_path):
    Image.fromarray(np.array([[5, 7]], np.uint8)).save(tmp_path / "a.png", transparency=7)
    image = io.read(tmp_path / "a.png")
    assert (image.alpha, image.pixels.tolist()) == ((1,), [[[5, 255], [7, 0]]])


def test_shallow_png_keeps_its_depth_only_while_the_values_fit(tmp_path):
    png.from_array([[0, 1, 2, 3, 1]], "L;2").save(tmp_path / "a.png")
    image = io.read(tmp_path / "a.png")
    assert image.pixels.tolist() == [[0, 85, 170, 255, 85]]
    filtered = np.array([[10, 80, 200, 250, 0]], np.uint8)
    for pixels, expected in (image.with_colours(filtered).pixels, [0, 1, 2, 3, 0]), (filtered, filtered[0]):
        io.write(tmp_path / "b.png", pixels, like=image)
        assert list(next(png.Reader(bytes=(tmp_path / "b.png").read_bytes()).read()[2])) == list(expected)


@pytest.mark.parametrize(
    "content", [b"P6 1 1 1023\n\x03\xff\x00\x05\x01\x00", b"P3\n# note\n1 1\n1023\n1023 5 256\n"]
)
def test_pnm_samples_are_not_rescaled(tmp_path, content):
    (tmp_path / "a.ppm").write_bytes(content)
    assert io.read(tmp_path / "a.ppm").pixels.tolist() == [[[1023, 5, 256]]]
    assert (
        rewrite(tmp_path / "a.ppm", tmp_path / "b.ppm").read_bytes() == b"P6\n1 1\n1023\n\x03\xff\0\x05\x01\0"
    )


def test_npy_channel_axis_is_moved_last_and_back(tmp_path, random_pixels):
    bands = random_pixels((6, *GREY), "f4")
    np.save(tmp_path / "a.npy", bands)
    assert io.read(tmp_path / "a.npy").channel_axis is None
    image = io.read(tmp_path / "a.npy", channel_axis=0)
    assert (image.pixels.shape, image.channel_axis) == ((*GREY, 6), -1)
    io.write(tmp_path / "b.npy", image.pixels, like=image)
    np.testing.assert_array_equal(np.load(tmp_path / "b.npy"), bands)
    io.write(tmp_path / "b.tif", image.pixels, like=image)
    with tifffile.TiffFile(tmp_path / "b.tif") as tiff:
        assert (len(tiff.pages), tiff.pages[0].samplesperpixel) == (1, 6)


def test_npy_that_may_be_bands_gets_a_warning(tmp_path):
    np.save(tmp_path / "a.npy", np.zeros((20, 30, 7)))
    with pytest.warns(UserWarning, match="--channel-axis"):
        io.read(tmp_path / "a.npy")


def test_pillows_pixel_limit_does_not_apply_to_photographs(tmp_path, monkeypatch):
    io.write(tmp_path / "a.jpg", np.zeros((3000, 3000), np.uint8))
    io.write(tmp_path / "a.png", np.zeros((3000, 3000), np.uint8))
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 2**22)  # as a 200-megapixel image is to the default
    assert (
        io.read(tmp_path / "a.jpg").pixels.shape == io.read(tmp_path / "a.png").pixels.shape == (3000, 3000)
    )
