"""The hot loops. Each module here holds the portable form, which is the definition; ``cpu/`` and ``cuda/``
hold the fast forms under the same names. Import a kernel from its module.
"""
