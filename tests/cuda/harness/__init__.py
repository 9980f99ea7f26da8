"""Checking the kernels' sources without a device and without CuPy.

``emulator`` runs them on the CPU, under sanitizers too, and ``nvrtc`` compiles them for real devices.
"""
