"""Choosing the array module, and the engine that takes callers' arrays through the algorithms."""

from .arrays import Array, ChannelAxis, all_to_host, namespace, to_host
from .batch import Batch, open_batch
from .boundary import Filter, filter_image, map_image, measure_planes, open_source
from .frame import Frame, Planes
from .layout import StackAxis
from .selection import Backend, get_backend, use_backend
from .source import SameForAll
from .stage import Block, Footprint, Reach, Stage, around, per_block
from .threads import thread_count

__all__ = [
    "Array",
    "Backend",
    "Batch",
    "Block",
    "ChannelAxis",
    "Filter",
    "Footprint",
    "Frame",
    "Planes",
    "Reach",
    "SameForAll",
    "StackAxis",
    "Stage",
    "all_to_host",
    "around",
    "filter_image",
    "get_backend",
    "map_image",
    "measure_planes",
    "namespace",
    "open_batch",
    "open_source",
    "per_block",
    "thread_count",
    "to_host",
    "use_backend",
]
