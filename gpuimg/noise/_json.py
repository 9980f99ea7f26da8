"""A noise model's parts, and the JSON that stores them. docs/api.md describes the format."""

import json
import math
from typing import Any, NamedTuple

import numpy as np

from ..kernels.dct import BLOCK
from ._curve import Curve

SCALES = 3
"""Noise is described, and removed, at full, half and quarter resolution."""

FORMAT, VERSION = "gpuimg noise model", 1

_WORST_CONDITION = 1e12
_LARGEST_GAIN = 1e6
_MOST_LAGS = 64
_REMEDY = "measure it again with gpuimg.estimate_noise or `gpuimg analyze --save-noise`"
_READ_IT = "pass the file's contents, such as Path(name).read_bytes()"


class Parts(NamedTuple):
    mixing: np.ndarray
    """(n, n): takes a pixel's channels to components whose noise is treated as independent."""
    unit: float
    """In the image's units. Keeping it apart lets variances stay within float64."""
    variance: np.ndarray
    """(scales, n, 8, 8) in ``unit`` squared, finest scale first."""
    curve: Curve | None
    """With brightness in the image's units."""
    margin: np.ndarray | None = None
    """Of the shape of ``variance``: the multiple of it that the filter assumes. None stands for 1."""
    along: np.ndarray | None = None
    """In a stack, the noise's correlation between slices that are 1, 2, ... apart. None stands for 0."""


def encode(parts: Parts) -> str:
    curve = None if parts.curve is None else {k: v.tolist() for k, v in parts.curve._asdict().items()}
    fields = {
        "format": FORMAT,
        "version": VERSION,
        "mixing": parts.mixing.tolist(),
        "unit": parts.unit,
        "variance": parts.variance.tolist(),
        "curve": curve,
    }
    optional = {"margin": parts.margin, "along": parts.along}
    fields |= {name: values.tolist() for name, values in optional.items() if values is not None}
    return "{\n" + ",\n".join(f' "{name}": {json.dumps(value)}' for name, value in fields.items()) + "\n}\n"


def decode(text: str | bytes) -> Parts:
    if not isinstance(text, str | bytes | bytearray):
        raise TypeError(f"expected JSON text or bytes, got {type(text).__name__}; {_READ_IT}")
    if isinstance(text, str) and text.lower().endswith(".json"):
        raise ValueError(f"expected JSON text, got the name of a file; {_READ_IT}")
    try:
        text = text if isinstance(text, str) else text.decode(json.detect_encoding(text))
        fields = json.loads(text.lstrip("\ufeff"))
    except (ValueError, RecursionError) as error:
        raise ValueError(f"the noise model is damaged: it is not valid JSON ({error}); {_REMEDY}") from None
    if not isinstance(fields, dict) or fields.get("format") != FORMAT:
        raise ValueError(f'this is not a noise model: it lacks "format": "{FORMAT}"; {_REMEDY}')
    version: Any = fields.get("version")
    whole = type(version) in (int, float) and version % 1 == 0
    _require(whole and version >= 1, "version", "a whole number from 1 up")
    if version > VERSION:
        raise ValueError(
            f"the noise model has format version {version}, newer than this release's {VERSION}; "
            "upgrade gpuimg"
        )
    return _parts(fields)


def _parts(fields: dict[str, Any]) -> Parts:
    mixing, unit, variance = (
        _array(fields, "mixing", 2),
        _array(fields, "unit", 0),
        _array(fields, "variance", 4),
    )
    count = len(mixing)
    invertible = mixing.shape == (count, count) and np.linalg.cond(mixing) < _WORST_CONDITION
    _require(invertible and 1e-6 < np.abs(mixing).max() < _WORST_CONDITION, "mixing", "an invertible matrix")
    _require(unit > 0, "unit", "positive")
    fits = len(variance) <= SCALES and variance.shape[1:] == (count, BLOCK, BLOCK)
    _require(fits, "variance", f"up to {SCALES} scales of {count} spectra, each {BLOCK}x{BLOCK}")
    _require(((variance >= 0) & (variance < 1e100)).all(), "variance", "from 0 to 1e100")
    spread = np.tensordot(np.linalg.inv(mixing) ** 2, variance[0].mean(axis=(1, 2)), 1).max() ** 0.5
    _require(math.isfinite(float(unit) * float(spread)), "unit", "small enough for sigma to be finite")
    margin = along = None
    if fields.get("margin") is not None:
        margin = _array(fields, "margin", 4)
        in_range = margin.shape == variance.shape and ((margin >= 0) & (margin <= _LARGEST_GAIN)).all()
        _require(in_range, "margin", f"a number from 0 to {_LARGEST_GAIN:g} for each variance")
    if fields.get("along") is not None:
        along = _array(fields, "along", 1)
        in_range = len(along) <= _MOST_LAGS and (abs(along) <= 1).all()
        _require(in_range, "along", f"up to {_MOST_LAGS} numbers from -1 to 1")
    return Parts(mixing, float(unit), variance, _curve(fields, count), margin, along)


def _curve(fields: dict[str, Any], count: int) -> Curve | None:
    curve = fields.get("curve", "missing")
    if curve is None:
        return None
    _require(isinstance(curve, dict), "curve", "null or an object")
    brightness, gain = _array(curve, "brightness", 2), _array(curve, "gain", 2)
    rising = len(brightness) == count and (brightness[:, 1:] >= brightness[:, :-1]).all()
    _require(rising, "brightness", f"{count} rising series")
    in_range = gain.shape == brightness.shape and ((gain >= 0) & (gain <= _LARGEST_GAIN)).all()
    _require(in_range, "gain", f"a number from 0 to {_LARGEST_GAIN:g} for each brightness")
    return Curve(brightness, gain)


def _array(fields: dict[str, Any], name: str, axes: int) -> np.ndarray:
    try:
        values = np.array(fields.get(name))
    except ValueError:  # rows of unequal length
        values = np.array(None)
    numeric = values.dtype.kind in "if" and values.ndim == axes and values.size and np.isfinite(values).all()
    _require(numeric, name, f"finite numbers on {axes} axes" if axes else "a finite number")
    return values.astype(np.float64)


def _require(holds: Any, name: str, what: str) -> None:
    if not holds:
        raise ValueError(f'the noise model is damaged: "{name}" must be {what}; {_REMEDY}')
