"""What a file says of its samples is obeyed: which are pictures, which are missing, what they stand for."""

import struct

import imagecodecs
import numpy as np
import pytest
import tifffile
from click.testing import CliRunner
from PIL import Image

import gpuimg
from gpuimg import io, simulate
from gpuimg.cli import main
from gpuimg.io import _jxl_header
from gpuimg.io.internal import with_background_hidden

fits = pytest.importorskip("astropy.io.fits")
OpenEXR = pytest.importorskip("OpenEXR")
zarr = pytest.importorskip("zarr")

SCENE = simulate.scene((48, 64)).astype("f4")
QUICK = {"quality": "fast", "sigma": 8}


def noise(sigma=8, shape=SCENE.shape[:2], seed=0):
    return np.random.default_rng(seed).normal(0, sigma, shape).astype("f4")


def rewritten(source, name):
    image = io.read(source)
    io.write(source.with_name(name), image.pixels, like=image)
    return source.with_name(name)


def pictures(path):
    image = io.read(path)
    return {layer._name for layer in (image, *image.others) if not layer.auxiliary}


def render(path, layers, spelling="RGB", **header):
    channels = {
        f"{name}.{letter}".lstrip("."): np.ascontiguousarray(pixels[..., channel])
        for name, pixels in layers.items()
        for channel, letter in enumerate(spelling)
    }
    header |= {"compression": OpenEXR.ZIP_COMPRESSION, "type": OpenEXR.scanlineimage}
    OpenEXR.File(header, channels).write(str(path))
    return path


def extensions(path, planes):
    units = [fits.ImageHDU(pixels, name=name) for name, pixels in planes.items()]
    fits.HDUList([fits.PrimaryHDU(), *units]).writeto(path)
    return path


@pytest.mark.parametrize("spelling", ["RGB", ("red", "green", "blue")])
def test_a_pass_is_known_by_its_own_name_or_else_by_its_grain(tmp_path, spelling):
    scene = simulate.scene((192, 256)).astype("f4")
    lamp = 40 + noise(shape=scene.shape)
    beauty = scene + lamp + noise(shape=scene.shape, seed=1)
    light = dict.fromkeys(("", "Depth_test.Combined", "specular_indirect"), beauty) | {"key_lamp": lamp}
    data = dict.fromkeys(("Pref", "View.Denoising Normal", "objectID", "CryptoAsset00"), beauty)
    data |= {"wear": scene, "flow": lamp - 40}
    found = pictures(render(tmp_path / "a.exr", light | data, spelling))
    assert found == {name or "RGB" for name in light}


def test_an_extension_too(tmp_path):
    sky = 100 + SCENE[..., 0] + noise()
    known = dict.fromkeys(("SCI", "SKYSUB", "DENOISED", "TIMESERIES"), sky) | {"CHIP2": sky + noise(seed=1)}
    others = dict.fromkeys(("FLUXERR", "RMSMAP", "VAR_POISSON", "CONTEXT"), sky)
    others |= {"SPREAD": np.sqrt(known["CHIP2"]), "HITS": (sky > 300).astype("i2")}
    assert pictures(extensions(tmp_path / "a.fits", known | others)) == set(known)


@pytest.mark.parametrize("suffix", ["fits", "exr"])
def test_layers_chooses_and_the_command_says_what_it_did(tmp_path, suffix):
    noisy = SCENE + noise(shape=SCENE.shape)
    if suffix == "fits":
        source = extensions(tmp_path / "a.fits", dict.fromkeys(("IMAGE", "MASK", "VARIANCE"), noisy[..., 0]))
    else:
        source = render(tmp_path / "a.exr", dict.fromkeys(("IMAGE", "MASK", "VARIANCE"), noisy))
    command = ["denoise", str(source), "-o", str(copy := tmp_path / f"b.{suffix}"), "--sigma", "8"]
    result = CliRunner().invoke(main, [*command, "--quality", "fast", "--layers", "var*"])
    assert "filtering VARIANCE; copying IMAGE, MASK" in result.stderr and "not kept" not in result.stderr
    before, after = (
        {each._name: each.pixels for each in (image, *image.others, *image._copied)}
        for image in map(io.read, (source, copy))
    )
    assert [name for name in before if not np.array_equal(before[name], after[name])] == ["VARIANCE"]
    with pytest.raises(ValueError, match="no layer is named odd; the layers are IMAGE, MASK, VARIANCE"):
        gpuimg.denoise_file(source, tmp_path / f"c.{suffix}", layers=["odd"])


