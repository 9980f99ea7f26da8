"""The finer levels skip the part of a tile's halo that only the coarsest needs."""

import numpy as np
import pytest

import gpuimg
from gpuimg import simulate
from gpuimg.backend import tiling
from gpuimg.filters import _multiscale


@pytest.mark.parametrize(("quality", "most"), [("fast", 0.45), ("balanced", 0.45), ("best", 0.6)])
def test_a_tile_gives_the_whole_images_result_from_a_part_of_its_halo(monkeypatch, quality, most):
    image = simulate.signal_dependent_noise(simulate.scene((501, 603))[..., 1].astype("f4"), gain=2)
    options = {"noise": gpuimg.NoiseModel.photons(2), "quality": quality}
    whole, areas, shrink = gpuimg.denoise(image, **options), [], _multiscale.shrink

    def noting(planes, *arguments):
        if arguments[-2] == _multiscale._LAST_PASS and planes.shape[1] > 260:
            areas.append((planes[0].size, planes[0][arguments[-1].inside(*planes.shape[1:])].size))
        return shrink(planes, *arguments)

    monkeypatch.setattr(_multiscale, "shrink", noting)
    monkeypatch.setattr(tiling, "TILE_SAMPLES", dict.fromkeys(tiling.TILE_SAMPLES, 480**2))
    difference = gpuimg.denoise(image, **options) - whole
    assert np.mean(abs(difference) > 0.01) < 1e-3 and abs(difference).max() < 1
    halo, worked_on = np.sum(areas, axis=0) - image.size
    assert 0 < worked_on < most * halo
