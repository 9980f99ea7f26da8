"""Every kernel, on its own examples, through every check."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import gpuimg
from gpuimg.backend import Backend
from gpuimg.backend.convert import KERNEL_DTYPES, pack, unpack
from gpuimg.backend.cuda import launch as launcher
from gpuimg.backend.cuda.source import read_source
from gpuimg.kernels.check import all_kernels, check_kernel
from tests.cuda.harness import emulator, nvrtc
from tests.cuda.harness.examples import NAMES, example_launches, one_of_each, typical_launches
from tests.cuda.harness.kernels import recorded, xp

WITH_ATOMICS = ("ridge", "ridge_patches", "shrink_tracks")


@pytest.mark.parametrize("name", all_kernels())
def test_agrees_with_the_portable_form(cuda, name):
    check = check_kernel(name, cuda)
    assert check.passed, check


@pytest.mark.parametrize("name", all_kernels())
def test_agrees_with_the_portable_form_on_the_emulator(name):
    with recorded():
        check = check_kernel(name, Backend("cuda", "the emulator", xp))
    assert check.passed, check


def test_the_examples_reach_every_kernel_in_the_sources():
    files = Path(gpuimg.__file__).parent.rglob("*.cu")
    sources = [read_source(path) for path in files]
    launched = {launch.program.kernel for name in NAMES for launch in example_launches(name)}
    assert {name for source in sources for name in source.kernels} <= launched
    assert all(source.text.count("__global__") == len(source.kernels) for source in sources)


@pytest.mark.parametrize("name", NAMES)
def test_the_order_of_blocks_and_threads_changes_no_bit(name):
    for launch in example_launches(name):
        if launch.program.kernel not in WITH_ATOMICS:
            assert len({emulator.outcome(launch, seed) for seed in range(4)}) == 1


@pytest.mark.parametrize("name", WITH_ATOMICS)
def test_the_order_of_atomic_additions_changes_only_the_rounding(name):
    kernel = all_kernels()[name]
    examples = [kernel.examples(np.random.default_rng(0), xp)[-1] for _ in range(4)]
    with recorded():  # each launch has a new order
        results = np.array([kernel.form("cuda")(*args).get() for args in examples])
    # A pixel sums up to hundreds of terms. One that was lost would move it a hundred times as far as this.
    assert np.ptp(results, axis=0).max() <= 1e-5 * np.abs(results).max()


@pytest.mark.thorough
@pytest.mark.parametrize("sanitizer", ["address", "thread"])
@pytest.mark.parametrize("name", NAMES)
def test_is_clean_under_sanitizers(name, sanitizer):
    for launch in example_launches(name):
        emulator.replay(launch, sanitizer)


@pytest.mark.parametrize("architecture", nvrtc.ARCHITECTURES)
@pytest.mark.parametrize("name", NAMES)
def test_compiles_for_devices_without_spills(name, architecture):
    for launch in example_launches(name):
        nvrtc.compile_for(launch.program, architecture).check(launch)


@pytest.mark.parametrize("name", all_kernels())
def test_works_with_the_wide_indices_of_huge_arrays(name, monkeypatch):
    usual = example_launches(name)  # cached for all tests, so it must come before the patch
    assert not any("<long long" in launch.program.name for launch in usual if launch.program.kernel == name)
    monkeypatch.setattr(launcher, "_MOST_NARROW_ELEMENTS", 0)
    kernel = all_kernels()[name]
    with recorded() as launches:
        kernel.form("cuda")(*kernel.examples(np.random.default_rng(0), xp)[0])
    for wide, narrow in zip(launches, usual, strict=False):
        assert wide.program.name == narrow.program.name.replace("<int", "<long long")
        assert emulator.outcome(replace(wide, args=narrow.args), 0) == emulator.outcome(narrow, 0)
        nvrtc.compile_for(wide.program, 86).check(wide)


@pytest.mark.parametrize("dtype", sorted(KERNEL_DTYPES, key=str), ids=str)
def test_every_pixel_type_converts_and_saturates_as_on_the_host(dtype):
    planes = np.array([[[-3e38, -7e9, -200.25, -0.5, 0.5, 1.5, 99.75, 300, 7e4, 5e9, 2e19, 3e38]]], "f4")
    options = np.zeros(1), 1.0, np.eye(1)
    with gpuimg.use_backend("numpy"):
        pixels = pack(planes, *options, dtype)
        back = unpack(pixels, *options)
    with recorded() as launches:
        np.testing.assert_array_equal(pack(xp.asarray(planes), *options, dtype).get(), pixels)
        np.testing.assert_array_equal(unpack(xp.asarray(pixels), *options).get(), back)
    for launch in launches:
        nvrtc.compile_for(launch.program, 86).check(launch)


@pytest.mark.parametrize("architecture", nvrtc.ARCHITECTURES)
def test_the_sliding_dct_can_fill_half_a_multiprocessor(architecture):
    for launch in one_of_each(example_launches("shrink")):
        assert nvrtc.compile_for(launch.program, architecture).occupancy(math.prod(launch.block)) >= 0.5


@pytest.mark.parametrize("name", all_kernels())
def test_accesses_are_coalesced_and_free_of_bank_conflicts(name):
    for launch in typical_launches(name, (32, 128)).values():
        traffic = emulator.replay(launch, "traffic")
        assert traffic["wavefronts"] == traffic["least_wavefronts"]
        # 32 consecutive floats take four sectors; five if they do not start on one, and six if on two rows.
        # Some gather blocks from anywhere, and a row of 8 floats mostly lies across two sectors.
        most = 2 if launch.program.kernel in (*WITH_ATOMICS, "select_patches") else 1.5
        assert traffic["sectors"] <= most * traffic["least_sectors"]
