"""The two calls that need no parameters: `analyze` and `denoise`."""

from ._analyze import Analysis, analyze
from ._denoise import Denoiser, denoise

__all__ = ["Analysis", "Denoiser", "analyze", "denoise"]
