"""CZI, ND2, LIF and MRC, each judged against its library's own reading."""

import gzip
import json
import struct
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile

from gpuimg import io

czifile, nd2, liffile, mrcfile, nibabel, zarr = map(
    pytest.importorskip, ["czifile", "nd2", "liffile", "mrcfile", "nibabel", "zarr"]
)
pytestmark = pytest.mark.filterwarnings("ignore:not kept")

CZI, ND2, LIF, MRC = "CD_s_1_t_3_c_2_z_5.czi", "cluster.nd2", "xz-example.lif", "HAADFscan.mrc"


@pytest.fixture
def vendor(data):
    return data / "formats" / "vendor"


def scenes(image):
    return [replace(image, others=()), *image.others]


def write_lif(path, name, dimensions, channels, pixels):
    """`dimensions` are (identifier, count, length, stride), and `channels` (tag, table, offset)."""
    described = "".join(
        f'<ChannelDescription DataType="0" ChannelTag="{tag}" Resolution="8" NameOfMeasuredQuantity="" '
        f'Min="0" Max="255" Unit="" LUTName="{table}" IsLUTInverted="0" BytesInc="{offset}" BitInc="0"/>'
        for tag, table, offset in channels
    )
    axes = "".join(
        f'<DimensionDescription DimID="{code}" NumberOfElements="{count}" Origin="0" Length="{length}" '
        f'Unit="m" BytesInc="{stride}" BitInc="0"/>'
        for code, count, length, stride in dimensions
    )
    xml = (
        f'<LMSDataContainerHeader Version="2"><Element Name="project"><Children><Element Name="{name}">'
        f"<Data><Image><ImageDescription><Channels>{described}</Channels><Dimensions>{axes}</Dimensions>"
        f'</ImageDescription></Image></Data><Memory Size="{pixels.size}" MemoryBlockID="MemBlock_1"/>'
        "</Element></Children></Element></LMSDataContainerHeader>"
    )
    head = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml)) + xml.encode("utf-16-le")
    block = struct.pack("<IIBQBI", 0x70, 34, 0x2A, pixels.size, 0x2A, 10) + "MemBlock_1".encode("utf-16-le")
    path.write_bytes(head + block + pixels.tobytes())
    return path


def test_a_czi_has_the_pixels_that_czifile_reads_and_its_calibration(vendor):
    image = io.read(vendor / CZI)
    assert (image.format, image.axes) == ("CZI", "TCZ")
    np.testing.assert_array_equal(image.pixels, czifile.imread(vendor / CZI).squeeze(), strict=True)
    assert image.calibration.steps == pytest.approx({"X": 0.0905767, "Y": 0.0905767, "Z": 0.32, "T": 60.075})
    assert image.calibration.channels[1] == io.Channel(
        "LED470", colour=(0, 255, 51), excitation=493, emission=517
    )


def test_the_tiles_of_a_czi_mosaic_are_joined_and_its_gaps_are_no_data():
    from gpuimg.io._microscope import czi
    from gpuimg.io._microscope.subblocks import Subblock

    def block(value, top, left, scene=0, stored=4):
        start, pixels = {"S": scene, "Y": top, "X": left}, np.full((stored, stored), value, np.uint8)
        sizes = [dict.fromkeys("YX", side) for side in (4, stored)]
        return Subblock(start, *sizes, value, False, pixels.dtype, 1, lambda: pixels)

    blocks = [block(2, -8, 103), block(1, -10, 100), block(9, -10, 100, stored=2), block(3, 0, 0, scene=1)]
    first, second = (
        czi._scene(tiles, "", ElementTree.Element(""), None, ())._part(())
        for _, tiles in sorted(czi._by_scene(blocks).items())
    )
    expected = np.zeros((6, 7), np.uint8)
    expected[:4, :4], expected[2:, 3:] = 1, 2
    np.testing.assert_array_equal(first.pixels, expected)
    np.testing.assert_array_equal(first.colours.mask, expected == 0)
    np.testing.assert_array_equal(second.colours, np.full((4, 4), 3))


