"""What the commands use of this subpackage. None of it is public."""

from ._denoise import denoise_observed
from ._repair import REPAIRS
from ._slabs import Reader, denoise_slabs, read_measured, show_the_same
from ._verdict import Verdict

__all__ = [
    "REPAIRS",
    "Reader",
    "Verdict",
    "denoise_observed",
    "denoise_slabs",
    "read_measured",
    "show_the_same",
]
