"""FITS, NIfTI and OME-Zarr, made and judged by their own libraries."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from skimage.transform import resize_local_mean

from gpuimg import io

fits = pytest.importorskip("astropy.io.fits")
nibabel = pytest.importorskip("nibabel")
zarr = pytest.importorskip("zarr")

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def mirrored(source, name):
    """Write the file again, with every picture in it mirrored along its rows' direction."""

    def mirror(image):
        return image if image.auxiliary else replace(image, pixels=image.pixels[..., ::-1], _edited=True)

    image = io.read(source)
    image = replace(mirror(image), others=tuple(map(mirror, image.others)))
    io.write(source.with_name(name), image.pixels, like=image)
    return source.with_name(name)


@pytest.mark.parametrize("dtype", ["u1", "i1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8"])
@pytest.mark.parametrize("suffix", ["fits", "fits.gz"])
def test_fits_keeps_its_type_header_and_checksums(tmp_path, random_pixels, dtype, suffix):
    cube = random_pixels((3, 7, 9), dtype)
    unit = fits.PrimaryHDU(cube.copy())
    unit.header.update(CTYPE1="RA---TAN", CRVAL1=(250.4, "degrees"), HISTORY="flat-fielded")
    unit.writeto(source := tmp_path / f"a.{suffix}", checksum=True)
    np.testing.assert_array_equal(io.read(source).pixels, cube, strict=True)
    with fits.open(source) as before, fits.open(mirrored(source, f"b.{suffix}")) as after:
        assert (after[0].verify_checksum(), after[0].verify_datasum()) == (1, 1)
        assert fits.HeaderDiff(before[0].header, after[0].header, ["CHECKSUM", "DATASUM"]).identical
        np.testing.assert_array_equal(after[0].data, cube[..., ::-1])
    assert (tmp_path / f"b.{suffix}").read_bytes().startswith(b"\x1f\x8b") == suffix.endswith("gz")


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize(("scale", "zero"), [(1, 0), (1, 32768), (0.25, -7.5), (1e-3, 1e6)])
def test_fits_scaling_and_blank(tmp_path, random_pixels, scale, zero, compressed):
    stored = random_pixels((7, 9), "i2")
    stored[2, :4] = -32768
    unit = (fits.CompImageHDU if compressed else fits.ImageHDU)(stored.copy())
    unit.header.update(BSCALE=scale, BZERO=zero, BLANK=-32768)
    fits.HDUList([fits.PrimaryHDU(), unit]).writeto(tmp_path / "a.fits")
    colours = np.ma.masked_invalid(io.read(tmp_path / "a.fits").colours)
    np.testing.assert_array_equal(colours.mask, stored == -32768)
    np.testing.assert_allclose(colours.compressed(), stored[stored != -32768] * float(scale) + zero)
    with fits.open(mirrored(tmp_path / "a.fits", "b.fits"), do_not_scale_image_data=True) as after:
        header = after[1].header
        assert (header.get("BSCALE", 1), header.get("BZERO", 0), header["BLANK"]) == (scale, zero, -32768)
        assert isinstance(after[1], fits.CompImageHDU) == compressed
        np.testing.assert_array_equal(after[1].data, stored[:, ::-1])


def test_fits_extensions_keep_their_order_and_only_pictures_change(tmp_path, random_pixels):
    pictures, others = ["SCI", "CCD2", "SIGNAL"], ["VAR", "ERR", "DQ", "IVAR", "SCI_MASK", "WHT", "SKYFIT"]
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1, 2])], name="STARS")
    planes = [
        fits.ImageHDU(random_pixels((7, 9), "f4"), name=name)
        for name in [*others[:2], *pictures, *others[2:]]
    ]
    planes[2].header.update(DATAMIN=-99, DATAMAX=99)
    fits.HDUList([fits.PrimaryHDU(), table, *planes, fits.ImageHDU(np.arange(5))]).writeto(
        tmp_path / "a.fits"
    )
    with (
        fits.open(tmp_path / "a.fits") as before,
        fits.open(mirrored(tmp_path / "a.fits", "b.fits")) as after,
    ):
        for old, new in zip(before, after, strict=True):
            assert new.name == old.name
            np.testing.assert_array_equal(new.data, old.data[:, ::-1] if old.name in pictures else old.data)
        assert after["SCI"].header["DATAMAX"] == pytest.approx(after["SCI"].data.max())


