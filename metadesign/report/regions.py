"""A config's atoms as polygons of named materials, for pictures and exports. Lengths are nm."""

from typing import NamedTuple

import numpy as np
import shapely

from metadesign.arrays import Array
from metadesign.config.document import Key
from metadesign.config.makeups import coats_of, makeups_of, materials_of
from metadesign.config.materials.section import Material
from metadesign.config.model import Config
from metadesign.geometry.layout import Layout
from metadesign.geometry.outlines import Outlines, made_of


class Painted(NamedTuple):
    vertices: Array  # (points, 2)
    key: Key  # of its material in the config
    material: Material


def outlines_of(config: Config, layout: Layout) -> Outlines:
    """No permittivity is loaded. In its place stands the number of the material's key."""
    numbers = {key: number for number, (key, _) in enumerate(materials_of(config))}
    return made_of(layout, makeups_of(config, numbers.__getitem__), coats_of(config, numbers.__getitem__), config.faces)


def painted(config: Config, layout: Layout) -> list[Painted]:
    """Each covers those before it."""
    materials = list(materials_of(config))
    return [
        Painted(np.array(polygon.exterior.coords)[:-1], *materials[int(fill.permittivity.real)])
        for region, fill in outlines_of(config, layout).painted()
        for polygon in shapely.get_parts(region)
        if not polygon.is_empty
    ]


def is_compound(config: Config) -> bool:
    return bool(config.coating) or any(group.coating or isinstance(group.material, list) for group in config.meta_atoms)
