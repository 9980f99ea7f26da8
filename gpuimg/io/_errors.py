"""The refusals that every reader shares, and the warning that every writer does."""

import warnings
from collections.abc import Iterable

#: Decoded size above which a file is refused, so that a false header cannot exhaust the memory.
MAX_BYTES = 16 * 2**30


class Refusal(ValueError):
    """A deliberate refusal, whose message is shown as it is, unlike a decoder's complaint."""


def check_size(declared: int, limit: float) -> None:
    """Refuse an image, before decoding it, whose header declares more than `limit` bytes."""
    if declared > limit:
        raise Refusal(
            f"the header declares {declared / 2**30:.3g} GiB of pixels, over the limit of "
            f"{limit / 2**30:.3g} GiB; if that is right, raise the limit with --max-gib (max_bytes in Python)"
        )


def animated(name: str) -> Refusal:
    return Refusal(f"animated {name} is not supported; save the frames as files or as a TIFF stack")


def warn_not_kept(format: str, names: Iterable[str]) -> None:
    """Name the parts of a file that its copy will not have."""
    if listed := ", ".join(dict.fromkeys(names)):
        warnings.warn(f"not kept in this {format} file: {listed}", stacklevel=4)
