"""The frames of one DICOM file: where each lies, and how its stored numbers become values."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from pydicom import uid
from pydicom.pixels import get_decoder

from .._calibration import as_notes, number, positive
from .._errors import Refusal

_PIXEL_DATA = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")
_DEFERRED_BYTES = 2**10  # longer values stay in the file until they are needed
_UNDEFINED_LENGTH = 0xFFFFFFFF

#: All that is carried over beside the geometry. Free text, dates and identifiers may name a patient.
_SETTINGS = {
    "modality": "Modality",
    "units": "Units",
    "echo time (ms)": "EchoTime",
    "repetition time (ms)": "RepetitionTime",
    "inversion time (ms)": "InversionTime",
    "flip angle (degrees)": "FlipAngle",
    "field strength (T)": "MagneticFieldStrength",
    "tube voltage (kV)": "KVP",
    "slice thickness (mm)": "SliceThickness",
}
#: Frames of a series that differ in these are different images: echoes, or magnitude and phase.
_KINDS = ("EchoNumbers", "EffectiveEchoTime", "ComplexImageComponent", "StackID")
_PARTS = {"P", "PHASE", "R", "REAL", "I", "IMAGINARY", "ADC", "TRACEW", "FA", "LOCALIZER"}
_ORDER = ("TemporalPositionIndex", "TemporalPositionIdentifier", "AcquisitionNumber", "InstanceNumber")

# pydicom's remarks on how text is spelled quote the text, which may be a patient's name.
warnings.filterwarnings("ignore", "Invalid value for VR|The value length|The PN component", module="pydicom")


@dataclass(frozen=True)
class Frame:
    path: Path
    index: int
    series: tuple[int, str]
    """The number and the identifier."""
    kind: tuple[Any, ...]
    order: tuple[float, ...]
    size: tuple[int, int]
    photometric: str
    stored: np.dtype
    bits: int
    slope: float
    intercept: float
    has_table: bool
    """Whether a look-up table takes the place of slope and intercept."""
    padding: tuple[int, int] | None
    """The least and the greatest stored number that mean "outside the image"."""
    spacing: tuple[float, ...] | None
    """Between rows and between columns, in millimetres as are all lengths here."""
    slice_step: float | None
    time_step: float | None
    orientation: tuple[float, ...] | None
    position: tuple[float, ...] | None
    settings: dict[str, str]
    lost: tuple[str, ...]
    marked: bool
    """Whether the file says that text about the patient is drawn into the pixels."""
    corner: tuple[int, int] = (0, 0)
    """Of a slice within a mosaic."""


def open_dataset(path: Path) -> Any:
    dataset = pydicom.dcmread(path, defer_size=_DEFERRED_BYTES, force=True)
    if "TransferSyntaxUID" not in dataset.file_meta:  # an old file without a preamble
        implicit = dataset.original_encoding[0]
        dataset.file_meta.TransferSyntaxUID = (
            uid.ImplicitVRLittleEndian if implicit else uid.ExplicitVRLittleEndian
        )
    return dataset


def kind_of(dataset: Any) -> str:
    """Such as "RT Plan"."""
    kind = dataset.get("SOPClassUID") or dataset.file_meta.get("MediaStorageSOPClassUID")
    return uid.UID(kind or "").name.replace(" Storage", "")


def frames_of(dataset: Any, path: Path) -> list[Frame]:
    """No frames for a file that is not meant to hold an image, such as a report."""
    name = next((name for name in _PIXEL_DATA if name in dataset), None)
    if name is None:
        if "Image" in kind_of(dataset) or "SeriesInstanceUID" not in dataset:
            raise EOFError(f"the pixels of {path.name} are missing or cut off")
        return []
    _check_readable(dataset, name, path)
    shared = _flattened(dataset.get("SharedFunctionalGroupsSequence") or [pydicom.Dataset()], 0)
    each = dataset.get("PerFrameFunctionalGroupsSequence")
    frames = [
        _frame(dataset, shared | (_flattened(each, index) if each else {}), path, index, name)
        for index in range(int(number(dataset.get("NumberOfFrames")) or 1))
    ]
    return list(_unpacked(dataset, frames[0])) if "MOSAIC" in (dataset.get("ImageType") or ()) else frames


def _check_readable(dataset: Any, name: str, path: Path) -> None:
    syntax = dataset.file_meta.TransferSyntaxUID
    try:
        available = get_decoder(syntax).is_available
    except NotImplementedError:
        available = False
    if not available:
        raise Refusal(f"DICOM in {syntax.name} is not supported; export it uncompressed")
    element = dataset.get_item(name, keep_deferred=True)
    if element.is_raw and element.length != _UNDEFINED_LENGTH and not syntax.is_deflated:
        absent = element.value_tell + element.length - path.stat().st_size
        if absent > 0:
            raise EOFError(f"the last {absent} bytes of {path.name} are missing")


def _flattened(groups: Any, index: int) -> dict[str, Any]:
    """The elements of an enhanced file's functional groups, under the names that a classic file has."""
    macros = (macro.value[0] for macro in groups[index] if macro.keyword and macro.VR == "SQ" and macro.value)
    return {element.keyword: element.value for macro in macros for element in macro if element.keyword}


