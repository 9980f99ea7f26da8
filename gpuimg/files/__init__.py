"""From files to files: which outputs, which pages go together, and filtering while they are written."""

from ._denoise import denoise_file

__all__ = ["denoise_file"]
