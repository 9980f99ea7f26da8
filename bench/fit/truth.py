"""What the estimator sees of a case, what it should find, and what each other answer would cost."""

from typing import NamedTuple

import numpy as np

from gpuimg.backend import open_stack
from gpuimg.filters._multiscale import QUALITIES, clean_planes
from gpuimg.kernels.dct import BLOCK, block_dct
from gpuimg.kernels.power import block_power
from gpuimg.kernels.pyramid import halve
from gpuimg.noise._channels import brightness_weights, decorrelate, mix, rough_levels
from gpuimg.noise._curve import knot_weights
from gpuimg.noise._features import Description, describe
from gpuimg.noise._json import SCALES
from gpuimg.noise._network import SLACK
from gpuimg.noise._sample import Sample, read_patches
from gpuimg.noise._survey import survey

from .cases import Case

RISK_STEP, RISK_START, RISK_POINTS = 0.5, -5.0, 28
"""The risk is tabulated at these logarithms of the assumed variance over the true one."""

_BIN_START, _BINS = -8.0, 48

# A model of the filter, coefficient by coefficient: a Wiener factor times a soft threshold. Since overlapping
# blocks and the guide average much of the noise away, it decides on a value with only this share of it.
# With these two constants, the variances that are best for the model are also about best for the filter.
_NOISE_IN_GUIDE, _THRESHOLD = 0.15, 0.28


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
    risk: np.ndarray
    """(components, coefficients, points): shares of the error that is left at the true variance."""
    offsets: np.ndarray
    """Of the risk's points; and the share of the error that no variance changes."""


def true_power(noise: np.ndarray, mixing: np.ndarray, scales: int) -> np.ndarray:
    """The (scales, channels, 64) spectra of a (height, width, channels) field of noise."""
    planes, spectra = mix(mixing, noise.transpose(2, 0, 1).astype(np.float32)), []
    for scale in range(scales):
        power = block_power(planes[:, None], (8, 4, 2)[scale])
        power[:, 0] = (BLOCK * power[:, 0]) ** 2
        spectra.append(power.mean(axis=(2, 3, 4)))
        planes = halve(planes)
    return np.array(spectra)


def example_of(case: Case, seen: int, rng: np.random.Generator) -> Example | None:
    """The estimator sees ``seen`` pixels a side of the case. None if it would not ask the network."""
    with open_stack(case.noisy[:seen, :seen], -1) as stack:
        sample = read_patches(list(stack))
    cells = survey(sample)
    mixing, _, varying = decorrelate(sample.data, rough_levels(cells))
    description = describe(sample, cells, mixing[:varying])
    if description is None or description.position.shape[1] < 2:
        return None
    to_components = mixing[:varying] / np.sqrt(description.typical_power)[:, None] / sample.scale
    noisy, clean = (
        mix(to_components, (image - sample.centre).astype("f4").transpose(2, 0, 1)) for image in case[1:3]
    )
    noise = mix(to_components, (case.noise - case.noise.mean(axis=(0, 1))).transpose(2, 0, 1))
    gain, curve, blocks = _true_curve(case, noise, sample, mixing[:varying], description)
    levelled = (noise / np.sqrt(_spread(gain, 4))).transpose(1, 2, 0)
    variance = true_power(levelled, np.eye(varying), SCALES)

    remaining = np.ones(varying)
    if case.kind != "none":
        spectra = 1.2 * variance.reshape(SCALES, varying, BLOCK, BLOCK)
        error = clean_planes(noisy, spectra, gain, QUALITIES["balanced"]) - clean
        remaining = ((error**2).mean(axis=(1, 2)) + 1e-9) / (((noisy - clean) ** 2).mean(axis=(1, 2)) + 1e-9)
    variance = np.log((variance * 4.0 ** np.arange(SCALES)[:, None, None]).swapaxes(0, 1) + SLACK)

    offset = RISK_START + rng.uniform(0, RISK_STEP)  # so that the best variance is not drawn to a point
    risk, fixed = _risk(noisy, clean, gain, variance + offset)
    in_pixels = (np.linalg.inv(mixing)[:, :varying] ** 2).mean(axis=0) * description.typical_power
    risk, fixed = risk * in_pixels[:, None, None], fixed @ in_pixels
    if case.kind == "none":  # a change of less than a third of a grey level is none
        fixed = min(0.1 * (np.ptp(sample.data) / 255) ** 2, 0.02 * in_pixels.sum())
    total = fixed + risk[..., round(-RISK_START / RISK_STEP)].sum()
    powers, spectrum, context, knots = description.features
    halves = [
        np.clip(values, -6e4, 6e4).astype("f2") for values in (powers, np.sqrt(spectrum), context, knots)
    ]
    labels = [variance.reshape(varying, -1), np.log(curve), blocks, np.log(remaining)]
    risk = np.minimum(risk * (1024 / total), 6e4).astype("f2")
    return Example(
        *halves, *(values.astype("f4") for values in labels), risk, np.float32([offset, fixed / total])
    )


