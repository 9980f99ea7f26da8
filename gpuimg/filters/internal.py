"""What the rest of gpuimg uses of this subpackage. None of it is public."""

from ._evidence import judged, middle_planes, unclipped
from ._learned import learned
from ._mosaic import mosaic
from ._multiplied import average_fits, random_borders
from ._multiscale import BALANCED_IN_A_SUBSPACE, QUALITIES, multiscale
from ._outliers import spike_evidence
from ._pickup import pickup_evidence, remove_pickup
from ._series import series
from ._stripes import stripe_evidence
from ._subspace import subspace
from ._temporal import temporal
from ._wrappers import decorrelated, stabilised, with_grain

__all__ = [
    "BALANCED_IN_A_SUBSPACE",
    "QUALITIES",
    "average_fits",
    "decorrelated",
    "judged",
    "learned",
    "middle_planes",
    "mosaic",
    "multiscale",
    "pickup_evidence",
    "random_borders",
    "remove_pickup",
    "series",
    "spike_evidence",
    "stabilised",
    "stripe_evidence",
    "subspace",
    "temporal",
    "unclipped",
    "with_grain",
]
