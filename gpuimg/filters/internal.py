"""What the rest of gpuimg uses of this subpackage. None of it is public."""

from ._learned import learned
from ._mending import middle_planes
from ._mosaic import mosaic
from ._multiplied import average_fits, random_borders
from ._multiscale import ALIGN, BALANCED_IN_A_SUBSPACE, QUALITIES, multiscale
from ._spikes import has_spikes
from ._stripes import has_stripes
from ._subspace import subspace
from ._temporal import temporal
from ._wrappers import decorrelated, stabilised, with_grain

__all__ = [
    "ALIGN",
    "BALANCED_IN_A_SUBSPACE",
    "QUALITIES",
    "average_fits",
    "decorrelated",
    "has_spikes",
    "has_stripes",
    "learned",
    "middle_planes",
    "mosaic",
    "multiscale",
    "random_borders",
    "stabilised",
    "subspace",
    "temporal",
    "with_grain",
]