def test_compressed_floats_are_not_quantised_again(tmp_path, random_pixels):
    fits.CompImageHDU(random_pixels((40, 50), "f4")).writeto(tmp_path / "a.fits.fz")
    copy = mirrored(tmp_path / "a.fits.fz", "b.fits.fz")
    np.testing.assert_array_equal(fits.getdata(copy), fits.getdata(tmp_path / "a.fits.fz")[:, ::-1])


@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
@pytest.mark.parametrize(("stored", "order"), [("i2", "<"), ("i2", ">"), ("f4", "<")])
@pytest.mark.parametrize("suffix", ["nii", "nii.gz"])
def test_nifti_keeps_affine_units_scaling_and_extensions(
    tmp_path, random_pixels, kind, stored, order, suffix
):
    affine = np.array([[0, -2, 0, 9], [1.5, 0, 0, -4], [0, 0, 3, 7], [0, 0, 0, 1]])
    volume = kind(random_pixels((9, 7, 5, 2), "f4"), affine, kind.header_class(endianness=order))
    volume.set_data_dtype(stored)
    volume.header.set_xyzt_units("micron", "msec")
    volume.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"echo 2"))
    volume.to_filename(source := tmp_path / f"a.{suffix}")
    image, before, after = (
        io.read(source),
        nibabel.load(source),
        nibabel.load(mirrored(source, f"b.{suffix}")),
    )
    assert image.axes == "TZ"
    np.testing.assert_allclose(image.pixels.T, before.get_fdata(), atol=1e-6)
    assert (after.header, after.header.extensions) == (before.header, before.header.extensions)
    np.testing.assert_array_equal(after.get_fdata(), before.get_fdata()[::-1])


