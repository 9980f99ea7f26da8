"""Judging a denoiser's result without the truth: is what it removed only noise?"""

from ._audit import Audit, audit

__all__ = ["Audit", "audit"]
