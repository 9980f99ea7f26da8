"""Filtering a window of slices in the principal components of its volumes.

Arrays are (volumes, slices, channels, height, width). Variance factors have one entry for all the slices, and
one value for each 4x4 cell. No component is dropped: each is filtered as an image, and keeps what stands out.
"""

import numpy as np

from ..backend import Array, Footprint, Reach, namespace
from ..backend.tables import table
from ..kernels.dct import BLOCK
from ..kernels.matching import GROUP
from ..kernels.mixing import mix
from ..kernels.pyramid import enlarged, halve
from ..kernels.ridge import ridge
from ..kernels.shrink import FACTOR_CELL
from ._multiscale import QUALITIES, clean_planes

WINDOW = 4
"""Slices in a window, and the side of a local patch. Its 64 voxels are one block of the ridge kernel."""

_SCALES = 2  # a third would remove 0.4% more of the noise, and double the halo
_LOCAL_PASSES = {"fast": 0, "balanced": 1, "best": 2}
_PATCH_STEP = 2

# From where to where local sums of what was removed count as signal: in standard deviations of their energy,
# times a factor that allows for an error in the noise's level. They are low, since a false alarm leaves only
# a little noise, and a miss loses an activation. These cost the diffusion phantom 0.1 dB.
_NARROW, _WIDE, _LEVEL_ERROR = (1.0, 3.0), (-0.5, 1.5), 1.1

# Each local pass reaches 16 pixels with its background, and the search for activations reaches 12.
COMPONENTS_FOOTPRINT = QUALITIES["balanced"].footprint(_SCALES).then(Footprint(Reach(2 * 16 + 12)))


def clean_components(
    noisy: Array, basis: np.ndarray, variances: np.ndarray, factors: Array | None, quality: str
) -> Array:
    """Given an orthonormal basis, strongest first, and (scales, slices, channels, 8, 8) noise variances."""
    components, cells = mix(basis, noisy), None
    if factors is not None:
        factors = mix(basis**2, factors)
        cells = factors.repeat(noisy.shape[1], axis=1).reshape(-1, *factors.shape[-2:])
    spectra = np.tile(
        variances[:_SCALES].reshape(len(variances[:_SCALES]), -1, BLOCK, BLOCK), (len(noisy), 1, 1)
    )
    shrinkage = QUALITIES["fast" if quality == "fast" else "balanced"]
    cleaned = clean_planes(components.reshape(-1, *noisy.shape[-2:]), spectra, cells, shrinkage)
    cleaned = cleaned.reshape(noisy.shape)

    # The ridge kernel takes the noise of 64 voxels, and a thin series has fewer.
    level = variances[0].mean(axis=(2, 3)).sum(axis=0) / WINDOW
    local = None if factors is None else factors[:GROUP, 0].mean(axis=0)
    for _ in range(_LOCAL_PASSES[quality]):
        cleaned[:GROUP] = _local_wiener(components[:GROUP], cleaned[:GROUP], level, local)
    return mix(basis.T, cleaned)


