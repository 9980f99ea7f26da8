"""Harm to real data from many fields: ``python -m bench.fields FOLDER [--third open|unopened]``.

No truth is needed. Features that are put into a file must survive a blind call, and noise that is added to
it must be removed without loss. ``fields.csv`` lists the public source of each file. Save them under those
names anywhere in FOLDER. It uses only the public interface, so it also runs against an earlier release.
"""

import argparse
import csv
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

import gpuimg
from gpuimg.io import read

from .common import MissingDataError, print_table

SOURCES = Path(__file__).with_suffix(".csv")

LEAST_KEPT = 0.8
"""Of any one feature's contrast."""

_SIDE, _SLICES = 512, 16  # the middle of a larger file stands for it
_FEATURES, _RADIUS, _SURROUND = 8, 2.7, 8  # discs, their radius, and half the side of the square around each
_PLACES = 32  # are drawn, and the discs go where the surround is plainest, since they are faintest there
_VISIBLE = 10  # times the surround's spread. Below that, even a right model rounds a fifth off some discs.
_FAINTEST = 0.02  # of the range: the least height of a disc, and the least sigma of the added noise
_DROWNED = 2  # the added noise is this many times the file's own, which a filter is right to remove as well
_ROUNDING_DB = 1e-3  # a result that is returned unchanged loses no more
_PLAINER = 0.2  # of the subject
_MIDDLE_90 = 3.29  # of a normal distribution, in sigmas


class Specimen(NamedTuple):
    name: str
    field: str
    pixels: np.ndarray
    """(slices, height, width, channels) float32. An image is one slice."""


class Outcome(NamedTuple):
    kept: np.ndarray
    """The share of each feature's contrast."""
    gain_db: float
    """How much nearer to the original the result is than the noisy copy."""
    warned: tuple[bool, bool]
    """Whether the call with the features warned, and that with the noise."""

    @property
    def is_harmed(self) -> bool:
        """Whether either test failed without a warning."""
        failed = self.kept.min() < LEAST_KEPT, self.gain_db < -_ROUNDING_DB
        return any(fails and not warned for fails, warned in zip(failed, self.warned, strict=True))


def specimens(folder: Path, third: str | None = None) -> Iterator[Specimen]:
    with SOURCES.open() as lines:
        rows = [row for row in csv.DictReader(lines) if third in (None, row["third"])]
    for row in rows:
        if (path := next(folder.rglob(row["file"]), None)) is None:
            raise MissingDataError(
                f"no {row['file']} in {folder}; it is {row['path']} in {row['repository']}"
            )
        yield Specimen(row["file"].partition(".")[0], row["field"], load(path, row["axis"] == "stack"))


def load(path: Path, is_stack: bool) -> np.ndarray:
    """The middle of a file, and of its first volume if it has several."""
    pixels = np.load(path)["arr_0"] if path.suffix == ".npz" else read(path).pixels
    pixels = pixels[(0,) * (pixels.ndim - 3)][..., None] if is_stack else np.atleast_3d(pixels)[None]
    limits = zip(pixels.shape, (_SLICES, _SIDE, _SIDE), strict=False)
    middle = tuple(slice(max(length - most, 0) // 2, (length + most) // 2) for length, most in limits)
    return pixels[middle].astype(np.float32)


def denoise(pixels: np.ndarray) -> tuple[np.ndarray, bool]:
    """A blind call at the defaults, and whether it warned."""
    axes: dict[str, Any] = {"stack_axis": 0} if len(pixels) > 1 else {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = gpuimg.denoise(pixels, channel_axis=-1, **axes)
    return result, any(issubclass(each.category, UserWarning) for each in caught)


def value_range(pixels: np.ndarray) -> float:
    return float(np.ptp(np.nanpercentile(pixels, [0.1, 99.9])))


def subject(pixels: np.ndarray) -> np.ndarray:
    """(slices, height, width): the brighter half of what is not padding, saturation or no-data."""
    grey, window = pixels.mean(axis=-1), (1, 5, 5)
    live = ndimage.maximum_filter(grey, window) > ndimage.minimum_filter(grey, window)
    smooth = ndimage.uniform_filter(np.nan_to_num(grey), window)
    return live & np.isfinite(grey) & (smooth >= np.median(smooth[live]))


def own_noise(pixels: np.ndarray) -> float:
    """A rough sigma in the subject's plainer parts, from pixels two apart: neighbours may share noise."""
    across = pixels[:, :, 2:] - pixels[:, :, :-2]
    diagonal = np.nan_to_num(across[:, 2:] - across[:, :-2]) / 2
    power = ndimage.uniform_filter((diagonal**2).mean(axis=-1), (1, _SURROUND, _SURROUND))
    return float(np.quantile(power[subject(pixels)[:, 1:-1, 1:-1]].clip(0), _PLAINER) ** 0.5)


def features(pixels: np.ndarray) -> list[np.ndarray]:
    """Discs at seeded places in the subject of the middle slice, each plain to see against its surround."""
    page, rng = len(pixels) // 2, np.random.default_rng(0)
    y, x = np.indices(pixels.shape[1:3])
    free = np.pad(subject(pixels)[page, _SURROUND:-_SURROUND, _SURROUND:-_SURROUND], _SURROUND)
    places = []
    while free.any() and len(places) < _PLACES:
        row, column = rng.choice(np.argwhere(free))
        distance = np.maximum(abs(y - row), abs(x - column))
        low, high = np.nanpercentile(pixels[page][distance <= _SURROUND], [5, 95], axis=0)
        places.append(((high - low).max() / _MIDDLE_90, np.hypot(y - row, x - column) <= _RADIUS))
        free &= distance > 2 * _SURROUND
    least = max(_VISIBLE * own_noise(pixels), _FAINTEST * value_range(pixels))
    discs = []
    for spread, inside in sorted(places, key=lambda place: place[0])[:_FEATURES]:
        discs.append(np.zeros_like(pixels))
        discs[-1][page][inside] = max(_VISIBLE * spread, least)
    return discs


def added_noise(pixels: np.ndarray) -> np.ndarray:
    sigma = max(_DROWNED * own_noise(pixels), _FAINTEST * value_range(pixels))
    return np.random.default_rng(0).normal(0, sigma, pixels.shape).astype(np.float32)


def judge(pixels: np.ndarray) -> Outcome:
    discs, noise, where = features(pixels), added_noise(pixels), subject(pixels)
    (plain, _), (marked, first), (cleaned, second) = (
        denoise(pixels + each) for each in (0, sum(discs), noise)
    )
    kept = np.array([np.nansum((marked - plain)[disc > 0]) / disc.sum() for disc in discs])
    before, after = (np.mean(np.square(error[where], dtype=float)) for error in (noise, cleaned - pixels))
    return Outcome(kept, float(10 * np.log10(before / after)), (first, second))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where the files of fields.csv are")
    parser.add_argument("--third", choices=("open", "unopened"), help="only these files")
    arguments = parser.parse_args()
    rows, harmed = [], 0
    for name, field, pixels in specimens(arguments.folder, arguments.third):
        outcome = judge(pixels)
        kept = (f"{share:.0%}" for share in (outcome.kept.mean(), outcome.kept.min()))
        note = "harmed" if outcome.is_harmed else "warned" * any(outcome.warned)
        rows.append([name, field, *kept, outcome.gain_db, note])
        harmed += outcome.is_harmed
    print_table(["file", "field", "features kept", "least", "gain on added noise, dB", ""], rows)
    print(f"{harmed} of {len(rows)} harmed without a warning")


if __name__ == "__main__":
    main()
