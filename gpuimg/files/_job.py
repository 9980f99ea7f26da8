"""The unit of the commands' work."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple


class Scene(NamedTuple):
    number: int
    name: str


@dataclass(frozen=True)
class Job:
    """One input, and where its output goes."""

    source: Path
    target: Path
    """Relative to the output folder, until `plan_outputs` has placed it."""
    format: str | None = None
    """The output's format; None for the input's own."""
    scene: Scene | None = None
    """Which one, if the input holds several."""

    @property
    def label(self) -> str:
        return f"{self.source} ({self.scene.name})" if self.scene else str(self.source)
