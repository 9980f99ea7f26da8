"""Random scenes that no camera took: text, shapes, checkerboards, waves and blobs."""

import string

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from .tools import blur, log_uniform


def random_drawing(rng: np.random.Generator, side: int) -> np.ndarray:
    """(side, side, 3) float32 from 0 to 255: grey, of two colours, or a drawing in each channel."""

    def plane() -> np.ndarray:
        painters = [_text, _text, _shapes, _squares, _waves, _waves, _blobs]
        drawing = painters[rng.integers(len(painters))](rng, side).astype(np.float32)
        return (drawing - drawing.min()) / (np.ptp(drawing) or 1)

    style = rng.integers(4)
    shares = np.dstack([plane() for _ in range(3 if style == 0 else 1)])
    ends = np.array([rng.uniform(0, 90, 3), rng.uniform(160, 255, 3)])[:, : 1 if style == 1 else 3]
    ground, ink = rng.permutation(ends if rng.random() < 0.7 else np.array([[0], [255]]))
    return np.broadcast_to(ground + shares * (ink - ground), (side, side, 3)).astype(np.float32)


def _text(rng: np.random.Generator, side: int) -> np.ndarray:
    page, size = Image.new("L", (side, side)), round(log_uniform(rng, 9, 48))
    pen, font = ImageDraw.Draw(page), ImageFont.load_default(size)
    letters = list(3 * string.ascii_lowercase + string.ascii_uppercase + string.digits + 20 * " ")
    for top in range(-size // 2, side, round(size * log_uniform(rng, 1, 2.2))):
        pen.text((-size // 2, top), "".join(rng.choice(letters, 3 * side // size)), 255, font)
    return blur(np.asarray(page, np.float32), rng.choice([0, 0, 0.5, 0.9]))


def _shapes(rng: np.random.Generator, side: int) -> np.ndarray:
    factor = int(rng.integers(1, 3))
    page = Image.new("L", (side * factor,) * 2)
    pen = ImageDraw.Draw(page)
    for _ in range(round(log_uniform(rng, 1, 120))):
        box, shade = np.sort(rng.integers(side * factor, size=(2, 2)), axis=0), int(rng.integers(30, 256))
        [pen.rectangle, pen.ellipse, pen.line][rng.integers(3)](box.ravel().tolist(), shade)
    return np.asarray(page.reduce(factor))


def _squares(rng: np.random.Generator, side: int) -> np.ndarray:
    size = rng.choice([4, 8, 16, 32, rng.integers(3, 30), rng.integers(3, 30)])
    y, x = np.mgrid[:side, :side] // size
    return [(y + x) % 2, x % 2, rng.random((side, side))[y, x]][rng.integers(3)]


def _waves(rng: np.random.Generator, side: int) -> np.ndarray:
    y, x = np.mgrid[:side, :side]

    def wave() -> np.ndarray:
        angle = rng.choice([0, np.pi / 2, *rng.uniform(0, np.pi, 2)])
        return np.sin((x * np.cos(angle) + y * np.sin(angle)) / log_uniform(rng, 1.5, 60) + rng.uniform(0, 7))

    rings = np.cos((x**2 + y**2) / (side * log_uniform(rng, 1.5, 30)))
    return [wave(), wave() * wave(), wave() + wave(), wave() + x / side, rings][rng.integers(5)]


def _blobs(rng: np.random.Generator, side: int) -> np.ndarray:
    width = log_uniform(rng, 1.2, 20)
    points = rng.random((side, side)) * (rng.random((side, side)) < log_uniform(rng, 0.003, 0.1) / width**2)
    return blur(points, width)
