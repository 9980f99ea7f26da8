"""The fit runs the product's own network, so the two must keep in step."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gpuimg import simulate
from gpuimg.noise import _network as network
from gpuimg.noise._features import Features
from gpuimg.noise._weights import WEIGHTS_FILE, shipped_weights


def test_the_weights_are_small():
    assert WEIGHTS_FILE.stat().st_size < 1e6


def test_the_fit_scores_the_shipped_weights_and_far_below_new_ones(monkeypatch):
    torch = pytest.importorskip("torch")
    from bench.fit import estimator
    from bench.fit.cases import Case
    from bench.fit.truth import Example, example_of

    clean = simulate.scene((128, 128)).astype(np.float32)
    noisy = simulate.correlated_noise(clean, 10)
    example = example_of(Case("correlated", noisy, clean, noisy - clean), 128, np.random.default_rng(0))
    batch = Example._make(torch.from_numpy(values[None]).float() for values in example)
    shipped = {name: torch.from_numpy(values) for name, values in shipped_weights().items()}
    fresh = estimator.initial_weights(example.powers.shape[-1], example.context.shape[-1])
    assert all(shipped[name].shape == values.shape for name, values in fresh.items())
    cells = Features(batch.powers, batch.magnitudes**2, batch.context, batch.knots)
    on_arrays = network.pool(np, shipped_weights(), Features._make(each[0].numpy() for each in cells))

    monkeypatch.setattr(network, "product", estimator.tensor_product)
    monkeypatch.setattr(estimator, "_HIDDEN_TYPE", torch.float32)
    errors = [estimator.losses(weights, batch)["spectrum"].item() for weights in (shipped, shipped | fresh)]
    assert errors[0] < 0.3 < errors[1]
    assert_allclose(network.pool(torch, shipped, cells).heads[0], on_arrays.heads, rtol=1e-2, atol=1e-3)
