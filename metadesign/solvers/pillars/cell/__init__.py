"""Pillars that repeat on a lattice."""
