"""NumPy's product is as fast as any loop. The sum and the rectifier then work in place."""

import numpy as np


def product(
    left: np.ndarray, right: np.ndarray, addend: np.ndarray | None = None, rectified: bool = False
) -> np.ndarray:
    result = left @ right
    if addend is not None:
        fits = np.broadcast_shapes(result.shape, addend.shape) == result.shape
        result = np.add(result, addend, out=result if fits else None)
    return np.maximum(result, 0, out=result) if rectified else result
