"""The header of a JPEG XL codestream (ISO/IEC 18181-1), most of which no binding of libjxl tells."""

from dataclasses import dataclass, field

import numpy as np

#: An integer is a selector of two bits, which picks one of four (offset, number of further bits).
_Code = tuple[tuple[int, int], ...]

_ENUM = (0, 0), (1, 0), (2, 4), (18, 6)
_SIDE = (1, 9), (1, 13), (1, 18), (1, 30)
_PREVIEW_SIDE = ((1, 6), (65, 8), (321, 10), (1345, 12)), ((16, 0), (32, 0), (1, 5), (33, 9))
_DEPTH = ((8, 0), (10, 0), (12, 0), (1, 6)), ((32, 0), (16, 0), (24, 0), (1, 6))
_COORDINATE = (0, 19), (2**19, 19), (2**20, 20), (2**21, 21)
_RATIOS = (1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1)
_ALPHA, _SPOT_COLOUR, _COLOUR_FILTER = 0, 2, 5  # kinds of extra channel
_GREY, _XYB, _CUSTOM = 1, 2, 2
_EIGHT_BITS, _DEFAULT = "000", "1"
_MOST_BYTES = 2**14


@dataclass
class Header:
    size: tuple[int, int] = (0, 0)
    depth: int = 8
    floating: bool = False
    grey: bool = False
    animated: bool = False
    preview: bool = False
    premultiplied: bool = False
    extra_channels: list[tuple[int, int, str]] = field(default_factory=list)
    """The kind, the depth and the name of each."""
    xyb: bool = True
    """Whether the pixels are coded in libjxl's own colour space, as lossy ones are."""
    has_profile: bool = False
    tone_mapping: tuple[float, ...] = ()
    """The brightest and the darkest level in cd/m² and the linear range, if they are stated."""
    bits: dict[str, str] = field(default_factory=dict)
    """The parts that `restated` puts together again, in the order of reading."""
    length: int | None = None
    """In bytes, if nothing follows that is not parsed here."""


class _Bits:
    def __init__(self, data: bytes) -> None:
        self.text, self.position = "".join(f"{byte:08b}"[::-1] for byte in data[:_MOST_BYTES]), 16

    def take(self, count: int = 1) -> int:
        self.position += count
        if self.position > len(self.text):
            raise EOFError("the header is cut off")
        return int(self.text[self.position - count : self.position][::-1] or "0", 2)

    def integer(self, code: _Code) -> int:
        offset, count = code[self.take(2)]
        return offset + self.take(count)

    def half(self) -> float:
        return float(np.uint16(self.take(16)).view(np.float16))

    def since(self, start: int) -> str:
        return self.text[start : self.position]


def parse(codestream: bytes) -> Header:
    bits = _Bits(codestream)
    header = Header(_size(bits))
    header.bits["size"] = bits.since(0)
    if bits.take():  # everything is the default
        return header
    if more_fields := bits.take():
        bits.take(3)  # the orientation, which decoders apply
        if bits.take():
            _size(bits)
        if bits.take():
            header.preview, code = True, _PREVIEW_SIDE[bits.take()]
            bits.integer(code)
            if not bits.take(3):
                bits.integer(code)
        if bits.take():
            header.animated = True
            return header
    start = bits.position
    header.floating, header.depth = _depth(bits)
    bits.take()
    count = bits.integer(((0, 0), (1, 0), (2, 4), (1, 12)))
    header.bits["samples"] = bits.since(start)
    for _ in range(count):
        _extra_channel(bits, header)
    header.xyb = bool(bits.take())
    start = bits.position
    _colour(bits, header)
    header.bits["colour"], start = bits.since(start), bits.position
    if more_fields and not bits.take():
        header.tone_mapping = bits.half(), bits.half(), bits.take(), bits.half()
    header.bits["tones"] = bits.since(start) or _DEFAULT
    if not bits.take(2) and bits.take() and not header.has_profile:  # no extensions, the default transforms
        header.length = -(-bits.position // 8)
    return header


def restated(codestream: bytes, old: Header) -> bytes | None:
    """A lossless codestream with the colour space, tone mapping and kind of alpha of an old one, or None."""
    new = parse(codestream)
    if new.length is None or new.xyb or old.has_profile or old.grey != new.grey:
        return None
    alpha = f"000{new.bits['alpha']}0000{old.premultiplied:d}" if new.extra_channels else ""
    colour, tones = old.bits.get("colour", _DEFAULT), old.bits.get("tones", _DEFAULT)
    # With further fields: upright, no intrinsic size, preview or animation. Then not XYB, no extensions.
    text = f"{new.bits['size']}01000000{new.bits['samples']}{alpha}0{colour}{tones}00{_DEFAULT}"
    return int(text[::-1], 2).to_bytes(-(-len(text) // 8), "little") + codestream[new.length :]


def _size(bits: _Bits) -> tuple[int, int]:
    small = bits.take()

    def side() -> int:
        return 8 * (bits.take(5) + 1) if small else bits.integer(_SIDE)

    height, ratio = side(), bits.take(3)
    return height, height * _RATIOS[ratio - 1][0] // _RATIOS[ratio - 1][1] if ratio else side()


def _depth(bits: _Bits) -> tuple[bool, int]:
    floating = bits.take()
    depth = bits.integer(_DEPTH[floating])
    bits.take(4 * floating)  # of the exponent
    return bool(floating), depth


def _extra_channel(bits: _Bits, header: Header) -> None:
    if bits.take():
        header.extra_channels.append((_ALPHA, 8, ""))
        header.bits["alpha"] = _EIGHT_BITS
        return
    kind, start = bits.integer(_ENUM), bits.position
    depth = _depth(bits)[1]
    header.bits["alpha"] = bits.since(start)
    bits.integer(((0, 0), (3, 0), (4, 0), (1, 3)))  # its subsampling
    name = bytes(bits.take(8) for _ in range(bits.integer(((0, 0), (0, 4), (16, 5), (48, 10)))))
    header.extra_channels.append((kind, depth, name.decode(errors="replace")))
    if kind == _ALPHA:
        header.premultiplied = bool(bits.take())
    elif kind == _SPOT_COLOUR:
        bits.take(64)
    elif kind == _COLOUR_FILTER:
        bits.integer(((1, 0), (0, 2), (3, 4), (19, 8)))


def _colour(bits: _Bits, header: Header) -> None:
    if bits.take():  # sRGB
        return
    header.has_profile, space = bool(bits.take()), bits.integer(_ENUM)
    header.grey = space == _GREY
    if header.has_profile:
        return
    if space != _XYB:
        for coordinates in (2,) if header.grey else (2, 6):  # of the white point, and of the primaries
            for _ in range(coordinates * (bits.integer(_ENUM) == _CUSTOM)):
                bits.integer(_COORDINATE)
        _ = bits.take(24) if bits.take() else bits.integer(_ENUM)  # a gamma, or a named curve
    bits.integer(_ENUM)  # the rendering intent
