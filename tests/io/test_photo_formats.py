"""HEIC, AVIF, JPEG XL, JPEG 2000 and OpenEXR."""

import re
import sys
from dataclasses import replace

import imagecodecs
import numpy as np
import pytest
from PIL import ExifTags, Image, ImageOps

from gpuimg import io, simulate

pillow_heif = pytest.importorskip("pillow_heif")
OpenImageIO = pytest.importorskip("OpenImageIO")
OpenEXR = pytest.importorskip("OpenEXR")

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SCENE = simulate.scene((64, 80))


def rewrite(source, name):
    image = io.read(source)
    io.write(source.with_name(name), image.pixels, like=image)
    return source.with_name(name)


def judged(path):
    """The pixels as displayed, the profile and EXIF, by the format's own library."""
    if path.suffix == ".heic":
        opened = pillow_heif.open_heif(path, convert_hdr_to_8bit=False, hdr_to_16bit=False)
        return np.array(opened), opened.info.get("icc_profile"), opened.info["exif"]
    if path.suffix == ".jxl":
        spec = OpenImageIO.ImageInput.open(str(path)).spec()
        return (
            imagecodecs.jpegxl_decode(path.read_bytes()),
            bytes(spec.getattribute("ICCProfile")),
            path.read_bytes(),
        )
    with Image.open(path) as opened:
        return (
            np.array(ImageOps.exif_transpose(opened)),
            opened.info.get("icc_profile"),
            opened.info.get("exif"),
        )


@pytest.mark.parametrize("suffix", ["heic", "avif", "jxl", "jp2"])
@pytest.mark.parametrize("orientation", [1, 6])
def test_a_photograph_keeps_its_look_profile_and_exif(photo, suffix, orientation):
    source = photo(orientation)
    shown, profile, _ = judged(source)
    copy = rewrite(rewrite(source, f"a.{suffix}"), f"b.{suffix}")
    pixels, its_profile, exif = judged(copy)
    assert np.abs(pixels.astype(int) - shown).mean() < 2
    image = io.read(copy)
    assert image.icc_profile == profile and b'Rating="5"' in image.xmp
    if suffix != "jp2":  # of which Pillow reads no metadata
        assert its_profile == profile and b"Acme" in exif
    tags = Image.Exif()
    tags.load(image.exif)
    assert tags.get_ifd(ExifTags.IFD.Exif)[ExifTags.Base.ISOSpeedRatings] == 6400


@pytest.mark.parametrize("suffix", ["heic", "avif"])
@pytest.mark.parametrize("orientation", range(2, 9))
def test_a_turned_photograph_is_displayed_the_same_way_up(tmp_path, suffix, orientation):
    exif, source = Image.Exif(), tmp_path / f"a.{suffix}"
    exif[ExifTags.Base.Orientation] = orientation
    pixels = np.dstack([SCENE, np.tri(64, 80, dtype="u1") * 200 + 55])
    if suffix == "heic":
        pillow_heif.encode("RGBA", (80, 64), pixels.tobytes(), source, exif=exif.tobytes(), quality=90)
    else:
        Image.fromarray(pixels).save(source, exif=exif, speed=10, quality=90, subsampling="4:4:4")
    before, after = judged(source)[0], judged(rewrite(source, f"b.{suffix}"))[0]
    assert np.abs(after.astype(int) - before).mean() < 1.5
    assert np.abs(io.read(source).as_displayed().pixels.astype(int) - before).mean() < 1.5


DECODERS = {
    "heic": lambda path: judged(path)[0],
    "avif": lambda path: imagecodecs.avif_decode(path.read_bytes()),
    "jxl": lambda path: imagecodecs.jpegxl_decode(path.read_bytes()),
    "jp2": lambda path: imagecodecs.jpeg2k_decode(path.read_bytes()),
}


@pytest.mark.parametrize("suffix", DECODERS)
@pytest.mark.parametrize("bits", [8, 10, 12])
@pytest.mark.parametrize("channels", [1, 3, 4])
def test_depth_and_channels_are_kept(tmp_path, suffix, bits, channels):
    pixels = np.dstack([SCENE, SCENE[..., 0]])[..., :channels].squeeze()
    pixels = pixels if bits == 8 else pixels.astype("u2") << (bits - 8)
    level = 2**bits - 1 if bits > 8 else None
    like = io.ImageFile(pixels, "", -1 if channels > 1 else None, (3,) * (channels == 4), max_level=level)
    if suffix == "jxl":
        (tmp_path / "a.jxl").write_bytes(imagecodecs.jpegxl_encode(pixels, lossless=True, bitspersample=bits))
    else:
        io.write(tmp_path / f"a.{suffix}", pixels, like=like)
    copy = rewrite(tmp_path / f"a.{suffix}", f"b.{suffix}")
    assert (io.read(copy).max_level, io.read(copy).alpha) == (level, like.alpha)
    error = np.abs(DECODERS[suffix](copy).astype(int) - pixels).mean() / 2 ** (bits - 8)
    assert error <= (0 if suffix in ("jxl", "jp2") else 2.5)


