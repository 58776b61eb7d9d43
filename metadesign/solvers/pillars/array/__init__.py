"""A finite array of pillars."""

from metadesign.linalg import gmres as gmres  # former name
