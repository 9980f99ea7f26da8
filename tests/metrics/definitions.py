"""The measures as their papers define them: one window at a time, in float64, on one plane."""

from itertools import product

import numpy as np
from scipy.fft import dctn

UNIFORM = np.full(8, 1 / 8)
GAUSSIAN = np.exp(-(np.arange(-5, 6) ** 2) / 4.5)
GAUSSIAN /= GAUSSIAN.sum()

JPEG = np.array(
    """16 11 10 16 24 40 51 61      12 12 14 19 26 58 60 55     14 13 16 24 40 57 69 56
    14 17 22 29 51 87 80 62         18 22 37 56 68 109 103 77   24 35 55 64 81 104 113 92
    49 64 78 87 103 121 120 101     72 92 95 98 112 100 103 99""".split(),  # noqa: SIM905
    float,
).reshape(8, 8)


def each_window(measure, planes, size, step=1):
    """``measure`` of the planes' windows at every position inside them."""
    planes = [np.asarray(plane, np.float64) for plane in planes]
    tops, lefts = (range(0, length - size + 1, step) for length in planes[0].shape)
    return np.array(
        [[measure(*(plane[y : y + size, x : x + size] for plane in planes)) for x in lefts] for y in tops]
    )


def mirrored(plane, size):
    return np.pad(np.asarray(plane, np.float64), (size // 2, (size - 1) // 2), mode="reflect")


def local_variance(plane, size=5, variance=np.var):
    return each_window(variance, [mirrored(plane, size)], size)


def informativity(plane, k=1.5):
    def squared_error(window):
        total = weights = 0
        for y, x in set(product((1, 2, 3), repeat=2)) - {(2, 2)}:
            squares = (window[y - 1 : y + 2, x - 1 : x + 2] - window[1:4, 1:4]) ** 2
            squares[1, 1] = squares[3 - y, 3 - x] = 0  # the pairs that hold the pixel itself
            weight = 7 / squares.sum() if squares.any() else 1
            total, weights = total + weight * window[y, x], weights + weight
        return (window[2, 2] - total / weights) ** 2

    errors = each_window(squared_error, [mirrored(plane, 5)], 5)
    return np.maximum(local_variance(plane) - k * each_window(np.mean, [mirrored(errors, 5)], 5), 0)


def _moments(x, y, taps):
    weights = np.outer(taps, taps)
    mx, my = (weights * x).sum(), (weights * y).sum()
    return mx, my, *((weights * a * b).sum() for a, b in ((x - mx,) * 2, (y - my,) * 2, (x - mx, y - my)))


def uiqi_map(reference, image):
    def index(x, y):
        mx, my, vx, vy, covariance = _moments(x, y, UNIFORM)
        if np.ptp(x) == np.ptp(y) == 0:
            return 2 * mx * my / (mx**2 + my**2) if mx or my else 1.0
        return 4 * covariance * mx * my / ((vx + vy) * (mx**2 + my**2))

    return each_window(index, [reference, image], 8)


def ssim_map(reference, image, data_range=255):
    c1, c2 = (0.01 * data_range) ** 2, (0.03 * data_range) ** 2

    def index(x, y):
        mx, my, vx, vy, covariance = _moments(x, y, GAUSSIAN)
        return (2 * mx * my + c1) * (2 * covariance + c2) / ((mx**2 + my**2 + c1) * (vx + vy + c2))

    return each_window(index, [reference, image], 11)


def hvs_errors(reference, image, masked):
    sensitivity, masking = (25.73509 / JPEG).round(6), ((10 / JPEG) ** 2).round(6)

    def spread(pixels):
        return pixels.size * pixels.var(ddof=1)

    def mask(block):
        energy = (masking * dctn(block, norm="ortho") ** 2).ravel()[1:].sum()
        quadrants = sum(spread(block[y : y + 4, x : x + 4]) for y in (0, 4) for x in (0, 4))
        return np.sqrt(energy * quadrants / spread(block)) / 32 if np.ptp(block) else 0

    def error(x, y):
        errors = abs(dctn(x, norm="ortho") - dctn(y, norm="ortho"))
        if masked:
            errors.flat[1:] = np.maximum(errors - max(mask(x), mask(y)) / masking, 0).flat[1:]
        return np.mean((sensitivity * errors) ** 2)

    return each_window(error, [reference, image], 8, 8)


def metric(name, reference, image):
    """A metric of two images with a range of 255, pooled over the last axis if there are three."""
    scores = {
        "mse": lambda x, y: (x - y) ** 2,
        "psnr": lambda x, y: (x - y) ** 2,
        "psnr_hvs": lambda x, y: hvs_errors(x, y, False),
        "psnr_hvs_m": lambda x, y: hvs_errors(x, y, True),
        "ssim": ssim_map,
        "uiqi": uiqi_map,
    }[name]
    planes = (np.atleast_3d(pixels).astype(np.float64).transpose(2, 0, 1) for pixels in (reference, image))
    mean = np.nanmean(list(map(scores, *planes)))
    return 10 * np.log10(255**2 / mean) if name.startswith("psnr") else mean
