"""A real Dask cluster on loopback: a scheduler here, and two workers in processes of their own."""

import json
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest

import gpuimg
from gpuimg import io, simulate
from gpuimg.cli import _cluster

zarr = pytest.importorskip("zarr")
distributed = pytest.importorskip("distributed")

LOOPBACK = "127.0.0.1"


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("workers")
    options = {
        "host": LOOPBACK,
        "dashboard_address": f"{LOOPBACK}:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with (
        distributed.LocalCluster(n_workers=0, **options) as local,
        distributed.Client(local, set_as_default=False) as client,  # a user's command finds no default one
    ):
        command = [sys.executable, "-m", "dask", "worker", local.scheduler_address, "--host", LOOPBACK]
        command += ["--nthreads", "1", "--no-nanny", "--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
        workers = {name: subprocess.Popen([*command, "--name", name], cwd=folder) for name in ("one", "two")}
        try:
            client.wait_for_workers(2, timeout=120)
            yield client, workers
        finally:
            for worker in workers.values():
                worker.kill()
                worker.wait()


@pytest.fixture
def scheduler(cluster):
    return "--scheduler", cluster[0].scheduler.address


def assert_as_in_memory(names):
    for name in names:
        expected = gpuimg.denoise(io.read(f"in/{name}").pixels)
        assert np.abs(io.read(f"out/{name}").pixels.astype(int) - expected).max() <= 1, name


def test_a_folder_gives_the_in_memory_result(cli, noisy, tree, scheduler):
    names = ["a.png", "b.tif", "sub/a.png"]
    noisy(*(f"in/{name}" for name in names))
    assert cli("denoise", "in", "-o", "out", "-r", *scheduler).messages == ["3 written"]
    assert tree("out") == names and not list(Path("out").rglob(".*"))
    assert_as_in_memory(names)


def test_errors_warnings_and_refusals_come_back(cli, noisy, tree, scheduler):
    noisy("in/good.png", "in/taken.png", "out/taken.png")
    Path("in/empty.png").touch()
    io.write("in/tiny.png", np.eye(3, dtype=np.uint8))
    taken = Path("out/taken.png").read_bytes()
    empty, exists, tiny, summary = sorted(
        cli("denoise", "in", "-o", "out", *scheduler, status=1).messages,
        key=lambda line: (line[0].isdigit(), line),
    )
    assert empty == f"error: {Path('in/empty.png')}: the file is empty"
    assert "already exists" in exists and Path("out/taken.png").read_bytes() == taken
    assert tiny.startswith(f"warning: {Path('in/tiny.png')}: ")
    assert (summary, tree("out")) == ("2 written, 2 failed", ["good.png", "taken.png", "tiny.png"])


def test_a_model_travels_and_analysis_is_the_same(cli, noisy, scheduler):
    first = noisy("in/a.png", "in/b.png", "in/c.png")
    here, there = (json.loads(cli("analyze", "in", "--json", *more).stdout) for more in ((), scheduler))
    assert there == here
    cli("analyze", "in/a.png", "--save-noise", "model.json", "--report", "report.html", *scheduler)
    cli("denoise", "in", "-o", "out", "--noise", "model.json", *scheduler)
    expected = gpuimg.denoise(io.read("in/b.png").pixels, noise=gpuimg.estimate_noise(first))
    np.testing.assert_array_equal(io.read("out/b.png").pixels, expected)


def test_a_dask_array_gives_the_in_memory_result(cluster):
    import dask.array

    image = simulate.white_noise(simulate.scene((300, 400)), 15)
    lazy = gpuimg.denoise(dask.array.from_array(image, chunks=(130, 170, 2)))
    assert np.abs(cluster[0].compute(lazy).result().astype(int) - gpuimg.denoise(image)).max() <= 1


@pytest.mark.parametrize("stack", ["joint", "separate"])
def test_a_zarr_store_is_spread_in_chunks(cli, clean, cluster, scheduler, stack):
    volume = np.array([simulate.white_noise(clean[..., 1], 15, rng=seed) for seed in range(6)])
    io.write("in.zarr", volume)
    group = zarr.open_group("in.zarr")
    group.create_array("1", data=volume[:, ::2, ::2], chunks=(1, 48, 64))
    (multiscale,) = group.attrs["multiscales"]
    group.attrs["multiscales"] = [multiscale | {"datasets": [*multiscale["datasets"], {"path": "1"}]}]
    with distributed.get_task_stream(cluster[0]) as tasks:
        cli("denoise", "in.zarr", "-o", "out.zarr", "--stack", stack, "--quality", "fast", *scheduler)
    expected = gpuimg.denoise(
        volume, quality="fast", stack_axis=0 if stack == "joint" else None, channel_axis=None
    )
    assert np.abs(io.read("out.zarr").pixels.astype(int) - expected).max() <= 1
    np.testing.assert_array_equal(zarr.open("out.zarr/1"), zarr.open("out.zarr/0")[:, ::2, ::2])
    assert len(tasks.data) >= len(volume) and not list(Path().glob(".gpuimg-*"))


def test_a_folder_completes_when_a_worker_is_killed(cli, noisy, tree, cluster, scheduler):
    client, workers = cluster
    names = [f"{index:02}.png" for index in range(12)]
    noisy(*(f"in/{name}" for name in names))
    marker = Path("written").absolute()

    def stall_after_writing(dask_worker):
        """The worst moment to die: the output is on the disk, and the scheduler has not been told."""
        import time

        import gpuimg.io

        def stalling(*arguments, write=gpuimg.io.write, **options):
            write(*arguments, **options)
            marker.touch()
            time.sleep(120)

        if dask_worker.name == "one":
            gpuimg.io.write = stalling

    def kill_when_stalled():
        deadline = time.monotonic() + 120
        while not marker.exists() and time.monotonic() < deadline:
            time.sleep(0.02)
        workers["one"].kill()

    client.run(stall_after_writing)
    killer = threading.Thread(target=kill_when_stalled)
    killer.start()
    result = cli("denoise", "in", "-o", "out", *scheduler)
    killer.join()
    assert marker.exists() and len(client.nthreads()) == 1
    assert (result.messages[-1], tree("out")) == ("12 written", names)
    assert_as_in_memory(names)


def test_no_scheduler_is_one_line(cli, noisy, monkeypatch):
    noisy("in.png")
    monkeypatch.setattr(_cluster, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as reserved:  # bound, so that the port is ours, but not listening
        reserved.bind((LOOPBACK, 0))
        address = f"tcp://{LOOPBACK}:{reserved.getsockname()[1]}"
        (line,) = cli("denoise", "in.png", "-o", "out.png", "--scheduler", address, status=1).messages
        assert line.startswith(f"error: no Dask scheduler at {address}")
        monkeypatch.setitem(sys.modules, "distributed", None)
        assert ".[dask]" in cli("analyze", "in.png", "--scheduler", address, status=1).stderr
