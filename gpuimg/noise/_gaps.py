"""Filling the gaps in some bands of a pixel from its other bands."""

import numpy as np

from ..backend import Array, namespace, to_host

_ROUNDS = 4
_PIXELS_A_BAND = 8  # at least, for a regression
_RIDGE = 1e-6  # of each band's variance, for bands that are flat or copies of others


def fill_from_bands(data: Array, valid: Array) -> Array:
    """Refine (bands, ...) data whose gaps were filled from neighbours, by regression on the other bands.

    A neighbour misses by as much as the scene has detail, which between bands would pass for noise. Each
    round moves a gap half way, since a pixel may have several that all move at once.
    """
    xp, count = namespace(data), len(data)
    pixels, gaps = data.reshape(count, -1), ~valid.reshape(count, -1)
    live = np.flatnonzero(to_host(gaps.mean(axis=1)) < 1)
    used = xp.flatnonzero(2 * gaps[xp.asarray(live)].sum(axis=0) < len(live))
    if len(used) < _PIXELS_A_BAND * count:
        return data
    values, gaps = pixels[:, used], gaps[:, used]
    if not bool(gaps[xp.asarray(live)].any()):
        return data
    for _ in range(_ROUNDS):
        centred = values - values.mean(axis=1, keepdims=True)
        covariance = to_host(centred.astype(np.float64) @ centred.T.astype(np.float64))
        precision = np.linalg.inv(covariance + np.diag(_RIDGE * covariance.diagonal() + 1e-30))
        values -= (
            np.float32(0.5)
            * gaps
            * (xp.asarray((precision / precision.diagonal()[:, None]).astype(np.float32)) @ centred)
        )
    pixels = pixels.copy()
    pixels[:, used] = values
    return pixels.reshape(data.shape)
