"""Gaps are rare, and NumPy fills them fast enough."""

from ..dispatch import KERNELS

fill_gaps = KERNELS["fill_gaps"].portable
