"""Measure the noise in an image, say whether filtering will help, and remove it."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Names load on first use, so that ``import gpuimg`` and ``gpuimg --help`` cost almost nothing.
_SUBPACKAGES = ("filters", "io", "levels", "metrics", "noise", "simulate", "transforms")
_HOMES = {
    "Analysis": "pipeline",
    "Audit": "auditing",
    "Denoiser": "_denoiser",
    "NoiseModel": "noise",
    "analyze": "pipeline",
    "audit": "auditing",
    "denoise": "pipeline",
    "denoise_file": "files",
    "estimate_noise": "noise",
    "get_backend": "backend",
    "use_backend": "backend",
}

if TYPE_CHECKING:
    from . import filters, io, levels, metrics, noise, simulate, transforms
    from ._denoiser import Denoiser
    from .auditing import Audit, audit
    from .backend import get_backend, use_backend
    from .files import denoise_file
    from .noise import NoiseModel, estimate_noise
    from .pipeline import Analysis, analyze, denoise

__all__ = [
    "Analysis",
    "Audit",
    "Denoiser",
    "NoiseModel",
    "analyze",
    "audit",
    "denoise",
    "denoise_file",
    "estimate_noise",
    "filters",
    "get_backend",
    "io",
    "levels",
    "metrics",
    "noise",
    "simulate",
    "transforms",
    "use_backend",
]


def __getattr__(name: str) -> Any:
    if name in (*_SUBPACKAGES, "torch"):
        return import_module(f".{name}", __name__)
    if name in _HOMES:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    raise AttributeError(f"module 'gpuimg' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
