"""Recording the launches that gpuimg makes, so that other checks can take them up."""

from dataclasses import replace
from functools import cache

import numpy as np

from gpuimg.backend.cuda import probe
from gpuimg.kernels.check import all_kernels
from gpuimg.kernels.matching import REACH, match_blocks

from .kernels import recorded, xp
from .stack_examples import stack_calls

PROBE = "probe"
NAMES = [PROBE, *all_kernels()]


@cache
def example_launches(name):
    """The launches behind a kernel's own examples, or behind the check of the device."""
    with recorded() as launches:
        if name == PROBE:
            assert probe._answers_correctly(xp)
        else:
            kernel = all_kernels()[name]
            for args in kernel.examples(np.random.default_rng(0), xp):
                kernel.form("cuda")(*args)
    assert launches, f"the examples of {name} launch nothing"
    return launches


def typical_launches(name, shape):
    """By label, a kernel as the public functions launch it on one plane of 8-bit origin."""
    rng = np.random.default_rng(0)
    with recorded() as launches:
        grey, other = (xp.asarray(rng.integers(0, 256, (1, *shape), np.uint8)) for _ in range(2))
        plane, guide = grey.astype(np.float32), other.astype(np.float32)
        power, units = np.full((1, 8, 8), 100.0), (np.zeros(1), 1.0, np.eye(1))
        padded = xp.pad(plane, ((0, 0), (REACH, REACH), (REACH, REACH + (4 - shape[1]) % 8)), "reflect")
        calls = {
            "unpack": (grey[0, ..., None], *units),
            "pack": (plane, *units, grey.dtype),
            "threshold": (plane, power, 1),
            "shrink, threshold": (plane, power, None, None, (1, 3, 0, 2)),
            "shrink, Wiener": (plane, power, guide, None, (1, 3, 0, 2)),
            "match_blocks": (padded[0],),
            "mix_channels": (plane.reshape(1, 4, -1), np.ones((1, 4, 4), np.float32)),
            "window_statistic": (plane, "mean", 9, 9),
            "window_statistic, median": (plane, "median", 5, 5),
            "fill_gaps": (plane, xp.asarray(np.ones(plane.shape, bool))),
            "halve": (plane,),
            "add_doubled": (plane, guide[:, ::2, ::2]),
            "replace_coarse": (plane, guide[:, ::2, ::2]),
            "block_dct": (plane, False),
            "block_power": (plane[None], 8),
            "cell_statistics": (plane[None],),
            "residual_moments": (plane[None, None], guide[None, None], 16),
            "interpolate": (plane, np.linspace([0], [255], 24, axis=1), np.ones((1, 24))),
            "over_blocks": (plane,),
            "convolve": (
                plane.reshape(8, -1, 32),
                xp.ones((3, 3, 32, 48), np.float32),
                plane[0, 0, :48],
                None,
                True,
            ),
            "product": (plane.reshape(-1, 64), xp.ones((64, 64), np.float32), xp.ones(64, np.float32), True),
            "confine": (other[0, ..., None], grey[0, ..., None], None),
            "window_variance": (plane[..., None], 5),
            "window_similarity": (grey, other, np.full(11, 1 / 11), 6.5, 58.5),
            "hvs_error": (grey, other, True),
        }
        calls |= stack_calls(name, shape)
        if name == "ridge":
            corners = match_blocks(padded[0])
            calls[name] = padded, padded, corners, xp.ones((1, *corners.shape[:2]), np.float32), 1
        found = {}
        for label, args in calls.items():
            if label.partition(",")[0] == name:
                launches.clear()
                all_kernels()[name].form("cuda")(*args)
                found[label] = launches[0]
                found |= {f"{label}, {launch.program.kernel}": launch for launch in launches[1:]}
    assert found, f"add a typical call of {name}"
    return found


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
