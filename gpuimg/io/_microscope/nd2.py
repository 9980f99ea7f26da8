"""Nikon's ND2, through the library nd2. Each position of the stage is a scene."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, BinaryIO

import nd2
import numpy as np

from .._calibration import Calibration, Channel, as_notes, number, positive, stated, typical_step
from .._image import ImageFile
from . import scenes
from .scenes import Place

_MILLISECOND = 1e-3


def read(stream: BinaryIO, max_bytes: float) -> ImageFile:
    try:
        file = nd2.ND2File(stream)
        sizes = dict(file.sizes)
    except ValueError as error:
        if "signature" not in str(error).lower():
            raise
        raise EOFError("the table of contents at its end is missing") from error
    loops = {axis: length for axis, length in sizes.items() if axis not in "CYXS"}
    lost = {
        "the binary layers": _has_masks(file),
        "the regions of interest": not file.is_legacy and file.rois,
    }
    places = scenes.combinations({axis: length for axis, length in loops.items() if axis not in "TZ"})
    return scenes.together(
        [_scene(file, loops, place) for place in places], [name for name, there in lost.items() if there]
    )


def _has_masks(file: Any) -> bool:
    """Asked of the list of them, since the library's `binary_data` would decode them all."""
    return not file.is_legacy and bool(file.custom_data.get("BinaryMetadata_v1"))


def _scene(file: Any, loops: dict[str, int], place: dict[str, int]) -> ImageFile:
    sizes = file.sizes
    lengths = tuple(sizes.get(axis, 1) for axis in "TCZ")
    page_shape = (sizes.get("Y", 1), sizes.get("X", 1), *[3] * ("S" in sizes))

    def frame_number(time: int, depth: int) -> int:
        index = place | {"T": time, "Z": depth}
        return (
            int(np.ravel_multi_index([index[axis] for axis in loops], list(loops.values()))) if loops else 0
        )

    def read_page(at: Place) -> np.ndarray:
        page = file.read_frame(frame_number(at[0], at[2])).reshape(-1, *page_shape)[at[1]]
        return page[..., ::-1] if "S" in sizes and not file.is_legacy else page  # blue comes first

    points = next((loop.parameters.points for loop in file.experiment if loop.type == "XYPosLoop"), ())
    name = (points[place["P"]].name or "") if place.get("P", len(points)) < len(points) else ""
    calibration = Calibration(steps=_steps(file))
    with suppress(AttributeError, KeyError, IndexError):  # old files have less to say
        calibration = _calibration(file, frame_number)
    return scenes.scene(
        "ND2",
        lengths,
        scenes.pages(lengths, page_shape, file.dtype, read_page),
        scene=scenes.label(name, {axis: at for axis, at in place.items() if axis != "P" or not name}),
        calibration=calibration,
    )


def _steps(file: Any) -> dict[str, float]:
    """The library gives 1 for an axis that is not calibrated."""
    known = (True,) * 3
    with suppress(AttributeError, IndexError, TypeError):
        known = file.metadata.channels[0].volume.axesCalibrated
    steps = zip("XYZ", file.voxel_size(), known, strict=True)
    return stated(**{axis: positive(step) for axis, step, is_known in steps if is_known})


def _calibration(file: Any, frame_number: Callable[[int, int], int]) -> Calibration:
    channels = file.metadata.channels or ()
    frames = [file.frame_metadata(frame_number(t, 0)).channels[0] for t in range(file.sizes.get("T", 1))]
    clock = [frame.time.relativeTimeMs * _MILLISECOND for frame in frames]
    times = tuple(round(time - clock[0], 6) for time in clock) if typical_step(tuple(clock)) else ()
    microscope = frames[0].microscope
    notes = {
        "objective": microscope.objectiveName,
        "numerical aperture": positive(microscope.objectiveNumericalAperture),
        "acquired": file.text_info.get("date"),
    }
    return Calibration(
        steps=_steps(file) | stated(T=typical_step(times)),
        position=stated(**dict(zip("XYZ", map(number, frames[0].position.stagePositionUm), strict=True))),
        times=times,
        channels=tuple(
            Channel(
                each.channel.name,
                colour=each.channel.color[:3],
                excitation=positive(each.channel.excitationLambdaNm),
                emission=positive(each.channel.emissionLambdaNm),
            )
            for each in channels
            if len(channels) == file.sizes.get("C", 1)
        ),
        notes=as_notes(notes),
    )
