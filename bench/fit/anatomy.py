"""Random slices like those of MRI and CT: smooth tissues in an outline, on an empty ground."""

import numpy as np

from .tools import blur, clouds, log_uniform


def anatomy(rng: np.random.Generator, side: int) -> np.ndarray:
    """(side, side, 1), with tissue at about 1: folded bands, a rim, vessels, lesions and a fine texture."""
    y, x = (np.mgrid[:side, :side, :1][:2] / side - rng.uniform(0.4, 0.6, (2, 1, 1, 1))).astype(np.float32)
    radii = log_uniform(rng, 0.33, 1.2) * rng.uniform(0.8, 1.1, 2)
    radius = np.hypot(y / radii[0], x / radii[1]) + 0.03 * clouds(rng, side, side / 3)
    fold = log_uniform(rng, 5, 30)
    depth = clouds(rng, side, fold) + 0.4 * clouds(rng, side, fold / 2) + rng.uniform(0, 4) * (0.7 - radius)
    tissues = rng.uniform(0.1, 1.2, 5)
    image = tissues[np.searchsorted(np.sort(rng.normal(0, 0.8, 4)), depth)]
    image = image + rng.uniform(0, 1) * (tissues.mean() - image) * (rng.random() < 0.4)
    image *= 1 + log_uniform(rng, 0.005, 0.12) * clouds(rng, side, log_uniform(rng, 1.5, 6))
    image += rng.normal(0, 0.4) * (abs(clouds(rng, side, log_uniform(rng, 15, 60))) < 0.04)
    image += rng.normal(0.2, 0.3) * (clouds(rng, side, log_uniform(rng, 3, 10)) > 2.2)
    rim = np.searchsorted(1 - np.cumsum(rng.uniform(0.02, 0.07, 3))[::-1], radius)
    image = np.where(rim == 0, image, rng.uniform(0, 2, 4)[rim]) * (radius < 1)
    image *= np.exp(rng.uniform(0, 0.25) * clouds(rng, side, side / 2))
    return blur(image.clip(0, None).astype(np.float32), log_uniform(rng, 0.5, 1.8))


def magnitude(rng: np.random.Generator, scene: np.ndarray, sigma: float) -> np.ndarray:
    """With the Rician noise of MRI, which interpolation may have correlated."""
    field = blur(rng.standard_normal((*scene.shape[:2], 2), np.float32), rng.choice([0, 0, 0.5, 0.9]))
    field *= sigma / field.std()
    return np.hypot(scene + field[..., :1], field[..., 1:])