def ome_zarr(path, pixels, version, shrink):
    """Three levels, in chunks of two slices, with labels."""
    group = zarr.open_group(path, mode="w", zarr_format=version)
    for level in range(3):
        shards = {"shards": (1, 4, 32, 32)} if version == 3 else {}
        group.create_array(f"s{level}", data=pixels, chunks=(1, 2, 16, 16), **shards)
        pixels = shrink(pixels)
    axes = [
        {"name": "c", "type": "channel"},
        *({"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"),
    ]
    datasets = [
        {"path": f"s{n}", "coordinateTransformations": [{"type": "scale", "scale": [1, 2, 2**n, 2**n]}]}
        for n in range(3)
    ]
    multiscales = {"multiscales": [{"axes": axes, "datasets": datasets}]}
    group.attrs.update({"ome": {"version": "0.5", **multiscales}} if version == 3 else multiscales)
    group.create_group("labels").create_array("cells", data=np.arange(12).reshape(3, 4))
    return path


def means(pixels):
    height, width = (length // 2 for length in pixels.shape[-2:])
    cells = pixels[..., : 2 * height, : 2 * width].reshape(*pixels.shape[:-2], height, 2, width, 2)
    return cells.mean((-3, -1)).round().astype(pixels.dtype)


def stretched(pixels):
    shape = (*pixels.shape[:-2], *(length // 2 for length in pixels.shape[-2:]))
    return resize_local_mean(pixels, shape, preserve_range=True).round().astype(pixels.dtype)


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("shrink", [means, stretched, lambda pixels: pixels[..., ::2, ::2]])
def test_ome_zarr_keeps_its_metadata_and_rebuilds_its_pyramid(tmp_path, random_pixels, version, shrink):
    pixels = random_pixels((2, 3, 37, 42), "u2")
    source = ome_zarr(tmp_path / "a.ome.zarr", pixels, version, shrink)
    assert io.read(source).axes == "CZ"
    before, after = zarr.open(source, mode="r"), zarr.open(mirrored(source, "b.ome.zarr"), mode="r")
    assert after.metadata == before.metadata
    np.testing.assert_array_equal(after["labels/cells"], before["labels/cells"])
    expected = pixels[..., ::-1]
    for level in ("s0", "s1", "s2"):
        assert after[level].metadata == before[level].metadata
        np.testing.assert_allclose(after[level], expected, rtol=0, atol=level != "s0")
        expected = shrink(expected)


def test_a_plate_has_an_image_for_each_field(tmp_path, random_pixels):
    plate = zarr.open_group(tmp_path / "a.zarr", mode="w", zarr_format=2)
    for well in "12":
        plate.require_group(f"A/{well}")
        ome_zarr(tmp_path / f"a.zarr/A/{well}/0", random_pixels((1, 1, 8, 8)), 2, means)
    after = zarr.open(mirrored(tmp_path / "a.zarr", "b.zarr"), mode="r")
    for path in ("A/1/0/s0", "A/2/0/s0"):
        np.testing.assert_array_equal(after[path], plate[path][:][..., ::-1])


def test_a_new_store_is_ome_zarr_with_channels_first(tmp_path, random_pixels):
    pixels = random_pixels((5, 8, 9, 3))
    io.write(tmp_path / "a.zarr", pixels)
    (multiscale,) = json.loads((tmp_path / "a.zarr/.zattrs").read_text())["multiscales"]
    assert [axis["name"] for axis in multiscale["axes"]] == list("czyx")
    np.testing.assert_array_equal(zarr.open(tmp_path / "a.zarr/0"), np.moveaxis(pixels, -1, 0))


def test_only_a_store_is_replaced_by_a_store(tmp_path):
    for value in (1, 2):
        io.write(tmp_path / "a.zarr", np.full((4, 5), value))
    with pytest.raises(FileExistsError):
        io.write(tmp_path / "a.zarr", np.full((4, 5), 3), overwrite=False)
    (tmp_path / "b.zarr").mkdir()
    (tmp_path / "b.zarr/thesis.tex").touch()
    with pytest.raises(OSError, match="not a Zarr store"):
        io.write(tmp_path / "b.zarr", np.ones((4, 5)))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.zarr", "b.zarr"]
    assert io.read(tmp_path / "a.zarr").pixels.max() == 2 and (tmp_path / "b.zarr/thesis.tex").exists()


@pytest.mark.parametrize("name", ["0/1/0/0", "0/.zarray", ".zattrs"])
def test_a_truncated_file_in_a_store_is_named(tmp_path, random_pixels, name):
    io.write(store := tmp_path / "a.zarr", random_pixels((3, 20, 30)))
    (store / name).write_bytes((store / name).read_bytes()[:40])
    with pytest.raises(ValueError, match=rf"^{re.escape(str(store))}: truncated or damaged Zarr"):
        io.read(store)


@pytest.mark.parametrize("dtype", ["u1", "u2", "f4"])
def test_a_stack_goes_through_all_three(tmp_path, random_pixels, dtype):
    pixels = random_pixels((5, 8, 9), dtype)
    io.write(path := tmp_path / "a.fits", pixels)
    np.testing.assert_array_equal(fits.getdata(path), pixels)
    for name, lost in (("a.nii", "WCS"), ("a.zarr", "affine"), ("a.tif", "scales")):
        image = io.read(path)
        with pytest.warns(UserWarning, match=lost):
            io.write(path := tmp_path / name, image.pixels, like=image)
    np.testing.assert_array_equal(nibabel.load(tmp_path / "a.nii").dataobj, pixels.T)
    np.testing.assert_array_equal(io.read(path).pixels, pixels, strict=True)
    assert io.read(path).axes == "Z"


@pytest.mark.parametrize("name", ["gmos.fits", "m13.fits"])
def test_real_fits_files_are_copied_exactly(data, tmp_path, name):
    image = io.read(source := data / "formats/more" / name)
    io.write(tmp_path / name, image.pixels, like=image)
    assert (tmp_path / name).read_bytes() == source.read_bytes()
