"""What the panel asks of gpuimg for one layer. It touches neither Qt nor the viewer, so a thread can."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np

import gpuimg

#: What an axis in front of the rows can be.
TIME, DEPTH, BANDS, SEPARATE = ROLES = ("time", "depth", "bands", "separate images")

#: The key under which a layer's metadata may hold its data with the no-data masked.
MASKED = "masked"

_NAMES = {"T": ("t", "time", "frame"), "Z": ("z", "depth", "slice", "plane"), "C": ("c", "ch", "channel")}
_MOST_CHANNELS = 4  # so few unlabelled pages are more likely channels than slices
_CHUNK_SIDE, _CHUNK_SLICES = 512, 16  # of the pieces in which a part of a layer is filtered
_DEFAULTS = {"noise": None, "quality": "balanced", "strength": 1, "repair": (), "dtype": None}

Box = tuple[slice, ...]
Progress = Callable[[float], object]


def letter_of(label: str) -> str:
    """T, Z or C for an axis whose label says so, and Q for any other."""
    return next((letter for letter, names in _NAMES.items() if label.strip().lower() in names), "Q")


def likely_roles(labels: Sequence[str], lengths: Sequence[int]) -> tuple[str, ...]:
    """By the labels. Of the long axes without one, the last is taken as depth, and the one before as time."""
    letters = [letter_of(label) if length > 1 else "" for label, length in zip(labels, lengths, strict=True)]
    unlabelled = [axis for axis, n in enumerate(lengths) if letters[axis] == "Q" and n > _MOST_CHANNELS]
    for letter in "ZT":
        if letter not in letters and unlabelled:
            letters[unlabelled.pop()] = letter
    return tuple({"T": TIME, "Z": DEPTH}.get(letter, SEPARATE) for letter in letters)


@dataclass(frozen=True)
class Request:
    """A layer's pixels, and the choices that were made for them."""

    name: str
    levels: tuple[Any, ...]
    """One array, or the levels of a pyramid. They are NumPy or Dask arrays, without alpha."""
    expression: str
    """The Python that gives such an array from ``layer``, or from one ``level`` of its data."""
    rgb: bool
    roles: tuple[str, ...]
    options: dict[str, Any]

    def __post_init__(self) -> None:
        for role in (TIME, DEPTH, BANDS):
            if self.roles.count(role) + (role == BANDS and self.rgb) > 1:
                raise ValueError(
                    f"Only one axis can be {role}{', and RGB is that' * (role == BANDS and self.rgb)}."
                )

    @classmethod
    def of(cls, layer: Any, roles: Sequence[str], options: dict[str, Any]) -> "Request":
        levels, expression = (list(layer.data), "level") if layer.multiscale else ([layer.data], "layer.data")
        if getattr(masked := layer.metadata.get(MASKED), "shape", None) == levels[0].shape:
            levels, expression = [masked], f"layer.metadata[{MASKED!r}]"
        if hasattr(levels[0], "dims"):  # xarray
            levels, expression = [level.data for level in levels], f"{expression}.data"
        if not isinstance(levels[0], np.ndarray | da.Array):  # such as Zarr, which stays on the disk
            levels, expression = list(map(da.from_array, levels)), f"dask.array.from_array({expression})"
        if layer.rgb and levels[0].shape[-1] == 4:
            levels, expression = [level[..., :3] for level in levels], f"{expression}[..., :3]"
        return cls(layer.name, tuple(levels), expression, layer.rgb, tuple(roles), options)

    @property
    def image(self) -> Any:
        return self.levels[0]

    @property
    def is_lazy(self) -> bool:
        return isinstance(self.image, da.Array)

    @property
    def axes(self) -> dict[str, Any]:
        stacks = tuple(self.roles.index(role) for role in (TIME, DEPTH) if role in self.roles)
        bands = self.roles.index(BANDS) if BANDS in self.roles else None
        stack_axis = stacks[0] if len(stacks) == 1 else stacks or None
        return {"stack_axis": stack_axis, "channel_axis": -1 if self.rgb else bands}

    @property
    def call(self) -> str:
        chosen = {name: value for name, value in self.options.items() if value != _DEFAULTS[name]}
        axes = {name: axis for name, axis in self.axes.items() if axis is not None}
        if self.image.ndim > 2:  # or a short last axis would be taken as channels
            axes.setdefault("channel_axis", None)
        arguments = [self.expression, *(f"{name}={value!r}" for name, value in (chosen | axes).items())]
        return f"gpuimg.denoise({', '.join(arguments)})"

    @property
    def code(self) -> str:
        """What does the same as `run` in napari's console."""
        call = f"[{self.call} for level in layer.data]" if "level" in self.expression else self.call
        imports = "import gpuimg" + ", dask.array" * ("dask" in call)
        return f"{imports}\nlayer = viewer.layers[{self.name!r}]\nresult = {call}"

    def run(self, progress: Progress) -> list[Any]:
        """The result for each level. That of a Dask array is lazy."""
        report = None if self.is_lazy else progress
        return [gpuimg.denoise(level, **self.options, **self.axes, progress=report) for level in self.levels]

    def item(self, box: Box) -> Box:
        """All that is measured together with this part: one of the separate images, as a whole."""
        return tuple(
            span if role == SEPARATE else slice(None) for span, role in zip(box, self.roles, strict=False)
        )

    def analyze(self, box: Box) -> gpuimg.Analysis:
        return gpuimg.analyze(self.image[self.item(box)], **self.axes)

    def preview(self, box: Box, progress: Progress) -> tuple[np.ndarray, np.ndarray]:
        """A part of the image and of what `run` gives. Dask filters only the pieces that it touches."""
        item = self.item(box)
        image = self.image[item]
        if not self.is_lazy:
            pieces = [-1 if role == BANDS else _CHUNK_SLICES for role in self.roles]
            chunks = (*pieces, _CHUNK_SIDE, _CHUNK_SIDE, *[-1] * self.rgb)
            image = da.from_array(image, chunks=chunks, name=False, asarray=False)
        within = tuple(slice(None) if item[n : n + 1] == (span,) else span for n, span in enumerate(box))

        def tell(key: Any, result: Any, graph: Any, state: dict[str, Any], worker: Any) -> None:
            done = len(state["finished"])
            progress(done / (done + len(state["ready"]) + len(state["waiting"])))

        parts = image[within], gpuimg.denoise(image, **self.options, **self.axes)[within]
        return da.compute(*parts, scheduler="synchronous", callbacks=[(None, None, None, tell, None)])

    def audit(self, image: Any, result: Any) -> Any:
        return gpuimg.audit(image, result, **self.axes)
