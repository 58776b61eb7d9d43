"""A config's atoms as polygons of named materials, for pictures and exports. Lengths are nm."""

from typing import NamedTuple

import numpy as np
import shapely

from metadesign.arrays import Array
from metadesign.config.document import Key
from metadesign.config.makeups import PermittivityAt, coats_of, makeups_of, materials_of
from metadesign.config.materials.section import Material
from metadesign.config.model import ConfigModel
from metadesign.geometry.layout import Layout
from metadesign.geometry.makeup import Makeup
from metadesign.geometry.outlines import Outlines, made_of


class PaintedRegion(NamedTuple):
    vertices: Array  # (points, 2)
    key: Key  # of its material in the config
    material: Material


def _numbers(config: ConfigModel) -> PermittivityAt:
    """No material's data is loaded: in place of each permittivity stands the material's number in `materials_of`."""
    return {key: number for number, (key, _) in enumerate(materials_of(config))}.__getitem__


def numbered_makeups(config: ConfigModel) -> tuple[Makeup, ...]:
    """Of each group, with its materials' numbers in `materials_of` for their permittivities."""
    return makeups_of(config, _numbers(config))


def outlines_of(config: ConfigModel, layout: Layout) -> Outlines:
    """The atoms with their slices, shells and coats, as `numbered_makeups` has them."""
    return made_of(layout, numbered_makeups(config), coats_of(config, _numbers(config)), config.faces)


def painted(config: ConfigModel, layout: Layout) -> list[PaintedRegion]:
    """The regions in the order in which to draw them: each covers those before it, so none needs a hole."""
    materials = list(materials_of(config))
    regions = []
    for area, fill in outlines_of(config, layout).painted():
        key, material = materials[int(fill.permittivity.real)]
        for polygon in shapely.get_parts(area):
            if not polygon.is_empty:
                regions.append(PaintedRegion(np.array(polygon.exterior.coords)[:-1], key, material))
    return regions


def is_compound(config: ConfigModel) -> bool:
    """Whether the scene has a coat, or any atom a shell or slices."""
    return bool(config.coating) or any(group.coating or isinstance(group.material, list) for group in config.meta_atoms)