def test_an_nd2_has_the_pixels_that_nd2_reads_and_its_calibration(vendor):
    image = io.read(vendor / ND2)
    with nd2.ND2File(vendor / ND2) as file:
        assert (list(file.sizes), image.axes) == (list("TZCYX"), "TCZ")
        np.testing.assert_array_equal(image.pixels, file.asarray().swapaxes(1, 2), strict=True)
        assert [image.calibration.steps[axis] for axis in "XYZ"] == pytest.approx(file.voxel_size())
        names = [each.channel.name for each in file.metadata.channels]
    assert [channel.name for channel in image.calibration.channels] == names


def test_each_image_of_a_lif_is_a_scene_with_the_pixels_that_liffile_reads(vendor):
    over_time, volume, single = scenes(io.read(vendor / LIF))
    assert [each.scene for each in (over_time, volume, single)] == ["xzt", "xzy", "xz"]
    with liffile.LifFile(vendor / LIF) as file:
        np.testing.assert_array_equal(over_time.pixels, file.images[0].asarray())
        np.testing.assert_array_equal(volume.pixels, file.images[1].asarray().swapaxes(0, 1))
        np.testing.assert_array_equal(single.pixels, file.images[2].asarray())
    assert volume.calibration.steps == pytest.approx({"X": 0.14028, "Y": 0.14028, "Z": 0.22906}, rel=1e-4)
    assert [channel.name for channel in volume.calibration.channels] == ["FITC", "TRITC"]


def test_the_tiles_of_a_lif_are_scenes_and_its_wavelengths_channels(tmp_path, random_pixels):
    pixels = random_pixels((2, 3, 5, 8))
    dimensions = [(1, 8, 7e-6, 1), (2, 5, 8e-6, 8), (5, 3, 2e-8, 40), (10, 2, 1, 120)]
    path = write_lif(tmp_path / "a.lif", "scan", dimensions, [(0, "Green", 0)], pixels)
    tiles = scenes(io.read(path))
    assert [(tile.scene, tile.axes) for tile in tiles] == [("scan M1", "C"), ("scan M2", "C")]
    np.testing.assert_array_equal([tile.pixels for tile in tiles], pixels)
    assert tiles[0].calibration.steps == {"X": 1, "Y": 2}
    with pytest.raises(ValueError, match="a file holds one scene"):
        io.write(tmp_path / "a.tif", tiles[0].pixels, like=io.read(path))


@pytest.mark.parametrize("stored_width", [6, 8])
def test_a_colour_lif_is_rgb_also_if_its_rows_are_padded(tmp_path, random_pixels, stored_width):
    stored = random_pixels((5, stored_width, 3))
    channels = [(3, "Blue", 0), (2, "Green", 1), (1, "Red", 2)]
    path = write_lif(tmp_path / "a.lif", "a", [(1, 6, 1, 3), (2, 5, 1, 3 * stored_width)], channels, stored)
    np.testing.assert_array_equal(io.read(path).pixels, stored[:, :6, ::-1])


@pytest.fixture
def cells(random_pixels):
    calibration = io.Calibration(
        steps={"X": 0.1, "Y": 0.2, "Z": 0.5, "T": 2.0},
        times=(0, 2, 4.5),
        channels=(io.Channel("DAPI", colour=(0, 0, 255), emission=460), io.Channel("α<tubulin>")),  # noqa: RUF001
    )
    pixels = random_pixels((3, 2, 4, 6, 7), np.uint16)
    return io.ImageFile(pixels, "CZI", axes="TCZ", scene="A1", calibration=calibration)


