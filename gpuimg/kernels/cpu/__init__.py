"""The Numba forms of the kernels."""
