"""The shapes of one cell, from a top view that shows that cell or an array of it. Lengths are nm.

A drawing may cut its shapes at the cell's edge, or let them reach beyond it. Both give the same pattern once they are
repeated, so the shapes are taken from that pattern. Points are complex numbers, x + jy.
"""

from functools import partial

import numpy as np
import shapely

from metadesign.arrays import Array
from metadesign.config.layouts.artwork import Artwork, joined
from metadesign.errors import InputError
from metadesign.geometry.lattice import Lattice
from metadesign.geometry.pieces import from_xy, to_xy

# In spans of the lattice. A longer shape is taken for part of an endless pattern, since no atom is so long.
_LONGEST_ATOM = 3
_PATTERN_REACH = _LONGEST_ATOM + 1  # as far as copies are made: all that can meet an atom of the middle cell
_LEAST_PERIOD = 20  # in slacks; in a shorter one, what is allowed for rounding would hide any shape
_NOISE = 1e-5  # of the arithmetic on coordinates, which is far below any file's grid
_MOST_HOLES_TRIED = 16  # as the middle of an endless pattern's cell; a cell with more has no best place


def home_of(artwork: Artwork, lattice: Lattice) -> complex:
    """The middle of the drawing's first cell, at its lower left. A drawing that is no wider than a cell is centred."""
    box = shapely.total_bounds([polygon for layer in artwork.atom_layers for polygon in artwork.polygons[layer]])
    sides = np.minimum(box[2:] - box[:2], _cell_sides(lattice))
    home = complex(*(box[:2] + sides / 2))
    return home - _whole_periods(home, lattice)


def cell_shapes(artwork: Artwork, layer: str, lattice: Lattice, home: complex) -> list[shapely.Polygon]:
    """The layer's shapes in the cell about `home`, each of them whole. Refuses a drawing that does not repeat so.

    A shape that joins its own copies, such as a stripe or a net, is cut to a rectangle with the area of a cell.
    """
    if lattice.spacing < _LEAST_PERIOD * artwork.slack:
        cause = f"a period of {lattice.spacing:g} nm is too short for the grid of {artwork.name}"
        raise InputError(f"{cause}; a bare number is nm, so add a unit such as `um`")
    drawn = np.array(joined(artwork.polygons[layer]))
    pieces = _distinct_pieces(drawn, lattice, home, artwork.slack)
    sites = lattice.within(_PATTERN_REACH * lattice.span)
    pattern = _welded([_moved(piece, site) for piece in pieces for site in sites], artwork.slack)
    _check_repeats(artwork, layer, drawn, pattern, lattice, home)

    shapes: list[shapely.Polygon] = []
    taken: list[shapely.Polygon] = []
    for piece in pieces:
        copies = complex(*piece.point_on_surface().coords[0]) + sites
        if any(_holds(whole, copies).any() for whole in taken):
            continue
        whole = min(shapely.get_parts(pattern), key=shapely.Point(to_xy(copies[0])).distance)
        if _holds(whole, copies[1:]).any():  # it is endless
            whole = shapely.union_all([part for part in shapely.get_parts(pattern) if _holds(part, copies).any()])
            shapes += _cut_to_a_cell(whole, lattice, home)
            artwork.readings.append(f"a shape on layer {layer} joins its own copies, so it is cut to one cell")
        else:
            shapes.append(_moved_home(whole, lattice, home))
        taken.append(whole)
    if len(drawn) > len(shapes):
        artwork.readings.append(f"the {len(drawn):,} shapes on layer {layer} are copies or parts of {len(shapes):,}")
    return shapes


def _cell_sides(lattice: Lattice) -> Array:
    """The sides of a rectangle that tiles the plane on the lattice; on a hexagonal one, as bricks do."""
    return np.array([lattice.first.real, lattice.second.imag])


def _whole_periods(offset: complex, lattice: Lattice) -> complex:
    """The site that is nearest to the offset. Half a period counts as none, so what lies on a cell's edge stays."""
    return complex(lattice.nearest(np.array(offset * (1 - 1e-9))))


def _window(middle: complex, sides: Array) -> shapely.Polygon:
    return shapely.box(*(to_xy(middle) - sides / 2), *(to_xy(middle) + sides / 2))


def _middle(shapes: shapely.Geometry | Array) -> complex:
    """The middle of the box round them."""
    return complex(from_xy(shapely.total_bounds(shapes)).mean())


def _holds(shape: shapely.Geometry, points: Array) -> Array:
    return shapely.contains_xy(shape, points.real, points.imag)


def _moved(shape: shapely.Geometry, by: complex) -> shapely.Geometry:
    return shapely.transform(shape, partial(np.add, to_xy(by)))


