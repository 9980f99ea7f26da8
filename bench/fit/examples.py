"""The estimator's training set: seeded shards of examples, kept on disk so that a fit can start again."""

import pickle
from collections import defaultdict
from pathlib import Path

import numpy as np

from .cases import ALL_KINDS, random_case
from .truth import Example, example_of

SHARD = 1000
"""Cases in a shard."""

# Each side that the estimator sees, and how often. The truth is always measured on at least `_LEAST_SIDE`.
_SIDES = {16: 0.005, 32: 0.015, 64: 0.06, 96: 0.12, 128: 0.27, 160: 0.27, 192: 0.17, 256: 0.09}
_LEAST_SIDE = 64


def shard(folder: Path, number: int) -> list[Example]:
    """Examples of one shape are stacked, so each item of the list is a batch."""
    path = folder / f"{number:03}.pickle"
    if path.exists():
        return pickle.loads(path.read_bytes())
    examples = []
    for seed in range(number * SHARD, (number + 1) * SHARD):
        rng = np.random.default_rng([3, seed])
        side = int(rng.choice(list(_SIDES), p=list(_SIDES.values())))
        example = example_of(random_case(rng, max(side, _LEAST_SIDE), ALL_KINDS), side, rng)
        if example is not None and all(np.isfinite(values).all() for values in example):
            examples.append(Example._make(values[None] for values in example))
    batches = merged(examples)
    folder.mkdir(parents=True, exist_ok=True)
    path.with_suffix(".part").write_bytes(pickle.dumps(batches))
    path.with_suffix(".part").replace(path)
    return batches


def merged(batches: list[Example]) -> list[Example]:
    """One batch for each number of components and cells."""
    by_shape = defaultdict(list)
    for batch in batches:
        by_shape[batch.powers.shape[1:]].append(batch)
    return [Example._make(map(np.concatenate, zip(*alike, strict=True))) for alike in by_shape.values()]
