"""What the rest of gpuimg uses of this subpackage. None of it is public."""

from ._blind import Measurement, measure
from ._channels import mix
from ._complexity import frame_complexity
from ._cube import FEWEST_BANDS, Subspace, find_subspace
from ._curve import Curve
from ._json import SCALES, Parts
from ._measure import measure_source, open_frames
from ._model import NoiseModel, PlaneNoise, check_channels, plane_noise, white_model, white_variance
from ._mosaic import phase_frames, phase_model
from ._sample import Sample, TooSmallError, read_patches, sample_places, take_sample
from ._source import Source, cut, measured_slices
from ._stack import are_alike
from ._white import white_sigma

__all__ = [
    "FEWEST_BANDS",
    "SCALES",
    "Curve",
    "Measurement",
    "NoiseModel",
    "Parts",
    "PlaneNoise",
    "Sample",
    "Source",
    "Subspace",
    "TooSmallError",
    "are_alike",
    "check_channels",
    "cut",
    "find_subspace",
    "frame_complexity",
    "measure",
    "measure_source",
    "measured_slices",
    "mix",
    "open_frames",
    "phase_frames",
    "phase_model",
    "plane_noise",
    "read_patches",
    "sample_places",
    "take_sample",
    "white_model",
    "white_sigma",
    "white_variance",
]
