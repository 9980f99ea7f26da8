"""NumPy's product, on spans of samples that stay in the cache and are shared among the threads."""

import numpy as np

from ...backend.cpu.jit import output
from ...backend.threads import run_strips

_SPAN_SAMPLES, _SHORTEST_SPAN = 2**17, 2**12


def mix_channels(data: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    count, channels, samples = data.shape
    out = output((count, matrices.shape[1], samples), np.result_type(data, matrices))

    def span(first: int, last: int) -> None:
        np.matmul(matrices, data[..., first:last], out=out[..., first:last])

    run_strips(span, samples, max(_SPAN_SAMPLES // max(channels, 1), _SHORTEST_SPAN))
    return out
