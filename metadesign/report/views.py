"""What an export shows: the atoms' cross-section, or the mask that makes them. Lengths are nm."""

from dataclasses import dataclass, field

import numpy as np

from metadesign.arrays import Array
from metadesign.config.model import Config
from metadesign.errors import InputError
from metadesign.geometry.layout import SCALE_X, SCALE_Y, Layout, X, Y
from metadesign.geometry.pieces import to_xy

_CHORD_ERROR = 0.05
_MOST_MASKS = 64


@dataclass(frozen=True, eq=False)
class View:
    polygons: list[tuple[int, Array]]  # the layer, counted from 0, and the vertices
    faces: tuple[float, ...] = ()
    shifts: Array = field(default_factory=lambda: np.zeros(1))  # of each copy along y, at equal steps
    legend: list[str] = field(default_factory=list)  # of each layer

    @property
    def copies(self) -> list[tuple[int, Array]]:
        return [(layer, vertices + [0, shift]) for shift in self.shifts for layer, vertices in self.polygons]


def section(layout: Layout, faces: tuple[float, ...] = ()) -> View:
    errors = np.minimum(_CHORD_ERROR, 1e-3 * layout.radii)
    groups = layout.config_groups.tolist()
    return View([(group, to_xy(layout.outline(atom, errors[atom]))) for atom, group in enumerate(groups)], faces)


def mask(layout: Layout, config: Config, length: float) -> View:
    """y stays y, and the lines run along the other axis."""
    if not config.substrate:
        raise InputError("no mask can make this design: its atoms float; stand ridges on a `substrate`")
    layers: dict[str, int] = {}
    polygons = []
    for atom, (group, row) in enumerate(zip(layout.config_groups, layout.parameters, strict=True)):
        section, ridge = config.meta_atoms[group], layout.shape(atom).ridge
        if ridge is None:
            raise InputError(
                f"no mask can make this design: atom {atom} (meta_atoms.{group}) is a {section.shape.kind}, "
                "which stands on no face; use `kind: ridge`, or export `--view section`"
            )
        pose = "standing on" if layout.turns[atom].real > 0 else "hanging from"
        name = (
            f"{section.material}, {round(ridge.thickness * row[SCALE_X], 3):.10g} nm thick, {pose} x = {row[X]:.10g} nm"
        )
        corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * [length, ridge.linewidth * row[SCALE_Y]] / 2
        polygons.append((layers.setdefault(name, len(layers)), corners + [0, row[Y]]))
    if len(layers) > _MOST_MASKS:
        raise InputError(
            f"no mask can make this design: its ridges differ in thickness, and would need {len(layers)} masks; "
            "make the thickness `shared`"
        )
    return View(polygons, legend=list(layers))
