"""Random scenes from telescopes, microscopes, scanners and radars: one plane of light, of about 1."""

from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw
from scipy import ndimage

from .photographs import sharp_photograph, soft_photograph
from .tools import blur, clouds, log_uniform


def _points(rng: np.random.Generator, side: int, fluxes: np.ndarray) -> np.ndarray:
    """Each at a random place between the pixels."""
    places, field = rng.uniform(0, side - 1, (2, len(fluxes))), np.zeros((side, side), np.float32)
    corner, share = places.astype(int), places % 1
    for down, across in np.ndindex(2, 2):
        weights = abs(1 - down - share[0]) * abs(1 - across - share[1])
        np.add.at(field, (corner[0] + down, corner[1] + across), fluxes * weights)
    return field[..., None]


def stars(rng: np.random.Generator, side: int) -> np.ndarray:
    """From sparse to confused, over up to five decades, on a sky of about 1 that may be cloudy."""
    width, count = log_uniform(rng, 0.45, 2.5), log_uniform(rng, 0.002, 0.5) * side**2
    fluxes = rng.pareto(rng.uniform(0.6, 1.5), max(round(count / width**2), 1)).clip(0, 1e5) + 0.1
    field = _points(rng, side, fluxes * log_uniform(rng, 0.1, 30) * width**2)
    light = blur(field, width) + (blur(field, 3 * width) * rng.uniform(0, 0.4) if rng.random() < 0.5 else 0)
    if rng.random() < 0.5:  # an uneven image of a point, which resampling makes differ from star to star
        light = light + ndimage.convolve(field, rng.random((5, 5, 1)) ** 4 * rng.uniform(0, 0.06))
        light *= np.exp(rng.uniform(0, 0.3) * blur(rng.standard_normal(light.shape), rng.uniform(0, 0.6)))
    return light + np.exp(clouds(rng, side, log_uniform(rng, 8, 120)) * rng.choice([0, 0.02, 0.1, 0.3]))


def crowded_stars(rng: np.random.Generator, side: int) -> np.ndarray:
    """A cluster or the Milky Way, where no sky shows between the stars and the brightest may saturate."""
    width = log_uniform(rng, 0.6, 2)
    count = round(log_uniform(rng, 0.05, 1.5) * side**2 / width**2)
    field = _points(rng, side, rng.pareto(rng.uniform(0.7, 1.4), count).clip(0, 3e4) + 0.3)
    field *= np.exp(rng.uniform(0, 0.6) * clouds(rng, side, log_uniform(rng, 15, 100)))  # dust
    light = blur(field, width) + rng.uniform(0, 0.3) * blur(field, 3 * width)
    light = light / np.median(light) + log_uniform(rng, 0.1, 10)
    return light / np.median(light)


def spots(rng: np.random.Generator, side: int) -> np.ndarray:
    """Beads or molecules of like brightness, often on a ground of zero."""
    width = log_uniform(rng, 0.8, 5)
    count = max(round(log_uniform(rng, 0.001, 0.05) * side**2 / width**2), 1)
    light = blur(_points(rng, side, rng.lognormal(0, rng.uniform(0.1, 1), count)), width)
    return 4 * light / light.max() + rng.choice([0, 0, 0.02, 0.2, 1])


def cells(rng: np.random.Generator, side: int) -> np.ndarray:
    """Mottled nuclei and filaments on a dark ground."""
    page, size = Image.new("F", (side, side)), log_uniform(rng, 3, 30)
    pen = ImageDraw.Draw(page)
    for _ in range(round(log_uniform(rng, 0.02, 0.4) * (side / size) ** 2) + 1):
        centre, radii = rng.uniform(0, side, 2), size * rng.uniform(0.5, 1.3, 2)
        pen.ellipse([*(centre - radii), *(centre + radii)], rng.lognormal(0, 0.5))
    for _ in range(round(log_uniform(rng, 0.05, 1.5) * side) * (rng.random() < 0.5)):
        angles = rng.uniform(0, 7) + np.cumsum(rng.normal(0, 0.2, 8))
        path = rng.uniform(0, side, (2, 1)) + 8 * np.cumsum([np.cos(angles), np.sin(angles)], axis=1)
        pen.line(path.T.ravel().tolist(), rng.lognormal(0.3, 0.6))
    mottling = np.exp(rng.uniform(0, 0.6) * clouds(rng, side, log_uniform(rng, 2, 8)))
    light = np.asarray(page)[..., None] * mottling
    light = blur(light, log_uniform(rng, 0.6, 2.5)) + rng.uniform(0, 0.5) * blur(light, 6)
    return 2 * light + rng.choice([0, 0.03, 0.1, 0.5])