def _moved_home(shape: shapely.Geometry, lattice: Lattice, home: complex) -> shapely.Geometry:
    """The copy of a shape that lies in the cell about `home`."""
    return _moved(shape, -_whole_periods(_middle(shape) - home, lattice))


def _distinct_pieces(drawn: Array, lattice: Lattice, home: complex, slack: float) -> list[shapely.Polygon]:
    """Pieces from the middle of the drawing that make up the pattern, moved into the cell about `home`.

    None is a copy or a part of another: the grid rounds each copy in its own way, so their union would be ragged.
    """
    longest = _LONGEST_ATOM * lattice.span
    middle = home + _whole_periods(_middle(drawn) - home, lattice)
    distances = shapely.distance(drawn, shapely.Point(to_xy(middle)))
    near = drawn[distances <= distances.min() + longest / 2]
    boxes = shapely.bounds(near)
    is_endless = (boxes[:, 2:] - boxes[:, :2]).max(axis=1) > longest
    near[is_endless] = shapely.intersection(near[is_endless], _window(middle, _cell_sides(lattice)))
    candidates = _areas_in(near)
    sites = lattice.within(1.01 * lattice.span)
    pieces = []
    covered = shapely.Polygon()
    for candidate in sorted(candidates, key=shapely.area, reverse=True):
        piece = _moved_home(candidate, lattice, home)
        if not covered.covers(piece):
            pieces.append(piece)
            # An array's rounded step adds up, by half a step of the grid for each cell.
            grown = piece.buffer((2 + _LONGEST_ATOM / 2) * slack)
            covered = shapely.union_all([covered, *(_moved(grown, site) for site in sites)])
    return pieces


def _areas_in(geometry: shapely.Geometry | Array) -> list[shapely.Polygon]:
    """Its polygons, without the lines and slivers that cutting leaves."""
    return [part for part in shapely.get_parts(geometry) if part.area > _NOISE * part.length]


def _welded(pieces: list[shapely.Polygon], slack: float) -> shapely.Geometry:
    """Their union, without the slits that are left where the period is no whole number of the grid's steps."""
    grown = shapely.union_all(shapely.buffer(pieces, slack / 2, join_style="mitre"))
    shrunk = shapely.buffer(grown, -slack / 2, join_style="mitre")
    return shapely.simplify(shapely.set_precision(shrunk, _NOISE), 10 * _NOISE)


def _check_repeats(
    artwork: Artwork, layer: str, drawn: Array, pattern: shapely.Geometry, lattice: Lattice, home: complex
) -> None:
    """The middle of each drawn edge must lie on the pattern's outline, or on the drawing's rim, where it may be cut."""
    points, rings = shapely.get_coordinates(shapely.get_rings(drawn), return_index=True)
    middles = ((points[1:] + points[:-1]) / 2)[rings[1:] == rings[:-1]]
    box = shapely.total_bounds(drawn)
    is_inner = np.all((middles > box[:2] + artwork.slack) & (middles < box[2:] - artwork.slack), axis=1)
    places = from_xy(middles[is_inner])
    cells_out = np.abs(places - _middle(drawn)) / lattice.spacing
    allowed = 2 * artwork.slack + artwork.grid * (cells_out + 1)  # as an array's rounded step adds up
    folded = places - lattice.nearest(places - home)
    # Most copies fold onto the same points, of which the one with the least allowance is tested.
    nearest_first = np.argsort(cells_out, kind="stable")
    tested = nearest_first[np.unique(folded[nearest_first].round(2), return_index=True)[1]]
    outline = pattern.boundary
    shapely.prepare(outline)
    strays = tested[~shapely.dwithin(outline, shapely.points(to_xy(folded[tested])), allowed[tested])]
    if strays.size:
        x, y = to_xy(places[strays[0]])
        raise InputError(
            f"{artwork.name} does not repeat with this period: the edge on layer {layer} at ({x:g}, {y:g}) nm differs "
            "from those whole periods away; check the period, choose one --cell, "
            "or give `--period none` for a finite array"
        )


def _cut_to_a_cell(endless: shapely.Geometry, lattice: Lattice, home: complex) -> list[shapely.Polygon]:
    """One cell of an endless shape. The cell is centred on a hole, if that leaves a simpler outline round it."""
    holes = [_middle(ring) for part in shapely.get_parts(endless) for ring in part.interiors]
    near_home = sorted((hole for hole in holes if abs(hole - home) < lattice.span), key=lambda hole: abs(hole - home))
    middles = [home, *near_home[:_MOST_HOLES_TRIED]]
    cuts = [_areas_in(endless.intersection(_window(middle, _cell_sides(lattice)))) for middle in middles]
    return min(cuts, key=lambda parts: shapely.get_num_points(shapely.get_exterior_ring(parts)).sum())
