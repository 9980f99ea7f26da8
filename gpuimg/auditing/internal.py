"""What the rest of gpuimg uses of this subpackage. None of it is public."""

from ..kernels.residual import CELL as SMALLEST_SIDE
from ._audit import harmed_area
from ._odds import CERTAIN_HARM, harm_odds

__all__ = ["CERTAIN_HARM", "SMALLEST_SIDE", "harm_odds", "harmed_area"]
