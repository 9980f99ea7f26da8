"""Importing this gives every ``xarray.DataArray`` the accessor ``gpuimg``.

Examples
--------
>>> import xarray as xr
>>> from gpuimg import simulate
>>> noisy = xr.DataArray(simulate.white_noise(simulate.scene((64, 64)), 10), dims=("y", "x", "band"))
>>> noisy.gpuimg.denoise(channel_axis="band").dims
('y', 'x', 'band')
"""

import numbers
from collections.abc import Callable, Hashable, Iterable
from importlib import import_module
from typing import Any

import numpy as np
import xarray as xr

from .backend.arrays import is_lazy, namespace, on_device
from .backend.frame import converted
from .backend.layout import find_channel_axis
from .noise import NoiseModel, estimate_noise
from .pipeline import Analysis, analyze, denoise

__all__ = ["Accessor"]

# Names that say what a dimension is, in lower case.
_CHANNELS = {"band", "bands", "c", "channel", "channels", "rgb", "wavelength"}
_PLANES = ({"y", "x"}, {"lat", "lon"}, {"latitude", "longitude"}, {"row", "col"})
_FILL_ATTRIBUTES = ("_FillValue", "missing_value")


@xr.register_dataarray_accessor("gpuimg")
class Accessor:
    """``array.gpuimg``. Its axis options take the name of a dimension as well as its position.

    The image lies along ``y`` and ``x``, ``lat`` and ``lon``, or else the last two dimensions that are
    neither the channels nor the stack. The attributes ``_FillValue`` and ``missing_value`` mark no-data.
    """

    def __init__(self, array: xr.DataArray) -> None:
        self._array = array

    def denoise(
        self,
        *,
        noise: Any = None,
        quality: str = "balanced",
        strength: float = 1.0,
        repair: str | Iterable[str] = (),
        grain: float = 0.0,
        dtype: Any = None,
        stack_axis: Hashable = None,
        channel_axis: Hashable = "auto",
        progress: Callable[[float], object] | None = None,
    ) -> xr.DataArray:
        """`gpuimg.denoise`, keeping dimensions, coordinates and attributes. A Dask array stays lazy."""
        array, (data, dimensions, axes) = self._array, self._arranged(channel_axis, stack_axis)
        if isinstance(noise, xr.DataArray):  # a map of sigma, matched by the names of its dimensions
            absent = [name for name in dimensions if name not in noise.dims]
            noise = noise.expand_dims(absent).transpose(*dimensions).values
        options: dict[str, Any] = {"noise": noise, "quality": quality, "strength": strength, "repair": repair}
        has_nan = on_device(data) and bool(self._fills())
        cleaned = denoise(
            data, grain=grain, dtype=None if has_nan else dtype, progress=progress, **options, **axes
        )
        if has_nan:
            cleaned = converted(cleaned, np.dtype(dtype or array.dtype))
        elif self._fills():
            cleaned = _masked(cleaned).getdata(cleaned)
        result = xr.Variable(dimensions, cleaned).transpose(*array.dims)
        for fill in self._fills():  # a valid pixel must not turn into no-data
            is_filtered = (result != fill) & (array.variable != fill)
            result = result.where(is_filtered, array.variable.astype(result.dtype))
        return array.copy(data=result.data)

    def estimate_noise(
        self, *, family: str | None = None, stack_axis: Hashable = None, channel_axis: Hashable = "auto"
    ) -> NoiseModel:
        """`gpuimg.estimate_noise`."""
        data, _, axes = self._arranged(channel_axis, stack_axis)
        return estimate_noise(data, family=family, **axes)

    def analyze(self, *, stack_axis: Hashable = None, channel_axis: Hashable = "auto") -> Analysis:
        """`gpuimg.analyze`."""
        data, _, axes = self._arranged(channel_axis, stack_axis)
        return analyze(data, **axes)

    def _arranged(self, channel_axis: Hashable, stack_axis: Hashable) -> tuple[Any, Any, dict[str, Any]]:
        """The values with no-data masked and the image's dimensions last, their names, and axis options."""
        variable, named = self._array.variable, [] if stack_axis is None else [stack_axis]
        if isinstance(stack_axis, tuple | list) and stack_axis not in variable.dims:
            named = list(stack_axis)
        stack = [self._dimension("stack_axis", each) for each in named]
        others = [name for name in variable.dims if name not in stack]
        if channel_axis == "auto" and "auto" not in variable.dims:
            channels = self._guess_channels(others)
        else:
            channels = self._dimension("channel_axis", channel_axis)
        for names in _PLANES:
            plane = [name for name in others if name != channels and str(name).lower() in names]
            if len(plane) == 2:
                variable = variable.transpose(..., *plane)
                break
        data, dimensions = variable.data, variable.dims
        for fill in self._fills():
            if on_device(data):  # CuPy has no masked arrays, so there NaN stands for no-data
                floats = data.astype(np.result_type(data.dtype, np.float32))
                data = namespace(data).where(variable.data == fill, floats.dtype.type(np.nan), floats)
            else:
                data = _masked(data).masked_where(variable.data == fill, data)
        return (
            data,
            dimensions,
            {
                "channel_axis": None if channels is None else dimensions.index(channels),
                "stack_axis": tuple(map(dimensions.index, stack)),
            },
        )

    def _guess_channels(self, dimensions: list[Hashable]) -> Hashable:
        named = [name for name in dimensions if str(name).lower() in _CHANNELS]
        if len(named) == 1 and len(dimensions) > 2:
            return named[0]
        try:
            position = find_channel_axis(tuple(self._array.sizes[name] for name in dimensions), "auto")
        except ValueError:
            if len(dimensions) < 2:
                raise
            raise ValueError(
                f"cannot tell which of the dimensions {tuple(dimensions)} holds the channels; pass its name "
                "as channel_axis, or channel_axis=None if the images are grey"
            ) from None
        return None if position is None else dimensions[position]

    def _dimension(self, option: str, value: Hashable) -> Hashable:
        dimensions = self._array.dims
        if isinstance(value, numbers.Integral) and not isinstance(value, bool):
            if -len(dimensions) <= int(value) < len(dimensions):
                return dimensions[int(value)]
        elif value is None or value in dimensions:
            return value
        raise ValueError(f"{option}={value!r} is not a dimension of the array; pass one of {dimensions}")

    def _fills(self) -> list[Any]:
        """The values that stand for no-data, where xarray has not yet turned them into NaN."""
        marks = [np.ravel(self._array.attrs.get(name, [])) for name in _FILL_ATTRIBUTES]
        fills, dtype = (
            [v for mark in marks if mark.dtype.kind in "iuf" for v in mark.tolist()],
            self._array.dtype,
        )
        if dtype.kind == "f":  # in the array's own type, since 1e20 as a float32 is another number
            return [dtype.type(fill) for fill in fills if abs(fill) <= float(np.finfo(dtype).max)]
        whole = np.iinfo(dtype) if dtype.kind in "iu" else None
        return [
            dtype.type(fill) for fill in fills if whole and whole.min <= fill <= whole.max and fill % 1 == 0
        ]


def _masked(data: Any) -> Any:
    """The module that masks arrays of this kind."""
    return import_module("dask.array").ma if is_lazy(data) else np.ma
