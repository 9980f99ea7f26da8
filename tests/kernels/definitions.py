"""The DCT kernels as they are defined: one block at a time, in float64, on SciPy's transform."""

import itertools

import numpy as np
from scipy.fft import dct, dctn, idctn

# Float32 may decide either way about a coefficient that lies within this share of its threshold.
DOUBT = 2e-5

BASIS = dct(np.eye(8), axis=0, norm="ortho")


def block_dct(plane, inverse=False):
    """Blocks at the far edges may be smaller than 8x8."""
    out = np.empty(plane.shape)
    for y, x in itertools.product(range(0, plane.shape[0], 8), range(0, plane.shape[1], 8)):
        block = plane[y : y + 8, x : x + 8].astype(float)
        out[y : y + 8, x : x + 8] = (idctn if inverse else dctn)(block, norm="ortho")
    return out


def block_power(plane, step):
    rows, columns = (range(0, length - 7, step) for length in plane.shape)
    out = np.empty((64, len(rows), len(columns)))
    for y, x in itertools.product(rows, columns):
        block = plane[y : y + 8, x : x + 8].astype(float)
        out[:, y // step, x // step] = (BASIS @ block @ BASIS.T).ravel() ** 2
        out[0, y // step, x // step] = block.mean()
    return out


def threshold(plane, power, step=1):
    starts = [{*range(0, n - 7, step), n - 8} for n in plane.shape]
    return _filtered(plane, power, None, None, itertools.product(*starts), weighted=False)


def shrink(plane, power, guide, gain, stagger):
    """Blocks may hang three mirrored rows over the top and the bottom."""
    plane, guide = (None if a is None else np.vstack([a[3::-1], a, a[:-5:-1]]) for a in (plane, guide))
    gain = None if gain is None else np.vstack([gain[:1], gain])
    everywhere = itertools.product(range(1, len(plane) - 8), range(plane.shape[1] - 7))
    corners = [(y, x) for y, x in everywhere if x % 4 == stagger[y % 4]]
    with np.errstate(invalid="ignore"):
        return _filtered(plane, power, guide, gain, corners, weighted=True)[4:-4]


def _filtered(plane, power, guide, gain, corners, weighted):
    """NaN at the pixels that rounding may decide."""
    sums, weights = np.zeros(plane.shape), np.zeros(plane.shape)
    for y, x in corners:
        where = np.s_[y : y + 8, x : x + 8]
        coefficients = BASIS @ plane[where] @ BASIS.T
        limit = power * (1 if gain is None else gain[y // 4, x // 4])
        if guide is None:
            factors = np.where(coefficients**2 > limit, 1.0, 0.0)
            factors[abs(coefficients**2 - limit) < DOUBT * limit] = np.nan
        else:
            signal = (BASIS @ guide[where] @ BASIS.T) ** 2
            factors = signal / (signal + limit)
        factors[0, 0] = 1
        weight = 1 / (factors**2).sum() if weighted else 1
        sums[where] += weight * BASIS.T @ (coefficients * factors) @ BASIS
        weights[where] += weight
    return sums / weights


def assert_matches(result, defined, tolerance):
    """At every pixel that the definition is sure of, which must be most."""
    sure = ~np.isnan(defined)
    assert result.shape == defined.shape
    assert sure.mean() > 0.7
    assert np.isfinite(result).all()
    np.testing.assert_allclose(result[sure], defined[sure], rtol=0, atol=tolerance)


def halve(plane):
    out = np.empty([(length + 1) // 2 for length in plane.shape])
    for y, x in np.ndindex(out.shape):
        out[y, x] = plane[2 * y : 2 * y + 2, 2 * x : 2 * x + 2].mean(dtype=float)
    return out


def doubled(coarse, shape):
    """Linear between the centres of the cells, and level beyond the outermost."""

    def stretch(line, length):
        return np.interp(np.arange(length), 2 * np.arange(len(line)) + 0.5, line)

    return np.apply_along_axis(stretch, 1, np.apply_along_axis(stretch, 0, coarse, shape[0]), shape[1])
