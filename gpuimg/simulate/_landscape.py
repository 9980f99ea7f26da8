"""A generated colour picture: balloons over a mountain lake."""

import numpy as np

from ._canvas import Canvas, blend, checked_shape, texture
from ._noises import Seed

_SHORE = 0.66  # the height of the far shore, from the top
_RANGE = (14, 240)  # leaves room for noise before 8-bit samples clip
_STRIPES = (
    [(214, 52, 58), (240, 176, 52), (236, 228, 210), (34, 132, 150)],
    [(44, 78, 168), (236, 228, 210)],
    [(232, 116, 44), (112, 52, 128)],
)
_PETALS = [(222, 58, 52), (238, 200, 70), (232, 228, 220), (160, 110, 208)]


def scene(shape: tuple[int, int] = (384, 512), *, rng: Seed = 0) -> np.ndarray:
    """A noise-free colour picture with sharp edges, fine and coarse texture, gradients and flat areas.

    Parameters
    ----------
    shape : (int, int)
        Height and width. The picture is drawn at that size, not resampled.
    rng : int or numpy.random.Generator
        Chooses the mountains, clouds, trees and flowers.

    Returns
    -------
    numpy.ndarray
        (height, width, 3) uint8 RGB.

    Examples
    --------
    >>> scene((48, 64)).shape
    (48, 64, 3)
    """
    height, width = checked_shape(shape)
    canvas, aspect, generator = Canvas.blank(height, width), width / height, np.random.default_rng(rng)
    _sky(canvas.part(0, _SHORE), aspect, generator)
    _mountains(canvas.part(0.2, _SHORE), generator)
    _forest(canvas, aspect, generator)
    size = min(aspect, 1)
    _balloon(canvas, 0.69 * aspect, 0.15, 0.112 * size, _STRIPES[0])
    _balloon(canvas, 0.44 * aspect, 0.15, 0.052 * size, _STRIPES[1])
    _balloon(canvas, 0.89 * aspect, 0.24, 0.034 * size, _STRIPES[2])
    _lake(canvas, generator)
    _meadow(canvas, aspect, generator)
    return np.rint(canvas.pixels.clip(*_RANGE)).astype(np.uint8)


def _sky(sky: Canvas, aspect: float, rng: np.random.Generator) -> None:
    sky.pixels[...] = blend(sky.y / 0.5, (44, 84, 156), (92, 134, 190), (188, 172, 190), (238, 190, 150))
    from_sun = np.hypot(sky.x - 0.23 * aspect, sky.y - 0.3)
    sky.wash((240, 212, 160), 0.85 * np.exp(-from_sun / 0.17))
    clouds = texture(2.2 * sky.x, 11 * sky.y + 1.5 * sky.x, 5, rng, 0.55)
    sky.wash(blend(sky.y / 0.4, (196, 198, 222), (240, 206, 186)), 0.7 * (clouds - 0.15).clip(0, 1))
    sky.fill((240, 234, 206), 0.036 - from_sun)


def _mountains(land: Canvas, rng: np.random.Generator) -> None:
    x, y = land.x, land.y
    ridge = 0.345 + 0.15 * abs(texture(3.1 * x, 0, 1, rng)) + 0.022 * texture(11 * x, 0, 4, rng)
    gullies = x + 0.035 * texture(7 * x, 11 * y, 3, rng)
    relief = texture(19 * gullies, 8 * y, 4, rng, 0.62)
    rock = blend(0.5 + 0.55 * relief, (70, 76, 124), (104, 98, 140), (176, 134, 140))
    snow = blend(0.5 + 0.9 * relief, (140, 150, 200), (238, 216, 208))
    snowy = ((0.45 - y + 0.05 * texture(30 * gullies, 22 * y, 3, rng, 0.7)) / 0.012).clip(0, 1)[..., None]
    land.fill(rock + snowy * (snow - rock), y - ridge)
    land.wash((176, 160, 186), 0.8 * ((y - 0.45) / 0.17).clip(0, 1) * (y > ridge))
    for top, colour in ((0.555, (80, 98, 138)), (0.605, (50, 80, 104))):
        shade = 1 + 0.07 * texture(40 * x, 60 * y, 3, rng, 0.7)
        land.fill(shade[..., None] * colour, y - top - 0.035 * texture(2.6 * x, 0, 5, rng))


def _forest(canvas: Canvas, aspect: float, rng: np.random.Generator) -> None:
    for x in rng.uniform(0, aspect, min(round(110 * aspect), 1000)):
        height = rng.uniform(0.025, 0.05) * (1 + 0.45 * np.cos(5 * x))
        _pine(canvas, x, _SHORE, height, rng.uniform(0.75, 1.2) * np.array([30, 62, 64]), rng)


