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
from typing import Any

import numpy as np
import xarray as xr

from .backend.convert import limits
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
        stack_axis: Hashable = None,
        channel_axis: Hashable = "auto",
        progress: Callable[[float], object] | None = None,
    ) -> xr.DataArray:
        """`gpuimg.denoise`, keeping dimensions, coordinates and attributes. A Dask array stays lazy."""
        array, (arranged, axes) = self._array, self._arranged(channel_axis, stack_axis)
        options: dict[str, Any] = {"noise": noise, "quality": quality, "strength": strength, "repair": repair}
        result = arranged.copy(data=denoise(arranged.data, progress=progress, **options, **axes))
        result = result.transpose(*array.dims)
        if fills := self._fills():
            if array.dtype.kind != "f":
                result = result.round().clip(*limits(array.dtype))
            result = result.fillna(array.variable).astype(array.dtype)
            for fill in fills:  # a valid pixel must not turn into no-data
                result = result.where(result != fill, array.variable)
        return array.copy(data=result.data)

    def estimate_noise(self, *, stack_axis: Hashable = None, channel_axis: Hashable = "auto") -> NoiseModel:
        """`gpuimg.estimate_noise`."""
        arranged, axes = self._arranged(channel_axis, stack_axis)
        return estimate_noise(arranged.data, **axes)

    def analyze(self, *, stack_axis: Hashable = None, channel_axis: Hashable = "auto") -> Analysis:
        """`gpuimg.analyze`."""
        arranged, axes = self._arranged(channel_axis, stack_axis)
        return analyze(arranged.data, **axes)

    def _arranged(self, channel_axis: Hashable, stack_axis: Hashable) -> tuple[xr.Variable, dict[str, Any]]:
        """The values with the image's dimensions last and NaN at no-data, and the axis options for them."""
        variable, stack = self._array.variable, self._dimension("stack_axis", stack_axis)
        others = [name for name in variable.dims if name != stack]
        if channel_axis == "auto" and "auto" not in variable.dims:
            channels = self._guess_channels(others)
        else:
            channels = self._dimension("channel_axis", channel_axis)
        for names in _PLANES:
            plane = [name for name in others if name != channels and str(name).lower() in names]
            if len(plane) == 2:
                variable = variable.transpose(..., *plane)
                break
        for fill in self._fills():
            variable = variable.where(variable != fill)
        roles = {"channel_axis": channels, "stack_axis": stack}
        return variable, {
            key: None if name is None else variable.dims.index(name) for key, name in roles.items()
        }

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
        return [value for mark in marks if mark.dtype.kind in "iuf" for value in mark if np.isfinite(value)]
