"""Choosing what to show of an image: an overview, some maps, and two crops before and after."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from PIL import Image, ImageDraw

from ..auditing import Audit, audit
from ..auditing.internal import SMALLEST_SIDE
from ..io import ImageFile
from ..noise import NoiseModel, informativity
from ..noise.internal import within
from ..pipeline import denoise
from ..pipeline.internal import Recipe, clean_array
from ._pictures import Display, as_floats, heat
from ._spots import contrast_kept

REMOVED_SIGMAS = 3

AUDITED_SIDE = 2048
"""Of a larger page, only the middle is filtered and audited, which keeps a huge image quick."""

_OVERVIEW = 768  # pixels on the longer side, at most
_CROP = 192  # half of its width on the page, so that single pixels can be seen
_PLACES = 16  # tried for a crop along each axis
_OUTLINE = (255, 200, 0)

Window = tuple[slice, ...]


@dataclass(frozen=True)
class Crop:
    title: str
    before: Image.Image
    after: Image.Image
    removed: Image.Image


class Views:
    """Pictures of the middle page of an image, all upright and on one scale of brightness."""

    def __init__(self, image: ImageFile) -> None:
        self.image, self.colours = image, middle_colours(image)
        self._step = math.ceil(max(image.size) / _OVERVIEW)
        self._sample = self.colours[:: self._step, :: self._step]
        self._display = Display.fitted(image, self._sample)

    def overview(self, colours: np.ndarray, outlined: Iterable[Window] = ()) -> Image.Image:
        step, picture = self._step, self._display.colours(colours[:: self._step, :: self._step])
        for rows, columns in outlined:
            box = (
                columns.start // step,
                rows.start // step,
                (columns.stop - 1) // step,
                (rows.stop - 1) // step,
            )
            ImageDraw.Draw(picture).rectangle(box, outline=_OUTLINE, width=max(picture.size) // 256 + 1)
        return self._display.upright(picture)

    def heat_map(self, shares: np.ndarray) -> Image.Image:
        """Of values from 0 to 1."""
        step = math.ceil(max(shares.shape) / _OVERVIEW)
        return self._display.upright(self._display.shades(heat(shares[::step, ::step])))

    def detail(self) -> tuple[Image.Image, dict[str, Window]]:
        """The informativity map, and by their titles the places to show crops of."""
        detail = informativity(
            self.colours[..., self.colours.shape[-1] // 2], channel_axis=None
        )  # RGB's green
        strength = np.sqrt(as_floats(detail[:: self._step, :: self._step]))
        picture = self.heat_map(strength / (np.percentile(np.nan_to_num(strength), 99) or 1))
        return picture, self.extremes(detail, "The most detailed part", "The smoothest part")

    def extremes(self, values: np.ndarray, highest: str, lowest: str) -> dict[str, Window]:
        """The places where some values are highest and lowest, among those with the most real samples."""
        spans = [[slice(start, min(start + _CROP, n)) for start in _starts(n)] for n in values.shape]
        windows: list[Window] = [(rows, columns) for rows in spans[0] for columns in spans[1]]
        # Padding, saturation and no-data are the places where neighbours do not differ.
        steps = (abs(np.diff(as_floats(self.colours[window][::4]), axis=1)) for window in windows)
        alive = np.array([np.mean(each.max(axis=-1) > 0) for each in steps])
        windows = [
            window for window, share in zip(windows, alive, strict=True) if share >= 0.75 * alive.max()
        ]
        windows.sort(key=lambda window: np.sqrt(np.nan_to_num(as_floats(values[window][::2, ::2]))).mean())
        if max(values.shape) < 1.5 * _CROP or len(windows) == 1:
            return {"Crop": windows[-1]}
        return {highest: windows[-1], lowest: windows[0]}

    def crop(self, title: str, window: Window, after: np.ndarray, sigma: float) -> Crop:
        before, display = self.colours[window], self._display
        removed = 0.5 + (as_floats(before) - as_floats(after)) / (2 * REMOVED_SIGMAS * (sigma or 1))
        pictures = display.colours(before), display.colours(after), display.shades(removed)
        return Crop(title, *map(display.upright, pictures))

    def denoised(self, window: Window, model: NoiseModel) -> np.ndarray:
        """The window as it comes out in the whole page."""
        wanted = slice(None), slice(None), *window
        return clean_array(self.colours, Recipe.checked(noise=model), None, -1, wanted=wanted)

    def audited(self, model: NoiseModel) -> Audit | None:
        """Of what `denoise` makes of the page. None if it is too small, or its middle holds no data."""
        starts = (max(length - AUDITED_SIDE, 0) // 2 for length in self.image.size)
        middle = tuple(slice(start, start + AUDITED_SIDE) for start in starts)
        if min(self.image.size) < SMALLEST_SIDE or np.isnan(as_floats(self.colours[middle][::4, ::4])).all():
            return None
        return audit(self.colours[middle], self.denoised(middle, model), channel_axis=-1)

    def spots(self, window: Window, model: NoiseModel) -> np.ndarray:
        """`contrast_kept` in a window."""
        own = within(model, window)
        crop = as_floats(self.colours[window])
        return contrast_kept(crop, np.asarray(model.sigma), lambda x: denoise(x, noise=own, channel_axis=-1))

    def remarks(self) -> list[str]:
        """How what is shown differs from the file."""
        bands, display = self._sample.shape[-1], self._display
        remarks = {
            "The first band is shown.": bands == 2,
            "The first three bands are shown as RGB.": bands > 3 and not self.image.cmyk,
            f"Stretched from {display.black:.4g} to {display.white:.4g}.": self._sample.dtype != np.uint8,
            "Magenta is no-data.": np.isnan(as_floats(self._sample)).any(),
        }
        return [remark for remark, applies in remarks.items() if applies]


def middle_colours(image: ImageFile) -> np.ndarray:
    """The middle page's, as (height, width, channels)."""
    colours = image.colours[tuple(length // 2 for length in image.stack_shape)]
    return colours[..., None] if image.channel_axis is None else colours


def _starts(length: int) -> list[int]:
    return np.unique(np.linspace(0, max(length - _CROP, 0), _PLACES).astype(int)).tolist()
