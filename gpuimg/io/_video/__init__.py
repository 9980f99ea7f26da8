"""Video, through PyAV, as a stack of frames in time. Sound and subtitles are copied without decoding."""

from .reader import read
from .writer import write

__all__ = ["read", "write"]
