"""NumPy's product is as fast as any loop."""

from ...backend.dispatch import KERNELS

mix_channels = KERNELS["mix_channels"].portable
