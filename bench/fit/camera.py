"""A camera with random settings: sensor noise, demosaicing, colour, noise reduction, sharpening and JPEG."""

import io
import math
from dataclasses import dataclass

import numpy as np
from PIL import Image
from scipy import ndimage

_YCC = np.array([[0.299, 0.587, 0.114], [-0.169, -0.331, 0.5], [0.5, -0.419, -0.081]], np.float32)
_TENT = np.array([0.5, 1, 0.5], np.float32)


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def blur(image: np.ndarray, width: float) -> np.ndarray:
    return ndimage.gaussian_filter(image, width, truncate=3, axes=(0, 1))


@dataclass
class Camera:
    shot: float
    read: float
    balance: np.ndarray
    colour: np.ndarray
    toe: float
    shoulder: float
    chroma_blur: float
    luma_smoothing: float
    sharpening: float
    sharpening_width: float
    quality: int | None
    subsampling: int

    @classmethod
    def random(cls, rng: np.random.Generator) -> "Camera":
        shot = log_uniform(rng, 5e-5, 4e-3)
        mixed = -rng.uniform(0, 0.6) * rng.dirichlet([2, 2, 2], 3) * 1.5
        return cls(
            shot=shot,
            read=shot * log_uniform(rng, 0.5, 6),
            balance=np.array([rng.uniform(1.2, 2.4), 1, rng.uniform(1.2, 2.4)], np.float32),
            colour=(mixed + np.diag(1 - mixed.sum(axis=1))).astype(np.float32),
            toe=log_uniform(rng, 0.003, 0.05),
            shoulder=rng.uniform(0.3, 2.2),
            chroma_blur=log_uniform(rng, 0.5, 3.5) * (rng.random() < 0.85),
            luma_smoothing=log_uniform(rng, 0.2, 3) * (rng.random() < 0.5),
            sharpening=rng.uniform(0, 1.2) * (rng.random() < 0.7),
            sharpening_width=rng.uniform(0.7, 1.6),
            quality=int(100 - log_uniform(rng, 1, 18)) if rng.random() < 0.7 else None,
            subsampling=int(rng.integers(3)),
        )

    def expose(self, scene: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A uint8 photograph of a (height, width, 3) scene on the scale of 0 to 255."""
        black, white = self.toe**0.45, (1 + self.toe) ** 0.45
        top = math.tanh(self.shoulder)
        linear = (np.arctanh(scene / 255 * top) / self.shoulder * (white - black) + black) ** (
            1 / 0.45
        ) - self.toe
        raw = (linear @ np.linalg.inv(self.colour).T).clip(0, None) / self.balance
        raw += (
            np.sqrt(self.shot * raw + self.read**2)
            * rng.standard_normal(raw.shape[:2], np.float32)[..., None]
        )
        linear = (_demosaic(raw * self.balance) @ self.colour.T).clip(0, 1)
        encoded = np.tanh(((linear + self.toe) ** 0.45 - black) * (self.shoulder / (white - black))) * (
            255 / top
        )
        photo = (self._finish(encoded @ _YCC.T) @ np.linalg.inv(_YCC).T).round().clip(0, 255).astype(np.uint8)
        if self.quality is None:
            return photo
        file = io.BytesIO()
        Image.fromarray(photo).save(file, "JPEG", quality=self.quality, subsampling=self.subsampling)
        return np.asarray(Image.open(file))

    def _finish(self, ycc: np.ndarray) -> np.ndarray:
        luma = ycc[..., 0]
        if self.luma_smoothing:  # smooths where the detail is no stronger than is usual
            smooth = blur(luma, 1.2)
            energy = blur((luma - smooth) ** 2, 1.5)
            usual = self.luma_smoothing * np.quantile(energy[::4, ::4], 0.3) + 1e-6
            luma = smooth + (luma - smooth) * (0.25 + 0.75 * energy / (energy + usual))
        if self.sharpening:
            luma = luma + self.sharpening * (luma - blur(luma, self.sharpening_width))
        return np.dstack([luma, blur(ycc[..., 1:], self.chroma_blur)])


def _demosaic(raw: np.ndarray) -> np.ndarray:
    """Keep a Bayer pattern of the samples. Interpolate green, and the other two as differences from it."""

    def spread(samples: np.ndarray) -> np.ndarray:
        rows = ndimage.correlate1d(samples, _TENT, 0, mode="mirror")
        return ndimage.correlate1d(rows, _TENT, 1, mode="mirror")

    red, blue = np.zeros((2, *raw.shape[:2]), np.float32)
    red[::2, ::2] = blue[1::2, 1::2] = 1
    known = raw[..., 1] * (1 - red - blue)
    around = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]], np.float32) / 4
    others = raw[..., 0] * red + raw[..., 2] * blue
    far = np.zeros((5, 5), np.float32)
    far[::2, ::2] = around
    curvature = (others - ndimage.correlate(others, far, mode="mirror")) / 2
    green = known + ndimage.correlate(known, around, mode="mirror") + curvature
    return np.dstack([green + spread((others - green) * red), green, green + spread((others - green) * blue)])
