"""Benchmarks and experiments. Run each from the repository's root: ``python -m bench.NAME``."""
