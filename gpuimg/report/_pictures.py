"""From samples in any units to 8-bit pictures."""

import base64
from collections.abc import Mapping
from dataclasses import dataclass
from io import BytesIO

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from ..io import ImageFile

#: From nothing to much: dark blue through teal to pale yellow, rising steadily in lightness.
_HEAT = np.array([(12, 16, 48), (36, 72, 132), (32, 148, 148), (150, 208, 96), (252, 244, 176)])
_NO_DATA = (255, 0, 255)
_STRETCH_PERCENTILES = (0.1, 99.9)
_GAP, _CAPTION, _ZOOM = 8, 32, 3  # of the side-by-side picture


@dataclass(frozen=True)
class Display:
    """How to show an image's (height, width, channels) colours: the same way for every crop of it."""

    image: ImageFile
    black: float
    white: float

    @classmethod
    def fitted(cls, image: ImageFile, sample: np.ndarray) -> "Display":
        """8-bit images are shown as they are. Deeper ones seldom fill their range, so they are stretched."""
        values = np.ma.masked_invalid(sample.astype(np.float64)).compressed()
        if sample.dtype == np.uint8 or not values.size:
            return cls(image, 0, 255)
        black, white = np.percentile(values, _STRETCH_PERCENTILES)
        return cls(image, black, white if white > black else black + max(abs(black), 1))

    def colours(self, samples: np.ndarray) -> Image.Image:
        shades = ((as_floats(samples) - self.black) / (self.white - self.black)).clip(0, 1)
        if self.image.cmyk:
            shades = (1 - shades[..., :3]) * (1 - shades[..., 3:])
        return self.shades(1 - shades if self.image.min_is_white else shades)

    def shades(self, shades: np.ndarray) -> Image.Image:
        """Values from 0 to 1, NaN at no-data. Of more than three bands, the first three are shown."""
        shown = shades[..., :3] if shades.shape[-1] >= 3 else shades[..., :1].repeat(3, axis=-1)
        pixels = np.where(np.isnan(shown).any(axis=-1, keepdims=True), _NO_DATA, shown.clip(0, 1) * 255)
        return Image.fromarray(pixels.round().astype(np.uint8))

    def upright(self, picture: Image.Image) -> Image.Image:
        stored = ImageFile(np.asarray(picture), "", channel_axis=-1, orientation=self.image.orientation)
        return Image.fromarray(np.ascontiguousarray(stored.as_displayed().pixels))


def as_floats(samples: np.ndarray) -> np.ndarray:
    """float64, with NaN wherever there is no data."""
    return np.ma.masked_invalid(samples.astype(np.float64)).filled(np.nan)


def heat(shares: np.ndarray) -> np.ndarray:
    """Colours, from 0 to 1 on a new last axis, for values from 0 to 1."""
    stops = np.linspace(0, 1, len(_HEAT))
    return np.stack([np.interp(shares, stops, channel) for channel in _HEAT.T / 255], axis=-1)


def data_uri(picture: Image.Image, *, exact: bool = True) -> str:
    """The picture as text for a page. Crops are `exact`, since a lossy format would change their noise."""
    encoded = BytesIO()
    if exact:
        picture.save(encoded, "PNG")
    else:
        picture.save(encoded, "JPEG", quality=85)
    return f"data:image/{'png' if exact else 'jpeg'};base64,{base64.b64encode(encoded.getvalue()).decode()}"


def side_by_side(panels: Mapping[str, np.ndarray]) -> np.ndarray:
    """Equally large 8-bit pictures in a row under their captions, each above an enlargement of one part."""
    height, width = next(iter(panels.values())).shape[:2]
    left, top = width * 3 // 5, height // 5
    detail = (left, top, left + width // _ZOOM, top + height // _ZOOM)
    sheet = Image.new("RGB", (len(panels) * (width + _GAP) + _GAP, _CAPTION + 2 * (height + _GAP)), "white")
    draw, font = ImageDraw.Draw(sheet), ImageFont.load_default(18)
    for index, (caption, pixels) in enumerate(panels.items()):
        x, picture = _GAP + index * (width + _GAP), Image.fromarray(pixels)
        draw.text((x, 6), caption, "black", font)
        sheet.paste(picture, (x, _CAPTION))
        enlarged = picture.crop(detail).resize((width, height), Image.Resampling.NEAREST)
        sheet.paste(enlarged, (x, _CAPTION + height + _GAP))
    return np.asarray(sheet)