def test_a_new_tiff_is_ome_with_axes_calibration_and_channels(tmp_path, cells):
    io.write(tmp_path / "a.ome.tif", cells.pixels, like=cells)
    with tifffile.TiffFile(tmp_path / "a.ome.tif") as tiff:
        assert (tiff.series[0].kind, tiff.series[0].axes) == ("ome", "TCZYX")
        np.testing.assert_array_equal(tiff.asarray(), cells.pixels)
        described = tifffile.xml2dict(tiff.ome_metadata)["OME"]["Image"]["Pixels"]
    assert [described[f"PhysicalSize{axis}"] for axis in "XYZ"] == [0.1, 0.2, 0.5]
    assert (described["TimeIncrement"], described["Plane"][-1]["DeltaT"]) == (2, 4.5)
    assert [each["Name"] for each in described["Channel"]] == [c.name for c in cells.calibration.channels]
    assert (described["Channel"][0]["Color"], described["Channel"][0]["EmissionWavelength"]) == (65535, 460)


def test_a_new_zarr_has_axes_calibration_and_channels(tmp_path, cells):
    io.write(tmp_path / "a.zarr", cells.pixels, like=cells)
    group = zarr.open_group(tmp_path / "a.zarr", mode="r")
    (multiscale,) = group.attrs["multiscales"]
    assert [axis.get("unit") for axis in multiscale["axes"]] == ["second", None, *["micrometer"] * 3]
    assert multiscale["datasets"][0]["coordinateTransformations"][0]["scale"] == [2, 1, 0.5, 0.2, 0.1]
    assert group.attrs["omero"]["channels"][0].items() >= {"label": "DAPI", "color": "0000FF"}.items()
    np.testing.assert_array_equal(group["0"], cells.pixels)


@pytest.mark.parametrize(
    ("axes", "part", "shape"),
    [
        ("TCZ", np.s_[:], (7, 6, 4, 3, 2)),
        ("TC", np.s_[:, :, 0], (7, 6, 1, 3, 2)),
        ("CZ", np.s_[0], (7, 6, 4, 1, 2)),
        ("T", np.s_[:, 0, 0], (7, 6, 1, 3)),
    ],
)
def test_a_new_nifti_has_depth_time_and_channels_where_the_standard_says(tmp_path, cells, axes, part, shape):
    image = replace(cells, pixels=cells.pixels[part], axes=axes)
    io.write(tmp_path / "a.nii", image.pixels, like=image)
    written = nibabel.load(tmp_path / "a.nii")
    assert (written.shape, written.header.get_xyzt_units()) == (shape, ("micron", "sec"))
    assert written.header.get_zooms()[:4] == pytest.approx((0.1, 0.2, 0.5, 2))
    voxels = np.asarray(written.dataobj).T.squeeze()
    np.testing.assert_array_equal(voxels.swapaxes(0, 1) if "TC" in axes else voxels, image.pixels)
    assert json.loads(written.header.extensions[0].get_content())["channel 0"] == "DAPI"


def test_a_format_without_calibration_says_so(tmp_path, cells):
    with pytest.warns(UserWarning, match="not kept .* the calibration"):
        io.write(tmp_path / "a.npy", cells.pixels, like=cells)


@pytest.mark.parametrize("suffix", [".czi", ".nd2", ".lif", ".dcm"])
def test_a_maker_s_format_is_never_written(tmp_path, cells, suffix):
    with pytest.raises(ValueError, match=r"read but never written; use \.ome\.tif"):
        io.write(tmp_path / f"a{suffix}", cells.pixels, like=cells)


def test_reading_lazily_gives_the_same_pixels_in_pages(vendor):
    image = io.read_lazily(vendor / CZI)
    assert image.pixels.chunksize == (1, 1, 1, 170, 240)
    np.testing.assert_array_equal(image.pixels.compute(), io.read(vendor / CZI).pixels)