def _local_wiener(noisy: Array, guide: Array, variance: np.ndarray, factors: Array | None) -> Array:
    """The Wiener filter across up to `GROUP` components, with the guide's covariance in each 4x4x4 patch.

    A small region holds fewer patterns than the whole does. This is ridge regression, whose group is the same
    patch of each component: those lie side by side in one plane, with their slices interleaved 2x2.
    """
    xp, (count, slices, channels, height, width) = namespace(noisy), noisy.shape
    background = _background(guide)

    def side_by_side(values: Array) -> Array:
        # The kernel subtracts the mean of a group's first block, so that is the weakest, or empty.
        padded = xp.zeros((GROUP, WINDOW, channels, height, width), np.float32)
        padded[::-1][:count, :slices] = values - background
        plane = padded.reshape(GROUP, 2, 2, channels, height, width).transpose(3, 4, 1, 0, 5, 2)
        return xp.ascontiguousarray(plane).reshape(channels, 2 * height, -1)

    y, x = (np.append(np.arange(0, side - WINDOW, _PATCH_STEP), side - WINDOW) for side in (height, width))
    rows, columns = (table(xp, values, np.int32) for values in (y[:, None], x))
    corners = (2 * rows * (2 * GROUP * width) + 2 * columns)[..., None] + xp.arange(
        GROUP, dtype=np.int32
    ) * 2 * width
    local = table(xp, variance[:, None, None], np.float32) * xp.ones(corners.shape[:2], np.float32)
    if factors is not None:
        local *= factors[:, (rows + 1) // FACTOR_CELL, (columns + 1) // FACTOR_CELL]
    plane = ridge(side_by_side(noisy), side_by_side(guide), corners, local, channels)
    padded = plane.reshape(channels, height, 2, GROUP, width, 2).transpose(3, 2, 5, 0, 1, 4)
    return padded.reshape(GROUP, WINDOW, channels, height, width)[::-1][:count, :slices] + background


def _background(values: Array) -> Array:
    """The means of 8x8 blocks, enlarged again."""
    means = halve(halve(halve(values.reshape(-1, *values.shape[-2:]))))
    return enlarged(means, values.shape[-2:], 3).reshape(values.shape)


def with_activations(
    noisy: Array, cleaned: Array, spectra: np.ndarray, correlation: np.ndarray, factors: Array | None
) -> Array:
    """Give back the data where a small region has a course of its own, too weak for any one component.

    There, local sums of what was removed have more energy over the volumes than noise would. That is tested
    at two widths. Where narrow sums are high, all of it goes back; where wide ones are, its smooth part.
    ``spectra`` are the noise's in each channel, and ``correlation`` is that between the slices.
    """
    xp, (volumes, slices, _, height, width) = namespace(noisy), noisy.shape
    expected = np.float32(volumes * correlation[:2, :2].sum())
    if factors is not None:
        cells = factors.mean(axis=0)[0]  # where they change fast they are less sure, so lean to the highest
        expected = expected * enlarged(xp.sqrt(cells * _over_3x3(cells, xp.maximum)), (height, width), 2)

    def evidence(sums: Array, boxes: int, ramp: tuple[float, float]) -> Array:
        """From 0 to 1, for sums over so many 3x3 boxes in turn. Each slice is added to its neighbour."""
        pairs = sums[:, 1:] + sums[:, :-1] if slices > 1 else sums
        variance = table(xp, _variance_of_sums(spectra, boxes)[:, None, None], np.float32)
        energy = (pairs * pairs).sum(axis=0) / (expected * variance + np.float32(1e-30))
        low, high = (_LEVEL_ERROR * chi_squared_quantile(deviations, volumes) for deviations in ramp)
        share = _over_3x3(((energy - low) / (high - low)).clip(0, 1), xp.maximum)
        if slices == 1:
            return share
        share = xp.pad(share, ((1, 1), (0, 0), (0, 0), (0, 0)))
        return xp.maximum(share[1:], share[:-1])

    removed = noisy - cleaned
    narrow = _over_3x3(removed, xp.add)
    wide = _over_3x3(narrow, xp.add)
    whole, smooth = evidence(narrow, 1, _NARROW), evidence(wide, 2, _WIDE)
    return cleaned + whole * removed + (1 - whole) * smooth / np.float32(9) * narrow


def _variance_of_sums(spectra: np.ndarray, boxes: int) -> np.ndarray:
    """In each channel, of noise with these (channels, 8, 8) spectra, after so many sums over 3x3 pixels."""
    # Wide sums are mostly the blocks' means, which no model measures. A separable spectrum would have this.
    spectra = spectra.copy()
    spectra[:, 0, 0] = spectra[:, 0, 1] * spectra[:, 1, 0] / (spectra[:, 1, 1] + 1e-300)
    response = (1 + 2 * np.cos(np.pi * np.arange(BLOCK) / BLOCK)) ** (2 * boxes)
    taps = np.polynomial.polynomial.polypow([1, 1, 1], boxes)
    return response @ spectra @ response * ((taps**2).sum() / response.sum()) ** 2


def chi_squared_quantile(deviations: float, freedom: int) -> float:
    """Of a chi-squared variable over its degrees of freedom, by Wilson and Hilferty's cube root."""
    return float((1 - 2 / (9 * freedom) + deviations * np.sqrt(2 / (9 * freedom))) ** 3)


def _over_3x3(values: Array, join: np.ufunc) -> Array:
    """The sum or the maximum of each pixel's neighbourhood within the plane."""
    rows = values.copy()
    join(rows[..., 1:, :], values[..., :-1, :], out=rows[..., 1:, :])
    join(rows[..., :-1, :], values[..., 1:, :], out=rows[..., :-1, :])
    result = rows.copy()
    join(result[..., 1:], rows[..., :-1], out=result[..., 1:])
    join(result[..., :-1], rows[..., 1:], out=result[..., :-1])
    return result
