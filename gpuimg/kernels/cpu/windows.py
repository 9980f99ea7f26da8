"""SciPy's filters are compiled already."""

from ...backend.dispatch import KERNELS

window_statistic = KERNELS["window_statistic"].portable
