"""Pictures and the HTML report, for the commands. They need no plotting library."""

from ._page import audit_section, mending, noise_kind, page, section
from ._pictures import side_by_side

__all__ = ["audit_section", "mending", "noise_kind", "page", "section", "side_by_side"]
