"""Scripts that fit the constants in gpuimg, on simulated noise only."""
