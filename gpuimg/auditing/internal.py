"""What the rest of gpuimg uses of this subpackage. None of it is public."""

from ._odds import CERTAIN_HARM, harm_odds

__all__ = ["CERTAIN_HARM", "harm_odds"]
