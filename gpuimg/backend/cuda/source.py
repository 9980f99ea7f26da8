"""Reading a ``.cu`` file: its text, its constants and what its kernels declare."""

import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path

_INCLUDE = re.compile(r'^#include "(.+)"$', re.MULTILINE)
_COMMENT = re.compile(r"//.*")
_CONSTANT = re.compile(r"^constexpr int (\w+) = (\d+);", re.MULTILINE)
_KERNEL = re.compile(
    r"(?:template\s*<(?P<template>[^>]*)>\s*)?"
    r"__global__\s+void\s+__launch_bounds__\((?P<threads>\w+)[^)]*\)\s*(?P<name>\w+)\((?P<parameters>[^)]*)\)"
)


@dataclass(frozen=True)
class Parameter:
    """One parameter of a kernel, such as ``const float* planes``."""

    name: str
    type: str
    pointer: bool
    const: bool


@dataclass(frozen=True)
class Signature:
    """What a kernel declares."""

    template: tuple[str, ...]
    """The names of its template parameters."""
    parameters: tuple[Parameter, ...]
    threads: int


@dataclass(frozen=True)
class Source:
    """A ``.cu`` file."""

    text: str
    constants: dict[str, int]
    """Its lines of the form ``constexpr int NAME = 123;``."""
    kernels: dict[str, Signature]


@cache
def read_source(path: Path) -> Source:
    """Parse a file whose kernels are declared ``__global__ void __launch_bounds__(THREADS) name(...)``."""
    text = _with_headers(path)
    code = _COMMENT.sub("", text)
    constants = {name: int(value) for name, value in _CONSTANT.findall(code)}
    kernels = {
        found["name"]: Signature(
            tuple(item.split()[-1] for item in (found["template"] or "").split(",") if item),
            tuple(_parameter(item) for item in found["parameters"].split(",")),
            constants[found["threads"]],
        )
        for found in _KERNEL.finditer(code)
    }
    return Source(text, constants, kernels)


def _with_headers(path: Path) -> str:
    """The text with its headers in place, since CuPy's cache would not notice a changed header."""
    return _INCLUDE.sub(lambda found: _with_headers(path.with_name(found[1])), path.read_text("ascii"))


def _parameter(declaration: str) -> Parameter:
    words = declaration.replace("*", " ").split()
    *type_words, name = (word for word in words if word not in ("const", "__restrict__"))
    return Parameter(name, " ".join(type_words), "*" in declaration, words[0] == "const")
