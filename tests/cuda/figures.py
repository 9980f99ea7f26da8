"""Prints the tables of docs/gpu.md without a device."""

import argparse
import math
import sys
import tempfile
from functools import cache, partial
from unittest.mock import patch

import numpy as np

import gpuimg
from bench.common import print_table
from bench.gpu import workloads
from bench.workloads import images
from gpuimg import filters, simulate
from gpuimg.kernels.check import all_kernels
from tests.cuda import virtual
from tests.cuda.harness import emulator, nvrtc
from tests.cuda.harness.examples import typical_launches
from tests.cuda.harness.machine import log
from tests.cuda.virtual import runtime, streams

PLANE = (256, 512)
PHOTOGRAPH = (1080, 1920)


def denoise_unfinished(array, **options):
    """Call `denoise` without running its slowest kernels. The host never looks at what they give."""
    with patch.object(
        runtime.machine, "idle", ("shrink", "match_blocks", "ridge", "shrink_tracks", "ridge_patches")
    ):
        gpuimg.denoise(array, **options)


def denoise_costs(xp, image, **options):
    """What one call on a device array asks of the virtual device."""
    array = xp.asarray(image)
    log.reset()
    before = xp.get_default_memory_pool().used_bytes()
    with streams.deferred():
        denoise_unfinished(array, **options)
    return {
        "launches": log.kernels.total(),
        "library calls": log.calls.total(),
        "synchronisations": log.waits,
        "uploads": len(log.uploads),
        "bytes to host": sum(log.downloads),
        "peak bytes a sample": round((log.peak - before) / image.size),
    }


@cache
def photographs(shape):
    """8-bit colour, under the two kinds of noise that take different paths through `denoise`."""
    with gpuimg.use_backend("numpy"):
        clean = simulate.scene(shape)
        photons = simulate.signal_dependent_noise(clean, gain=1)
        return {"white noise": simulate.white_noise(clean, 10), "photon noise": photons}


def first_call(work):
    """The seconds of each compilation in a first call. Nothing may have used CuPy yet."""
    if work == "blind":
        image, call = photographs((520, 528))["photon noise"], denoise_unfinished
    elif work == "stack":
        image, call = images("volume", 0.25), partial(denoise_unfinished, stack_axis=0)
    else:
        image, call = np.random.default_rng(0).normal(100, 3, (64, 64)).astype("f4"), filters.remove_spikes
        image[5::13, 7::11] += 200
        image[20:40, 30:32] += 3000
    with tempfile.TemporaryDirectory() as empty:
        virtual.install(quick=False, cache=empty)
        with virtual.plugged_in() as xp:
            call(xp.asarray(image))
    return log.compilations


def print_kernels():
    rows = []
    launches = {
        label: launch for name in all_kernels() for label, launch in typical_launches(name, PLANE).items()
    }
    for label, launch in launches.items():
        threads, traffic = math.prod(launch.block), emulator.replay(launch, "traffic")
        builds = [nvrtc.compile_for(launch.program, number) for number in nvrtc.ARCHITECTURES]
        rows.append(
            (
                label,
                threads,
                " / ".join(str(build.registers) for build in builds),
                max(build.shared_bytes for build in builds),
                " / ".join(f"{100 * build.occupancy(threads):.0f}" for build in builds),
                f"{traffic['bytes'] / math.prod(PLANE):.1f}",
                traffic["sectors"] / traffic["least_sectors"],
                traffic["wavefronts"] / traffic["least_wavefronts"] if traffic["wavefronts"] else "-",
            )
        )
    header = "kernel", "threads", "registers", "shared bytes", "occupancy, %", "global bytes a pixel"
    print_table((*header, "sectors", "bank passes"), rows)


def print_denoise():
    pictures = photographs(PHOTOGRAPH)
    with virtual.plugged_in() as xp:
        image, model = pictures["photon noise"], gpuimg.estimate_noise(pictures["photon noise"])
        costs = {f"balanced, {noise}": denoise_costs(xp, pixels) for noise, pixels in pictures.items()}
        costs["balanced, photon noise, float32"] = denoise_costs(xp, image.astype("f4"))
        costs["balanced, photon noise, grey"] = denoise_costs(xp, image[..., 1])
        costs["balanced, with its model"] = denoise_costs(xp, image, noise=model)
        costs |= {
            f"{name}, photon noise": denoise_costs(xp, image, quality=name) for name in ("fast", "best")
        }
    header = "denoise", *next(iter(costs.values()))
    print_table(header, [(label, *row.values()) for label, row in costs.items()])


def _cropped(kind):
    """The counts do not depend on the sides, and the virtual device is slow."""
    return images(kind)[:192, :192] if kind == "square" else images(kind)[:, :96, :96]


def print_workloads():
    """A Denoiser is counted on its second call."""
    rows, idle = (
        [],
        ("match_blocks", "ridge", "shrink_tracks", "ridge_patches", "confine", "window_similarity"),
    )
    with gpuimg.use_backend("cpu"):
        work = workloads(gpuimg.estimate_noise(images("square")))
    with virtual.plugged_in() as xp:
        gpuimg.get_backend()
        for name, (kind, call) in work.items():
            if kind in ("batch", "volume", "square"):
                array, is_repeated = xp.asarray(_cropped(kind)), isinstance(call, gpuimg.Denoiser)
                with (
                    patch.object(runtime.machine, "idle", idle + ("shrink",) * is_repeated),
                    streams.deferred(),
                ):
                    for _ in range(1 + is_repeated):
                        log.reset()
                        call(array)
                rows.append((name, log.kernels.total() + log.calls.total(), log.waits, len(log.uploads)))
                print(*rows[-1], file=sys.stderr, flush=True)
    print_table(("work", "launches and library calls", "waits", "uploads"), rows)


def print_first_call(work):
    seconds = first_call(work)
    print(f"{len(seconds)} kernels compiled in {sum(seconds):.1f} s")


if __name__ == "__main__":
    tables = {"kernels": print_kernels, "denoise": print_denoise, "workloads": print_workloads}
    tables |= {f"first-{work}": partial(print_first_call, work) for work in ("blind", "stack", "spikes")}
    parser = argparse.ArgumentParser(prog="python -m tests.cuda.figures", description=__doc__)
    parser.add_argument("table", choices=tables)
    tables[parser.parse_args().table]()
