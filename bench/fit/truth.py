"""What the estimator sees of a case, what it should find, and what each other answer would cost."""

from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from gpuimg import NoiseModel
from gpuimg.backend import open_batch
from gpuimg.filters._multiscale import wiener
from gpuimg.kernels.dct import BLOCK
from gpuimg.kernels.factors import interpolate, over_blocks
from gpuimg.kernels.power import block_power
from gpuimg.kernels.pyramid import halve, replace_coarse
from gpuimg.noise._batch import SampleBatch
from gpuimg.noise._brightness import knot_weights, tabulate
from gpuimg.noise._channels import brightness_weights, find_components, mix, rough_levels
from gpuimg.noise._curve import Curve
from gpuimg.noise._features import Description, describe, usable_cells
from gpuimg.noise._json import SCALES, Parts
from gpuimg.noise._network import DEEPER_SCALES, FLOOR, HEAVIEST_TAILS
from gpuimg.noise._sample import Sample, read_patches
from gpuimg.noise._survey import survey
from gpuimg.noise._weights import with_coarser_scales

from .cases import Case

RISK_STEP, RISK_START, RISK_POINTS = 0.5, -5.0, 28
"""The risk is tabulated at these logarithms of the assumed variance over the true one."""

# The filter is run at these, and its error is interpolated between them. The first stands for no filter.
_TRIALS = -6, -2.2, -1, -0.2, 0.6, 1.5, 2.8, 5, 9
_USUAL_ALLOWANCE = 1.2
_LEAST_FACTOR = 0.5  # of the mean one: darker parts are not raised further when the spectra are measured


class _Level(NamedTuple):
    """Of the pyramid. The curve's factor is given for each 4x4 cell."""

    noisy: np.ndarray
    clean: np.ndarray
    factor: np.ndarray


class Example(NamedTuple):
    """Each field but the last has the components as its first axis. Variances are in the typical power."""

    powers: np.ndarray
    magnitudes: np.ndarray
    """The roots of the spectrum, which fit in 16 bits."""
    context: np.ndarray
    knots: np.ndarray
    variance: np.ndarray
    curve: np.ndarray
    blocks: np.ndarray
    """How many each knot of the true curve was measured on."""
    remaining: np.ndarray
    """With the usual number of scales, and with each further one."""
    tails: np.ndarray
    risk: np.ndarray
    """(components, coefficients, points): shares of the error that is left at the true variance."""
    offsets: np.ndarray
    """Of the risk's points; and the share of the error that no variance changes."""


def true_power(noise: np.ndarray, mixing: np.ndarray, scales: int) -> np.ndarray:
    """The (scales, channels, 64) spectra of a (height, width, channels) field of noise."""
    planes, spectra = mix(mixing, noise.transpose(2, 0, 1).astype(np.float32)), []
    for scale in range(scales):
        spectra.append(_mean_power(planes, max(BLOCK >> scale, 1)))
        planes = halve(planes)
    return np.array(spectra)


class _Truth(NamedTuple):
    """A case's noise, in the components that the estimator chooses and in units of their typical power."""

    sample: Sample
    mixing: np.ndarray
    description: Description
    finest: _Level
    curve: np.ndarray
    blocks: np.ndarray
    variance: np.ndarray
    tails: np.ndarray


def _truth_of(case: Case, seen: int) -> _Truth | None:
    with open_batch(case.noisy[:seen, :seen], -1) as stack:
        sample = read_patches(list(stack))
    cells, covariance = survey(SampleBatch.of(sample))
    (mixing,), _, (varying,) = find_components(covariance, rough_levels(cells))
    if usable_cells(cells, mixing[None, :varying]).sum() < 2:
        return None
    description = describe(sample.data[None], cells, mixing[None, :varying])
    to_components = mixing[:varying] / np.sqrt(description.typical_power[0]) / sample.scale
    noisy, clean = (
        mix(to_components, (image - sample.centre).astype("f4").transpose(2, 0, 1)) for image in case[1:3]
    )
    noise = mix(to_components, (case.noise - case.noise.mean(axis=(0, 1))).transpose(2, 0, 1))
    factor, curve, blocks = _true_curve(case, noise, sample, mixing[:varying], description)
    finest = _Level(noisy, clean, factor)
    return _Truth(sample, mixing, description, finest, curve, blocks, *_true_spectra(noise, factor))