def test_a_declared_mosaic_keeps_its_faint_colours(tmp_path):
    mosaic = 1000 + np.tile([[-4, 4], [4, -8]], (32, 32)) + noise(25, (64, 64))
    fits.writeto(tmp_path / "a.fits", mosaic, fits.Header({"BAYERPAT": "RGGB"}))
    gpuimg.denoise_file(tmp_path / "a.fits", tmp_path / "b.fits", quality="fast", sigma=25)
    result = fits.getdata(tmp_path / "b.fits")
    assert result[::2, 1::2].mean() - result[1::2, 1::2].mean() == pytest.approx(12, abs=3)


def test_an_absurd_number_of_axes_is_refused_at_once(tmp_path):
    data = extensions(path := tmp_path / "a.fits", {"SCI": SCENE}).read_bytes()
    for place in (data.index(b"NAXIS   ="), data.rindex(b"NAXIS   =")):
        path.write_bytes(data[: place + 10] + b"1000000000".rjust(20) + data[place + 30 :])
        with pytest.raises(ValueError, match="NAXIS is 1000000000"):
            io.read(path)


def test_text_that_is_not_utf8_stays_in_an_openexr_file(tmp_path):
    source = render(tmp_path / "a.exr", {"": SCENE}, owner="Ren#e")
    source.write_bytes(source.read_bytes().replace(b"Ren#e", b"Ren\xe9e"))
    assert b"Ren\xe9e" in rewritten(source, "b.exr").read_bytes()


@pytest.mark.parametrize("in_tiles", [False, True])
@pytest.mark.parametrize(
    ("dtype", "fill", "options"),
    [
        ("i2", -9999, {"fill_value": -9999}),
        ("f4", 1e20, {"attributes": {"missing_value": 1e20}}),
        ("f4", -9999, {"attributes": {"_FillValue": "AAAAAICHw8A="}}),
        ("u2", 0, {}),  # a mask by its looks
    ],
)
def test_a_stores_missing_samples_stay_and_do_not_spread(
    tmp_path, monkeypatch, dtype, fill, options, in_tiles
):
    values = (500 + noise()).astype(dtype)
    values[:, :20] = fill
    zarr.create_array(tmp_path / "a.zarr", data=values, **options)
    if in_tiles:
        monkeypatch.setattr("gpuimg.files._filtering.is_huge", lambda pixels: True)
        monkeypatch.setattr("gpuimg.files._reader._SMALL_BYTES", 0)
    gpuimg.denoise_file(tmp_path / "a.zarr", tmp_path / "b.zarr", **QUICK)
    result = zarr.open_array(tmp_path / "b.zarr")[:]
    np.testing.assert_array_equal(result[:, :20], values[:, :20])
    assert np.abs(result[:, 20:].astype(float) - 500).max() < 12


def test_low_counts_and_clipped_shadows_are_no_mask():
    y, x = np.mgrid[-32:32, -32:32]
    spot = 200 * np.exp(-(y**2 + x**2) / 50)
    for pixels in (np.random.default_rng(0).poisson(spot), (spot - 20 + noise(3, y.shape)).clip(0)):
        assert with_background_hidden(io.ImageFile(pixels, "TIFF"))._hidden is None


def test_a_store_too_large_to_plan_for_is_refused_at_once(tmp_path):
    zarr.create_array(tmp_path / "a.zarr", shape=(10**6, 10**6), chunks=(1024, 1024), dtype="u1")
    with pytest.raises(ValueError, match=r"954529 chunks.*--max-gib"):
        gpuimg.denoise_file(tmp_path / "a.zarr", tmp_path / "b.zarr")


def pyramid(path, values, smaller, zarr_format=2, **options):
    group = zarr.open_group(path, mode="w", zarr_format=zarr_format)
    group.attrs["multiscales"] = [{"axes": ["y", "x"], "datasets": [{"path": "0"}, {"path": "1"}]}]
    group.create_array("0", data=values, **options)
    group.create_array("1", data=smaller, **options)
    return path


