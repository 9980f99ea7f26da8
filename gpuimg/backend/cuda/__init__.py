"""What every CUDA kernel needs: a working device and a checked launch."""
