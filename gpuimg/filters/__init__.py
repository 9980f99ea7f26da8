"""Filters that are told the noise, or need not know it."""

from ._multiplied import multiplied_estimates
from ._spikes import remove_spikes
from ._stripes import remove_stripes
from ._surrogate import surrogate_filter
from .dct import dct_filter

__all__ = ["dct_filter", "multiplied_estimates", "remove_spikes", "remove_stripes", "surrogate_filter"]
