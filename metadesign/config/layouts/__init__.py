"""GDSII and DXF files as input: their polygons, the groups that those make, and a design that fits them."""
