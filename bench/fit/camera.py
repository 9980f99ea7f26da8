"""A camera with random settings: sensor noise, demosaicing, colour, noise reduction and sharpening."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from .tools import blur, log_uniform

YCC = np.array([[0.299, 0.587, 0.114], [-0.169, -0.331, 0.5], [0.5, -0.419, -0.081]], np.float32)
_TENT = np.array([0.5, 1, 0.5], np.float32)


@dataclass
class Camera:
    shot: float
    read: float
    balance: np.ndarray
    colour: np.ndarray
    curvature: float
    toe: float
    shoulder: float
    chroma_blur: float
    luma_smoothing: float
    sharpening: float
    sharpening_width: float

    @classmethod
    def random(cls, rng: np.random.Generator) -> "Camera":
        shot = log_uniform(rng, 5e-5, 6e-3)
        mixed = -rng.uniform(0, 0.6) * rng.dirichlet([2, 2, 2], 3) * 1.5
        return cls(
            shot=shot,
            read=shot * log_uniform(rng, 0.5, 6),
            balance=np.array([rng.uniform(1.2, 2.4), 1, rng.uniform(1.2, 2.4)], np.float32),
            colour=(mixed + np.diag(1 - mixed.sum(axis=1))).astype(np.float32),
            curvature=rng.choice([0, 0.25, 0.5, 0.5]).item(),
            toe=log_uniform(rng, 0.003, 0.05),
            shoulder=rng.uniform(0.3, 2.2),
            chroma_blur=log_uniform(rng, 0.5, 4) * (rng.random() < 0.9),
            luma_smoothing=log_uniform(rng, 0.2, 4) * (rng.random() < 0.7),
            sharpening=rng.uniform(0, 1.2) * (rng.random() < 0.7),
            sharpening_width=rng.uniform(0.7, 1.6),
        )

    @classmethod
    def phone(cls, rng: np.random.Generator) -> "Camera":
        """A small sensor whose picture is developed plainly."""
        shot = log_uniform(rng, 1e-4, 3e-2)
        read = shot * log_uniform(rng, 0.3, 3)
        return replace(cls.random(rng), shot=shot, read=read, chroma_blur=0, luma_smoothing=0, sharpening=0)

    def expose(self, scene: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """A photograph of a scene on the scale of 0 to 255, and the same without the sensor's noise."""
        black, white = self.toe**0.45, (1 + self.toe) ** 0.45
        top, slope = math.tanh(self.shoulder), self.shoulder / (white - black)
        linear = (np.arctanh(scene.clip(0, 255) / 255 * top) / slope + black) ** (1 / 0.45) - self.toe
        raw = (linear @ np.linalg.inv(self.colour).T).clip(0, None) / self.balance
        noise = np.sqrt(self.shot * raw + self.read**2) * rng.standard_normal((*raw.shape[:2], 1), np.float32)

        def develop(raw: np.ndarray) -> np.ndarray:
            linear = (_demosaic(raw * self.balance, self.curvature) @ self.colour.T).clip(0, 1)
            return np.tanh(((linear + self.toe) ** 0.45 - black) * slope) * (255 / top) @ YCC.T

        noisy, clean = develop(raw + noise), develop(raw)
        kept = self._kept_detail(noisy[..., 0]) if self.luma_smoothing else None
        return self._finish(noisy, kept), self._finish(clean, kept)

    def _kept_detail(self, luma: np.ndarray) -> np.ndarray:
        """Noise reduction smooths where the detail is no stronger than is usual."""
        energy = blur((luma - blur(luma, 1.2)) ** 2, 1.5)
        usual = self.luma_smoothing * float(np.quantile(energy[::4, ::4], 0.3)) + 1e-6
        return 0.2 + 0.8 * energy / (energy + usual)

    def _finish(self, ycc: np.ndarray, kept: np.ndarray | None) -> np.ndarray:
        luma = ycc[..., 0]
        if kept is not None:
            luma = luma - (1 - kept) * (luma - blur(luma, 1.2))
        if self.sharpening:
            luma = luma + self.sharpening * (luma - blur(luma, self.sharpening_width))
        return (np.dstack([luma, blur(ycc[..., 1:], self.chroma_blur)]) @ np.linalg.inv(YCC).T).clip(0, 255)


def _demosaic(raw: np.ndarray, curvature: float) -> np.ndarray:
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
    green = known + ndimage.correlate(known, around, mode="mirror")
    green += curvature * (others - ndimage.correlate(others, far, mode="mirror"))
    return np.dstack([green + spread((others - green) * red), green, green + spread((others - green) * blue)])
