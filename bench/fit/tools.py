"""Small steps that the scenes and the noises share. Images are (height, width, channels) float32."""

import io
from typing import Any

import numpy as np
from PIL import Image
from scipy import ndimage


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def blur(image: np.ndarray, width: Any) -> np.ndarray:
    return ndimage.gaussian_filter(image, width, truncate=3, axes=(0, 1))


def resized(image: np.ndarray, side: int, method: Image.Resampling = Image.Resampling.BICUBIC) -> np.ndarray:
    planes = np.ascontiguousarray(image.transpose(2, 0, 1), np.float32)
    return np.dstack([Image.fromarray(plane).resize((side, side), method) for plane in planes])


def to_bytes(image: np.ndarray) -> np.ndarray:
    """Rounded and clipped as 8 bits would be."""
    return image.round().clip(0, 255)


def compressed(image: np.ndarray, quality: int, subsampling: int) -> np.ndarray:
    file, pixels = io.BytesIO(), to_bytes(image).astype(np.uint8)
    Image.fromarray(pixels.squeeze()).save(file, "JPEG", quality=quality, subsampling=subsampling)
    return np.asarray(Image.open(file), np.float32).reshape(image.shape)


def encoded(image: np.ndarray, quality: int) -> np.ndarray:
    """As a key frame of video. WebP is VP8's: it predicts each block, and smooths the blocks' edges."""
    file, pixels = io.BytesIO(), to_bytes(image).astype(np.uint8)
    Image.fromarray(pixels.squeeze()).save(file, "WEBP", quality=quality, method=0)
    return np.asarray(Image.open(file), np.float32)[..., : image.shape[2]]


def clouds(rng: np.random.Generator, side: int, grain: float) -> np.ndarray:
    """One smooth random plane, of about unit variance, with features of about ``grain`` pixels."""
    count = max(round(side / grain), 2)
    return resized(rng.standard_normal((count, count, 1), np.float32), side)
