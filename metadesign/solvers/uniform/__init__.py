"""Smooth atoms in a uniform host, in any arrangement."""
