"""Simple images with a known truth: those of the papers, and relatives of them."""

from collections.abc import Sequence

import numpy as np

from ..backend.options import non_negative, non_negative_array, one_of, whole_number
from ._canvas import checked_shape, texture
from ._noises import Seed

_WHITE = 255
_BAR_WIDTHS = (3, 5, 8)


def two_blobs(shape: tuple[int, int] = (128, 128), *, width: float = 8, separation: float = 32) -> np.ndarray:
    """Two Gaussian blobs side by side on black: Slobodyanuk and Shapovalov's test of resolution.

    Parameters
    ----------
    shape : (int, int)
    width : float
        Each blob's standard deviation, in pixels.
    separation : float
        The distance between their centres, which lie either side of pixel ``(height // 2, width // 2)``.

    Returns
    -------
    numpy.ndarray
        float64, with a maximum of 255.

    Examples
    --------
    >>> float(two_blobs()[64, 48])
    255.0
    """
    rows, columns = checked_shape(shape)
    if non_negative("width", width) == 0:
        raise ValueError("width must be above zero")
    y, x = np.ogrid[-(rows // 2) : rows - rows // 2, -(columns // 2) : columns - columns // 2]
    half = non_negative("separation", separation) / 2
    exponent = np.logaddexp(*(-((x - centre) ** 2 + y**2) / (2 * width**2) for centre in (-half, half)))
    return _WHITE * np.exp(exponent - exponent.max())


def square(shape: tuple[int, int] = (256, 256), *, outline: int | None = None) -> np.ndarray:
    """A black square, or its outline, on white: the two figures of Marchuk, Voronin and Sherstobitov.

    Parameters
    ----------
    shape : (int, int)
        The square's side is half of the shorter one.
    outline : int, optional
        The line's width in pixels. By default the square is filled.

    Returns
    -------
    numpy.ndarray
        uint8, of 0 and 255.

    Examples
    --------
    >>> square((8, 8), outline=1)[3]
    array([255, 255,   0, 255, 255,   0, 255, 255], dtype=uint8)
    """
    height, width = checked_shape(shape)
    side = min(height, width) // 2
    image = np.full((height, width), _WHITE, np.uint8)
    inside = image[(height - side) // 2 :, (width - side) // 2 :][:side, :side]
    inside[...] = 0
    if outline is not None:
        line = whole_number("outline", outline, 1)
        inside[line:-line, line:-line] = _WHITE
    return image


def phantom(
    shape: tuple[int, int] = (490, 640),
    *,
    levels: Sequence[float] = (0, 1.0, 1.3),
    pattern: str = "shapes",
    proportions: Sequence[float] | None = None,
    rng: Seed = 0,
) -> np.ndarray:
    """An image of a few brightness levels. The default size and levels are those of Likhachov's paper.

    Parameters
    ----------
    shape : (int, int)
    levels : sequence of float
    pattern : {"shapes", "islands", "bars"}
        Upright bands that carry discs, rings and tilted boxes; regions with winding borders; or bands that
        carry bars and dots 3, 5 and 8 pixels wide.
    proportions : sequence of float, optional
        The levels' relative areas, equal by default. Islands have them exactly; otherwise they are the
        bands' widths.
    rng : int or numpy.random.Generator

    Returns
    -------
    numpy.ndarray
        float64. For rising levels, the true labels are ``np.searchsorted(levels, image)``.

    Examples
    --------
    >>> np.unique(phantom(pattern="islands", proportions=(10, 9, 1)), return_counts=True)
    (array([0. , 1. , 1.3]), array([156800, 141120,  15680]))
    """
    values = np.asarray(levels, np.float64)
    if values.ndim != 1 or len(values) < 2 or not np.isfinite(values).all():
        raise ValueError(f"levels must be two or more finite numbers; got {levels!r}")
    draw = _PATTERNS[one_of("pattern", pattern, _PATTERNS)]
    areas = checked_proportions(proportions, len(values))
    return values[draw(checked_shape(shape), areas, np.random.default_rng(rng))]


def checked_proportions(proportions: Sequence[float] | None, count: int) -> np.ndarray:
    """The levels' shares of the area, which sum to one."""
    areas = np.ones(count) if proportions is None else non_negative_array("proportions", proportions)
    if areas.shape != (count,) or not areas.all():
        raise ValueError(
            f"proportions must be {count} numbers above zero, one per level; got {proportions!r}"
        )
    return areas / areas.sum()


def _bands(shape: tuple[int, int], areas: np.ndarray) -> np.ndarray:
    return np.tile(np.searchsorted(areas.cumsum(), (np.arange(shape[1]) + 0.5) / shape[1]), (shape[0], 1))


def _shapes(shape: tuple[int, int], areas: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    labels = _bands(shape, areas)
    y, x = np.ogrid[: shape[0], : shape[1]]
    for index, radius in enumerate(np.geomspace(0.15, 0.015, 24) * min(shape)):
        row, column = rng.integers(shape)
        offset = ((x - column) + 1j * (y - row)) * np.exp(1j * rng.uniform(0, np.pi)) / radius
        if index % 3 == 0:
            inside = abs(offset) < 1
        elif index % 3 == 1:
            inside = abs(abs(offset) - 0.8) < 0.2
        else:
            inside = (abs(offset.real) < 1) & (abs(offset.imag) < 0.5)
        labels[inside] = (labels[row, column] + rng.integers(1, len(areas))) % len(areas)
    return labels


def _islands(shape: tuple[int, int], areas: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    y, x = np.ogrid[: shape[0], : shape[1]]
    labels = np.zeros(shape, int)
    for label, area in enumerate(areas[1:], 1):  # each level takes the high ground of its own terrain
        terrain = texture(5 * x / max(shape), 5 * y / max(shape), 3, rng, 0.4)
        highest = np.argsort(np.where(labels == 0, -terrain, np.inf), axis=None)
        labels.flat[highest[: round(area * labels.size)]] = label
    return labels


def _bars(shape: tuple[int, int], areas: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    labels = _bands(shape, areas)
    y, x = np.ogrid[: shape[0], : shape[1]]
    for index, row in enumerate(range(20, shape[0] - 20, 60)):
        width = _BAR_WIDTHS[index % len(_BAR_WIDTHS)]
        down, across = y - row - rng.integers(8), (x + rng.integers(80)) % 80
        bar = (down >= 0) & (down < width) & (across < 40)
        dot = (down >= 0) & (down < width) & (across >= 48) & (across < 48 + width)
        post = (down >= 0) & (down < 30) & (across >= 64) & (across < 64 + width)
        labels = (labels + (bar | dot | post) * (1 + index % (len(areas) - 1))) % len(areas)
    return labels


_PATTERNS = {"shapes": _shapes, "islands": _islands, "bars": _bars}
