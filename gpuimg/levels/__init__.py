"""Images that truly have only a few brightness levels: scans, masks and tomography slices."""

from .errors import LevelErrors, level_errors
from .restore import Restoration, restore_binary, restore_levels

__all__ = ["LevelErrors", "Restoration", "level_errors", "restore_binary", "restore_levels"]
