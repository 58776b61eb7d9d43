"""Upright pillars in three dimensions, by modes along z times harmonics in the wafer (docs/method-3d.md).

Lengths are in 1/k of the background, and permittivities are relative to it.
"""
