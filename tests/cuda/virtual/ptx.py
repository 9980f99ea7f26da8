"""A PTX module as C, statement by statement. Each kernel becomes a function that runs one thread."""

import re
from typing import NamedTuple

from .instructions import translate_instruction
from .operands import DYNAMIC_SHARED, Symbols, bits, c_name, items

_HINTS = "version|target|address_size|loc|file|pragma|maxntid|minnctapersm|reqntid|maxnreg|noreturn"
_IGNORED = re.compile(rf"//.*|^\s*\.({_HINTS})\b.*", re.MULTILINE)
_TOKEN = re.compile(
    r"""\s*(?: (?P<brace>[{}])
             | (?P<label>[\w$]+):(?!:)
             | (?P<function>(?:\.(?:visible|weak|extern)\s+)*\.(?:entry|func)\b[^{;]*[{;])
             | (?P<statement>[^;]*); )""",
    re.VERBOSE,
)
_FUNCTION_NAME = re.compile(r"\.(?:entry|func)\s*(?:\([^)]*\))?\s*([\w$]+)")
_PARAMETER_NAME = re.compile(r"\.param[^,)]*?([\w$]+)(?:\[\d+\])?\s*[,)]")
_VARIABLE = re.compile(r"\.([busf]\d+)\s+([\w$%]+)(?:\[(\d*)\])?\s*$")
_COOPERATION = re.compile(r"\b(bar|barrier|shfl|vote|redux)\.")
_ALIGNMENT = 16


class Translation(NamedTuple):
    code: str
    shared_bytes: int
    cooperative: bool
    """Whether threads wait for each other."""


def translate(ptx):
    module, text = _Module(), _IGNORED.sub("", ptx).rstrip()
    lines = ['#include "grid.h"']
    for token in _TOKEN.finditer(text):
        kind, content = token.lastgroup, token[token.lastgroup].strip()
        if kind == "brace":
            lines.append(content)
        elif kind == "label":
            lines.append(f"{c_name(content)}:;")
        elif kind == "function":
            lines.append(_function_head(content))
        elif content.startswith("."):
            lines.append(module.declare(content))
        elif content:
            lines.append(translate_instruction(content, module.symbols))
    return Translation("\n".join(lines), module.shared_bytes, bool(_COOPERATION.search(text)))


def parameter_bytes(ptx, name):
    """The size of each of a kernel's parameters."""
    declared = re.search(rf"\.entry\s+{re.escape(name)}\s*\(([^)]*)\)", ptx)[1]
    found = re.findall(r"\.param[^,]*?\.[busf](\d+)\b[^,\[]*(?:\[(\d+)\])?", declared)
    return [int(width) // 8 * int(length or 1) for width, length in found]


def _function_head(head):
    """Parameters arrive as pointers to their values, as ``cuLaunchKernel`` passes them."""
    signature = f"void {c_name(_FUNCTION_NAME.search(head)[1])}(void** arguments)"
    if head.endswith(";"):
        return signature + ";"
    names = map(c_name, _PARAMETER_NAME.findall(head))
    parameters = "".join(f"char* {name} = arguments[{index}]; " for index, name in enumerate(names))
    return f"{signature} {{ u32 carry; {parameters}"


class _Module:
    def __init__(self):
        self.symbols, self.shared_bytes = Symbols(), 0

    def declare(self, declaration):
        head, _, initial = declaration.partition("=")
        if head.startswith(".reg"):
            return self._registers(*re.fullmatch(r"\.reg\s*\.(\w+)\s*(.*)", head, re.DOTALL).groups())
        kind, name, length = _VARIABLE.search(head).groups()
        if ".shared" in head:
            self.symbols.shared[name] = DYNAMIC_SHARED if ".extern" in head else self.shared_bytes
            size = bits(kind) // 8 * int(length or 1)
            self.shared_bytes += size + -size % _ALIGNMENT
            return ""
        storage = "static " if ".global" in head or ".const" in head else ""
        values = f" = {{{', '.join(map(self.symbols.raw, items(initial)))}}}" if initial else ""
        return f"{storage}_Alignas({_ALIGNMENT}) u{bits(kind)} {c_name(name)}[{length or 1}]{values};"

    def _registers(self, kind, declared):
        """``%r<3>`` declares ``%r0``, ``%r1`` and ``%r2``."""
        names = []
        for item in items(declared):
            stem, _, count = item.rstrip(">").partition("<")
            names += [f"{stem}{index}" for index in range(int(count))] if count else [stem]
        is_float = kind in ("f32", "f64")
        for name in names:
            self.symbols.floats.pop(name, None)
        self.symbols.floats |= dict.fromkeys(names if is_float else (), kind)
        return f"{kind if is_float else 'u64'} {', '.join(map(c_name, names))};"
