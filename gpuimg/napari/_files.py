"""Files as layers, a layer for each channel of each scene, and layers as a file."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import pint

from .. import io
from ._request import MASKED, letter_of

LayerData = tuple[Any, dict[str, Any], str]

_LOADED_BYTES = 2**29  # a file up to this size is read at once, and a larger one as it is looked at
_UNITS = {"T": "second", "Z": "micrometer", "Y": "micrometer", "X": "micrometer"}
_CALIBRATION, _CHANNEL = "calibration", "channel"  # keys of a layer's metadata
_CLIPPED_SHARE = 1e-4  # at either end of the range for display, so that a hot pixel does not set it


def reader_for(path: str | list[str]) -> Any:
    if not isinstance(path, str):
        return None
    if Path(path).is_dir() and not any(map(_is_slice, Path(path).iterdir())):
        return None
    return read_layers


def _is_slice(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        return stream.read(132)[128:] == b"DICM"


def read_layers(path: str) -> list[LayerData]:
    """Only the first scene is shown at first, since they all lie at the origin."""
    first = io.read_lazily(path)
    scenes = [each for each in (first, *first.others) if not each.reduced]
    small = sum(each.pixels.nbytes for each in scenes) <= _LOADED_BYTES
    layers = []
    for scene in scenes:
        name = f"{scene.scene * (len(scenes) > 1)} {Path(path).name.partition('.')[0]}".strip()
        for data, settings in _channels(scene, name, small):
            layers.append((data, settings | {"visible": scene is first}, "image"))
    return layers


def _channels(scene: io.ImageFile, name: str, small: bool) -> Iterator[tuple[Any, dict[str, Any]]]:
    calibration = scene.calibration or io.Calibration()
    letters = scene.axes or "Q" * len(scene.stack_shape)
    axis = letters.find("C")
    count = scene.stack_shape[axis] if axis >= 0 else 1
    channels = calibration.channels if len(calibration.channels) == count else (io.Channel(),) * count
    kept = letters.replace("C", "", 1) + "YX"
    rgb = scene.layout.startswith("RGB")
    if scene.channel_axis is not None and not rgb:
        raise ValueError(f"{name}: napari has no kind of layer for {scene.layout} in each pixel")
    for number, channel in enumerate(channels):
        index: Any = (*[slice(None)] * axis, number) if axis >= 0 else ()
        pixels, colours = scene.pixels[index], scene.colours[index]
        masked = np.ma.isMaskedArray(da.utils.meta_from_array(colours)) and colours.shape == pixels.shape
        if small:
            pixels, colours = da.compute(pixels, colours)
        shown = colours[tuple(length // 2 for length in pixels.shape[: len(kept) - 2])]
        settings = {
            "name": f"{channel.name or f'C{number + 1}'} - {name}" if count > 1 else name,
            "rgb": rgb,
            "axis_labels": tuple(kept),
            "scale": [calibration.steps.get(letter, 1) for letter in kept],
            "units": [_UNITS[letter] if letter in calibration.steps else "pixel" for letter in kept],
            "contrast_limits": None if rgb and pixels.dtype == np.uint8 else _range(shown),
            "metadata": {_CALIBRATION: calibration, _CHANNEL: channel}
            | ({MASKED: colours} if masked else {}),
        }
        if count > 1:
            settings["blending"] = "additive"
        if channel.colour and any(channel.colour) and not rgb:
            settings["colormap"] = f"#{bytes(channel.colour).hex()}"
        yield pixels, settings


def _range(page: Any) -> tuple[float, float] | None:
    values = np.ma.masked_invalid(da.compute(page)[0].real.astype(float)).compressed()
    if not values.size:
        return 0, 1
    low, high = np.quantile(values, [_CLIPPED_SHARE, 1 - _CLIPPED_SHARE]).tolist()
    return low, high if high > low else low + 1


def write_layers(path: str, layers: list[LayerData]) -> list[str]:
    """The layers become the channels of one image, with the first one's axes and scale."""
    arrays = [data[0] if settings["multiscale"] else data for data, settings, _ in layers]
    settings = layers[0][1]
    if len({array.shape for array in arrays}) > 1:
        raise ValueError(
            "these layers differ in shape, so they are not channels of one image; save each alone"
        )
    letters = "".join(map(letter_of, settings["axis_labels"][:-2]))
    steps = {}
    for letter, step, unit in zip(letters + "YX", settings["scale"], settings["units"], strict=True):
        if letter in _UNITS and (length := pint.Quantity(step, str(unit))).is_compatible_with(_UNITS[letter]):
            steps[letter] = round(abs(length.m_as(_UNITS[letter])), 12)
    channels = tuple(own["metadata"].get(_CHANNEL, io.Channel(own["name"])) for _, own, _ in layers)
    calibration = settings["metadata"].get(_CALIBRATION, io.Calibration())
    pixels = np.asarray(arrays[0])
    if len(arrays) > 1:
        if "C" in letters:
            raise ValueError("these layers have an axis of channels already; save each alone")
        axis = letters.count("T")
        pixels, letters = np.stack(da.compute(*arrays), axis), f"{letters[:axis]}C{letters[axis:]}"
    image = io.ImageFile(
        pixels,
        "",
        channel_axis=-1 if settings["rgb"] else None,
        alpha=(3,) if settings["rgb"] and pixels.shape[-1] == 4 else (),
        axes=letters,
        calibration=replace(calibration, steps=steps, channels=channels),
    )
    history = "; ".join(dict.fromkeys(filter(None, (own["metadata"].get("history") for _, own, _ in layers))))
    io.write(path, pixels, like=image, history=history or None)
    return [path]
