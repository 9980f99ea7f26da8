"""Arranging frames as volumes in time, and the matrix that places a volume in the scanner."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from .._calibration import Calibration, positive, stated
from .frames import Frame

_SAME_PLACE = 0.01  # millimetres; files round positions to a few decimals
_SAME_DIRECTION = 1e-3  # in direction cosines
_EVEN = 0.1  # of the step between slices, by which a slice may lie off an even grid
_LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])
_MILLIMETRE = 1e3  # micrometres


@dataclass(frozen=True)
class Volumes:
    """Frames that make one image."""

    frames: list[list[Frame]]
    """By time, and then by slice."""
    positions: np.ndarray | None
    """Of the first pixel of each slice."""

    @property
    def unevenness(self) -> float:
        """How far a slice lies at most from where the affine puts it, in millimetres; 0 if that is little."""
        if self.positions is None or len(self.positions) < 3:
            return 0
        even = np.linspace(self.positions[0], self.positions[-1], len(self.positions))
        error = float(np.linalg.norm(self.positions - even, axis=1).max())
        return error if error > _EVEN * np.linalg.norm(even[1] - even[0]) else 0


def arrange(frames: Iterable[Frame]) -> Iterator[Volumes]:
    groups: dict[tuple[object, ...], list[list[Frame]]] = defaultdict(list)
    for frame in sorted(frames, key=lambda frame: (frame.series, frame.kind, frame.order)):
        alike = groups[frame.series, frame.kind, frame.size, frame.photometric, frame.position is None]
        if group := next((group for group in alike if _parallel(group[0], frame)), None):
            group.append(frame)
        else:
            alike.append([frame])
    for alike in groups.values():
        for group in alike:
            yield from _volumes(group)


def _parallel(one: Frame, other: Frame) -> bool:
    grids = [(*(frame.orientation or [0] * 6), *(frame.spacing or [0] * 2)) for frame in (one, other)]
    return bool(np.abs(np.subtract(*grids)).max() < _SAME_DIRECTION)


def _volumes(frames: list[Frame]) -> Iterator[Volumes]:
    """Slices that were taken more often than others, as in a scan that was stopped, make a further image."""
    first = frames[0]
    if first.orientation is None or first.position is None:
        yield Volumes([[frame] for frame in frames], None)
        return
    depths = np.array([frame.position for frame in frames]) @ _normal(first)
    slices: list[list[int]] = []
    for index in np.argsort(depths).tolist():
        if not slices or depths[index] - depths[slices[-1][0]] > _SAME_PLACE:
            slices.append([])
        slices[-1].append(index)
    while slices:
        count, slices = min(map(len, slices)), [sorted(each) for each in slices]
        series = [[frames[each[time]] for each in slices] for time in range(count)]
        yield Volumes(series, np.array([frame.position for frame in series[0]]))
        slices = [each[count:] for each in slices if each[count:]]


def _normal(frame: Frame) -> np.ndarray:
    return np.cross(*np.reshape(frame.orientation or (), (2, 3)))


def calibration_of(volumes: Volumes) -> Calibration:
    first, positions = volumes.frames[0][0], volumes.positions
    down, across = first.spacing or (None, None)
    depth, affine, notes = first.slice_step, None, first.settings
    if positions is not None and down and across:
        normal = _normal(first)
        # With a tilted gantry, the step from slice to slice is not along their normal.
        step = np.diff(positions, axis=0).mean(axis=0) if len(positions) > 1 else normal * (depth or 1)
        depth = float(step @ normal)
        affine = np.eye(4)
        affine[:3, :2] = np.reshape(first.orientation or (), (2, 3)).T * [across, down]
        affine[:3, 2:] = np.transpose([step, positions[0]])
        affine = _LPS_TO_RAS @ affine
        if volumes.unevenness:
            offsets = (positions - positions[0]) @ normal
            notes = notes | {"slice positions (mm)": " ".join(f"{offset:.6g}" for offset in offsets)}
    lengths = {"X": across, "Y": down, "Z": depth}
    steps = {axis: positive(length, _MILLIMETRE) for axis, length in lengths.items()}
    interval = first.time_step if len(volumes.frames) > 1 else None
    return Calibration(steps=stated(**steps, T=interval), affine=affine, notes=notes)
