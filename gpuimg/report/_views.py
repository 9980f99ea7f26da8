"""Choosing what to show of an image: an overview, its informativity, and two crops before and after."""

import math
from dataclasses import dataclass

import numpy as np
from PIL import Image, ImageDraw

from ..filters.internal import ALIGN, QUALITIES
from ..io import ImageFile
from ..noise import NoiseModel, informativity
from ..pipeline import denoise
from ._pictures import Display, as_floats, heat

REMOVED_SIGMAS = 3

_OVERVIEW = 768  # pixels on the longer side, at most
_CROP = 192  # half of its width on the page, so that single pixels can be seen
_PLACES = 16  # tried for a crop along each axis
_OUTLINE = (255, 200, 0)

Window = tuple[slice, slice]


@dataclass(frozen=True)
class Crop:
    title: str
    before: Image.Image
    after: Image.Image
    removed: Image.Image


@dataclass(frozen=True)
class Views:
    overview: Image.Image
    informativity: Image.Image
    crops: list[Crop]
    remarks: list[str]
    """How what is shown differs from the file."""


def look_at(image: ImageFile, model: NoiseModel) -> Views:
    """Pictures of one page. Only the crops are filtered, which keeps a huge image quick."""
    colours = image.colours[tuple(length // 2 for length in image.stack_shape)]
    colours = colours[..., None] if image.channel_axis is None else colours
    step = math.ceil(max(image.size) / _OVERVIEW)
    sample = colours[::step, ::step]
    display = Display.fitted(image, sample)
    detail = informativity(colours[..., colours.shape[-1] // 2], channel_axis=None)  # green, in RGB
    windows = _choose_windows(detail, colours)

    overview = display.colours(sample)
    for rows, columns in windows.values():
        box = (columns.start // step, rows.start // step, (columns.stop - 1) // step, (rows.stop - 1) // step)
        ImageDraw.Draw(overview).rectangle(box, outline=_OUTLINE, width=max(overview.size) // 256 + 1)
    strength = np.sqrt(as_floats(detail[::step, ::step]))
    top = np.percentile(np.nan_to_num(strength), 99) or 1
    crops = [_filtered(title, colours, window, model, display) for title, window in windows.items()]
    heat_map = display.shades(heat(strength / top))
    return Views(
        display.upright(overview), display.upright(heat_map), crops, _remarks(image, sample, display)
    )


def _choose_windows(detail: np.ndarray, colours: np.ndarray) -> dict[str, Window]:
    """The places with the most and the least structure, among those that hold the most real samples."""
    spans = [
        [slice(start, min(start + _CROP, length)) for start in _starts(length)] for length in detail.shape
    ]
    windows = [(rows, columns) for rows in spans[0] for columns in spans[1]]
    # Padding, saturation and no-data are the places where neighbours do not differ.
    alive = np.array(
        [np.mean(abs(np.diff(as_floats(colours[w][::4]), axis=1)).max(axis=-1) > 0) for w in windows]
    )
    windows = [window for window, share in zip(windows, alive, strict=True) if share >= 0.75 * alive.max()]
    windows.sort(key=lambda window: np.sqrt(np.nan_to_num(as_floats(detail[window][::2, ::2]))).mean())
    if max(detail.shape) < 1.5 * _CROP or len(windows) == 1:
        return {"Crop": windows[-1]}
    return {"The most detailed part": windows[-1], "The smoothest part": windows[0]}


def _starts(length: int) -> list[int]:
    return np.unique(np.linspace(0, max(length - _CROP, 0), _PLACES).astype(int)).tolist()


def _filtered(title: str, colours: np.ndarray, window: Window, model: NoiseModel, display: Display) -> Crop:
    """The crop is filtered as a tile would be, so that it comes out as it does in the whole image."""
    halo = QUALITIES["balanced"].halo
    outer = tuple(slice(max(span.start - halo, 0) // ALIGN * ALIGN, span.stop + halo) for span in window)
    inner = tuple(slice(s.start - o.start, s.stop - o.start) for s, o in zip(window, outer, strict=True))
    before, after = colours[window], denoise(colours[outer], noise=model, channel_axis=-1)[inner]
    full_scale = 2 * REMOVED_SIGMAS * (np.mean(model.sigma) or 1)
    removed = 0.5 + (as_floats(before) - as_floats(after)) / full_scale
    pictures = display.colours(before), display.colours(after), display.shades(removed)
    return Crop(title, *map(display.upright, pictures))


def _remarks(image: ImageFile, sample: np.ndarray, display: Display) -> list[str]:
    bands = sample.shape[-1]
    remarks = {
        "The first band is shown.": bands == 2,
        "The first three bands are shown as RGB.": bands > 3 and not image.cmyk,
        f"Stretched from {display.black:.4g} to {display.white:.4g}.": sample.dtype != np.uint8,
        "Magenta is no-data.": np.isnan(as_floats(sample)).any(),
    }
    return [remark for remark, applies in remarks.items() if applies]
