"""Choosing the array module, and the one boundary between callers' arrays and the algorithms."""

from .arrays import Array, ChannelAxis, all_to_host, namespace, to_host
from .boundary import Filter, filter_image, map_image, measure_planes
from .frame import Frame, Planes
from .selection import Backend, get_backend, use_backend
from .stack import Stack, open_stack
from .threads import thread_count

__all__ = [
    "Array",
    "Backend",
    "ChannelAxis",
    "Filter",
    "Frame",
    "Planes",
    "Stack",
    "all_to_host",
    "filter_image",
    "get_backend",
    "map_image",
    "measure_planes",
    "namespace",
    "open_stack",
    "thread_count",
    "to_host",
    "use_backend",
]
