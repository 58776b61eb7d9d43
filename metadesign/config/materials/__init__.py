"""Refractive indices: named materials, refractiveindex.info pages and tables."""