def _pine(
    canvas: Canvas, x: float, foot: float, height: float, colour: np.ndarray, rng: np.random.Generator
) -> None:
    tree = canvas.part(foot - height, foot, x - 0.3 * height, x + 0.3 * height)
    across, down = (tree.x - x) / height, 1 + (tree.y - foot) / height
    boughs = (11 * (down - 0.45 * abs(across)) + rng.random()) % 1
    needles = texture(40 * across, 40 * down, 2, rng, 0.8)
    reach = down * (0.13 + 0.1 * boughs + 0.03 * needles)
    light = 0.7 + 0.5 * boughs + 0.2 * needles - 1.2 * across
    tree.fill(light[..., None] * colour, height * np.minimum(reach - abs(across), 1 - down))


def _balloon(canvas: Canvas, x: float, y: float, radius: float, stripes: list[tuple[int, int, int]]) -> None:
    part = canvas.part(y - radius, y + 1.9 * radius, x - radius, x + radius)
    across, down = (part.x - x) / radius, (part.y - y) / radius
    ropes = np.minimum(0.012 - abs(abs(across) - 0.2 + 0.36 * (down - 1.36)), 0.17 - abs(down - 1.5))
    part.fill((52, 40, 38), radius * ropes)
    part.fill((112, 70, 42), radius * np.minimum(0.11 - abs(across), 0.08 - abs(down - 1.72)))

    # A sphere on top of the cone that touches it.
    half_width = np.where(down < 0.64, np.sqrt((1 - down**2).clip(1e-6)), (1 - 0.64 * down) / 0.768).clip(
        1e-3
    )
    depth = np.where(
        down < 0.83 * abs(across), 1 - np.hypot(across, down), 1 - 0.768 * abs(across) - 0.64 * down
    )
    longitude = np.arcsin((across / half_width).clip(-1, 1))
    gore, within = np.divmod(longitude * 12 / np.pi + 0.5, 1)
    colours, index = np.array(stripes), gore.astype(int)
    seam = (within * half_width * radius * np.cos(longitude) * np.pi / 12 / part.pixel).clip(0, 1)[..., None]
    cloth = seam * colours[index % len(colours)] + (1 - seam) * colours[(index - 1) % len(colours)]
    light = (0.62 + 0.4 * np.cos(longitude + 0.6) - 0.08 * down) * (0.9 + 0.1 * np.sin(np.pi * within))
    part.fill(light[..., None] * cloth, radius * np.minimum(depth, 1.38 - down))


def _lake(canvas: Canvas, rng: np.random.Generator) -> None:
    lake = canvas.part(_SHORE, 1)
    near = (lake.y - _SHORE).clip(0)
    ripples = texture(9 * lake.x, 105 * np.sqrt(near + 0.002), 3, rng)
    height, width, _ = canvas.pixels.shape
    rows = ((_SHORE - 1.5 * near + 0.05 * near * ripples) * height - 1).astype(int).clip(0, height - 1)
    columns = ((lake.x + 0.06 * near * ripples) * height).astype(int).clip(0, width - 1)
    water = 0.7 * canvas.pixels[rows, columns] + (8, 24, 38) + 5 * ripples[..., None]
    lake.fill(water, lake.y - _SHORE)


def _meadow(canvas: Canvas, aspect: float, rng: np.random.Generator) -> None:
    def bank(x: np.ndarray) -> np.ndarray:
        return 0.86 - 0.07 * np.cos(3.9 * x / aspect)

    for place, height in ((0.135, 0.3), (0.055, 0.46)):
        _pine(canvas, place * aspect, 0.84, height * min(aspect, 1), np.array([34, 70, 50]), rng)
    ground = canvas.part(0.75, 1)
    x, y = ground.x, ground.y
    blades = texture(130 * (x + 0.012 * texture(14 * x, 20 * y, 1, rng)), 30 * y, 2, rng, 0.6)
    light = 0.5 + 0.24 * blades + 0.25 * texture(5 * x, 16 * y, 2, rng)
    ground.fill(blend(light, (26, 56, 34), (78, 116, 48), (170, 174, 78)), y - bank(x) + 0.008 * blades)
    for across, down in rng.random((min(round(90 * aspect), 1000), 2)):
        centre = np.array([across * aspect, 1 - down * (0.98 - bank(across * aspect))])
        radius = 0.003 + 0.035 * (centre[1] - 0.8)
        flower = canvas.part(centre[1] - radius, centre[1] + radius, centre[0] - radius, centre[0] + radius)
        distance = np.hypot(flower.x - centre[0], 1.3 * (flower.y - centre[1]))
        flower.fill(_PETALS[rng.integers(len(_PETALS))], radius - distance)
        flower.fill((150, 100, 30), 0.25 * radius - distance)
