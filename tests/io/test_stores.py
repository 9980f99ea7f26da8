"""A folder is replaced only if nothing but the image goes with it."""

import numpy as np
import pytest
from click.testing import CliRunner

from gpuimg import io
from gpuimg.cli import main

zarr = pytest.importorskip("zarr")

PIXELS = np.random.default_rng(0).integers(0, 255, (32, 32), dtype="u1")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(params=[2, 3])
def group(tmp_path, request):
    made = zarr.open_group(tmp_path / "g.zarr", mode="w", zarr_format=request.param)
    for name in ("raw", "labels"):
        made.create_array(name, data=PIXELS)
    return tmp_path / "g.zarr"


@pytest.mark.parametrize("force", [[], ["--force"]])
@pytest.mark.parametrize("source", ["g.zarr/raw", "link.zarr", "a.png"])
def test_the_command_never_replaces_a_group(group, source, force):
    io.write(group.with_name("a.png"), PIXELS)
    group.with_name("link.zarr").symlink_to(group / "raw")
    before = contents(group)
    result = CliRunner().invoke(main, ["denoise", str(group.parent / source), "-o", str(group), *force])
    assert result.exit_code == 1 and "never replaced" in result.stderr and "--force" not in result.stderr
    assert contents(group) == before


def test_nor_does_write(group):
    before, image = contents(group.parent), io.read(group / "raw")
    for like, reason in ((image, "holds the input"), (None, "also holds labels, raw")):
        with pytest.raises(OSError, match=reason):
            io.write(group, image.pixels, like=like)
    assert contents(group.parent) == before


def test_an_image_is_replaced_unless_something_was_added_to_it(tmp_path):
    for _ in range(2):
        io.write(store := tmp_path / "a.zarr", PIXELS)
    zarr.open_group(store).create_array("labels", data=PIXELS)
    with pytest.raises(OSError, match="also holds labels"):
        io.write(store, PIXELS)
    io.write(store, PIXELS // 2, like=io.read(store))
    np.testing.assert_array_equal(zarr.open_group(store)["labels"][:], PIXELS)