def true_model(noisy: np.ndarray, clean: np.ndarray) -> NoiseModel:
    """What the estimator should find in a square image whose side is a multiple of 32."""
    sample, mixing, description, _, curve, _, variance, _ = _truth_of(
        Case("", noisy, clean, noisy - clean), len(noisy)
    )
    (knots,), (factors,) = tabulate(description.axis, np.log(curve)[None], description.highest)
    brightness = knots * sample.scale + brightness_weights(mixing) @ sample.centre[:, None]
    variance = (variance * description.typical_power).reshape(SCALES, -1, BLOCK, BLOCK)
    allowance = np.full_like(variance, _USUAL_ALLOWANCE)
    return NoiseModel(Parts(mixing, sample.scale, variance, Curve(brightness, factors), allowance))


def example_of(case: Case, seen: int, rng: np.random.Generator) -> Example | None:
    """The estimator sees ``seen`` pixels a side of the case. None if it would not ask the network."""
    if (truth := _truth_of(case, seen)) is None:
        return None
    sample, mixing, description, finest, curve, blocks, variance, tails = truth
    varying, typical = len(curve), description.typical_power[0]
    levels = [finest]
    while len(levels) < SCALES + DEEPER_SCALES and len(levels[-1].noisy.T) >= 2 * BLOCK:
        levels.append(_Level._make(map(halve, levels[-1])))
    remaining = np.ones((varying, 1 + DEEPER_SCALES)) if case.kind == "none" else _remaining(levels, variance)

    white = 0.25 ** np.arange(SCALES)[:, None, None]
    offset = RISK_START + rng.uniform(0, RISK_STEP)  # so that the best variance is not drawn to a point
    risk, fixed = _risk(levels, variance + FLOOR * white, offset)
    variance = np.log(variance / white + FLOOR).swapaxes(0, 1)
    in_pixels = (np.linalg.inv(mixing)[:, :varying] ** 2).mean(axis=0) * typical[:, 0]
    risk, fixed = risk * in_pixels[:, None, None], fixed @ in_pixels
    if case.kind == "none":  # a change of less than a third of a grey level is none
        fixed = min(0.1 * (np.ptp(sample.data) / 255) ** 2, 0.02 * in_pixels.sum())
    total = fixed + risk[..., round(-RISK_START / RISK_STEP)].sum()
    powers, spectrum, context, knots = (values[0] for values in description.features)
    halves = [
        np.clip(values, -6e4, 6e4).astype("f2") for values in (powers, np.sqrt(spectrum), context, knots)
    ]
    labels = [variance.reshape(varying, -1), np.log(curve), blocks, np.log(remaining), tails]
    risk = np.minimum(risk * (1024 / total), 6e4).astype("f2")
    return Example(
        *halves, *(values.astype("f4") for values in labels), risk, np.float32([offset, fixed / total])
    )