def _true_curve(
    case: Case, noise: np.ndarray, sample: Sample, mixing: np.ndarray, description: Description
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The gain of each 4x4 cell and of each knot, and the knots' numbers of blocks."""
    pixels = ((case.noisy - sample.centre) / sample.scale).astype("f4").transpose(2, 0, 1)
    brightness = halve(halve(mix(brightness_weights(mixing), pixels)))

    def shares(planes: np.ndarray) -> np.ndarray:
        return knot_weights(description.axis.position(planes.reshape(len(planes), -1)))

    power = block_power(noise[:, None], BLOCK)[:, 1:].mean(axis=1).reshape(len(noise), -1)
    varies = block_power(pixels[:, None], BLOCK)[:, 1:].any(axis=(0, 1)).ravel()
    floor = 0.02 * np.median(power[:, varies] if varies.any() else power, axis=1, keepdims=True) + 1e-12
    of_blocks = shares(halve(brightness))
    blocks = of_blocks.sum(axis=1)
    sums = np.einsum("cnk,cn->ck", of_blocks, power)
    curve = np.log(np.maximum(sums / (blocks + 1e-9), floor))
    for row, counts in zip(curve, blocks, strict=True):
        row[:] = np.interp(np.arange(len(row)), np.flatnonzero(counts > 0.05), row[counts > 0.05])
    curve -= np.einsum("cnk,ck->c", knot_weights(description.position), curve)[:, None] / len(
        description.position.T
    )
    gain = np.exp(np.einsum("cnk,ck->cn", shares(halve(brightness)), curve)).astype("f4")
    return _spread(gain.reshape(halve(brightness).shape), 2), np.exp(curve), blocks


def _spread(cells: np.ndarray, factor: int) -> np.ndarray:
    return cells.repeat(factor, axis=1).repeat(factor, axis=2)


def _risk(
    noisy: np.ndarray, clean: np.ndarray, gain: np.ndarray, first: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The model filter's squared error a pixel, at each point from the (components, scales, 64) first ones.

    Also the error in the coarsest blocks' means, which no filter touches.
    """
    ratios = np.exp(
        np.subtract.outer(
            _BIN_START + RISK_STEP * (np.arange(_BINS) + 0.5), RISK_STEP * np.arange(RISK_POINTS)
        )
    )
    factor = ratios / (ratios + 1) * ratios**2 / (ratios**2 + _THRESHOLD**2)
    count, error, tables, passed = len(noisy), noisy - clean, [], np.ones(BLOCK**2)
    for scale in range(SCALES):
        gain = halve(gain)
        e, x = (_coefficients(planes) for planes in (error, clean))
        guide = (x + np.float32(_NOISE_IN_GUIDE) * e) ** 2 * 4**scale / gain.reshape(count, 1, -1)
        bins = (np.log(guide + 1e-30) - first[:, scale, :, None].astype("f4") - _BIN_START) / RISK_STEP
        bins = (
            bins.clip(0, _BINS - 1).astype(np.intp)
            + _BINS * np.arange(count * BLOCK**2).reshape(count, -1, 1)
        ).ravel()
        ee, ex, xx = (
            np.bincount(bins, v.ravel(), count * BLOCK**2 * _BINS).reshape(count, -1, _BINS)
            for v in (e * e, e * x, x * x)
        )
        table = ee @ factor**2 - 2 * ex @ (factor * (1 - factor)) + xx @ (1 - factor) ** 2
        share = passed * (1 - _passed_down(1) * (scale < SCALES - 1)) * (np.arange(BLOCK**2) > 0)
        tables.append(table * share[:, None] / e[0].size)
        error, clean, passed = (
            halve(error),
            halve(clean),
            _passed_down(0.5) * (_passed_down(0.25) if scale else 1),
        )
    return np.concatenate(tables, axis=1), (e[:, 0] ** 2).mean(axis=1) / BLOCK**2


def _passed_down(zoom: float) -> np.ndarray:
    """How much of each coefficient, at ``zoom`` times its frequency, the next coarser scale supplies."""
    response = np.cos(np.pi * zoom * np.arange(BLOCK) / (2 * BLOCK)) ** 4
    return np.outer(response, response).ravel()


def _coefficients(planes: np.ndarray) -> np.ndarray:
    """As (planes, 64, blocks)."""
    count, rows = len(planes), planes.shape[1] // BLOCK
    blocks = block_dct(planes, False).reshape(count, rows, BLOCK, -1, BLOCK)
    return blocks.transpose(0, 2, 4, 1, 3).reshape(count, BLOCK**2, -1)
