"""Outlines, their affine poses and the gaps between them. Nothing here knows of waves."""
