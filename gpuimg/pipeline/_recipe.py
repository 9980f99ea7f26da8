"""The options of one `denoise` call, and the noise model that they lead to."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..backend import Filter, Frame, options
from ..filters._multiscale import QUALITIES, multiscale_filter
from ..noise.internal import NoiseModel, Sample, TooSmallError, check_channels, measure_model, white_model


@dataclass(frozen=True)
class Recipe:
    noise: NoiseModel | np.ndarray | None
    quality: str
    strength: float

    @classmethod
    def checked(cls, noise: Any, quality: Any, strength: Any) -> "Recipe":
        if isinstance(noise, str | bytes | Path):
            raise TypeError("noise must be None, a sigma or a NoiseModel; load one with NoiseModel.from_json")
        if isinstance(getattr(noise, "noise", None), NoiseModel):
            raise TypeError("noise must be None, a sigma or a NoiseModel; pass the analysis's .noise")
        if noise is not None and not isinstance(noise, NoiseModel):
            noise = options.non_negative_array("noise", noise)
        quality = options.one_of("quality", quality, QUALITIES)
        return cls(noise, quality, options.non_negative("strength", strength))

    def check_channels(self, channels: int) -> None:
        if isinstance(self.noise, NoiseModel):
            check_channels(self.noise, channels)
        elif self.noise is not None:
            options.per_channel("noise", self.noise, channels)

    def model(self, channels: int, sample: Callable[[], Sample]) -> NoiseModel | None:
        """The model for one image, whose sample is taken if it is needed. None if it cannot be measured."""
        if isinstance(self.noise, NoiseModel):
            return self.noise
        if self.noise is None:
            try:
                return measure_model(sample())
            except TooSmallError as error:
                warnings.warn(f"returned unchanged, since {error}", stacklevel=5)
                return None
        sigma = options.per_channel("noise", self.noise, channels)
        try:
            return white_model(sigma, sample() if channels > 1 else None)
        except TooSmallError:
            return white_model(sigma, None)

    def filter(self, frame: Frame, model: NoiseModel | None, whole_shape: tuple[int, int]) -> Filter | None:
        if model is None:
            return None
        return multiscale_filter(frame, model, QUALITIES[self.quality], self.strength, whole_shape)
