"""What the rest of gpuimg uses of this subpackage. None of it is public."""

from ._channels import mix
from ._complexity import frame_complexity
from ._curve import Curve
from ._estimate import Measurement, measure, measure_model, white_model
from ._floors import SCALES
from ._json import Parts
from ._model import NoiseModel, PlaneNoise, check_channels, plane_noise, white_variance
from ._sample import Sample, TooSmallError, read_patches, sample_places, take_sample
from ._white import white_sigma

__all__ = [
    "SCALES",
    "Curve",
    "Measurement",
    "NoiseModel",
    "Parts",
    "PlaneNoise",
    "Sample",
    "TooSmallError",
    "check_channels",
    "frame_complexity",
    "measure",
    "measure_model",
    "mix",
    "plane_noise",
    "read_patches",
    "sample_places",
    "take_sample",
    "white_model",
    "white_sigma",
    "white_variance",
]
