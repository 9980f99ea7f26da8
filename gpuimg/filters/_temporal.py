"""The stage for stacks, which filters along the slices too."""

import itertools
from collections.abc import Iterator

from ..backend import Array, Block, Footprint, Reach, Stage, namespace
from ._multiscale import QUALITIES, multiscale
from ._stack import clean_stack, stack_footprint
from .dct import at_least_a_block


def temporal(quality: str, scales: int) -> Stage:
    planar, core = multiscale(QUALITIES[quality], scales), stack_footprint(quality)

    def apply(blocks: Iterator[Block]) -> Iterator[Array]:
        first = next(blocks)
        blocks, shape, length = itertools.chain([first], blocks), first.data.shape, first.place.shape[1]
        if length == 1:
            return planar.apply(blocks)
        (count, channels, height, width), correlation = shape, first.noise.correlation
        variances, xp = first.noise.spectra(first)[:, :channels], namespace(first.data)

        def one_volume(slices: Iterator[tuple[Array, Array | None]], volume: int) -> Iterator[Array]:
            own = slice(volume * channels, (volume + 1) * channels)
            parts = ((noisy[own], None if factors is None else factors[own]) for noisy, factors in slices)
            return clean_stack(parts, length, variances, correlation, quality)

        if count == 1:
            return (result[None, :, :height, :width] for result in one_volume(map(_prepared, blocks), 0))
        volumes = map(one_volume, itertools.tee(map(_prepared, blocks), count), range(count))
        return (xp.stack(results)[..., :height, :width] for results in zip(*volumes, strict=True))

    own = Footprint(
        Reach(core.halo, core.align), Reach(core.slice_halo, core.slice_align), sample_bytes=4 * core.copies
    )
    # The core's halo is for the usual number of scales.
    return Stage(
        apply,
        own.then(Footprint(Reach(planar.footprint.plane.halo - QUALITIES[quality].halo))).beside(
            planar.footprint
        ),
    )


def _prepared(block: Block) -> tuple[Array, Array | None]:
    noisy = at_least_a_block(block.planes)
    return noisy, block.noise.factors_of(block, noisy)
