"""Launches ``motion.cu``."""

import numpy as np

from ...backend import Array, namespace
from ...backend.cuda.launch import Module
from ..motion import CELL, HANDICAP, REACH, field_shape, square_steps
from ..rings import Windows
from .rings import window_arguments

_MOTION = Module(__file__)


def follow_motion(ring: Array, windows: Windows, coarse: Array | None, radius: int) -> Array:
    vectors, steps = namespace(ring).zeros(field_shape(windows), np.int32), square_steps(radius)
    if min(windows.shape) >= CELL:
        args = (
            ring,
            *ring.shape,
            *window_arguments(windows),
            coarse,
            steps,
            len(steps),
            REACH,
            HANDICAP,
            vectors,
        )
        _MOTION.launch("follow_motion", _MOTION.tiles((len(vectors), *vectors.shape[2:4])), *args)
    return vectors
