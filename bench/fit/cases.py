"""Random pairs of a noisy image and its noise, to fit constants on.

The scenes are generated ones, scikit-image's photographs, the classic test images and the even-numbered TID
images. The odd-numbered TID images and the real noisy pairs are never used, so they can judge the fit.
"""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import skimage
from PIL import Image
from scipy import ndimage

from bench.common import data_folder, load, load_tid
from gpuimg import simulate

from .camera import Camera, blur, log_uniform
from .drawings import random_drawing

_PHOTOGRAPHS = (
    "astronaut",
    "brick",
    "camera",
    "chelsea",
    "coffee",
    "grass",
    "gravel",
    "ihc",
    "motorcycle_left",
)
_KINDS = {
    "camera": 0.3,
    "demosaiced": 0.05,
    "white": 0.22,
    "box": 0.12,
    "blurred": 0.11,
    "photons": 0.12,
    "speckle": 0.03,
    "none": 0.05,
}


class Case(NamedTuple):
    kind: str
    noisy: np.ndarray
    """(height, width, channels)."""
    noise: np.ndarray
    """Of the same shape and statistics as the noise in ``noisy``."""
    clean: np.ndarray | None = None
    """Unknown for a camera, which also changes the scene."""


@cache
def _scenes() -> tuple[list[np.ndarray], list[np.ndarray]]:
    """In colour, and all."""
    folder = Path(skimage.__file__).parent / "data"
    scenes = [load_tid(number) for number in range(2, 25, 2)]
    scenes += [load(folder / f"{name}.png") for name in _PHOTOGRAPHS]
    scenes += [load(path) for path in sorted((data_folder() / "classic").resolve().glob("*.png"))]
    scenes = [np.atleast_3d(scene)[..., :3] for scene in [*scenes, simulate.scene()]]
    return [scene for scene in scenes if scene.shape[2] == 3], scenes


def random_case(seed: int) -> Case:
    rng = np.random.default_rng(seed)
    kind = str(rng.choice(list(_KINDS), p=list(_KINDS.values())))
    grey = rng.random() < (0.15 if kind == "camera" else 0.4)
    side = int(rng.choice([24, 48, 80, 128, 200, 280, 384], p=[0.02, 0.04, 0.08, 0.12, 0.14, 0.35, 0.25]))
    if rng.random() < {"camera": 0.04, "none": 0.6}.get(kind, 0.2):
        scene = random_drawing(rng, side)
    else:
        scene = _random_scene(
            rng, side, colour=kind == "camera" or not grey, enlarged=0.8 if kind == "camera" else 0.25
        )
        if rng.random() < {"camera": 0.03, "none": 0.7}.get(kind, 0.3):
            scene = (scene + _random_texture(rng, len(scene))).clip(0, 255)
    if kind == "camera":
        camera = Camera.random(rng)
        noisy, other = (camera.expose(scene, rng).astype(np.float32) for _ in range(2))
        noise = (noisy - other) / np.float32(np.sqrt(2))
        if camera.quality is None and not camera.luma_smoothing:
            kind = "demosaiced"
        if grey:
            channel = rng.integers(3)
            return Case(kind, noisy[..., channel, None], noise[..., channel, None])
        return Case(kind, noisy, noise)
    if grey:
        scene = scene[..., rng.integers(scene.shape[2]), None]
    if kind in ("photons", "speckle") and rng.random() < 0.6:
        scene = (scene / 255) ** rng.uniform(1, 3.5) * 255
    noisy = scene + _random_noise(kind, scene, rng)
    if rng.random() < 0.6:
        noisy = noisy.round().clip(0, 255)
    return Case(kind, noisy.astype(np.float32), (noisy - scene).astype(np.float32), scene)


def _random_scene(rng: np.random.Generator, side: int, colour: bool, enlarged: float) -> np.ndarray:
    """A turned crop, perhaps enlarged, softened, or faded until it is almost flat."""
    scenes = _scenes()[0 if colour else 1]
    scene = np.rot90(scenes[rng.integers(len(scenes))], rng.integers(4))
    zoom = rng.uniform(1.2, 3.5) if rng.random() < enlarged else 1
    size = min(round(side / zoom), *scene.shape[:2])
    top, left = (rng.integers(length - size + 1) for length in scene.shape[:2])
    planes = scene[top : top + size, left : left + size].astype(np.float32).transpose(2, 0, 1)
    if zoom > 1:
        planes = [Image.fromarray(plane).resize((side, side), Image.Resampling.LANCZOS) for plane in planes]
    scene = np.dstack(list(planes))
    if rng.random() < 0.15:
        scene = blur(scene, log_uniform(rng, 0.5, 4))
    if rng.random() < 0.15:
        mean = scene.mean(axis=(0, 1))
        scene = mean + (scene - mean) * rng.choice([0, 0.03, 0.1, 0.3, 0.5])
    return scene.clip(0, 255).astype(np.float32)


def _random_texture(rng: np.random.Generator, side: int) -> np.ndarray:
    """The grey detail of two reduced scenes, repeated. Like foliage or gravel, it leaves no flat area."""
    texture, scenes = np.zeros((side, side, 1), np.float32), _scenes()[1]
    for index in rng.integers(len(scenes), size=2):
        grey = Image.fromarray(np.rot90(scenes[index], rng.integers(4)).mean(axis=2, dtype=np.float32))
        small = np.asarray(grey.resize(rng.integers(100, 400, 2).tolist(), Image.Resampling.LANCZOS))
        detail = small - blur(small, log_uniform(rng, 1.5, 8))
        detail /= np.sqrt(blur(detail**2, 6) + 1) ** rng.uniform(0, 0.8)
        texture[..., 0] += np.pad(detail / detail.std(), (0, side), "symmetric")[:side, :side]
    return texture * log_uniform(rng, 2, 20)


def _random_noise(kind: str, scene: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    white = rng.standard_normal(scene.shape, np.float32)
    if scene.shape[2] > 1 and kind != "photons" and rng.random() < 0.15:  # shared between the channels
        white = white + log_uniform(rng, 0.5, 5) * rng.standard_normal((*scene.shape[:2], 1), np.float32)
    sigma = log_uniform(rng, 2, 40)
    if kind == "none":
        return np.zeros_like(scene)
    if kind == "demosaiced":
        return simulate.camera_noise(scene, sigma / 1.5, rng=rng) - scene
    if kind == "box":
        white = ndimage.uniform_filter(white, rng.choice([2, 3, 3, 3, 4, 5]), mode="wrap", axes=(0, 1))
    if kind == "blurred":
        width = log_uniform(rng, 0.4, 2.2)
        smooth = blur(white, width * np.exp(rng.normal(0, 0.15, 2)))
        white = smooth / smooth.std() + rng.permutation(white) * rng.choice([0, 0, 0.1, 0.3, 0.7])
    if kind in ("photons", "speckle") and rng.random() < 0.4:
        white = blur(white, rng.uniform(0.3, 0.8))
    white /= white.std()
    if kind == "photons":
        return white * sigma * np.sqrt(scene / max(scene.mean(), 1) + log_uniform(rng, 0.005, 1))
    if kind == "speckle":
        return white * scene * log_uniform(rng, 0.05, 0.5)
    return white * sigma
