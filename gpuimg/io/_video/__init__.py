"""Video, through PyAV, as a stack of frames in time. Sound and subtitles are copied without decoding."""

from .inventory import inventory, outline
from .reader import read
from .writer import write

__all__ = ["inventory", "outline", "read", "write"]
