"""NumPy's product is as fast as any loop."""

from ...backend.dispatch import KERNELS

product = KERNELS["product"].portable
