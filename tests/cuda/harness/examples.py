"""Recording the launches that gpuimg makes, so that other checks can take them up."""

from contextlib import contextmanager
from dataclasses import replace
from functools import cache

import numpy as np

import gpuimg
from gpuimg.kernels.check import all_kernels

from . import standin

PROBE = "probe"
NAMES = [PROBE, *all_kernels()]


@contextmanager
def recorded():
    """Run a block on the emulated backend, and yield the list that its launches go to."""
    with standin.installed() as log, gpuimg.use_backend("cuda"):
        log.launches = []
        yield log.launches


@cache
def example_launches(name):
    """The launches behind a kernel's own examples, or behind the check of the device."""
    if name == PROBE:
        with standin.installed() as log:
            log.launches = launches = []
            with gpuimg.use_backend("cuda"):
                return launches
    kernel = all_kernels()[name]
    with recorded() as launches:
        for args in kernel.examples(np.random.default_rng(0), standin.cupy):
            kernel.form("cuda")(*args)
    assert launches, f"the examples of {name} launch nothing"
    return launches


def one_of_each(launches):
    """The first launch of each specialisation."""
    first = {}
    for launch in launches:
        first.setdefault(launch.program, launch)
    return list(first.values())


def edited(launch, old, new):
    """A launch whose source has a fault planted in it."""
    assert old in launch.program.text, f"the source no longer holds {old!r}"
    return replace(launch, program=replace(launch.program, text=launch.program.text.replace(old, new, 1)))
