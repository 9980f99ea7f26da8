import logging
import re
import subprocess
import sys
from pathlib import Path

import pytest
from PIL import Image

import gpuimg
from gpuimg.cli import _info
from gpuimg.kernels import check


def imported_by(*arguments):
    program = "import sys\nfrom gpuimg.cli import main\ntry: main(sys.argv[1:])\nfinally: print(*sys.modules)"
    result = subprocess.run(
        [sys.executable, "-c", program, *arguments], capture_output=True, text=True, check=True
    )
    return set(result.stdout.splitlines()[-1].split())


def test_help_imports_no_array_library():
    assert not {"numpy", "numba", "PIL", "tqdm"} & imported_by("denoise", "--help")


def test_denoising_a_png_imports_nothing_that_it_does_not_use(noisy):
    noisy("in.png")
    unused = {"tifffile", "tqdm", "dask", "matplotlib", "gpuimg.report", "gpuimg.levels", "gpuimg.simulate"}
    assert not unused & imported_by("denoise", "in.png", "-o", "out.png")


def test_demo_and_report_need_no_plotting_library():
    assert "matplotlib" not in imported_by("demo", "-o", ".")
    assert "matplotlib" not in imported_by("analyze", "demo-noisy.png", "--report", "report.html")


def test_demo_finds_the_noise_and_removes_it(cli, tree):
    lines = dict(re.split(r"\s{2,}", line) for line in cli("demo").stdout.splitlines())
    true, estimated = (
        [float(x) for x in re.findall(r"[\d.]+", lines[k])] for k in ("true noise", "estimated noise")
    )
    assert estimated == pytest.approx(true, rel=0.25)
    assert float(lines["PSNR after"].split()[0]) > float(lines["PSNR before"].split()[0]) + 2
    assert Image.open(lines["picture"]).width > 3 * Image.open("gpuimg-demo/demo-noisy.png").width


def test_demo_overwrites_nothing(cli, tree):
    Path("demo.png").write_text("mine")
    cli("demo", "-o", ".")
    assert Path("demo.png").read_text() == "mine"
    assert tree(".") == ["demo-2-clean.png", "demo-2-noisy.png", "demo-2.png", "demo.png"]


def test_info_names_the_version_and_the_backend(cli):
    assert gpuimg.__version__ in cli("--version").stdout
    with gpuimg.use_backend("numpy"):
        output = cli("info", "--check").stdout
    assert re.search(r"^backend +numpy", output, re.MULTILINE) and "nothing to compare" in output


def test_check_lists_every_kernel(cli):
    with gpuimg.use_backend("cpu"):
        table = cli("info", "--check").stdout.split("\n\n")[1].splitlines()[1:]
    assert [(line.split()[0], line.split()[-1]) for line in table] == [(k, "ok") for k in check.all_kernels()]


def test_check_fails_on_a_mismatch(cli, monkeypatch):
    results = [check.KernelCheck("right", 0, 1e-5), check.KernelCheck("wrong", 0.5, 1e-5)]
    monkeypatch.setattr(check, "check_kernels", lambda: results)
    result = cli("info", "--check", status=1)
    assert re.search(r"wrong .* FAILED", result.stdout) and "1 kernel of 2 failed" in result.stderr


def test_the_librarys_notices_are_shown(cli, monkeypatch):
    monkeypatch.setattr(_info, "run", lambda check: logging.getLogger("gpuimg").info("a notice"))
    assert cli("info").messages == ["a notice"]
