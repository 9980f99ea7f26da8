"""Each format's usual place for history, as its own library finds it."""

import warnings
from importlib import import_module
from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile
from PIL import Image

from gpuimg import io, simulate
from gpuimg.io.formats import by_suffix

FIRST, SECOND = "gpuimg 1 first <run> & more", "gpuimg 2 second run"


def in_xmp(path):
    events = ElementTree.fromstring(io.read(path).xmp).findall(".//{*}History/{*}Seq/{*}li")
    return [event.findtext("{*}parameters") for event in events]


def in_tiff(path):
    with tifffile.TiffFile(path) as tiff:
        return tiff.pages[0].tags["ImageHistory"].value.splitlines()


def in_mrc(path):
    with import_module("mrcfile").open(path) as file:
        return file.get_labels()


def in_exr(path):
    return import_module("OpenEXR").File(str(path)).header()["comments"].splitlines()


PLACES = {
    **dict.fromkeys([".jpg", ".webp", ".avif", ".heic", ".jxl", ".jp2"], in_xmp),
    ".tif": in_tiff,
    ".mrc": in_mrc,
    ".exr": in_exr,
    ".fits": lambda path: list(import_module("astropy.io.fits").getheader(path)["HISTORY"]),
    ".nii": lambda path: [each.text for each in import_module("nibabel").load(path).header.extensions],
    ".zarr": lambda path: import_module("zarr").open(path, mode="r").attrs["history"].splitlines(),
}


@pytest.mark.parametrize("suffix", PLACES)
def test_each_run_adds_its_line_and_that_is_no_loss(tmp_path, suffix):
    first, second = tmp_path / f"a{suffix}", tmp_path / f"b{suffix}"
    if not by_suffix(first).is_installed:
        pytest.skip("needs the extra formats")
    pixels = simulate.scene((64, 64))[..., 0].astype(np.float32 if suffix in (".exr", ".mrc") else np.uint8)
    with warnings.catch_warnings(action="error", category=UserWarning):
        io.write(first, pixels, history=FIRST)
        image = io.read(first)
        io.write(second, image.pixels, like=image, history=SECOND)
    assert [line.strip() for line in PLACES[suffix](second)] == [FIRST, SECOND]


def test_png_has_text_and_pnm_a_comment(tmp_path):
    pixels = simulate.scene((16, 16))
    for name in ("a.png", "a.ppm"):
        io.write(tmp_path / name, pixels, history=FIRST)
        np.testing.assert_array_equal(io.read(tmp_path / name).pixels, pixels)
    with Image.open(tmp_path / "a.png") as png:
        assert png.text == {"History": FIRST}
    assert (tmp_path / "a.ppm").read_bytes().splitlines()[1] == b"# " + FIRST.encode()
