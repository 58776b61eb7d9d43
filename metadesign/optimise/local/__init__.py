"""Descent to the nearest optimum within the limits."""
