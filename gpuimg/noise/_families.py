"""Noise of a family that the user names. It is measured as any other, and then held to that family's form."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..backend import Frame, namespace, to_host
from ..backend.source import Spot
from ..kernels.cells import RING
from ..kernels.pyramid import halve
from ._channels import brightness_weights
from ._curve import Curve
from ._json import TRANSFORMED_FAMILIES, Parts
from ._model import NoiseModel
from ._sample import Sample
from ._sampler import Sampler
from ._stabilisers import rician_means

FAMILIES = ("white", "photons", *TRANSFORMED_FAMILIES)

_FINE = RING >= 3  # the frequencies that hold least of the scene
_QUANTILES = np.linspace(0.02, 0.98, 25)  # of the brightness, at which a curve is read
_LEAST_FACTOR = 0.02
_RAYLEIGH_MEAN = np.sqrt(np.pi / 2)


def on_its_scale(sampler: Sampler, family: str) -> Sampler:
    """Speckle is measured in the logarithm, where it is the same at every brightness."""

    def logarithm(frame: Frame) -> Frame:
        xp, valid = namespace(frame.pixels), frame.validity()
        is_positive = frame.pixels > 0 if valid is None else valid & (frame.pixels > 0)
        return Frame(
            xp.log(xp.where(is_positive, frame.pixels.astype(np.float64), np.nan)), None, frame.backend
        )

    def look(kind: str, spots: Sequence[Spot]) -> list[Frame]:
        return [logarithm(frame) for frame in sampler.look(kind, spots)]

    return replace(sampler, look=look) if family == "speckle" else sampler


def held_to(family: str, model: NoiseModel, sample: Sample) -> NoiseModel:
    """For a model that was measured on a sample of `on_its_scale`."""
    parts = model._parts
    if parts.allowance is not None:  # doubt still holds the filter back, but no camera has hidden any noise
        parts = parts._replace(allowance=parts.allowance.clip(None, 1))
    if family in ("white", "photons"):
        parts = _whitened(parts)
    if family == "photons" and parts.curve is not None:
        brightness = brightness_weights(parts.mixing) @ _block_means(sample)
        lines = np.array([_line(*each) for each in zip(brightness, *parts.curve, strict=True)])
        return NoiseModel(parts._replace(curve=Curve(lines[:, 0], lines[:, 1])))
    if family == "rician":
        sigma = np.sqrt(np.mean(np.square(model.sigma)))
        parts = parts._replace(variance=parts.variance / _rician_share(_block_means(sample), sigma))
    return NoiseModel(parts._replace(curve=None, family=family if family in TRANSFORMED_FAMILIES else None))


def _whitened(parts: Parts) -> Parts:
    scales, count = parts.variance.shape[:2]
    levels = parts.variance[0].reshape(count, -1)[:, _FINE].mean(axis=1)
    variance = np.outer(0.25 ** np.arange(scales), levels)[..., None, None] * np.ones(parts.variance.shape)
    return parts._replace(variance=variance)


def _block_means(sample: Sample) -> np.ndarray:
    """(channels, blocks), in the image's units."""
    means = halve(halve(halve(sample.data.reshape(-1, *sample.data.shape[2:]))))
    return to_host(means).reshape(len(sample.data), -1) * sample.scale + sample.centre[:, None]


def _line(brightness: np.ndarray, knots: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Two knots, and their factors, of the rising line that is nearest to a curve where the image lies."""
    places = np.quantile(brightness, _QUANTILES) - brightness.min()
    values = np.interp(places + brightness.min(), knots, factors).clip(_LEAST_FACTOR, None)
    slope, lowest = np.linalg.lstsq(np.stack([places / values, 1 / values], axis=1), np.ones(len(values)))[0]
    if slope <= 0:
        return np.array([knots[[0, -1]], [values.mean()] * 2])
    first = max((_LEAST_FACTOR - lowest) / slope, 0)
    ends = np.array([first, max(knots[-1] - brightness.min(), first)])
    return np.array([ends + brightness.min(), lowest + slope * ends])


def _rician_share(means: np.ndarray, measured: float) -> float:
    """The magnitude's mean variance over the complex noise's: 0.43 without a signal, and 1 with much."""
    table, signals = rician_means()
    shares, share = 2 + signals[1:] ** 2 - table[1:] ** 2, 1.0
    for _ in range(5 if measured else 0):
        ratios = means[means > _RAYLEIGH_MEAN / 2 * measured] * np.sqrt(share) / measured  # not masked out
        share = float(np.interp(ratios, table[1:-1], shares[:-1]).mean()) if ratios.size else 1.0
    return share