@pytest.mark.parametrize("dtype", ["int8", "int16", "uint16", "float16", "float32", ">f4"])
def test_an_mrc_keeps_its_header_and_restates_its_statistics(tmp_path, random_pixels, dtype):
    with mrcfile.new(tmp_path / "a.mrc", random_pixels((5, 6, 7), dtype)) as file:
        file.voxel_size, file.header.origin = (1.5, 2, 3), (4, 5, 6)
        file.set_extended_header(np.frombuffer(b"symmetry" * 10, "V1"))
        file.header.exttyp = b"CCP4"
    image = io.read(tmp_path / "a.mrc")
    np.testing.assert_array_equal(image.pixels, mrcfile.read(tmp_path / "a.mrc"))
    assert (image.axes, image.calibration.steps) == ("Z", {"X": 1.5e-4, "Y": 2e-4, "Z": 3e-4})
    io.write(tmp_path / "b.mrc.gz", image.pixels // 2, like=image)
    assert mrcfile.validate(tmp_path / "b.mrc.gz")
    with mrcfile.open(tmp_path / "b.mrc.gz") as file:
        np.testing.assert_array_equal(file.data, image.pixels // 2)
        assert (file.voxel_size.item(), file.header.origin.item()) == ((1.5, 2, 3), (4, 5, 6))
        assert file.extended_header.tobytes() == b"symmetry" * 10


def test_a_real_mrc_is_copied_byte_for_byte(vendor, tmp_path):
    image = io.read(vendor / MRC)
    np.testing.assert_array_equal(image.pixels, mrcfile.read(vendor / MRC))
    io.write(tmp_path / "a.mrc.gz", image.pixels, like=image)
    assert gzip.decompress((tmp_path / "a.mrc.gz").read_bytes()) == (vendor / MRC).read_bytes()


def test_a_new_mrc_is_valid_and_calibrated(tmp_path, cells):
    volume = replace(cells, pixels=cells.pixels[0, 0], axes="Z")
    io.write(tmp_path / "a.mrc", volume.pixels, like=volume)
    assert mrcfile.validate(tmp_path / "a.mrc")
    with mrcfile.open(tmp_path / "a.mrc") as file:
        assert file.is_volume()
        assert file.voxel_size.item() == pytest.approx((1000, 2000, 5000))
        np.testing.assert_array_equal(file.data, volume.pixels)


def test_the_unsigned_bytes_of_an_old_imod_file_do_not_wrap_round(tmp_path):
    ramp = np.arange(100, 196, dtype=np.uint8).reshape(8, 12)
    mrcfile.write(tmp_path / "a.rec", ramp.view(np.int8))
    data = bytearray((tmp_path / "a.rec").read_bytes())
    data[152:160], data[208:216] = struct.pack("<2i", 1146047817, 0), bytes(8)
    (tmp_path / "a.rec").write_bytes(data)
    np.testing.assert_array_equal(io.read(tmp_path / "a.rec").pixels, ramp, strict=True)


@pytest.mark.parametrize("name", [CZI, ND2, LIF, MRC, "ct_padded.dcm"])
def test_a_truncated_file_is_one_line_that_says_so(vendor, tmp_path, name, capfd):
    whole = (vendor / name).read_bytes()
    for length in (20, 200, 700, len(whole) // 3, len(whole) * 9 // 10, len(whole) - 100):
        (tmp_path / name).write_bytes(whole[:length])
        with pytest.raises(ValueError, match=rf"^\S*{name}: truncated or damaged \w+ file \(.+\)$"):
            io.read(tmp_path / name)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", ["a.ome.tif", "a.ome.zarr", "a.nii"])
def test_the_calibration_of_an_output_is_read_back(tmp_path, cells, name):
    io.write(tmp_path / name, cells.pixels, like=cells)
    calibration = io.read(tmp_path / name).calibration
    assert calibration.steps == pytest.approx(cells.calibration.steps)
    if name != "a.nii":
        assert (calibration.channels[0].name, calibration.channels[0].colour) == ("DAPI", (0, 0, 255))
