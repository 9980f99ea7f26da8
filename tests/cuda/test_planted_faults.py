"""A check that cannot fail proves nothing, so each is shown a fault of the kind that it looks for."""

from dataclasses import replace

import numpy as np
import pytest

from tests.cuda.harness import emulator, needs, nvrtc
from tests.cuda.harness.emulator import KernelError
from tests.cuda.harness.examples import edited, example_launches


@pytest.fixture
def dct():
    return example_launches("block_dct")[0]


def with_height(launch, height):
    planes, out, _, width = launch.args
    return replace(launch, args=(planes, out, height, width))


def test_a_removed_barrier_is_a_race_and_a_wrong_result(dct):
    faulty = edited(dct, "__syncthreads();", "")
    with pytest.raises(KernelError, match="data race"):
        emulator.replay(faulty, "thread")
    assert emulator.outcome(faulty, 0) != emulator.outcome(dct, 0)


@pytest.mark.parametrize(
    ("old", "new"),
    [("row[0];\n        __syncwarp();", "row[0];"), ("atomicAdd(sums + upper", "(sums[start] += 1, upper")],
    ids=["no warp barrier", "no atomic"],
)
def test_a_race_within_or_between_warps_is_caught(old, new):
    with pytest.raises(KernelError, match="data race"):
        emulator.replay(edited(example_launches("ridge")[-2], old, new), "thread")


def test_a_barrier_that_some_threads_miss_is_refused(dct):
    with pytest.raises(KernelError, match="same barrier"):
        emulator.outcome(edited(dct, "__syncthreads();", "if (inside) __syncthreads();"), 0)


@pytest.mark.parametrize(
    ("old", "new", "report"),
    [
        ("    if (inside)\n", "", "heap-buffer-overflow"),
        ("line[k] = row[k];", "line[k] = row[k + 2];", "global-buffer-overflow"),
        ("Index(k) * width] = ", "Index(k) * (1 << 30) / (1 << 30) * width] = ", "signed integer overflow"),
    ],
    ids=["global overrun", "shared overrun", "index overflow"],
)
def test_an_overrun_is_caught(dct, old, new, report):
    with pytest.raises(KernelError, match=report):
        emulator.replay(edited(dct, old, new), "address")


def test_shared_memory_that_was_never_written_reads_as_nan(dct):
    faulty = edited(dct, "staged[y + k][x] = line[k];", "staged[y + k][x] += line[k];").copy()
    emulator.run(faulty, 0)
    assert np.isnan(faulty.args[1]).all()


def test_a_race_between_blocks_shows_when_their_order_changes(dct):
    faulty = edited(
        dct, "    if (inside)\n", "    if (threadIdx.x == 0) *out = blockIdx.x;\n    if (inside)\n"
    )
    assert len({emulator.outcome(faulty, seed) for seed in range(4)}) > 1


@pytest.mark.parametrize("scalar", [np.int64, np.float32, np.uint32])
def test_a_scalar_of_the_wrong_type_is_refused(dct, scalar):
    with pytest.raises(KernelError, match="but was given"):
        emulator.outcome(with_height(dct, scalar(24)), 0)


def test_arguments_are_held_against_the_compiled_signature(dct):
    compiled = nvrtc.compile_for(dct.program, 86)
    for faulty in (with_height(dct, np.int64(24)), replace(dct, args=dct.args[:-1])):
        with pytest.raises(KernelError, match="takes arguments of"):
            compiled.check(faulty)


@pytest.mark.parametrize(
    ("old", "new", "report"),
    [
        ("C4 = 0.35355339059f", "C4 = M_SQRT2 / 4", "M_SQRT2"),
        ("staged[TILE_HEIGHT]", "staged[TILE_HEIGHT * 6]", "too much shared"),
        (
            "    __syncthreads();",
            "float a[99]; for (int k = 0; k < y; ++k) a[k] = out[k]; *out = a[x];",
            "stack of [1-9]",
        ),
    ],
    ids=["a name that only g++ has", "shared memory", "an array that leaves the registers"],
)
def test_what_a_device_would_not_take_is_refused(dct, old, new, report):
    faulty = edited(dct, old, new)
    with pytest.raises(KernelError, match=report):
        nvrtc.compile_for(faulty.program, 86).check(faulty)


def test_a_register_spill_is_refused():
    launch = example_launches("shrink")[-1]
    faulty = edited(launch, "__launch_bounds__(THREADS, 2)", "__launch_bounds__(THREADS, 4)")
    with pytest.raises(KernelError, match=r"spills [1-9]"):
        nvrtc.compile_for(faulty.program, 90).check(faulty)


def test_bank_conflicts_and_scattered_accesses_are_counted(dct):
    faulty = edited(dct, "[TILE_WIDTH + 1]", "[TILE_WIDTH]")
    faulty = edited(faulty, "x = threadIdx.x % TILE_WIDTH", "x = threadIdx.x * 9 % TILE_WIDTH")
    traffic = emulator.replay(faulty, "traffic")
    assert traffic["wavefronts"] > 4 * traffic["least_wavefronts"]
    assert traffic["sectors"] > 1.5 * traffic["least_sectors"]


@pytest.mark.parametrize(("ci", "outcome"), [("", pytest.skip.Exception), ("true", pytest.fail.Exception)])
def test_a_missing_tool_skips_except_in_ci(ci, outcome, monkeypatch):
    monkeypatch.setenv("CI", ci)
    monkeypatch.setenv("PATH", "")
    with pytest.raises((pytest.skip.Exception, pytest.fail.Exception), match=r"g\+\+") as raised:
        needs.need_compiler()
    assert raised.type is outcome
