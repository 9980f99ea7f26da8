"""Reading DICOM: each series becomes a scene, whose values are in the scanner's units."""

import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from pydicom.pixels import apply_color_lut, apply_modality_lut, pixel_array

from .. import formats
from .._errors import Refusal
from .._image import ImageFile
from .._pages import Pages
from . import decoder
from .frames import Frame, frames_of, kind_of, open_dataset
from .geometry import Volumes, arrange, calibration_of

_GREY = ("MONOCHROME1", "MONOCHROME2")
_LEFT_OUT = "the patient's details and the rest of the DICOM header (geometry and main settings are kept)"

decoder.register()


def read(path: Path, max_bytes: float) -> ImageFile:
    files = formats.series_files(path) if path.is_dir() else [path]
    stamps = ((file.absolute(), file.stat()) for file in files)
    frames, kinds = _survey(tuple((file, (of.st_size, of.st_mtime_ns, of.st_ino)) for file, of in stamps))
    if not frames:
        raise Refusal(f"this is DICOM without an image: {', '.join(kinds)}")
    if any(frame.marked for frame in frames):
        warnings.warn("text about the patient is drawn into the pixels, and stays there", stacklevel=2)

    dataset_at = lru_cache(1)(open_dataset)

    @lru_cache(1)  # for the slices of a mosaic, and for the padding
    def decoded(file: Path, index: int) -> np.ndarray:
        return pixel_array(dataset_at(file), index=index)

    arranged = list(arrange(frames))
    numbers = [volumes.frames[0][0].series[0] for volumes in arranged]
    counted: Counter[int] = Counter()
    images = []
    for series, volumes in zip(numbers, arranged, strict=True):
        counted[series] += 1
        name = f"series{series}" + f"-{counted[series]}" * (numbers.count(series) > 1)
        images.append(_image(volumes, name, dataset_at, decoded))
    others = tuple(f"the DICOM {kind}" for kind in kinds)
    return replace(images[0], others=tuple(images[1:]), _lost=(*images[0]._lost, *others))


@lru_cache(2)  # the commands open a folder once for each of its series
def _survey(stamped: tuple[tuple[Path, object], ...]) -> tuple[tuple[Frame, ...], tuple[str, ...]]:
    """The frames in these files, and the kinds of the files that have none. A stamp changes with its file."""
    frames: dict[tuple[Any, ...], Frame] = {}
    kinds: dict[str, None] = {}
    for file, _ in stamped:
        dataset = open_dataset(file)
        own = frames_of(dataset, file)
        kinds |= {} if own else {kind_of(dataset): None}
        for frame in own:  # an export may hold a file twice, and an anonymiser may give all one identifier
            identity = dataset.get("SOPInstanceUID") or file
            frames.setdefault((identity, frame.series, frame.kind, frame.order, frame.position), frame)
    return tuple(frames.values()), tuple(kinds)


def _image(
    volumes: Volumes, name: str, dataset_at: Callable[[Path], Any], decoded: Callable[[Path, int], np.ndarray]
) -> ImageFile:
    frames = [frame for volume in volumes.frames for frame in volume]
    first, lengths = frames[0], (len(volumes.frames), len(volumes.frames[0]))
    grey, dtype = first.photometric in _GREY, _value_type(frames, dataset_at)

    def stored(frame: Frame) -> np.ndarray:
        (top, left), (height, width) = frame.corner, frame.size
        return decoded(frame.path, frame.index)[top : top + height, left : left + width]

    def values(frame: Frame, numbers: np.ndarray) -> np.ndarray:
        if frame.photometric == "PALETTE COLOR":
            return apply_color_lut(numbers, dataset_at(frame.path))[..., :3].astype(dtype)
        if frame.has_table:
            return apply_modality_lut(numbers, dataset_at(frame.path)).astype(dtype)
        return (numbers * np.float64(frame.slope) + frame.intercept if grey else numbers).astype(dtype)

    def padded(frame: Frame) -> np.ndarray:
        least, greatest = frame.padding or (1, 0)
        return (stored(frame) >= least) & (stored(frame) <= greatest)

    shape = tuple(length for length in lengths if length > 1)
    pixels: Any = Pages(
        shape, (*first.size, *[3] * (not grey)), dtype, lambda n: values(frames[n], stored(frames[n]))
    )
    nodata = hidden = None
    if grey and any(frame.padding for frame in frames):
        ways = {(frame.padding, frame.slope, frame.intercept) for frame in frames}
        if len(ways) == 1 and first.padding and first.padding[0] == first.padding[1] and not first.has_table:
            nodata = (first.padding[0] * np.float64(first.slope) + first.intercept).item()
            nodata = int(nodata) if dtype.kind != "f" else dtype.type(nodata).item()
        else:
            hidden = Pages(shape, first.size, np.dtype(bool), lambda n: padded(frames[n]))
    lost = [part for frame in frames for part in frame.lost]
    if error := volumes.unevenness:
        lost.append(
            f"the uneven spacing of the slices (some may be missing; they move by up to {error:.3g} mm)"
        )
    repeats = "T" if volumes.positions is not None or first.time_step else "Q"
    return ImageFile(
        pixels,
        "DICOM",
        channel_axis=None if grey else -1,
        nodata=nodata,
        auxiliary=first.settings.get("modality") == "SEG",
        axes="".join(letter for letter, length in zip(repeats + "Z", lengths, strict=True) if length > 1),
        scene=name,
        calibration=calibration_of(volumes),
        _hidden=hidden,
        _lost=tuple(dict.fromkeys(lost)),
        _native_names=(_LEFT_OUT,),
    )


def _value_type(frames: list[Frame], dataset_at: Callable[[Path], Any]) -> np.dtype:
    """The stored type if there is no rescaling; else 16 bits if they hold every value, and else floats."""
    first = frames[0]
    if first.photometric == "PALETTE COLOR":
        return apply_color_lut(np.zeros((1, 1), first.stored), dataset_at(first.path)).dtype
    stored = np.result_type(*{frame.stored for frame in frames})
    if any(frame.has_table for frame in frames):
        return np.result_type(np.uint16, stored)
    if first.photometric not in _GREY or all((frame.slope, frame.intercept) == (1, 0) for frame in frames):
        return stored
    ends = []
    for frame in frames:
        least = -(2 ** (frame.bits - 1)) if frame.stored.kind == "i" else 0
        ends += [end * frame.slope + frame.intercept for end in (least, least + 2**frame.bits - 1)]
    whole = stored.kind != "f" and all(frame.slope % 1 == frame.intercept % 1 == 0 for frame in frames)
    if whole and np.iinfo(np.int16).min <= min(ends) and max(ends) <= np.iinfo(np.int16).max:
        return np.dtype(np.int16)
    return np.result_type(np.float32, stored)
