"""Opens a GDSII or DXF file with the reader that its ending names."""

from pathlib import Path

import numpy as np
import shapely

from metadesign.config.layouts.artwork import MOST_VERTICES, Artwork
from metadesign.config.text import read_bytes
from metadesign.errors import InputError

GDS_ENDINGS = (".gds", ".gdsii", ".gds2")
ENDINGS = (*GDS_ENDINGS, ".dxf")
# All that `export` writes can be read again. DXF is the larger format: a vertex takes about 30 bytes, and each
# polygon as much as four vertices.
_MOST_BYTES = 40 * MOST_VERTICES


def read_artwork(
    path: Path,
    cell: str | None = None,
    layers: list[str] | None = None,
    unit: float | None = None,
    one_period_will_do: bool = False,
) -> Artwork:
    """Reads a cell or block of the file; by default the top one, and all its layers.

    `unit` is the length of a DXF file's unit in nm, in place of the one that it states. With `one_period_will_do`,
    an exported array that is too large to write out is read as its period. Geometry on the chosen layers that cannot
    be read raises InputError.
    """
    content = read_bytes(path, _MOST_BYTES)
    ending = path.suffix.lower()
    # The readers are imported late, since most commands need neither ezdxf nor gdstk.
    if ending == ".dxf":
        from metadesign.config.layouts.dxf import read_dxf

        artwork = read_dxf(str(path), content, cell, layers, unit)
        artwork.grid = _likely_grid(artwork)
    elif ending in GDS_ENDINGS:
        from metadesign.config.layouts.gds import read_gds

        if unit is not None:
            raise InputError(f"{path}: a GDSII file always states its unit; --unit is for DXF")
        artwork = read_gds(str(path), content, cell, layers, one_period_will_do)
    else:
        raise InputError(f"{path}: the ending says the format; only .gds and .dxf can be read")
    if not artwork.polygons:
        where = f" in cell {cell}" if cell else ""
        raise InputError(f"{path} holds no closed outlines{where}")
    return artwork


def _likely_grid(artwork: Artwork) -> float:
    """The grid of a DXF file, which states none: 1 nm, as in KLayout, if oblique edges too end on whole nm; else 0."""
    rings = shapely.get_rings([polygon for own in artwork.polygons.values() for polygon in own])
    points, owners = shapely.get_coordinates(rings, return_index=True)
    edges = np.diff(points, axis=0)[np.diff(owners) == 0]
    is_rounded = edges.all(axis=1).any() and np.abs(points - points.round()).max() < 1e-5
    return 1.0 if is_rounded and not artwork.notes else 0.0
