"""Figures of a solved case. Each is written once, against `solvers.interface`, for two and three dimensions."""
