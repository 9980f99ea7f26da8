"""FITS, through astropy. Each image is an `ImageFile`, and tables are copied byte for byte."""

import itertools
import math
import os
import re
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from io import BytesIO
from typing import Any, BinaryIO

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning

from ._errors import Refusal, check_size
from ._image import ImageFile
from ._inventory import OWN, Inventory, Listing, digest, gather
from ._layers import guess_extensions
from ._pages import Pages, each_page, loaded, unravel
from ._scaling import Scaling, raw_pages

_RECORD = 2880  # bytes; headers and data are padded to a multiple of this
_HISTORY_WIDTH = 72
_STORED = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}

_MOST_AXES = 999  # and columns, by the standard; astropy would count up to whatever a header says
#: Cards that describe the stored samples, and those of the table that holds a compressed image.
_RESTATED = re.compile(r"BITPIX|NAXIS\d*|DATAM(?:IN|AX)|CHECKSUM|DATASUM|END|")
_SCALING = ("BSCALE", "BZERO", "BLANK")
_COMPRESSION = re.compile(
    r"[PG]COUNT|THEAP|TFIELDS|T(?:TYPE|FORM)\d+|Z(?:IMAGE|BITPIX|NAXIS\d*|TILE\d+|CMPTYPE|NAME\d+|VAL\d+|QUANTIZ"
    r"|DITHER0|SIMPLE|TENSION|EXTEND|BLOCKED|[PG]COUNT|HECKSUM|DATASUM|SCALE|ZERO|BLANK|MASKCMP)"
)
_SUMMED_BYTES = 2**22  # of a table, whose length tells of the rest

# astropy would print these in its own way. Whatever matters in them is checked below.
warnings.filterwarnings(
    "ignore",
    "File may have been truncated|Error validating header|The following header keyword",
    AstropyWarning,
)


@dataclass(frozen=True)
class _Native:
    position: int
    header: fits.Header
    scaling: Scaling
    shape: tuple[int, ...]
    compression: str | None = None
    verbatim: list[tuple[int, Any]] = field(default_factory=list)
    """The position and the records of each extension that is no image. All images share them."""

    def loaded(self) -> "_Native":
        self.verbatim[:] = [(position, loaded(data)) for position, data in self.verbatim]
        return self


