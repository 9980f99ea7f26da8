"""A noise model's parts, and the JSON that stores them. docs/api.md describes the format."""

import json
import math
from typing import Any, NamedTuple

import numpy as np

from ..kernels.dct import BLOCK
from ._curve import Curve
from ._position import NoiseMap

SCALES = 3
"""Noise is usually described, and removed, at full, half and quarter resolution."""

MOST_SCALES = 5
"""Coarse noise, and a very weak signal, take up to this many."""

TRANSFORMED_FAMILIES = ("rician", "speckle", "speckle-db")
"""Those that a spectrum and a curve do not describe in full."""

FORMAT, VERSION = "gpuimg noise model", 2

_WORST_CONDITION = 1e12
_LARGEST_FACTOR = 1e6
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
    allowance: np.ndarray | None = None
    """Of the shape of ``variance``: the multiple of it that the filter assumes. None stands for 1."""
    correlation: np.ndarray | None = None
    """In a stack, the noise's correlation between slices that are 1, 2, ... apart. None stands for 0."""
    map: NoiseMap | None = None
    family: str | None = None
    """One of `TRANSFORMED_FAMILIES`. For "speckle" the rest describes the noise of the natural logarithm."""
    any_channels: bool = False
    """Whether this is a model of one channel that holds for each of any number."""


def encode(parts: Parts) -> str:
    """In the lowest version that holds it, since an older release ignores the keys that it does not know."""
    curve = parts.curve and {"brightness": parts.curve[0].tolist(), "gain": parts.curve[1].tolist()}
    is_new = parts.map is not None or parts.family is not None or len(parts.variance) > SCALES
    fields = {
        "format": FORMAT,
        "version": VERSION if is_new else 1,
        "mixing": parts.mixing.tolist(),
        "unit": parts.unit,
        "variance": parts.variance.tolist(),
        "curve": curve,
    }
    tables = {"margin": parts.allowance, "along": parts.correlation}
    fields |= {name: values.tolist() for name, values in tables.items() if values is not None}
    optional = {
        "map": parts.map and {"shape": list(parts.map.shape), "factors": parts.map.factors[0, :, 0].tolist()},
        "family": parts.family,
        "any_channels": parts.any_channels,
    }
    fields |= {name: value for name, value in optional.items() if value}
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
    return _parts(fields, version)


def _parts(fields: dict[str, Any], version: int) -> Parts:
    mixing, unit, variance = (
        _array(fields, "mixing", 2),
        _array(fields, "unit", 0),
        _array(fields, "variance", 4),
    )
    count = len(mixing)
    invertible = mixing.shape == (count, count) and np.linalg.cond(mixing) < _WORST_CONDITION
    _require(invertible and 1e-6 < np.abs(mixing).max() < _WORST_CONDITION, "mixing", "an invertible matrix")
    _require(unit > 0, "unit", "positive")
    scales = SCALES if version == 1 else MOST_SCALES
    fits = len(variance) <= scales and variance.shape[1:] == (count, BLOCK, BLOCK)
    _require(fits, "variance", f"up to {scales} scales of {count} spectra, each {BLOCK}x{BLOCK}")
    _require(((variance >= 0) & (variance < 1e100)).all(), "variance", "from 0 to 1e100")
    spread = np.tensordot(np.linalg.inv(mixing) ** 2, variance[0].mean(axis=(1, 2)), 1).max() ** 0.5
    _require(math.isfinite(float(unit) * float(spread)), "unit", "small enough for sigma to be finite")
    allowance = correlation = None
    if fields.get("margin") is not None:
        allowance = _array(fields, "margin", 4)
        in_range = (
            allowance.shape == variance.shape and ((allowance >= 0) & (allowance <= _LARGEST_FACTOR)).all()
        )
        _require(in_range, "margin", f"a number from 0 to {_LARGEST_FACTOR:g} for each variance")
    if fields.get("along") is not None:
        correlation = _array(fields, "along", 1)
        in_range = len(correlation) <= _MOST_LAGS and (abs(correlation) <= 1).all()
        _require(in_range, "along", f"up to {_MOST_LAGS} numbers from -1 to 1")
    any_channels = fields.get("any_channels") is True and count == 1
    parts = Parts(mixing, float(unit), variance, _curve(fields, count), allowance, correlation)
    if version > 1:
        family = fields.get("family")
        _require(family is None or family in TRANSFORMED_FAMILIES, "family", f"one of {TRANSFORMED_FAMILIES}")
        parts = parts._replace(map=_map(fields), family=family)
    return parts._replace(any_channels=any_channels)


def _map(fields: dict[str, Any]) -> NoiseMap | None:
    if (found := fields.get("map")) is None:
        return None
    _require(isinstance(found, dict), "map", "null or an object")
    shape, factors = _array(found, "shape", 1), _array(found, "factors", 3)
    _require(
        len(shape) == 2 and (shape >= 1).all() and not (shape % 1).any(), "shape", "a height and a width"
    )
    _require(((factors >= 0) & (factors <= 1e12)).all(), "factors", "from 0 to 1e12")
    return NoiseMap(factors[None, :, None], (int(shape[0]), int(shape[1])))


def _curve(fields: dict[str, Any], count: int) -> Curve | None:
    curve = fields.get("curve", "missing")
    if curve is None:
        return None
    _require(isinstance(curve, dict), "curve", "null or an object")
    brightness, factor = _array(curve, "brightness", 2), _array(curve, "gain", 2)
    rising = len(brightness) == count and (brightness[:, 1:] >= brightness[:, :-1]).all()
    _require(rising, "brightness", f"{count} rising series")
    in_range = factor.shape == brightness.shape and ((factor >= 0) & (factor <= _LARGEST_FACTOR)).all()
    _require(in_range, "gain", f"a number from 0 to {_LARGEST_FACTOR:g} for each brightness")
    return Curve(brightness, factor)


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