def terrain(rng: np.random.Generator, side: int) -> np.ndarray:
    """A photograph's pattern over a wider range, often with bright point targets."""
    scene = rng.choice([sharp_photograph, soft_photograph])(rng, side)[..., 1:2]
    light = (scene / 255 + 0.02) ** rng.uniform(1, 3.5)
    targets = 10 * rng.pareto(1, round(log_uniform(rng, 1e-4, 0.02) * side**2)).clip(0, 1e3)
    return light / light.mean() + blur(_points(rng, side, targets), 0.6) * (rng.random() < 0.4)


class Ellipse(NamedTuple):
    """The outline of a body, in pixels. It may reach beyond the picture."""

    centre: np.ndarray
    radii: np.ndarray

    @classmethod
    def random(cls, rng: np.random.Generator, side: int) -> "Ellipse":
        size = side * log_uniform(rng, 0.3, 0.9)
        return cls(side / 2 + rng.normal(0, 0.2 * size, 2), size * rng.permutation([1, rng.uniform(0.6, 1)]))

    def depth(self, side: int) -> np.ndarray:
        """From 1 at the centre to 0 on the outline, and negative outside."""
        y, x = (np.arange(side) - self.centre[:, None]) / self.radii[:, None]
        return 1 - np.hypot.outer(y, x)[..., None]

    def chords(self, side: int, angle: float) -> np.ndarray:
        """For each pixel, the ray's length within the body, over the longest. ``angle`` is of its normal."""
        normal = np.array([np.sin(angle), np.cos(angle)])
        reach = np.hypot(*(self.radii * normal))
        y, x = ((np.arange(side) - self.centre[:, None]) * normal[:, None] / reach).astype(np.float32)
        return np.sqrt((1 - np.add.outer(y, x) ** 2).clip(0, None)) * float(self.radii.min() / reach)


def anatomy(
    rng: np.random.Generator, side: int, body: Ellipse | None = None, contrast: float = 0.6
) -> np.ndarray:
    """A slice through skin, folded tissues, vessels, bone and air, on a ground of zero. Tissue is about 1."""
    depth = (body or Ellipse.random(rng, side)).depth(side) + 0.02 * clouds(rng, side, side / 5)
    tissue = 1 + contrast * rng.normal(0, 0.5) * (depth < rng.uniform(0.03, 0.25))
    for _ in range(rng.integers(2, 5)):
        grain = log_uniform(rng, 4, 40)
        folds = clouds(rng, side, grain) + rng.uniform(0, 0.5) * clouds(rng, side, max(grain / 3, 2))
        region = abs(folds) < rng.uniform(0.05, 0.4) if rng.random() < 0.5 else folds > rng.uniform(0, 1.5)
        tissue = tissue + contrast * rng.normal(0, 0.5) * region * (clouds(rng, side, side / 3) > -0.5)
    dense = clouds(rng, side, log_uniform(rng, 8, 40))
    tissue = np.where(dense > 1.7, rng.uniform(1.2, 2), np.where(dense < -rng.uniform(1.3, 3), 0.05, tissue))
    texture = sharp_photograph(rng, side)[..., 1:2] / 255
    tissue = tissue * (1 + contrast * rng.uniform(0, 1) * (texture - texture.mean()))
    return blur((tissue.clip(0, None) * (depth > 0)).astype(np.float32), rng.uniform(0.4, 1.2))
