"""The pixels of a freeform pattern, from the polygons of its mask. Lengths are nm."""

from dataclasses import replace

import shapely

from metadesign.arrays import Array
from metadesign.config.layouts.artwork import Artwork, place_of
from metadesign.config.layouts.pairing import group_of_layer
from metadesign.errors import InputError
from metadesign.geometry.layout import Layout
from metadesign.geometry.pixels import Pixels, pixel_columns


def pixels_on(artwork: Artwork, layers: list[str], grid: Pixels) -> Array:
    """Which pixels of the `grid` those layers cover, as 0 and 1. Refuses a wall that runs through a pixel."""
    drawn = shapely.union_all([polygon for layer in layers for polygon in artwork.polygons[layer]])
    x, y = ((edges[1:] + edges[:-1]) / 2 for edges in grid.edges)
    densities = shapely.intersects_xy(drawn, x[:, None], y).astype(float)
    misfit = shapely.symmetric_difference(drawn, replace(grid, densities=densities).area)
    beyond_slack = shapely.intersection(misfit, grid.cell).buffer(-artwork.slack / 2)
    if not beyond_slack.is_empty:
        cause = f"the outline at {place_of(shapely.get_parts(beyond_slack)[0])} does not follow the edges of"
        cell = "{} by {} pixels in a cell of {:g} by {:g} nm".format(*densities.shape, *grid.periods)
        raise InputError(f"{artwork.name}: {cause} {cell}; draw whole pixels, in the cell about the origin")
    return densities


def with_drawn_pixels(home: Layout, artwork: Artwork) -> Layout:
    """The config's freeform patterns, with the pixels that the file shows. Group g is on layer g + 1."""
    if len(home.patterns) < len(home):
        cure = "use the run or its design.csv, or `metadesign import`"
        raise InputError(f"{artwork.name}: a mask is no design for a freeform pattern beside other atoms; {cure}")
    variables = home.variables.copy()
    groups = {layer: group_of_layer(layer) for layer in artwork.atom_layers}
    if set(groups.values()) != set(home.config_groups.tolist()):
        wanted = ", ".join(map(str, home.config_groups + 1))
        raise InputError(f"{artwork.name} has the layers {', '.join(groups)}, but the config's patterns need {wanted}")
    for atom, grid in home.patterns.items():
        layers = [layer for layer, group in groups.items() if group == home.config_groups[atom]]
        variables[atom, pixel_columns(home.columns)] = pixels_on(artwork, layers, grid).ravel()
    return home.moved(variables)
