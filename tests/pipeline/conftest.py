from functools import cache

import pytest

from gpuimg import simulate


@pytest.fixture(scope="session")
def photo():
    """Makes a read-only uint8 colour scene of a given size, with photon noise."""

    @cache
    def make(height, width):
        image = simulate.signal_dependent_noise(simulate.scene((height, width)), gain=1, sigma=4)
        image.flags.writeable = False
        return image

    return make
