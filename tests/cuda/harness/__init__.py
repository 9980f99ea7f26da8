"""Running and checking the CUDA path without a device.

``standin`` takes CuPy's place and sends launches to ``emulator``, which runs the shipped sources on the CPU.
``nvrtc`` compiles the same sources for real devices.
"""