def read(stream: BinaryIO, max_bytes: float) -> ImageFile:
    size = stream.seek(0, os.SEEK_END)
    with suppress(OSError, ValueError, KeyError, fits.VerifyError):  # astropy forgives some of these
        list(_headers(stream))
    stream.seek(0)
    units = fits.open(stream, memmap=False, do_not_scale_image_data=True, uint=False, lazy_load_hdus=False)
    images, verbatim, end = [], [], 0
    for position, unit in enumerate(units):
        place = unit.fileinfo()
        start, end = place["hdrLoc"], place["datLoc"] + place["datSpan"]
        shape = tuple(getattr(unit, "shape", ())) if unit.is_image else ()
        if len(shape) < 2 or 0 in shape:
            records = raw_pages(stream, start, ((end - start) // _RECORD, _RECORD), 1, np.dtype("u1"))
            verbatim.append((position, records))
        else:
            images.append(_image(unit, position, stream, max_bytes))
    stream.seek(end)
    if size > end and b"XTENSION".startswith(stream.read(8)):
        raise EOFError(f"the header of extension {len(units)} is cut off")
    if not images:
        raise Refusal("this FITS file holds no image, only tables or spectra")
    labels = [
        " ".join(str(image._native.header.get(key, "")) for key in ("EXTNAME", "EXTTYPE", "HDUCLAS2"))
        for image in images
    ]
    images = [replace(image, _native=replace(image._native, verbatim=verbatim)) for image in images]
    first, *others = sorted(guess_extensions(images, labels), key=lambda image: image.auxiliary)
    # A lone plane of errors or flags is what the user asked to have filtered.
    return replace(first, auxiliary=False, others=tuple(others))


def inventory(stream: BinaryIO) -> Inventory:
    cards: list[tuple[str, str]] = []
    scaling: list[tuple[str, str]] = []
    tables = {}
    for position, header in enumerate(_headers(stream)):
        name, compressed = _name(header, position), header.get("ZIMAGE") is True
        if (
            not compressed
            and header.data_size
            and ("TABLE" in header.get("XTENSION", "") or header["NAXIS"] < 2)
        ):
            tables[name] = header.data_size, digest(stream.read(min(header.data_size, _SUMMED_BYTES)))
        for card in header.cards:
            key = card.keyword
            idle = key in _SCALING and card.value == {"BSCALE": 1, "BZERO": 0}.get(key)
            if not (idle or _RESTATED.fullmatch(key) or (compressed and _COMPRESSION.fullmatch(key))):
                value = str(card.value) if compressed else card.image.rstrip()
                (scaling if key in _SCALING else cards).append((key + f" of {name}" * (position > 0), value))
    found = {"the FITS header, with its WCS": gather(cards), OWN: {"the cards": Listing(gather(scaling))}}
    return found | {"the FITS tables": Listing(tables)}


def _headers(stream: BinaryIO) -> Iterator[fits.Header]:
    """Each header as it is stored, with the stream at its data."""
    position = 0
    while stream.seek(position) == position and stream.read(8) in (b"SIMPLE  ", b"XTENSION"):
        stream.seek(position)
        header = fits.Header.fromfile(stream, padding=False)
        for key in ("NAXIS", "ZNAXIS", "TFIELDS"):
            if not 0 <= header.get(key, 0) <= _MOST_AXES:
                raise OverflowError(f"{key} is {header[key]}")
        position = stream.seek(-stream.tell() % _RECORD, os.SEEK_CUR) + max(header.data_size_padded, 0)
        yield header


def _name(header: fits.Header, position: int) -> str:
    name = str(header.get("EXTNAME", "")).strip() or (str(position) if position else "PRIMARY")
    return f"{name}:{header['EXTVER']}" if "EXTVER" in header else name


def _image(unit: Any, position: int, stream: BinaryIO, max_bytes: float) -> ImageFile:
    header, shape = unit.header.copy(), tuple(unit.shape)
    stored = np.dtype(_STORED[header["BITPIX"]])
    check_size(math.prod(shape[-2:]) * stored.itemsize, max_bytes)
    blank = header.get("BLANK") if stored.kind != "f" and isinstance(header.get("BLANK"), int) else None
    scaling = Scaling(stored, header.get("BSCALE", 1), header.get("BZERO", 0), blank)
    compression = getattr(unit, "compression_type", None)
    if compression:
        check_size(math.prod(shape) * stored.itemsize, max_bytes)  # it is compressed again as a whole
        pages = Pages(shape[:-2], shape[-2:], stored, lambda n: unit.section[(*unravel(n, shape[:-2]), ...)])
    else:
        pages = raw_pages(stream, unit.fileinfo()["datLoc"], shape, len(shape) - 2, stored)
    pattern = str(header.get("BAYERPAT", header.get("COLORTYP", ""))).strip().upper()
    pixels: Any = pages.map(scaling.values)
    return ImageFile(
        pixels,
        "FITS",
        nodata=scaling.nodata,
        _name=_name(header, position),
        _mosaic=len(shape) == 2 and bool(re.fullmatch("[RGB]{4}", pattern)),
        axes="".join(_axis(header, number) for number in range(len(shape), 2, -1)),
        _native=_Native(position, header, scaling, shape, compression),
    )


def _axis(header: fits.Header, number: int) -> str:
    kind = str(header.get(f"CTYPE{number}", "")).strip().upper()
    return {"TIME": "T", "UTC": "T", "TAI": "T", "TT": "T", "TDB": "T", "STOKES": "C", "RGB": "C"}.get(
        kind, "Q"
    )


def write(stream: BinaryIO, image: ImageFile, name: str) -> None:
    if image._native is None:
        shape = (*image.stack_shape, *[image._channels][: image._channels > 1], *image.size)
        header = fits.PrimaryHDU(np.empty((1,) * len(shape), "u1")).header
        header.update({f"NAXIS{number}": length for number, length in enumerate(shape[::-1], 1)})
        image = replace(image, _native=_Native(0, header, Scaling(np.dtype("u1")), shape))
    units = [*image._native.verbatim, *((part._native.position, part) for part in (image, *image.others))]
    for _, unit in sorted(units, key=lambda pair: pair[0]):
        if isinstance(unit, ImageFile):
            _write_image(stream, unit)
        else:
            stream.writelines(record.data for record in each_page(unit, unit.shape[:1]))


def _write_image(stream: BinaryIO, image: ImageFile) -> None:
    native = image._native
    header, scaling = native.header.copy(), native.scaling
    for line in textwrap.wrap(image._history or "", _HISTORY_WIDTH):
        header.add_history(line)
    if (image.pixels.dtype, image.nodata) != (scaling.dtype, scaling.nodata):
        scaling = _restate_type(header, image)
    extremes = [math.inf, -math.inf]

    def stored_pages() -> Iterator[np.ndarray]:
        for page in each_page(image.pixels, image.stack_shape):
            if image.nodata is not None and page.dtype.kind == "f":
                page = np.where(page == image.nodata, np.nan, page)
            stored = scaling.store(np.moveaxis(page, -1, 0) if image.channel_axis else page)
            if "DATAMIN" in header or "DATAMAX" in header:
                values = scaling.values(stored)
                if (values := values[np.isfinite(values) & (values != scaling.nodata)]).size:
                    extremes[:] = min(extremes[0], values.min().item()), max(extremes[1], values.max().item())
            yield stored

    def restate_range() -> None:
        for key, value in zip(("DATAMIN", "DATAMAX"), extremes, strict=True):
            if key in header and image._edited and math.isfinite(value):
                header[key] = value

    if native.compression:
        data = np.array(list(stored_pages())).reshape(native.shape)
        restate_range()
        stream.write(_compressed(data, header, native.compression))
        return
    if "CHECKSUM" in header or "DATASUM" in header:
        header["DATASUM"] = header.get("DATASUM", "0")  # now, since the header must not grow
    start = stream.tell()
    stream.write(_header_bytes(header))
    total = 0
    for stored in stored_pages():
        total += _word_sum(bytes(stream.tell() % 4) + stored.tobytes()) if "DATASUM" in header else 0
        stream.write(stored.data)
    stream.write(bytes(-stream.tell() % _RECORD))
    restate_range()
    _restate_checksums(header, total)
    stream.seek(start)
    stream.write(_header_bytes(header))
    stream.seek(0, os.SEEK_END)


def _header_bytes(header: fits.Header) -> bytes:
    return header.tostring().encode("ascii", "replace")


def _restate_type(header: fits.Header, image: ImageFile) -> Scaling:
    """Make the header describe the pixels' own type, without scaling."""
    dtype = image.pixels.dtype
    bits = 8 * dtype.itemsize * (-1 if dtype.kind == "f" else 1)
    stored = np.dtype(_STORED[bits])
    zero = 0 if stored.kind == dtype.kind else 2 ** (bits - 1) * (1 if dtype.kind == "u" else -1)
    fits_type = image.nodata is not None and dtype.kind != "f" and float(image.nodata).is_integer()
    blank = int(image.nodata or 0) - zero if fits_type else None
    header["BITPIX"] = bits
    for key, value in {"BSCALE": 1 if zero else None, "BZERO": zero or None, "BLANK": blank}.items():
        header.remove(key, ignore_missing=True)
        if value is not None:
            header[key] = value
    return Scaling(stored, 1, zero, blank)


def _compressed(data: np.ndarray, header: fits.Header, method: str) -> bytes:
    """A tile-compressed extension. The method is a lossless one, whatever it was."""
    method = method if data.dtype.kind != "f" and method in ("RICE_1", "GZIP_1", "PLIO_1") else "GZIP_2"
    unit = fits.CompImageHDU(
        data, header, compression_type=method, quantize_level=0, do_not_scale_image_data=True
    )
    unit.header.update({key: header[key] for key in ("BSCALE", "BZERO", "BLANK") if key in header})
    for key in ("CHECKSUM", "DATASUM"):
        unit.header.remove(key, ignore_missing=True)
    encoded = BytesIO()
    fits.HDUList([fits.PrimaryHDU(), unit]).writeto(encoded, "ignore", checksum="CHECKSUM" in header)
    return encoded.getvalue()[_RECORD:]


# astropy sums only an extension that is in memory as a whole. This follows appendix J of the FITS standard.


def _word_sum(data: bytes) -> int:
    return int(np.frombuffer(data + bytes(-len(data) % 4), ">u4").sum(dtype=np.uint64))


def _ones_complement(total: int) -> int:
    return total and (total - 1) % 0xFFFFFFFF + 1


def _restate_checksums(header: fits.Header, data_sum: int) -> None:
    if "DATASUM" in header:
        header["DATASUM"] = (str(_ones_complement(data_sum)), "data unit checksum")
    if "CHECKSUM" not in header:
        return
    header["CHECKSUM"] = ("0" * 16, "HDU checksum")
    wanted = 0xFFFFFFFF - _ones_complement(data_sum + _word_sum(_header_bytes(header)))
    columns = []
    for byte in wanted.to_bytes(4):  # each is spread over four letters or digits that add up to it
        codes = [ord("0") + byte // 4 + byte % 4, *[ord("0") + byte // 4] * 3]
        for first in (0, 2):
            while not bytes(codes[first : first + 2]).isalnum():
                codes[first : first + 2] = codes[first] + 1, codes[first + 1] - 1
        columns.append(codes)
    text = bytes(itertools.chain(*zip(*columns, strict=True))).decode()
    header["CHECKSUM"] = text[-1] + text[:-1]  # the value starts one byte before a word boundary
