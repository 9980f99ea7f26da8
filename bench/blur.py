"""The simplest peer: a Gaussian blur, at the width that the truth shows to be best for each image."""

import numpy as np
from scipy import ndimage, optimize

_WIDTHS = 0.25, 16  # in pixels; the least of them changes next to nothing


def tuned_blur(noisy: np.ndarray, clean: np.ndarray) -> np.ndarray:
    def blurred(log_width: float) -> np.ndarray:
        return ndimage.gaussian_filter(noisy.astype(np.float32), np.exp(log_width), axes=(0, 1))

    def error(log_width: float) -> float:
        return float(np.mean((blurred(log_width) - clean) ** 2))

    return blurred(optimize.minimize_scalar(error, bounds=np.log(_WIDTHS), options={"xatol": 0.03}).x)
