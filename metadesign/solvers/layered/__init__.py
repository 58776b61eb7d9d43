"""A row or a period of atoms among layers, with sharp corners and narrow gaps."""