def test_hdr_colour_codes_are_kept(tmp_path):
    pixels = SCENE.astype("u2") << 2
    (tmp_path / "a.avif").write_bytes(
        imagecodecs.avif_encode(pixels, 90, speed=10, bitspersample=10, primaries=9, transfer=16)
    )
    codes = {
        "color_primaries": 9,
        "transfer_characteristics": 16,
        "matrix_coefficients": 9,
        "full_range_flag": 1,
    }
    pillow_heif.encode(
        "RGB;10", (80, 64), pixels.tobytes(), tmp_path / "a.heic", quality=90, chroma=444, **codes
    )
    spec = OpenImageIO.ImageSpec(80, 64, 3, "uint16")
    spec.attribute("CICP", "int[4]", (9, 16, 0, 1))
    output = OpenImageIO.ImageOutput.create("jpegxl")
    assert output.open(str(tmp_path / "a.jxl"), spec) and output.write_image(pixels) and output.close()
    spec = OpenImageIO.ImageInput.open(str(rewrite(tmp_path / "a.jxl", "b.jxl"))).spec()
    assert spec.getattribute("CICP")[:2] == (9, 16)
    assert b"nclx\0\x09\0\x10" in rewrite(tmp_path / "a.avif", "b.avif").read_bytes()
    assert b"nclx\0\x09\0\x10" in rewrite(tmp_path / "a.heic", "b.heic").read_bytes()
    assert np.abs(judged(tmp_path / "b.heic")[0].astype(int) - pixels).mean() < 8
    with pytest.warns(UserWarning, match="the colour space, the white level of 1023"):
        rewrite(tmp_path / "a.avif", "b.png")


def test_a_deep_jpeg_xl_with_a_profile_is_widened_and_says_so(tmp_path, photo):
    like = replace(io.read(photo()), pixels=SCENE.astype("u2") << 2, max_level=1023, dpi=None)
    with pytest.warns(UserWarning, match="16 are written"):
        io.write(tmp_path / "a.jxl", like.pixels, like=like)
    pixels, profile, _ = judged(tmp_path / "a.jxl")
    np.testing.assert_array_equal((pixels / 65535 * 1023).round(), like.pixels)
    assert profile == like.icc_profile


@pytest.mark.parametrize("dtype", ["u1", "u2", "f2", "f4"])
@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_jpeg_xl_is_lossless_and_keeps_its_colour_space(tmp_path, random_pixels, dtype, channels):
    pixels = abs(random_pixels((20, 30, channels), dtype)).squeeze()
    (tmp_path / "a.jxl").write_bytes(imagecodecs.jpegxl_encode(pixels, lossless=True, effort=4))
    after, profile, _ = judged(rewrite(tmp_path / "a.jxl", "b.jxl"))
    np.testing.assert_array_equal(after, pixels, strict=True)
    assert profile == judged(tmp_path / "a.jxl")[1]


def test_a_heic_in_tiles_with_a_thumbnail_stays_so(tmp_path):
    pixels, options = simulate.scene((100, 150)), {"tile_size": 64, "thumbnails": [32], "quality": 90}
    pillow_heif.encode("RGB", (150, 100), pixels.tobytes(), tmp_path / "a.heic", **options)
    before, after = (
        pillow_heif.open_heif(path) for path in (tmp_path / "a.heic", rewrite(tmp_path / "a.heic", "b.heic"))
    )
    assert [after.info[key] for key in ("tiling", "thumbnails")] == [before.info["tiling"], [32]]
    assert np.abs(np.array(after).astype(int) - before).mean() < 2


def test_further_heic_pictures_are_named(tmp_path):
    burst = pillow_heif.from_pillow(Image.fromarray(SCENE))
    burst.add_from_pillow(Image.fromarray(SCENE[::-1]))
    burst.save(tmp_path / "a.heic")
    with pytest.warns(UserWarning, match="the pictures after the main one"):
        rewrite(tmp_path / "a.heic", "b.heic")


