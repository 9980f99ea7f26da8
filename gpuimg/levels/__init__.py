"""Images that truly have only a few brightness levels: scans, masks and tomography slices."""

from ._errors import LevelErrors, level_errors
from ._restore import Restoration, restore_binary, restore_levels

__all__ = ["LevelErrors", "Restoration", "level_errors", "restore_binary", "restore_levels"]
