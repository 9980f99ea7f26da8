"""DICOM files and series: values, geometry, and what must never reach an output."""

import imagecodecs
import numpy as np
import pytest

from gpuimg import io

pydicom, nibabel = map(pytest.importorskip, ["pydicom", "nibabel"])
pytestmark = pytest.mark.filterwarnings("ignore:not kept")

ACROSS, DOWN = np.array([0, 0.6, 0.8]), np.array([1.0, 0, 0])
NORMAL = np.cross(ACROSS, DOWN)


def save(path, stored, *, depth=0, series=1, syntax=None, coded=None, **elements):
    dataset = pydicom.Dataset()
    dataset.SOPClassUID = pydicom.uid.CTImageStorage
    dataset.set_pixel_data(stored, "MONOCHROME2", 12)
    dataset.update(
        {
            "PatientName": "Secret^Name",
            "PatientID": "Secret-7",
            "StudyDate": "19870605",
            "SeriesDescription": "Secret head",
            "Modality": "CT",
            "SeriesInstanceUID": f"1.2.3.{series}",
            "SeriesNumber": series,
            "PixelSpacing": [0.5, 0.7],
            "ImageOrientationPatient": [*ACROSS, *DOWN],
            "ImagePositionPatient": list((np.array([10, 20, 30]) + depth * NORMAL).round(5)),
        }
        | elements
    )
    if syntax:
        dataset.file_meta.TransferSyntaxUID = syntax
        dataset.PixelData = pydicom.encaps.encapsulate([bytes(coded)])
    path.parent.mkdir(exist_ok=True)
    dataset.save_as(path, enforce_file_format=True)
    return path


@pytest.fixture
def stored():
    return np.random.default_rng(0).integers(1, 4096, (6, 8, 10), np.uint16)


def test_a_series_is_sorted_in_space_and_each_voxel_lands_where_the_scanner_had_it(tmp_path, stored):
    for name, index in enumerate([3, 0, 5, 1, 4, 2]):
        save(tmp_path / "ct" / f"IM{name}", stored[index], depth=2.5 * index, InstanceNumber=name)
    image = io.read(tmp_path / "ct")
    np.testing.assert_array_equal(image.pixels, stored, strict=True)
    io.write(tmp_path / "a.nii", image.pixels, like=image)
    header = nibabel.load(tmp_path / "a.nii").header
    in_scanner = np.array([10, 20, 30]) + 9 * 0.7 * ACROSS + 7 * 0.5 * DOWN + 5 * 2.5 * NORMAL
    for affine in (header.get_sform(), header.get_qform()):
        np.testing.assert_allclose((affine @ [9, 7, 5, 1])[:3], in_scanner * [-1, -1, 1], atol=1e-3)
    assert header.get_xyzt_units()[0] == "mm"


def test_a_real_series_with_a_tilted_gantry_is_sheared_and_keeps_its_padding(data, tmp_path):
    folder = data / "formats/vendor/ct_series"
    slices = [pydicom.dcmread(path) for path in sorted(folder.iterdir())]
    image = io.read(folder)
    np.testing.assert_array_equal(image.pixels, [each.pixel_array for each in slices])
    np.testing.assert_array_equal(image.colours.mask, image.pixels == slices[0].PixelPaddingValue)
    io.write(tmp_path / "a.nii", image.pixels, like=image)
    written = nibabel.load(tmp_path / "a.nii")
    corner = (written.affine @ [0, 0, 5, 1])[:3] * [-1, -1, 1]
    np.testing.assert_allclose(corner, np.array(slices[5].ImagePositionPatient, float), atol=1e-3)
    assert written.header["qform_code"] == 0


