"""What the rest of gpuimg uses of this subpackage. None of it is public."""

from ._learned import LEARNED_ALIGN, LEARNED_HALO, learned_filter
from ._mending import middle_planes
from ._multiplied import average_fits, random_borders
from ._multiscale import ALIGN, QUALITIES, multiscale_filter
from ._phases import by_phase, phase_frame, phase_shape, phase_tiling, stack_by_phase
from ._spikes import has_spikes
from ._stripes import has_stripes
from ._subspace import subspace_filter
from ._temporal import STACK_ALIGN, stack_filter, stack_halo, stack_margin

__all__ = [
    "ALIGN",
    "LEARNED_ALIGN",
    "LEARNED_HALO",
    "QUALITIES",
    "STACK_ALIGN",
    "average_fits",
    "by_phase",
    "has_spikes",
    "has_stripes",
    "learned_filter",
    "middle_planes",
    "multiscale_filter",
    "phase_frame",
    "phase_shape",
    "phase_tiling",
    "random_borders",
    "stack_by_phase",
    "stack_filter",
    "stack_halo",
    "stack_margin",
    "subspace_filter",
]
