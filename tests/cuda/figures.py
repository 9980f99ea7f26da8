"""Prints the tables of docs/gpu.md without a device: ``python -m tests.cuda.figures [kernels|denoise]``."""

import math
import sys

import gpuimg
from bench.common import print_table
from gpuimg import simulate
from gpuimg.kernels.check import all_kernels
from tests.cuda.harness import emulator, nvrtc, standin
from tests.cuda.harness.examples import typical_launches

PLANE = (256, 512)
PHOTOGRAPH = (512, 768)  # large enough for the noise to be measured on patches, as in any larger image


def denoise_costs(image, **options):
    """What one call on a device array asks of the device."""
    with standin.installed() as log, gpuimg.use_backend("cuda"):
        array = standin.cupy.asarray(image)
        log.reset()
        before = log.used
        gpuimg.denoise(array, **options)
        return {
            "own launches": log.kernels.total(),
            "CuPy calls": log.operations.total(),
            "synchronisations": log.waits,
            "bytes to host": sum(log.downloads),
            "bytes to device": sum(log.uploads),
            "peak bytes a sample": round((log.peak - before) / image.size),
        }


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
    with gpuimg.use_backend("numpy"):
        image = simulate.camera_noise(simulate.scene(PHOTOGRAPH), 10)
        model = gpuimg.estimate_noise(image)
    costs = {
        f"{quality}, {name}": denoise_costs(image, quality=quality, noise=noise)
        for quality in ("fast", "balanced", "best")
        for name, noise in (("blind", None), ("with a model", model))
    }
    print_table(("denoise", *costs["fast, blind"]), [(label, *row.values()) for label, row in costs.items()])


if __name__ == "__main__":
    tables = {"kernels": print_kernels, "denoise": print_denoise}
    for name in sys.argv[1:] or tables:
        tables[name]()