def test_repeated_slices_are_time_and_other_series_and_echoes_are_scenes(tmp_path, stored):
    for index in range(6):
        save(tmp_path / f"{9 - index}.dcm", stored[index], depth=index % 3, InstanceNumber=index)
    for echo in (1, 2):
        save(tmp_path / f"echo{echo}.dcm", stored[echo], series=7, EchoNumbers=echo)
    (tmp_path / "copy.dcm").write_bytes((tmp_path / "9.dcm").read_bytes())
    image = io.read(tmp_path)
    assert (image.axes, [other.scene for other in image.others]) == ("TZ", ["series7-1", "series7-2"])
    np.testing.assert_array_equal(image.pixels, stored.reshape(2, 3, 8, 10))
    np.testing.assert_array_equal([other.pixels for other in image.others], stored[1:3])


def test_a_missing_slice_is_named(tmp_path, stored):
    for depth in (0, 1, 2, 4):
        save(tmp_path / f"{depth}.dcm", stored[depth], depth=depth)
    image = io.read(tmp_path)
    with pytest.warns(UserWarning, match="the uneven spacing of the slices .* 0.667 mm"):
        io.write(tmp_path / "a.nii", image.pixels, like=image)


@pytest.mark.parametrize(("slopes", "dtype"), [((1, 1), "int16"), ((0.25, 3.5), "float32")])
def test_each_slice_is_rescaled_and_its_padding_is_no_data(tmp_path, stored, slopes, dtype):
    stored[:, :2] = 0
    for depth, slope in enumerate(slopes):
        path = save(tmp_path / f"{depth}.dcm", stored[depth], depth=depth, RescaleIntercept=-1024)
        dataset = pydicom.dcmread(path)
        dataset.RescaleSlope = slope
        dataset.add_new("PixelPaddingValue", "US", 0)
        dataset.save_as(path)
    image = io.read(tmp_path)
    assert image.pixels.dtype == dtype
    np.testing.assert_array_equal(image.pixels, stored[:2] * np.reshape(slopes, (2, 1, 1)) - 1024.0)
    np.testing.assert_array_equal(image.colours.mask, stored[:2] == 0)


@pytest.mark.parametrize(
    ("syntax", "encode"),
    [
        ("JPEGLosslessSV1", lambda pixels: imagecodecs.ljpeg_encode(pixels, bitspersample=12)),
        ("JPEGLSLossless", imagecodecs.jpegls_encode),
        ("JPEG2000Lossless", lambda pixels: imagecodecs.jpeg2k_encode(pixels, codecformat="j2k")),
    ],
)
def test_the_compressions_of_archives_need_no_further_library(tmp_path, stored, syntax, encode):
    path = save(tmp_path / "a.dcm", stored[0], syntax=getattr(pydicom.uid, syntax), coded=encode(stored[0]))
    np.testing.assert_array_equal(io.read(path).pixels, stored[0])


@pytest.mark.parametrize("name", ["a.nii", "a.ome.tif", "a.ome.zarr", "a.mrc", "a.png", "a.fits"])
def test_nothing_about_the_patient_reaches_an_output(tmp_path, stored, name):
    image = io.read(save(tmp_path / "a.dcm", stored[0]))
    (tmp_path / "out").mkdir()
    io.write(tmp_path / "out" / name, image.pixels, like=image)
    written = b"".join(path.read_bytes() for path in (tmp_path / "out").rglob("*") if path.is_file())
    assert len(written) > stored[0].nbytes / 2
    assert not any(detail in written for detail in (b"Secret", b"19870605", b"1.2.3.1"))


def test_text_in_the_pixels_is_warned_of(tmp_path, stored):
    with pytest.warns(UserWarning, match="text about the patient is drawn into the pixels"):
        io.read(save(tmp_path / "a.dcm", stored[0], BurnedInAnnotation="YES"))


@pytest.mark.parametrize("length", [0, 100, 170, 400, -10])
def test_a_truncated_slice_fails_the_series_and_is_named(tmp_path, stored, length):
    paths = [save(tmp_path / f"{depth}.dcm", stored[depth], depth=depth) for depth in range(3)]
    paths[2].write_bytes(paths[2].read_bytes()[:length])
    with pytest.raises(ValueError, match=r"truncated or damaged DICOM file .*2\.dcm"):
        io.read(tmp_path)
