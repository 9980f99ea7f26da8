"""The two calls that need no parameters: `analyze` and `denoise`."""

from ._analyze import Analysis, analyze
from ._denoise import denoise

__all__ = ["Analysis", "analyze", "denoise"]
