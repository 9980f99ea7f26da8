"""Filters that are told the noise, or need not know it."""
