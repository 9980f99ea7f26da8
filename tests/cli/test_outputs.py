"""Where outputs go, and what is never overwritten."""

import errno
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from gpuimg import io
from gpuimg.files import _paths

FAST = ("--quality", "fast")


def test_an_existing_output_needs_force(cli, noisy):
    noisy("in.png")
    Path("out.png").write_text("mine")
    result = cli("denoise", "in.png", "-o", "out.png", status=1)
    assert result.messages == ["error: out.png: already exists; pass --force to overwrite it"]
    assert Path("out.png").read_text() == "mine"
    cli("denoise", "in.png", "-o", "out.png", "--force", *FAST)
    assert Image.open("out.png").size == (128, 96)


def test_an_input_is_replaced_only_with_force(cli, noisy):
    before = noisy("in.png")
    cli("denoise", "in.png", "-o", ".", status=1)
    np.testing.assert_array_equal(io.read("in.png").pixels, before)
    cli("denoise", "in.png", "-o", ".", "--force", *FAST)
    assert (io.read("in.png").pixels != before).any()


@pytest.mark.parametrize("output", ["out", "out.d/"])
def test_one_file_can_go_into_a_folder(cli, noisy, tree, output):
    noisy("in.png")
    cli("denoise", "in.png", "-o", output, *FAST)
    assert tree(output) == ["in.png"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["in/a.png", "in/b.png", "-o", "out.png"], "need a folder"),
        (["in", "-o", "in/a.png"], "need a folder"),
        (["in/a.png", "-o", "out.gif"], "use one of .png"),
        (["in/a.png", "-o", "-"], "standard output"),
        (["in/a.png", "-o", "out.png", "--sigma", "3,5"], "2 values, and the image is RGB"),
        (["in/a.png", "-o", ""], "-o is empty"),
        (["in/a.png", "-o", "in/b.png/out.png"], "where a folder is needed"),
        (["in/a.png", "-o", "out.png", "--format", "tif"], "drop one"),
        (["in", "-o", "out", "--format", "gif"], "--format takes"),
        (["in/a.png", "-o", "out.png", "--max-gib", "1e-6"], "--max-gib"),
        (["missing.png", "-o", "out.png"], "missing.png: No such file"),
        ([".", "-o", "out"], "--recursive"),
    ],
)
def test_what_cannot_work_is_one_line_and_writes_nothing(cli, noisy, tree, arguments, cause):
    noisy("in/a.png", "in/b.png")
    (line,) = cli("denoise", *arguments, status=1).messages
    assert cause in line
    assert tree(".") == ["in/a.png", "in/b.png"]


def test_sixteen_bits_are_not_squeezed_into_jpeg(cli, noisy):
    io.write("in.png", noisy("rgb.png").astype(np.uint16))
    (line,) = cli("denoise", "in.png", "-o", "out.jpg", status=1).messages
    assert line == "error: out.jpg: JPEG cannot hold 16-bit samples (uint16); use PNG (.png) or TIFF (.tif)"


@pytest.mark.parametrize(
    "arguments",
    [["a/x.png", "b/x.png"], ["a", "b"], ["a", "--format", "tif"]],
    ids=["files", "folders", "format"],
)
def test_two_inputs_never_share_an_output(cli, noisy, arguments):
    noisy("a/x.png", "a/x.bmp", "b/x.png")
    (line,) = cli("denoise", *arguments, "-o", "out", "--force", status=1).messages
    assert "would both be written to" in line
    assert not Path("out").exists()


def test_names_that_differ_in_case_collide_where_the_disk_says_so(cli, noisy, tree, monkeypatch):
    noisy("a/x.png", "b/X.png")
    ignores_case = Path("A").exists()
    assert _paths._ignores_case(Path("out")) == ignores_case
    if not ignores_case:
        cli("denoise", "a", "b", "-o", "out", *FAST)
        assert tree("out") == ["X.png", "x.png"]
    monkeypatch.setattr(_paths, "_ignores_case", lambda folder: True)
    assert "would both" in cli("denoise", "a", "b", "-o", "out", "--force", status=1).stderr


def test_one_input_is_never_written_over_another(cli, noisy):
    noisy("in/x.png", "in/sub/x.png")
    assert (
        "over the input" in cli("denoise", "in", "-r", "in/sub/x.png", "-o", "in/sub", "-f", status=1).stderr
    )


def test_a_full_disk_leaves_nothing_behind(cli, noisy, tree, monkeypatch):
    noisy("in.png")

    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    result = cli("denoise", "in.png", "-o", "out.png", *FAST, status=1)
    assert result.messages == ["error: out.png: No space left on device"]
    assert tree(".") == ["in.png"]


@pytest.mark.skipif(os.name != "posix", reason="sends signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_a_signal_while_writing_harms_neither_input_nor_output(noisy, tree, name):
    noisy("in.png")
    before = Path("in.png").read_bytes()
    program = f"""
import os, signal
signal.signal(signal.SIGINT, signal.default_int_handler)
os.fsync = lambda descriptor: signal.raise_signal(signal.{name})
from gpuimg.cli import main
main(["denoise", "in.png", "-o", "in.png", "--force", "--sigma", "9", "--quality", "fast"])
"""
    environment = {**os.environ, "GPUIMG_BACKEND": "numpy"}
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, env=environment)
    assert Path("in.png").read_bytes() == before
    if name == "SIGKILL":
        assert result.returncode == -signal.SIGKILL
    else:
        assert (result.returncode, result.stderr, tree(".")) == (130, "interrupted\n", ["in.png"])


def test_a_library_adds_no_chatter_when_the_command_ends(noisy):
    noisy("in.jxl")
    command = [sys.executable, "-m", "gpuimg", "compare", "in.jxl", "missing.png"]
    assert len(subprocess.run(command, capture_output=True, text=True).stderr.splitlines()) == 1
