"""Numerical tools with no optics in them."""
