"""What an instrument records about its pixels, in terms that belong to no format."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

#: In micrometres, or in seconds.
_UNITS = {
    ("Å", "angstrom"): 1e-4,
    ("pm", "picometer"): 1e-6,
    ("nm", "nanometer"): 1e-3,
    ("µm", "um", "micrometer"): 1,
    ("mm", "millimeter"): 1e3,
    ("cm", "centimeter"): 1e4,
    ("m", "meter"): 1e6,
    ("µs", "microsecond"): 1e-6,
    ("ms", "millisecond"): 1e-3,
    ("s", "second"): 1,
    ("min", "minute"): 60,
    ("h", "hour"): 3600,
}


@dataclass(frozen=True)
class Channel:
    """One channel of a microscope's image.

    Attributes
    ----------
    name : str
        Empty if the file gives none.
    colour : tuple of int, or None
        The red, green and blue, from 0 to 255, in which the channel is shown.
    excitation, emission : float or None
        Wavelengths in nanometres.

    Examples
    --------
    >>> Channel("DAPI", colour=(0, 0, 255), emission=465).name
    'DAPI'
    """

    name: str = ""
    colour: tuple[int, int, int] | None = field(default=None, kw_only=True)
    excitation: float | None = field(default=None, kw_only=True)
    emission: float | None = field(default=None, kw_only=True)


@dataclass(frozen=True, eq=False, kw_only=True)
class Calibration:
    """Where and when the pixels were taken. Whatever the file does not state is left out.

    Attributes
    ----------
    steps : mapping of str to float
        The distance between samples along "X", "Y" and "Z" in micrometres, and along "T" in seconds.
    position : mapping of str to float
        The position of the stage in "X", "Y" and "Z", in micrometres.
    times : tuple of float
        When each time point was taken, in seconds after the first.
    channels : tuple of Channel
        One for each page along the axis C.
    affine : numpy.ndarray or None
        The 4x4 matrix from (column, row, slice, 1) to a scanner's coordinates in millimetres, which rise
        towards the patient's right, front and head, as in NIfTI.
    notes : mapping of str to str
        Further settings, such as the objective or the echo time.

    Examples
    --------
    >>> Calibration(steps={"X": 0.1, "Y": 0.1, "Z": 0.3}).steps["Z"]
    0.3
    """

    steps: Mapping[str, float] = field(default_factory=dict)
    position: Mapping[str, float] = field(default_factory=dict)
    times: tuple[float, ...] = ()
    channels: tuple[Channel, ...] = ()
    affine: np.ndarray | None = None
    notes: Mapping[str, str] = field(default_factory=dict)


def number(value: Any, factor: float = 1) -> float | None:
    """A file's number or text in our units, or None if it is absent or no number."""
    try:
        scaled = float(value) * factor
    except (TypeError, ValueError):
        return None
    return float(f"{scaled:.12g}") if math.isfinite(scaled) else None  # without the product's rounding error


def positive(value: Any, factor: float = 1) -> float | None:
    """The same for a quantity for which files write 0 when they do not know it."""
    return scaled if (scaled := number(value, factor)) and scaled > 0 else None


def in_our_units(value: Any, unit: str) -> float | None:
    """A length or a time, from its unit's symbol in OME-XML or its name in OME-Zarr."""
    return positive(value, next((factor for names, factor in _UNITS.items() if unit in names), 0))


def hex_colour(digits: str) -> tuple[int, int, int] | None:
    """From text that ends in RRGGBB."""
    try:
        red, green, blue = bytes.fromhex(digits.strip()[-6:])
    except ValueError:
        return None
    return red, green, blue


def of_part(
    calibration: Calibration, axes: str, pages: Sequence[slice], window: Sequence[slice]
) -> Calibration:
    """For these pages along the leading `axes`, and these rows and columns."""
    spans = dict(zip(axes, pages, strict=False))
    times, affine = calibration.times[spans.get("T", slice(None))], calibration.affine
    if affine is not None:
        corner = [window[1].start, window[0].start, spans["Z"].start if "Z" in spans else 0, 1]
        affine = np.column_stack([affine[:, :3], affine @ corner])
    return replace(
        calibration,
        times=tuple(time - times[0] for time in times),
        channels=calibration.channels[spans.get("C", slice(None))],
        affine=affine,
    )


def stated(**values: Any) -> dict[str, Any]:
    """The entries that have a value."""
    return {name: value for name, value in values.items() if value is not None and value != ""}


def as_notes(values: Mapping[str, Any]) -> dict[str, str]:
    return {name: str(value).strip() for name, value in stated(**values).items()}


def typical_step(times: tuple[float, ...]) -> float | None:
    """The median interval, which a pause in the acquisition does not disturb."""
    return positive(np.median(np.diff(times))) if len(times) > 1 else None


def as_text(calibration: Calibration, *parts: str) -> dict[str, str]:
    """The notes, and with them the `parts` for which a format has no field of its own."""
    channels, affine = calibration.channels, calibration.affine
    spelled: dict[str, dict[str, Any]] = {
        "affine": {
            "affine to RAS (mm)": None if affine is None else " ".join(f"{x:.9g}" for x in affine[:3].flat)
        },
        "times": {"times (s)": " ".join(f"{time:.9g}" for time in calibration.times)},
        "position": {f"position {axis} (um)": value for axis, value in calibration.position.items()},
        "channels": {f"channel {index}": channel.name for index, channel in enumerate(channels)},
        "wavelengths": {
            f"channel {index} {kind} (nm)": getattr(channel, kind)
            for index, channel in enumerate(channels)
            for kind in ("excitation", "emission")
        },
    }
    return as_notes({**calibration.notes, **{k: v for part in parts for k, v in spelled[part].items()}})
