"""Orthonormal transforms of images."""

from .blocks import block_dct, block_idct

__all__ = ["block_dct", "block_idct"]