def _frame(dataset: Any, own: dict[str, Any], path: Path, index: int, pixel_data: str) -> Frame:
    def get(name: str) -> Any:
        return own[name] if name in own else dataset.get(name)

    def vector(name: str, length: int) -> Any:
        values = get(name)
        values = (
            tuple(map(number, values)) if hasattr(values, "__len__") and len(values) == length else [None]
        )
        return None if None in values else values

    kind = "ui"[bool(dataset.get("PixelRepresentation"))] if pixel_data == "PixelData" else "f"
    stored = np.dtype(f"{kind}{max(dataset.BitsAllocated // 8, 1)}")
    orientation, position = vector("ImageOrientationPatient", 6), vector("ImagePositionPatient", 3)
    if orientation and position and (offsets := dataset.get("GridFrameOffsetVector")) and index:  # a dose
        position = tuple(
            position + np.cross(orientation[:3], orientation[3:]) * (offsets[index] - offsets[0])
        )
    spacing = vector("PixelSpacing", 2) or vector("ImagerPixelSpacing", 2)
    parts = sorted(_PARTS.intersection(list(get("FrameType") or get("ImageType") or ())[2:]))
    settings = {label: get(name) for label, name in _SETTINGS.items()}
    return Frame(
        path,
        index,
        (int(number(dataset.get("SeriesNumber")) or 0), str(dataset.get("SeriesInstanceUID", path))),
        (*(str(get(name) or "") for name in _KINDS), *parts),
        (*(number(get(name)) or 0 for name in _ORDER), index),
        (dataset.Rows, dataset.Columns),
        dataset.PhotometricInterpretation,
        stored,
        dataset.get("BitsStored") or dataset.BitsAllocated,
        number(get("RescaleSlope")) or number(get("DoseGridScaling")) or 1,
        number(get("RescaleIntercept")) or 0,
        bool(dataset.get("ModalityLUTSequence")),
        _padding(dataset, stored),
        spacing if spacing and min(spacing) > 0 else None,
        positive(get("SpacingBetweenSlices")) or positive(get("SliceThickness")),
        positive(get("FrameTime") or get("RepetitionTime"), 1e-3),
        orientation if orientation and np.cross(orientation[:3], orientation[3:]).any() else None,
        position,
        as_notes(settings | {"echo time (ms)": get("EchoTime") or get("EffectiveEchoTime")}),
        tuple(_lost(dataset, own)),
        dataset.get("BurnedInAnnotation") == "YES",
    )


def _padding(dataset: Any, stored: np.dtype) -> tuple[int, int] | None:
    limits = [dataset.get(name) for name in ("PixelPaddingValue", "PixelPaddingRangeLimit")]
    if limits[0] is None or stored.kind == "f":
        return None
    limits = [int.from_bytes(x, "little") if isinstance(x, bytes) else x for x in limits if x is not None]
    wrapped = np.array(limits).astype(stored).tolist()  # files often give a signed one as unsigned
    return min(wrapped), max(wrapped)


def _lost(dataset: Any, own: dict[str, Any]) -> Iterator[str]:
    if dataset.PhotometricInterpretation == "MONOCHROME1":
        yield "that low values are shown as white (the values are kept)"
    if (
        "DiffusionBValue" in own
        or "DiffusionBValue" in dataset
        or "DIFFUSION" in dataset.get("ImageType", ())
    ):
        yield "the diffusion gradients"
    if (0x6000, 0x3000) in dataset:
        yield "the overlay"


def _unpacked(dataset: Any, mosaic: Frame) -> Iterator[Frame]:
    """The slices of a Siemens mosaic, which lie side by side in one frame that is centred on the first."""
    warnings.filterwarnings("ignore", "The DICOM readers are highly experimental")  # said on import
    from nibabel.nicom import csareader

    header = csareader.get_csa_header(dataset)
    count = header and csareader.get_n_mosaic(header)
    if not (count and mosaic.orientation and mosaic.position and mosaic.spacing and mosaic.slice_step):
        yield replace(mosaic, lost=(*mosaic.lost, "the geometry of the slices within the mosaic"))
        return
    across = int(np.ceil(np.sqrt(count)))
    size = mosaic.size[0] // across, mosaic.size[1] // across
    margins = (np.subtract(mosaic.size, size) / 2) * mosaic.spacing
    first = mosaic.position + margins @ np.reshape(mosaic.orientation, (2, 3))[::-1]
    step = csareader.get_slice_normal(header) * mosaic.slice_step
    for place in range(count):
        corner = place // across * size[0], place % across * size[1]
        yield replace(mosaic, size=size, corner=corner, position=tuple(first + place * step))
