"""How a lossy file was coded."""

from dataclasses import dataclass, field
from typing import Any

FULL_CHROMA = "444"


@dataclass(frozen=True, eq=False)
class Coding:
    format: str
    chroma: str = FULL_CHROMA
    """The subsampling: "444", "422" or "420"."""
    rate: float | None = None
    """The file's bytes for each sample."""
    options: dict[str, Any] = field(default_factory=dict)
    """For the encoder of the same format."""
