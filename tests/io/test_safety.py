"""Bad input gets a clear error, and nothing on the disk is harmed."""

import errno
import os
import re
import struct
import zlib

import numpy as np
import pytest
import tifffile
from PIL import Image

from gpuimg import io
from gpuimg.io import _png

SUFFIXES = ["png", "jpg", "tif", "bmp", "webp", "ppm", "npy"]
PIXELS = np.zeros((4, 6), np.uint8)
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and links")


@pytest.mark.parametrize(("content", "cause"), [(b"", "empty"), (b"BMW, P5 and other words", "not an image")])
def test_other_files_are_named_with_the_cause(tmp_path, content, cause):
    (tmp_path / "a.png").write_bytes(content)
    with pytest.raises(ValueError, match=rf"a\.png: .*{cause}"):
        io.read(tmp_path / "a.png")


@pytest.mark.parametrize(
    ("kind", "encode"),
    [
        ("NRRD", lambda pixels: b"NRRD0004\n"),
        ("PDF", lambda pixels: b"%PDF-1.7\n" + pixels.tobytes()),
        ("a ZIP archive", lambda pixels: b"PK\3\4" + pixels.tobytes()),
        ("HDF5 .*", lambda pixels: b"\x89HDF\r\n\x1a\n" + bytes(99)),
        ("PostScript", lambda pixels: b"%!PS-Adobe-3.0 EPSF-3.0\n%%BoundingBox: 0 0 9 9\n"),
        ("camera raw", lambda pixels: b"II*\0\x10\0\0\0CR\x02\0" + bytes(4)),
    ],
)
def test_other_image_formats_are_refused_by_name(tmp_path, kind, encode):
    (tmp_path / "a.jpg").write_bytes(encode(PIXELS))
    with pytest.raises(ValueError, match=rf"a\.jpg: {kind} is not supported; \w+"):
        io.read(tmp_path / "a.jpg")


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_truncation_anywhere_is_one_line_that_names_the_file(tmp_path, random_pixels, suffix):
    path = tmp_path / f"a.{suffix}"
    io.write(path, random_pixels((24, 32, 3)))
    whole = path.read_bytes()
    for length in range(1, len(whole) - 4, 37):
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match=rf"^{re.escape(str(path))}: [^\n]+$"):
            io.read(path)


@pytest.mark.parametrize("options", [{"imagej": True}, {"imagej": True, "truncate": True}, {"ome": True}, {}])
def test_a_truncated_stack_is_not_taken_for_a_shorter_one(tmp_path, random_pixels, options):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, random_pixels((5, 24, 32)), **options)
    whole = path.read_bytes()
    for length in range(len(whole) // 2, len(whole) - 20, 53):
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match=r"a\.tif"):
            io.read(path)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_the_size_limit_is_on_decoded_bytes(tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    io.write(path, np.zeros((10, 10, 3), np.uint8))
    assert io.read(path, max_bytes=300).pixels.nbytes == 300
    with pytest.raises(ValueError, match=r"over the limit.*--max-gib"):
        io.read(path, max_bytes=299)


def test_a_false_header_is_refused_before_decoding(tmp_path):
    io.write(tmp_path / "a.png", PIXELS)
    data = bytearray((tmp_path / "a.png").read_bytes())
    data[16:24] = struct.pack(">II", 200_000, 200_000)
    data[29:33] = struct.pack(">I", zlib.crc32(data[12:29]))
    (tmp_path / "a.png").write_bytes(data)
    with pytest.raises(ValueError, match=r"declares 37\.3 GiB of pixels, over the limit of 16 GiB"):
        io.read(tmp_path / "a.png")


def test_pickles_are_never_loaded(tmp_path):
    np.save(tmp_path / "a.npy", np.array([[{}]]), allow_pickle=True)
    with pytest.raises(ValueError, match="pickled"):
        io.read(tmp_path / "a.npy")


@pytest.mark.parametrize("suffix", ["png", "webp"])
def test_animations_are_refused_not_cut_to_one_frame(tmp_path, random_pixels, suffix):
    first, second = (Image.fromarray(frame) for frame in random_pixels((2, 8, 8, 3)))
    first.save(tmp_path / f"a.{suffix}", save_all=True, append_images=[second])
    with pytest.raises(ValueError, match="animated"):
        io.read(tmp_path / f"a.{suffix}")


@pytest.mark.parametrize(
    ("photometric", "shape", "cause"), [("cielab", (8, 8, 3), "CIELAB"), ("cfa", (8, 8), "raw")]
)
def test_unsupported_colour_spaces_are_named(tmp_path, photometric, shape, cause):
    tifffile.imwrite(tmp_path / "a.tif", np.zeros(shape, np.uint8), photometric=photometric)
    with pytest.raises(ValueError, match=cause):
        io.read(tmp_path / "a.tif")


@pytest.mark.parametrize(
    ("name", "shape", "dtype", "message"),
    [
        ("a.jpg", (8, 8), "u2", "16-bit.*use PNG"),
        ("a.jpg", (8, 8, 4), "u1", "alpha; use PNG"),
        ("a.png", (5, 8, 8), "u1", "stack of 5 pages; use TIFF"),
        ("a.png", (8, 8), "f4", "float32.*use TIFF"),
        ("a.png", (8, 8), "i2", "int16.*use TIFF"),
        ("a.webp", (1, 20000), "u1", "16383 pixels a side; use PNG"),
        ("a.gif", (8, 8), "u1", r"use one of \.png"),
        ("a.png", (8,), "u1", "rows and columns"),
        ("a.png", (0, 8), "u1", "rows and columns"),
    ],
)
def test_what_a_format_cannot_hold_is_refused(tmp_path, name, shape, dtype, message):
    with pytest.raises(ValueError, match=message):
        io.write(tmp_path / name, np.zeros(shape, dtype))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("failure", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch, failure):
    def fail_half_way(stream, image, name):
        stream.write(b"half")
        raise failure

    (tmp_path / "a.png").write_bytes(b"old")
    monkeypatch.setattr(_png, "write", fail_half_way)
    with pytest.raises(type(failure)):
        io.write(tmp_path / "a.png", PIXELS)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def test_overwrite_false_leaves_an_existing_file(tmp_path):
    io.write(tmp_path / "a.png", PIXELS, overwrite=False)
    with pytest.raises(FileExistsError, match=r"a\.png"):
        io.write(tmp_path / "a.png", PIXELS + 1, overwrite=False)
    assert [io.read(path).pixels.max() for path in tmp_path.iterdir()] == [0]


@posix_only
def test_permissions_are_the_usual_ones_or_those_of_the_replaced_file(tmp_path):
    (tmp_path / "usual").touch()
    io.write(tmp_path / "a.png", PIXELS)
    assert (tmp_path / "a.png").stat().st_mode == (tmp_path / "usual").stat().st_mode
    (tmp_path / "a.png").chmod(0o600)
    io.write(tmp_path / "a.png", PIXELS)
    assert (tmp_path / "a.png").stat().st_mode & 0o777 == 0o600


@posix_only
def test_links_are_followed_and_special_files_are_not_replaced(tmp_path):
    (tmp_path / "link.png").symlink_to("a.png")
    io.write(tmp_path / "link.png", PIXELS)
    assert (tmp_path / "link.png").is_symlink()
    assert (tmp_path / "a.png").is_file()
    os.mkfifo(tmp_path / "pipe.png")
    with pytest.raises(OSError, match="not a regular file"):
        io.write(tmp_path / "pipe.png", PIXELS)
