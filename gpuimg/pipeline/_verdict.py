"""Whether an image is worth filtering, in a word and in a sentence."""

from typing import NamedTuple

import numpy as np

from ..noise.internal import Measurement

_WORTHWHILE_DB = 1.0  # a smaller gain is hard to see
_CLEAR_DB = 3.0
_INVISIBLE = 10 ** (-45 / 20)  # noise this far below the image's range does not show


class Verdict(NamedTuple):
    worth_filtering: bool
    text: str


def verdict(found: Measurement) -> Verdict:
    if not np.max(found.model.sigma) > _INVISIBLE * found.span:
        return Verdict(False, "Not worth filtering: there is next to no noise.")
    if found.gain_db < _WORTHWHILE_DB:
        return Verdict(False, "Not worth filtering: the noise is hard to tell from the detail.")
    size = "clear" if found.gain_db >= _CLEAR_DB else "modest"
    return Verdict(True, f"Worth filtering: expect a {size} improvement.")
