"""The stage for a series of volumes. It takes windows of slices, and works on the DCT along each window.

Where the volumes are mixtures of a few patterns, as in diffusion and functional MRI, it filters their
principal components: see `clean_components`. Where things move, it runs the filter for stacks along time.
"""

import itertools
from collections import deque
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ..backend import Array, Block, Footprint, Reach, Stage, namespace
from ..backend.stage import Place
from ..kernels.dct import dct_matrix
from ..kernels.mixing import mix
from ..noise.internal import Series
from ._components import COMPONENTS_FOOTPRINT, WINDOW, clean_components, with_activations
from ._temporal import temporal
from .dct import at_least_a_block

_STEP = WINDOW // 2
_LEAST_LEVEL = 0.01  # of the noise variance is assumed at every frequency along the window
_WINDOWS = Footprint(slices=Reach(WINDOW, _STEP), sample_bytes=4 * 8 * WINDOW)


def series(found: Series, quality: str, scales: int) -> Stage:
    along_time = temporal(quality, scales)

    def clean(window: Sequence[Block]) -> Array:
        first, xp = window[0], namespace(window[0].data)
        volumes, channels, height, width = first.data.shape
        planes = [at_least_a_block(block.planes) for block in window]
        noisy = xp.stack([each.reshape(volumes, channels, *each.shape[1:]) for each in planes], axis=1)
        factors = first.noise.factors_of(first, planes[0])
        if factors is not None:
            factors = sum(map(first.noise.factors_of, window[1:], planes[1:]), factors) / len(window)
            factors = factors.reshape(volumes, 1, channels, *factors.shape[1:])

        correlation = _correlation(first.noise.correlation, len(window))
        is_smooth = found.is_smooth_in_depth or first.noise.correlation is not None
        transform = dct_matrix(len(window)) if is_smooth else np.eye(len(window))
        spectra = first.noise.spectra(first)[:, :channels]
        levels = np.diag(transform @ correlation @ transform.T).clip(_LEAST_LEVEL, None)
        variances = spectra[:, None] * levels[:, None, None, None]

        def of_group(own: slice, basis: np.ndarray) -> Array:
            local = None if factors is None else factors[own]
            cleaned = clean_components(mix(transform[None], noisy[own]), basis, variances, local, quality)
            return with_activations(
                noisy[own], mix(transform.T[None], cleaned), spectra[0], correlation, local
            )

        if found.bases:
            cleaned = _by_group(of_group, found.bases, first.place.origin[0], noisy)
        else:
            cleaned = _along_time(along_time, first, mix(transform[None], noisy), variances, factors)
            cleaned = mix(transform.T[None], cleaned)
        return cleaned[..., :height, :width]

    if found.bases:
        inner = COMPONENTS_FOOTPRINT._replace(volumes=Reach(align=len(found.bases[0])))
    else:
        inner = Footprint(along_time.footprint.plane, volumes=along_time.footprint.slices)
    return Stage(lambda blocks: _overlap_add(blocks, clean), _WINDOWS.then(inner))


def _overlap_add(blocks: Iterator[Block], clean: Callable[[Sequence[Block]], Array]) -> Iterator[Array]:
    """Each slice's mean over the windows that hold it. ``clean`` gives (volumes, slices, ...)."""
    first = next(blocks)
    blocks, length = itertools.chain([first], blocks), first.place.shape[1]
    size = min(WINDOW, length)
    starts = [*range(0, length - size, _STEP), length - size]
    held: deque[tuple[Block, list[Array]]] = deque()
    for start, following in itertools.pairwise([*starts, length]):
        held.extend([(next(blocks), []) for _ in range(size - len(held))])
        cleaned = clean([block for block, _ in held])
        for index, (_, estimates) in enumerate(held):
            estimates.append(cleaned[:, index])
        for _ in range(following - start):
            estimates = held.popleft()[1]
            yield sum(estimates) / np.float32(len(estimates))


def _correlation(lags: np.ndarray | None, size: int) -> np.ndarray:
    """Between the noise of every two slices of a window."""
    known = np.pad([1, *(() if lags is None else lags)], (0, size))
    return known[abs(np.arange(size)[:, None] - np.arange(size))]


def _by_group(
    clean: Callable[[slice, np.ndarray], Array], bases: Sequence[np.ndarray], first: int, noisy: Array
) -> Array:
    """For a tile that starts at volume ``first``. A group that it holds only a part of lies in its halo."""
    result, size = noisy.copy(), len(bases[0])
    for number, basis in enumerate(bases):
        start = number * size - first
        if 0 <= start <= len(noisy) - len(basis):
            result[start : start + len(basis)] = clean(slice(start, start + len(basis)), basis)
    return result


def _along_time(
    stage: Stage, first: Block, noisy: Array, variances: np.ndarray, factors: Array | None
) -> Array:
    """Each volume is a slice of a stack, whose channels are the window's planes. So they move together."""
    xp, (origin, _, whole) = namespace(noisy), first.place
    variance = variances.reshape(len(variances), 1, -1, *variances.shape[-2:])
    noise = first.noise._replace(variance=variance, curve=None, map=None, correlation=None)

    def block(volume: int) -> Block:
        shape = 1, len(noisy), *noisy.shape[-2:]
        place = Place((0, origin[0] + volume, *origin[2:]), shape, (1, whole[0], *whole[2:]))
        cells = None if factors is None else xp.tile(factors[volume, 0], (noisy.shape[1], 1, 1))
        return Block(noisy[volume].reshape(1, -1, *shape[2:]), None, place, noise._replace(cells=cells))

    return xp.stack(list(stage.apply(map(block, range(len(noisy)))))).reshape(noisy.shape)
