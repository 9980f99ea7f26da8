"""The GPU benchmark runs, and the manual's tables keep up with the kernels."""

import sys
from pathlib import Path

import pytest

from bench import gpu
from gpuimg.kernels.check import KernelCheck, all_kernels


def test_the_benchmark_times_every_call(cuda, capsys):
    gpu.main(["--size", "24", "24", "--repeats", "1"])
    rows = [line.split("|")[1:-1] for line in capsys.readouterr().out.splitlines() if line.startswith("|")]
    assert [row[0].strip() for row in rows[2:]] == [*gpu.calls(None), *gpu.workloads(None)]
    assert all(float(cell) > 0 for row in rows[2:] for cell in row[1:4])


def test_every_run_on_the_device_is_waited_for(log):
    gpu.milliseconds("cuda", lambda image: None, None, repeats=3)
    assert log.waits == 4


def test_the_benchmark_times_nothing_without_a_device(monkeypatch, choose_afresh):
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(SystemExit, match="needs CuPy"):
        gpu.main([])


def test_the_benchmark_times_no_wrong_kernel(log, monkeypatch):
    monkeypatch.setattr(gpu, "check_kernels", lambda: [KernelCheck("halve", 1, 0)])
    with pytest.raises(SystemExit, match="wrong results from halve"):
        gpu.main([])


def test_the_manual_has_a_row_for_every_kernel():
    lines = (Path(__file__).parents[2] / "docs" / "gpu.md").read_text().splitlines()
    assert set(all_kernels()) <= {line.split()[1].rstrip(",") for line in lines if line.startswith("| ")}
