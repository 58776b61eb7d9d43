"""A body in its own frame: its atoms, their volumes and their walls."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import shapely
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.geometry.drawing import Drawing, Drawn
from metadesign.geometry.forms import Form
from metadesign.geometry.makeup import Makeup
from metadesign.geometry.seats import TOUCHING
from metadesign.geometry.silhouettes import are_round, silhouette
from metadesign.geometry.solids import Volume, volumes_of

# A mirror takes x + jy to `way` × its conjugate. So that in the x axis has the way 1, and that in the y axis -1.
Mirrors = tuple[int, ...]
_SAME = 1e-6  # of its size: a body that differs by less from its image is symmetric


@dataclass(frozen=True)
class Recipe:
    """All that makes a body but the values of its variables. Each tuple of atoms is in one order. Lengths are nm."""

    forms: tuple[Form, ...]
    makeups: tuple[Makeup, ...]  # with permittivities relative to the background's
    seats: tuple[float, ...]  # the height of each atom's base, or of its top if it hangs
    hangs: tuple[bool, ...]
    columns: tuple[str, ...]  # the names of an atom's variables, with its thickness and its sidewall
    bias: float
    faces: tuple[float, ...]
    k: float  # per nm


@dataclass(frozen=True)
class EtchedBody:
    """It is equal to any other with the same recipe and values, so it keys the cache of solved bodies."""

    recipe: Recipe
    variables: tuple[tuple[float, ...], ...]  # a row for each atom

    @cached_property
    def layout(self) -> Drawn:
        """Raises ValueError if the variables make no shape."""
        recipe = self.recipe
        extents = np.array([[seat, seat, np.pi / 2] for seat in recipe.seats])
        atoms = np.arange(len(extents))
        drawing = Drawing(recipe.forms, atoms, recipe.columns, extents=extents, hangs=np.array(recipe.hangs))
        return drawing.draw(np.array(self.variables), recipe.bias)

    def thickened(self, atom: int, change: float) -> "EtchedBody":
        variables = np.array(self.variables)
        variables[atom, self.recipe.columns.index("thickness")] += change
        return EtchedBody(self.recipe, tuple(map(tuple, variables.tolist())))

    @cached_property
    def volumes(self) -> list[Volume]:
        """In the order of painting."""
        return volumes_of(self.layout, self.recipe.makeups, self.recipe.faces)

    @cached_property
    def is_round(self) -> bool:
        return bool(are_round(self.layout).all() and not self.layout.centers.any())

    @cached_property
    def is_sound(self) -> bool:
        """Whether it can be made. A table's corners may lie beyond what any of its members is."""
        try:
            cores = [volume for volume in self.volumes if not volume.cover]
        except ValueError:
            return False
        return all(core.apex is None and core.makeup.given_thickness < core.top - core.base for core in cores)

    @property
    def tangled_atoms(self) -> tuple[int, int] | None:
        """Two whose walls cross at heights that they share, where one of them slopes. No mesh can follow that."""
        for first, second in combinations(self.volumes, 2):
            low = max(first.ends[0], second.ends[0])
            high = min(first.ends[1], second.ends[1])
            if (
                first.atom == second.atom
                or high - low < TOUCHING
                or not first.travel(low, high) + second.travel(low, high)
            ):
                continue
            sections = [(first.section(height), second.section(height)) for height in np.linspace(low, high, 3)]
            if len({shapely.relate(*pair) for pair in sections}) > 1 or any(
                one.boundary.intersects(other.boundary) for one, other in sections
            ):
                return first.atom, second.atom
        return None

    @cached_property
    def silhouette(self) -> shapely.Polygon:
        """All that it covers when seen from above, with no holes; in 1/k."""
        parts = shapely.get_parts(shapely.union_all([silhouette(volume) for volume in self.volumes]))
        whole = shapely.Polygon(parts[0].exterior) if len(parts) == 1 else shapely.multipolygons(parts).convex_hull
        return shapely.transform(whole, lambda points: self.recipe.k * points)

    @cached_property
    def radius(self) -> float:
        """Of the circle about its origin that holds it, in 1/k."""
        return float(np.linalg.norm(shapely.get_coordinates(self.silhouette), axis=1).max())

    @cached_property
    def mirrors(self) -> Mirrors:
        """Those of the two axes in which each of its atoms is symmetric."""

        def is_symmetric(outline: shapely.Geometry, factors: Array) -> bool:
            image = shapely.transform(outline, lambda points: points * factors)
            return bool(shapely.symmetric_difference(outline, image).area < _SAME * outline.area)

        outlines = [volume.outline for volume in self.volumes if not volume.cover]
        return tuple(way for way in (1, -1) if all(is_symmetric(each, np.array([way, -way])) for each in outlines))
