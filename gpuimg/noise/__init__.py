"""Measures and models of noise."""
