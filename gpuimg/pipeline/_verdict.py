"""Whether an image is worth filtering, in a word and in a sentence."""

from typing import NamedTuple

from ..noise.internal import Measurement, is_faint

_WORTHWHILE_DB = 1.0  # a smaller gain is hard to see
_CLEAR_DB = 3.0
_DOUBTFUL = 2.5  # times the lower bound of sigma, if the upper one is more


class Verdict(NamedTuple):
    worth_filtering: bool
    text: str


def verdict(found: Measurement) -> Verdict:
    low, high = found.bounds
    if high > _DOUBTFUL * low and not is_faint(found, high):
        return Verdict(
            False,
            f"Unsure: the noise could not be told from the detail; its sigma may be from {low:.2g} to "
            f"{high:.2g}, so the filter holds back. If you know it, pass noise= (--sigma); or pass a model "
            "measured on a plainer image from the same source (--noise).",
        )
    if found.gain_db < _WORTHWHILE_DB:
        if is_faint(found) and is_faint(found, high):
            return Verdict(
                False,
                "Not worth filtering: there is next to no noise that can be told from the detail. If you see "
                "some, pass a strength above 1 (--strength), or its level as noise= (--sigma).",
            )
        return Verdict(
            False, "Not worth filtering: the noise is weak beside the detail, so little would change."
        )
    if is_faint(found):
        return Verdict(
            False,
            "Not worth filtering for the eye: the filter would lower the noise, but it is too faint to see "
            "unless the contrast is raised.",
        )
    size = "clear" if found.gain_db >= _CLEAR_DB else "modest"
    return Verdict(True, f"Worth filtering: expect a {size} improvement.")
