"""Warnings that point at the caller's line, however deep in the library they arise."""

import inspect
import warnings

# These collect each file's warnings, and count as callers.
_FRONT_ENDS = ("gpuimg.files", "gpuimg.cli")


def warn(text: str) -> None:
    frame, level = inspect.currentframe(), 1
    while frame and (name := frame.f_globals.get("__name__", "")).startswith(("gpuimg.", "contextlib")):
        if name.startswith(_FRONT_ENDS):
            break
        frame, level = frame.f_back, level + 1
    warnings.warn(text, stacklevel=level)
