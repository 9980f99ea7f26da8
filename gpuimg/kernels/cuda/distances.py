"""Block distances, one thread to a pair of blocks. Neighbours read overlapping ones from the cache."""

import numpy as np

from ...backend import Array, namespace
from ...backend.cuda.launch import elementwise
from ..dct import BLOCK

_DISTANCES = (
    "block_distances",
    "raw float32 plane, raw int32 references, raw int32 centres, raw int32 offsets, "
    "int32 width, int32 block, int32 centre_count, int32 offset_count",
    "raw float32 distances",
    """
    const auto centre = i / offset_count;
    int own = references[centre / centre_count], other = centres[centre] + offsets[i % offset_count];
    float sum = 0;
    for (int y = 0; y < block; ++y, own += width, other += width)
        for (int x = 0; x < block; ++x) {
            const float difference = plane[own + x] - plane[other + x];
            sum += difference * difference;
        }
    distances[i] = sum;
    """,
)


def block_distances(plane: Array, references: Array, centres: Array, offsets: Array) -> Array:
    xp = namespace(plane)
    out = xp.empty((*centres.shape, len(offsets)), np.float32)
    arrays = (xp.ascontiguousarray(array).reshape(-1) for array in (plane, references, centres, offsets))
    sizes = map(np.int32, (plane.shape[1], BLOCK, centres.shape[1], len(offsets)))
    elementwise(xp, *_DISTANCES)(*arrays, *sizes, out.reshape(-1), size=out.size)
    return out
