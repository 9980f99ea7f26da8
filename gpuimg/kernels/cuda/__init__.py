"""The CUDA forms of the kernels: ``.cu`` sources and the Python that launches them."""