@pytest.mark.parametrize(("shape", "dtype"), [((20, 30, 6), "u2"), ((20, 30), "i2"), ((20, 30, 2), "u1")])
@pytest.mark.parametrize("suffix", ["jp2", "j2k"])
def test_jpeg_2000_keeps_bands_and_foreign_boxes(tmp_path, random_pixels, shape, dtype, suffix):
    pixels = random_pixels(shape, dtype)
    box = b"\0\0\0\x10xml <gml/>\n\n" * (suffix == "jp2")
    encoded = imagecodecs.jpeg2k_encode(pixels, 0, codecformat=suffix, planar=False)
    (tmp_path / f"a.{suffix}").write_bytes(encoded + box)
    copy = rewrite(tmp_path / f"a.{suffix}", f"b.{suffix}").read_bytes()
    np.testing.assert_array_equal(imagecodecs.jpeg2k_decode(copy, planar=False), pixels, strict=True)
    assert copy.endswith(box) and copy[:4] == encoded[:4]


@pytest.mark.parametrize("compression", ["PIZ", "DWAA"])
def test_openexr_keeps_parts_channels_and_attributes(tmp_path, random_pixels, compression):
    def planes(names, dtype):
        return {name: random_pixels((20, 30), dtype) for name in names.split()}

    window = (np.array([5, 7], "i4"), np.array([34, 26], "i4"))
    header = {
        "compression": getattr(OpenEXR, f"{compression}_COMPRESSION"),
        "type": OpenEXR.scanlineimage,
        "owner": "Acme",
        "dataWindow": window,
    }
    first = planes("R G B A", "f2") | planes(
        "Z normal.R normal.G normal.B diffuse.R diffuse.G diffuse.B", "f4"
    )
    OpenEXR.File(
        [OpenEXR.Part(dict(header), first, "left"), OpenEXR.Part(dict(header), planes("Y", "f4"), "right")]
    ).write(str(tmp_path / "a.exr"))
    image = io.read(tmp_path / "a.exr")
    assert [each.layout for each in (image, *image.others)] == ["RGB with alpha", "grey", "RGB"]
    io.write(tmp_path / "b.exr", -image.pixels, like=image)
    before, after = (
        OpenEXR.File(str(tmp_path / name), separate_channels=True) for name in ("a.exr", "b.exr")
    )
    for old, new in zip(before.parts, after.parts, strict=True):
        assert (new.name(), new.header["owner"], new.channels.keys()) == (
            old.name(),
            "Acme",
            old.channels.keys(),
        )
        np.testing.assert_array_equal(new.header["dataWindow"], window)
        for name, channel in old.channels.items():
            expected = -channel.pixels if name in "RGBA" else channel.pixels
            np.testing.assert_array_equal(new.channels[name].pixels, expected, strict=True)


SUFFIXES = [
    "heic",
    "avif",
    "jxl",
    "jp2",
    "j2k",
    "exr",
    "fits",
    "fits.gz",
    "nii",
    "nii.gz",
    "mp4",
    "mov",
    "mkv",
    "webm",
    "avi",
]


def write_sample(path):
    if path.suffix in (".mp4", ".mov", ".mkv", ".webm", ".avi"):
        io.write(path, np.array([simulate.white_noise(SCENE[:32, :32], 9, rng=n) for n in range(25)]))
    else:
        io.write(path, SCENE.astype("f4") if path.suffix == ".exr" else SCENE)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_truncated_file_is_one_line_that_names_the_cause(tmp_path, capfd, suffix):
    write_sample(path := tmp_path / f"a.{suffix}")
    whole = path.read_bytes()
    for length in (100, *(int(share * len(whole)) for share in (0.2, 0.5, 0.8))):
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match=rf"^{re.escape(str(path))}: truncated or damaged [^\n]+$"):
            io.read(path)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_content_decides_and_the_size_limit_holds(tmp_path, suffix):
    write_sample(path := tmp_path / f"a.{suffix}")
    format = io.read(path).format
    assert io.read(path.rename(tmp_path / "a.png")).format == format
    with pytest.raises(ValueError, match="over the limit"):
        io.read(tmp_path / "a.png", max_bytes=SCENE.nbytes - 1)


@pytest.mark.parametrize(
    ("suffix", "library"), [("heic", "pillow_heif"), ("fits", "astropy"), ("zarr", "zarr"), ("mp4", "av")]
)
def test_without_the_extra_the_error_names_the_install_command(tmp_path, monkeypatch, suffix, library):
    write_sample(path := tmp_path / f"a.{suffix}")
    monkeypatch.setitem(sys.modules, library, None)
    for use in (io.read, write_sample):
        with pytest.raises(ValueError, match=r'pip install "\.\[formats\]"'):
            use(path)
