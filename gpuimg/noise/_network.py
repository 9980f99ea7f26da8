"""The learned part of the blind estimator: attention pooling over cells. docs/methods.md describes it.

``python -m bench.fit.estimator`` fits the weights by running these same functions on PyTorch's tensors, so
they take the array module as an argument, and allow for batch axes in front.
"""

from typing import Any, NamedTuple

from ..backend import Array
from ..kernels.dct import BLOCK
from ..kernels.product import product
from ._features import Features
from ._weights import Weights

HEADS = 6
"""Each weighs the cells in its own way. Two more pool the finest spectrum and the brightness curve."""

POOLED_UNITS = 48
"""How many of a cell's hidden units the heads pool."""

CELL_VALUES = 4
"""What a cell tells the knots of the curve. The first is its own guess at the noise's log variance."""

FLOOR = 0.002
"""Variances are learned as ``log(variance + FLOOR)``, in units of the typical power, so they can be zero."""

DEEPER_SCALES = 2
"""How many scales a model may have beyond those that the network measures."""

HEAVIEST_TAILS = 4

_LARGEST_LOGIT = 25
_MOST_CELLS = 256  # that the fit has seen at once
_ALLOWANCES = -1.0, 1.2  # the least and greatest logarithm, for Gaussian noise


class Pooled(NamedTuple):
    """Weighted sums over the cells. The last column of `heads`, like `knot_weights`, sums the weights."""

    heads: Array
    spectrum: Array
    knots: Array
    knot_weights: Array


class Estimate(NamedTuple):
    """For each component, at the geometric mean of the curve. All are natural logarithms."""

    variance: Array
    """(scales * 64), with the floor added. Each scale is multiplied so that white noise is level."""
    curve: Array
    caution: Array
    """Like ``variance``, and never above 0: how much less to assume, since this could be detail."""
    bounds: Array
    """The mean of the finest ``variance`` lies between these two four times out of five."""
    remaining: Array
    """The share of the noise's energy that is left after filtering."""
    deeper: Array
    """What one and two further scales would multiply that share by."""
    tails: Array
    """At each scale, the noise's kurtosis over that of Gaussian noise."""


def pool(xp: Any, weights: Weights, cells: Features) -> Pooled:
    """Run the layers that act on each cell, and sum over the cells. This part runs on the device."""
    inputs = xp.concatenate([cells.powers, cells.context], axis=-1)
    # The strongest component shows the detail best, and the weakest the noise.
    shared = product(inputs[..., :1, :, :], weights["strongest"])
    shared = product(inputs[..., -1:, :, :], weights["weakest"], shared)
    hidden = product(inputs, weights["cell1"], shared, rectified=True)
    hidden = product(hidden, weights["cell2"], weights["cell2_bias"], rectified=True)
    usable = product(cells.knots, weights["knot_sum"])
    across = usable.swapaxes(-1, -2)
    image = product(
        product(across, hidden) / product(across, usable), weights["image"], weights["cell3_bias"]
    )
    hidden = product(hidden, weights["cell3"], image, rectified=True)
    outputs = product(hidden, weights["cell4"], product(inputs, weights["cell_skip"]))

    attention = xp.exp(outputs[..., : HEADS + 2].clip(-_LARGEST_LOGIT, _LARGEST_LOGIT)) * usable
    values = xp.concatenate([outputs[..., HEADS + 2 :], hidden[..., :POOLED_UNITS], inputs], axis=-1)
    by_knot = (cells.knots * attention[..., HEADS + 1 :]).swapaxes(-1, -2)
    attention = attention.swapaxes(-1, -2)
    return Pooled(
        product(attention[..., :HEADS, :], values),  # the context ends with a 1, and so do these
        product(attention[..., HEADS : HEADS + 1, :], cells.spectrum),
        product(by_knot, values[..., :CELL_VALUES]),
        product(by_knot, usable),
    )


