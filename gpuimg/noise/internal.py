"""What the rest of gpuimg uses of this subpackage. None of it is public."""

from ._blind import Measurement
from ._cautious import cautious
from ._channels import mix
from ._complexity import frame_complexity
from ._cube import FEWEST_BANDS, Subspace, find_subspace
from ._examined import for_strength, is_faint
from ._families import FAMILIES
from ._json import MOST_SCALES, SCALES
from ._measure import measure_family, measure_sampled
from ._model import (
    Needs,
    NoiseModel,
    are_of_a_kind,
    block_noise,
    check_channels,
    for_image,
    kind_in_words,
    mapped_model,
    mixings,
    needs,
    white_model,
    within,
    without_map,
)
from ._mosaic import phase_frames, phase_model
from ._plots import sigma_by_position
from ._sample import GAP_CELL, Sample, TooSmallError
from ._sampler import Sampler, measured_slices, open_frames, show_the_same
from ._series import Series, volume_group
from ._stabilisers import STABILISER_FOOTPRINT
from ._suggestion import ADVICE, suggested_family
from ._together import measure_together
from ._white import white_sigma

__all__ = [
    "ADVICE",
    "FAMILIES",
    "FEWEST_BANDS",
    "GAP_CELL",
    "MOST_SCALES",
    "SCALES",
    "STABILISER_FOOTPRINT",
    "Measurement",
    "Needs",
    "NoiseModel",
    "Sample",
    "Sampler",
    "Series",
    "Subspace",
    "TooSmallError",
    "are_of_a_kind",
    "block_noise",
    "cautious",
    "check_channels",
    "find_subspace",
    "for_image",
    "for_strength",
    "frame_complexity",
    "is_faint",
    "kind_in_words",
    "mapped_model",
    "measure_family",
    "measure_sampled",
    "measure_together",
    "measured_slices",
    "mix",
    "mixings",
    "needs",
    "open_frames",
    "phase_frames",
    "phase_model",
    "show_the_same",
    "sigma_by_position",
    "suggested_family",
    "volume_group",
    "white_model",
    "white_sigma",
    "within",
    "without_map",
]
