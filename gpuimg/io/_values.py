"""Sample values that mean something of their own: no-data, and the levels of an unusual depth."""

from typing import Any

import numpy as np


def stretch(stored: np.ndarray, max_level: int) -> np.ndarray:
    """Spread fewer than 256 levels over 0..255, as viewers do. Deeper data keep their own units."""
    return (stored * (255 / max_level)).round().astype(np.uint8) if max_level < 255 else stored


def unstretch(pixels: np.ndarray, max_level: int) -> np.ndarray:
    """The nearest values in 0..max_level: the inverse of `stretch`."""
    if max_level < 255:
        return (pixels * (max_level / 255)).round().astype(np.uint8)
    return np.minimum(pixels, max_level)


def deep_sample_names(max_level: int | None) -> tuple[str, ...]:
    """What a photograph of 10 or 12 bits loses in a format that has only 8 and 16."""
    if max_level is None or max_level < 255:
        return ()
    return (f"the white level of {max_level} (values are not rescaled, so viewers may show it dark)",)


def is_nodata(values: np.ndarray, nodata: float) -> np.ndarray:
    # A Python number is compared in the array's own precision, which is how GDAL reads the tag.
    with np.errstate(over="ignore"):
        return np.isnan(values) if np.isnan(nodata) else values == nodata


def restore_nodata(before: np.ndarray, after: np.ndarray, nodata: float) -> np.ndarray:
    return np.where(is_nodata(before, nodata), before, after)


def keep_nodata_apart(before: np.ndarray, after: np.ndarray, nodata: float) -> np.ndarray:
    """Put the missing samples back, and move valid ones that landed on `nodata` one step back."""
    after = restore_nodata(before, after, nodata)
    landed = is_nodata(after, nodata) & ~is_nodata(before, nodata)
    source, value = before[landed], after[landed]
    if after.dtype.kind == "f":
        after[landed] = source if np.isnan(nodata) else np.nextafter(value, source)
    else:
        after[landed] = np.where(source > value, value + 1, value - 1)
    return after


def is_grey(palette: Any) -> bool:
    """Whether every entry, of three numbers each, is a grey. Its image then has one channel, not three."""
    colours = np.reshape(palette, (-1, 3))
    return bool(np.all(colours == colours[:, :1]))
