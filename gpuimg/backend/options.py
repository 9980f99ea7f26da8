"""Checks for the options that public functions share. Each error names the option and what it takes."""

import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np

from .arrays import to_host
from .foreign import adopt


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}")
    return value


def whole_number(name: str, value: Any, low: int, high: float = math.inf) -> int:
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or not low <= int(value) <= high:
        span = f"from {low} up" if high == math.inf else f"from {low} to {high}"
        raise ValueError(f"{name} must be a whole number {span}; got {value!r}")
    return int(value)


def non_negative_array(name: str, value: Any) -> np.ndarray:
    """Finite numbers from zero up, as a float64 host array."""
    try:
        values = to_host(adopt(value))
    except ValueError:  # rows of unequal length
        values = np.array(None)
    if values.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be a number; got {value!r}")
    if (wrong := ~(np.isfinite(values) & (values >= 0))).any():
        found = f"an array with {values[wrong][0]} in it" if values.ndim > 1 else repr(value)
        raise ValueError(f"{name} must be finite and not negative; got {found}")
    return values.astype(np.float64)


def non_negative(name: str, value: Any) -> float:
    values = non_negative_array(name, value)
    if values.ndim:
        raise TypeError(f"{name} must be one number; got an array of shape {values.shape}")
    return float(values)


def positive(name: str, value: Any) -> float:
    if not (number := non_negative(name, value)):
        raise ValueError(f"{name} must be above 0; got {value!r}")
    return number


def finite(name: str, value: Any) -> float:
    if not isinstance(value, numbers.Real) or isinstance(value, bool) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number; got {value!r}")
    return float(value)


def per_channel(name: str, values: np.ndarray, channels: int, shape: tuple[int, ...] = ()) -> np.ndarray:
    """Values of ``shape`` given once or for each channel, as (channels, *shape)."""
    if values.shape not in (shape, (1, *shape), (channels, *shape)):
        raise ValueError(
            f"{name} has shape {values.shape}, but the image has {channels} channel(s); "
            f"pass shape {shape} for all of them or {(channels, *shape)} for each"
        )
    return np.broadcast_to(values, (channels, *shape))
