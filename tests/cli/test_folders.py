import os
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import gpuimg
from gpuimg import io
from gpuimg.cli._batch import run_jobs
from gpuimg.files._paths import Job

FAST = ("--quality", "fast")


def test_each_file_gets_its_own_result_in_its_own_format(cli, noisy):
    names = ["a.png", "B.TIF", "снимок 雪.bmp", "d.webp", "e.ppm", "f.npy"]
    noisy(*(f"in/{name}" for name in names))
    assert cli("denoise", "in", "-o", "out", *FAST).messages == ["6 written"]
    for name in names:
        source, result = io.read(f"in/{name}"), io.read(f"out/{name}")
        assert result.format == source.format
        np.testing.assert_array_equal(result.pixels, gpuimg.denoise(source.pixels, quality="fast"))


def test_recursive_keeps_the_tree(cli, noisy, tree):
    noisy("in/x.png", "in/a/x.png", "in/a/b/x.png")
    cli("denoise", "in", "-o", "flat", *FAST)
    cli("denoise", "in", "-o", "deep", "--recursive", *FAST)
    assert (tree("flat"), tree("deep")) == (["x.png"], tree("in"))


def test_images_are_found_by_content_and_other_files_are_passed_over(cli, noisy, tree):
    noisy("in/a.png", "in/b.png", "in/.hidden.png")
    Path("in/a.png").rename("in/scan0001")
    Path("in/b.png").rename("in/b.jpg")
    Path("in/notes.txt").write_text("ISO 6400")
    result = cli("denoise", "in", "-o", "out", *FAST)
    assert result.messages == ["in: passing over 1 file of other kinds", "2 written"]
    assert {name: Image.open(f"out/{name}").format for name in tree("out")} == {
        "b.jpg": "PNG",
        "scan0001": "PNG",
    }


def test_format_converts_a_folder(cli, noisy, tree):
    noisy("in/a.jpg", "in/b.tiff")
    cli("denoise", "in", "-o", "out", "--format", "tif", *FAST)
    assert {name: Image.open(f"out/{name}").format for name in tree("out")} == {
        "a.tif": "TIFF",
        "b.tiff": "TIFF",
    }


def test_bad_files_do_not_stop_the_rest(cli, noisy, tree):
    noisy("in/a.png", "in/c.png", "in/e.png")
    Path("in/b.png").write_bytes(Path("in/a.png").read_bytes()[:999])
    Path("in/d.tif").touch()
    cut, empty, missing, summary = cli(
        "denoise", "in", "gone.png", "-o", "out", "-q", *FAST, status=1
    ).messages
    assert (
        "b.png: truncated" in cut and "d.tif: the file is empty" in empty and "gone.png: No such" in missing
    )
    assert summary == "3 written, 3 failed"
    assert tree("out") == ["a.png", "c.png", "e.png"]


def test_skip_existing_resumes(cli, noisy, tree):
    noisy("in/a.png", "in/b.png")
    Path("out").mkdir()
    Path("out/a.png").write_text("done before")
    assert cli("denoise", "in", "-o", "out", "--skip-existing", *FAST).messages == ["1 written, 1 skipped"]
    assert cli("denoise", "in", "-o", "out", "--skip-existing").messages == ["0 written, 2 skipped"]
    assert (Path("out/a.png").read_text(), tree("out")) == ("done before", ["a.png", "b.png"])


def test_an_output_folder_inside_the_input_is_not_taken_for_input(cli, noisy, tree):
    noisy("in/a.png", "in/sub/b.png")
    for _ in range(2):
        cli("denoise", "in", "-o", "in/clean", "-r", "--force", *FAST)
    assert tree("in/clean") == ["a.png", "sub/b.png"]


def test_a_file_named_twice_is_done_once(cli, noisy):
    noisy("in/a.png", "in/b.png")
    assert cli("denoise", "in", "in/a.png", "in/../in/b.png", "-o", "out", *FAST).messages == ["2 written"]


@pytest.mark.skipif(os.name != "posix", reason="needs links, pipes and names that are not text")
def test_odd_entries_neither_hang_nor_garble(cli, noisy, tree):
    noisy("in/a.png", "elsewhere/b.png")
    Path("in/loop").symlink_to(".")
    Path("in/linked").symlink_to("../elsewhere")
    Path("in/two\nlines.png").symlink_to("nowhere")
    os.mkfifo("in/pipe.png")
    *_, error, summary = cli("denoise", "in", "-o", "out", "-r", *FAST, status=1).messages
    assert (error, summary) == (r"error: in/two\nlines.png: No such file or directory", "2 written, 1 failed")
    assert tree("out") == ["a.png", "linked/b.png"]


def test_reading_and_writing_overlap_with_computing():
    together = threading.Barrier(3, timeout=30)

    def step(meets_at):
        def run(job, *rest):
            if job.source.name == meets_at:
                together.wait()

        return staticmethod(run)

    class Work:
        load, compute, store = step("next"), step("current"), step("previous")

    jobs = [Job(Path(name), Path(name)) for name in ("previous", "current", "next")]
    assert [outcome.error for outcome in run_jobs(Work(), jobs)] == [None] * 3


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_terminal_shows_progress(noisy):
    noisy("in/a.png", "in/b.png")
    screen, terminal = os.openpty()
    command = [sys.executable, "-m", "gpuimg", "denoise", "in", "-o", "out", *FAST]
    subprocess.run(command, stderr=terminal, check=True, env={**os.environ, "GPUIMG_BACKEND": "numpy"})
    shown = os.read(screen, 2**16).decode()
    os.close(screen), os.close(terminal)
    assert "0.0/2 files" in shown