def conclude(xp: Any, weights: Weights, pooled: Pooled, counts: Array) -> Estimate:
    """From the pooled cells, and how many of them each knot has. This part is small, and runs on the host."""
    heads = pooled.heads[..., :-1] / pooled.heads[..., -1:]
    level = heads[..., 0, :1]
    knots = pooled.knots / (pooled.knot_weights + 1e-30)
    seen = counts / (counts + 0.1)
    curve = (knots[..., 0] - level) * seen
    mass = pooled.knot_weights[..., 0] / pooled.knot_weights.sum(-2)
    spectrum = pooled.spectrum[..., 0, 1:]
    spectrum = xp.log(spectrum / (spectrum.mean(-1)[..., None] + 1e-30) + 1e-4)
    total = counts.sum(-1)[..., None]
    first_input = CELL_VALUES + POOLED_UNITS
    powers = heads[..., :2, first_input : first_input + weights["powers"].shape[0]] - level[..., None]
    inputs = [
        _flat(heads[..., :first_input]),
        _flat(powers @ weights["powers"]),
        heads[..., 0, first_input + weights["powers"].shape[0] :],
        spectrum @ weights["shape"],
        curve,
        _flat(knots[..., 1:] * seen[..., None]),
        xp.log(mass + 1e-4) / 4,
        xp.sqrt(counts / total),
        xp.log(total.clip(None, _MOST_CELLS) / 64),
    ]
    inputs = xp.concatenate(inputs, axis=-1)
    hidden = _relu(inputs @ weights["head1"] + weights["head1_bias"])
    shared = hidden.mean(-2)[..., None, :] @ weights["components"] + weights["head2_bias"]
    hidden = hidden + _relu(_relu(hidden @ weights["head2"] + shared) @ weights["head3"])

    def output(name: str) -> Array:
        return hidden @ weights[name] + weights[f"{name}_bias"]

    # The spectra are smooth, but for what the finest takes from the shape of the pooled one.
    ripple = _sigmoid(xp, output("trust")) * (spectrum @ weights["ripple"])
    variance = level + output("variance") @ weights["smooth"] + output("lines") @ weights["ridges"] + ripple
    curve = _sigmoid(xp, output("curve_trust")) * curve + output("curve")
    curve = curve - (curve * counts).sum(-1)[..., None] / total
    caution = xp.log(_sigmoid(xp, output("caution"))) @ weights["smooth"]
    mean = xp.log(xp.exp(variance[..., : BLOCK**2]).mean(-1))[..., None]
    bounds, remaining = mean + output("bounds"), output("remaining")[..., 0]
    return Estimate(variance, curve, caution, bounds, remaining, output("deeper"), output("tails"))


def allowance(xp: Any, weights: Weights, variance: Array, tails: Array) -> Array:
    """The logarithm of the multiple of each variance that filters best.

    It depends on the noise alone, not on the picture, so that a model serves other pictures as well.
    """
    level = variance[..., : BLOCK**2].mean(-1)[..., None]
    shape = (variance - level) @ weights["unsmooth"]
    relative = xp.concatenate([shape, shape[..., :1, :] - shape, level[..., :1, :] - level], axis=-1)
    tails = tails.clip(0, HEAVIEST_TAILS)
    hidden = _relu(
        xp.concatenate([relative, tails], axis=-1) @ weights["allowance1"] + weights["allowance1_bias"]
    )
    share = _sigmoid(xp, hidden @ weights["allowance2"] + weights["allowance2_bias"])
    least, greatest = _ALLOWANCES
    return (least + (greatest - least) * share + tails @ weights["outliers"]) @ weights["smooth"]


def _relu(values: Array) -> Array:
    return values.clip(0, None)


def _sigmoid(xp: Any, values: Array) -> Array:
    return 1 / (1 + xp.exp(-values.clip(-_LARGEST_LOGIT, _LARGEST_LOGIT)))


def _flat(values: Array) -> Array:
    return values.reshape(*values.shape[:-2], -1)