@pytest.mark.parametrize("fold", [np.sum, np.max, np.min, np.mean])
def test_a_pyramid_is_rebuilt_as_it_was_made(tmp_path, fold):
    def halved(values):
        return fold(values.reshape(24, 2, 32, 2), axis=(1, 3)).round().astype("u2")

    values = (100 + noise()).astype("u2")
    image = io.read(pyramid(tmp_path / "a.zarr", values, halved(values)))
    io.write(tmp_path / "b.zarr", values[::-1], like=image)
    np.testing.assert_array_equal(zarr.open_array(tmp_path / "b.zarr/1")[:], halved(values[::-1]))


def test_missing_samples_do_not_enter_its_means(tmp_path):
    values = np.full((8, 8), 100, "i2")
    values[:, :3] = -9999
    smaller = np.tile(np.array([-9999, 100, 100, 100], "i2"), (4, 1))
    copy = rewritten(pyramid(tmp_path / "a.zarr", values, smaller, fill_value=-9999), "b.zarr")
    np.testing.assert_array_equal(zarr.open_array(copy / "1")[:], smaller)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_store_of_another_type_keeps_its_metadata(tmp_path, zarr_format):
    values = (100 + noise()).astype("u2")
    image = io.read(pyramid(tmp_path / "a.zarr", values, values[::2, ::2], zarr_format))
    io.write(tmp_path / "b.zarr", values / np.float32(3), like=image)
    np.testing.assert_array_equal(zarr.open_array(tmp_path / "b.zarr/1")[:], values[::2, ::2] / np.float32(3))


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("suffix", ["tif", "png", "bmp"])
def test_a_grey_palette_is_grey(tmp_path, suffix):
    indices, greys = SCENE[..., 0].astype("u1"), np.arange(256, dtype="u1")[::-1]
    if suffix == "tif":
        tifffile.imwrite(tmp_path / "a.tif", indices, colormap=np.tile(greys * np.uint16(257), (3, 1)))
    else:
        picture = Image.fromarray(indices)
        picture.putpalette(greys.repeat(3).tobytes())
        picture.save(tmp_path / f"a.{suffix}")
    with Image.open(rewritten(tmp_path / f"a.{suffix}", f"b.{suffix}")) as copy:
        np.testing.assert_array_equal(np.array(copy), greys[indices], strict=True)


def test_jpeg_2000_says_which_channel_is_which_colour(tmp_path):
    io.write(source := tmp_path / "a.jp2", colours := SCENE.astype("u1"))
    data = source.read_bytes()
    start = data.index(b"jp2h") - 4
    end = start + int.from_bytes(data[start : start + 4])
    order = struct.pack(">I4s10H", 28, b"cdef", 3, 0, 0, 3, 1, 0, 2, 2, 0, 1)
    source.write_bytes(
        data[:start] + (end - start + 28).to_bytes(4) + data[start + 4 : end] + order + data[end:]
    )
    np.testing.assert_array_equal(io.read(source).pixels, colours[..., ::-1])
    np.testing.assert_array_equal(imagecodecs.imread(rewritten(source, "b.jp2")), colours[..., ::-1])


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(("channels", "depth"), [(2, 8), (4, 8), (4, 12), (3, 16)])
def test_jpeg_xl_keeps_its_light_levels_and_its_kind_of_alpha(tmp_path, random_pixels, channels, depth):
    pytest.importorskip("OpenImageIO")
    pixels = random_pixels((20, 30, channels), "u1" if depth == 8 else "u2") >> (-depth % 8)
    from gpuimg.io._jxl import _encode_plainly

    plain = _encode_plainly(pixels, lossless=True, bitspersample=depth, usecontainer=False)
    plain = plain[plain.index(b"\xff\x0a") :]
    header = _jxl_header.parse(plain)
    header.premultiplied = channels != 3
    header.bits["tones"] = "0" + f"{np.float16(4000).view('u2'):016b}"[::-1] + "0" * 33
    (tmp_path / "a.jxl").write_bytes(_jxl_header.restated(plain, header))
    copy = rewritten(tmp_path / "a.jxl", "b.jxl")
    np.testing.assert_array_equal(imagecodecs.jpegxl_decode(copy.read_bytes()), pixels, strict=True)
    after = io.read(copy)
    assert (after.premultiplied, after._native.header.tone_mapping[0]) == (channels != 3, 4000)