def _true_spectra(noise: np.ndarray, factor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The (scales, components, 64) variances where the factor is 1, and the (components, scales) tails."""
    factor = _spread(halve(factor), 2)
    weight = 1 / np.maximum(factor, _LEAST_FACTOR * factor.mean(axis=(1, 2), keepdims=True))
    planes = noise * np.sqrt(_spread(weight, 4) / (factor * weight).mean(axis=(1, 2), keepdims=True))
    spectra, tails = true_power(planes.transpose(1, 2, 0), np.eye(len(planes)), SCALES), []
    for _ in range(SCALES):
        squares = planes.astype(float) ** 2
        tails.append(
            np.log((squares**2).mean(axis=(1, 2)) / (3 * squares.mean(axis=(1, 2)) ** 2 + 1e-12) + 1e-9)
        )
        planes = halve(planes)
    return spectra.astype(float), np.clip(tails, 0, HEAVIEST_TAILS).T


def _true_curve(
    case: Case, noise: np.ndarray, sample: Sample, mixing: np.ndarray, description: Description
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The curve's factor at each 4x4 cell and of each knot, and the knots' numbers of blocks."""
    pixels = ((case.noisy - sample.centre) / sample.scale).astype("f4").transpose(2, 0, 1)
    brightness = halve(halve(mix(brightness_weights(mixing), pixels)))

    def shares(planes: np.ndarray) -> np.ndarray:
        return knot_weights(description.axis.position(planes.reshape(len(planes), -1))[0])

    power = block_power(noise[:, None], BLOCK)[:, 1:].mean(axis=1).reshape(len(noise), -1)
    varies = block_power(pixels[:, None], BLOCK)[:, 1:].any(axis=(0, 1)).ravel()
    floor = 0.02 * np.median(power[:, varies] if varies.any() else power, axis=1, keepdims=True) + 1e-12
    of_blocks = shares(halve(brightness))
    blocks = of_blocks.sum(axis=1)
    sums = np.einsum("cnk,cn->ck", of_blocks, power)
    curve = np.log(np.maximum(sums / (blocks + 1e-9), floor))
    for row, counts in zip(curve, blocks, strict=True):
        row[:] = np.interp(np.arange(len(row)), np.flatnonzero(counts > 0.05), row[counts > 0.05])
    curve -= np.average(curve, axis=1, weights=description.knots[0].sum(axis=1), keepdims=True)
    (knots,), (factors,) = tabulate(description.axis, curve[None], description.highest)
    return interpolate(brightness, knots, factors), np.exp(curve), blocks


def _spread(cells: np.ndarray, factor: int) -> np.ndarray:
    return cells.repeat(factor, axis=1).repeat(factor, axis=2)


def _cleaned(planes: np.ndarray, variance: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """One level of the pyramid, by the balanced filter, given (components, 64) variances."""
    return wiener(planes, variance.reshape(-1, BLOCK, BLOCK), over_blocks(factor))


def _remaining(levels: list[_Level], variance: np.ndarray) -> np.ndarray:
    """(components, 1 + `DEEPER_SCALES`): the share of the error that is left, by the number of scales."""
    spectra = with_coarser_scales(
        _USUAL_ALLOWANCE * variance.reshape(SCALES, -1, BLOCK, BLOCK), DEEPER_SCALES
    )
    cleaned = [_cleaned(at.noisy, spectrum, at.factor) for at, spectrum in zip(levels, spectra, strict=False)]
    results = [
        reduce(lambda coarse, fine: replace_coarse(fine.copy(), coarse), cleaned[:count][::-1])
        for count in range(SCALES, SCALES + DEEPER_SCALES + 1)
    ]
    before, *after = (
        ((x - levels[0].clean) ** 2).mean(axis=(1, 2)) + 1e-9 for x in (levels[0].noisy, *results)
    )
    return np.transpose(after / before)


def _risk(levels: list[_Level], variance: np.ndarray, offset: float) -> tuple[np.ndarray, np.ndarray]:
    """The filter's squared error a pixel in each coefficient, at each point, for (scales, n, 64) variances.

    Also the error in the coarsest blocks' means, which no filter touches.
    """
    tables, passed, points = [], np.ones(BLOCK**2), offset + RISK_STEP * np.arange(RISK_POINTS)
    for scale, (noisy, clean, factor) in enumerate(levels[:SCALES]):
        results = [_cleaned(noisy, variance[scale] * np.exp(trial), factor) for trial in _TRIALS[1:]]
        errors = np.array([_mean_power(result - clean) for result in (noisy, *results)])
        table = np.exp(PchipInterpolator(_TRIALS, np.log(errors + 1e-12))(points)).transpose(1, 2, 0)
        share = passed * (1 - _passed_down(1) * (scale < SCALES - 1)) * (np.arange(BLOCK**2) > 0)
        tables.append(table * share[:, None] / BLOCK**2)
        passed = _passed_down(0.5) * (_passed_down(0.25) if scale else 1)
    return np.concatenate(tables, axis=1), errors[0, :, 0] / BLOCK**2


def _passed_down(zoom: float) -> np.ndarray:
    """How much of each coefficient, at ``zoom`` times its frequency, the next coarser scale supplies."""
    response = np.cos(np.pi * zoom * np.arange(BLOCK) / (2 * BLOCK)) ** 4
    return np.outer(response, response).ravel()


def _mean_power(planes: np.ndarray, step: int = BLOCK) -> np.ndarray:
    """(planes, 64), over the blocks that start every ``step`` pixels."""
    power = block_power(planes[:, None], step)
    power[:, 0] = (BLOCK * power[:, 0]) ** 2
    return power.mean(axis=(2, 3, 4))
