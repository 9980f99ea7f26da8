"""What the rest of gpuimg uses of this subpackage. None of it is public."""

from ._phantoms import checked_proportions

__all__ = ["checked_proportions"]
