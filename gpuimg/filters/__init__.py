"""Filters that are told the noise, or need not know it."""

from .dct import dct_filter

__all__ = ["dct_filter"]
