"""Atoms as shapes under x' = R(theta) diag(scale_x, scale_y) x + c, where positive theta turns clockwise.

Those five numbers are an atom's *parameters*. Its *variables* are the parameters and then any further columns, such as
a linewidth. Points are complex numbers, x + jy, in nm.
"""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.geometry.lattice import Lattice, Repeat
from metadesign.geometry.pieces import dot, stretch
from metadesign.geometry.pixels import Pixels
from metadesign.geometry.scene_numbers import SCENE, SceneNumber
from metadesign.geometry.shapes import POLYGON_ERROR, Shape

PARAMETERS = ("theta", "scale_x", "scale_y", "x", "y")
THETA, SCALE_X, SCALE_Y, X, Y = range(5)
SCALES = slice(SCALE_X, SCALE_Y + 1)
ANGLES = ("slant", "sidewall")  # the shape variables that are in rad
UPRIGHT = ("thickness", "sidewall")  # in three dimensions, the variables of an atom that its outline does not show
SIDEWALLS = 2, 178  # degrees: the flattest walls, leaning in and out

# These bound the memory of a table with a row for each atom and a column for each vertex.
_VARIANTS_AT_ONCE = 1024
_ATOMS_AT_ONCE = 2048


@dataclass(frozen=True, eq=False)
class Layout:
    """The outlines of all atoms. `drawing.Drawn` is a layout whose atoms have more than five variables."""

    shapes: tuple[Shape, ...]  # one for each group
    groups: Array  # the group of each atom
    parameters: Array  # (atoms, 5), in rad and nm
    # Atoms that have shapes of their own form groups of their own. This then gives the config's group of each group.
    origins: Array | None = None
    # Where the outlines lie in the wafer, each atom's base and top z, and its sidewall angle; shape (atoms, 3).
    extents: Array | None = None

    def __len__(self) -> int:
        return len(self.groups)

    @property
    def identity(self) -> Hashable:
        """It is equal for layouts whose atoms are the same to the last bit."""
        arrays = self.groups, self.config_groups, self.parameters, self.extents
        return self.shapes, *(None if array is None else array.tobytes() for array in arrays)

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of an atom's variables."""
        return PARAMETERS

    @property
    def variables(self) -> Array:
        """The design, with the shape (atoms, columns)."""
        return self.parameters

    @property
    def actual(self) -> Array:
        """The variables, after the atoms have followed the scene's free numbers."""
        return self.variables

    @property
    def scene_numbers(self) -> tuple[SceneNumber, ...]:
        """The free numbers of the scene, such as the period."""
        return ()

    @property
    def scene_columns(self) -> list[int]:
        """The column of each of the `scene_numbers`."""
        return [self.columns.index(SCENE + number.key) for number in self.scene_numbers]

    @property
    def scene_values(self) -> dict[str, float]:
        """The value of each of the `scene_numbers` in this design, by its key."""
        keys = [number.key for number in self.scene_numbers]
        values = self.variables[:1, self.scene_columns].ravel().tolist()
        return dict(zip(keys, values, strict=True))

    @property
    def motions(self) -> Array:
        """About how far one unit of each variable moves an outline, in nm; shape (atoms, columns)."""
        motions = np.ones(self.variables.shape)
        motions[:, THETA] = self.radii
        motions[:, SCALES] = np.array([shape.reaches(np.eye(2)) for shape in self.shapes])[self.groups]
        motions[:, np.isin(self.columns, ["linewidth", "width", "height"])] = 0.5  # two walls share the change
        is_angle = np.isin(self.columns, ANGLES)
        if is_angle.any():
            bases, tops = self.heights
            motions[:, is_angle] = (tops - bases)[:, None] / 2
        motions[:, self.scene_columns] = [number.motion for number in self.scene_numbers]
        return motions

    def moved(self, variables: Array) -> "Layout":
        """The same atoms with other variables."""
        return replace(self, parameters=np.array(variables, dtype=float))

    @property
    def heights(self) -> tuple[Array, Array]:
        """The base and the top of each atom along the optical axis, which in a section is x."""
        bases, tops = (self.boxes[:, ::2] if self.extents is None else self.extents[:, :2]).T
        return bases, tops

    @property
    def sidewalls(self) -> Array:
        """In three dimensions, the angle in rad inside each atom between its base and its wall."""
        assert self.extents is not None
        return self.extents[:, 2]

    def is_upright(self, column: str) -> bool:
        """Whether a variable of that name belongs to the atoms' `extents`."""
        return self.extents is not None and column in UPRIGHT

    def origin(self, group: int) -> int:
        """The config's group that one of the layout's groups comes from."""
        return group if self.origins is None else int(self.origins[group])

    @property
    def config_groups(self) -> Array:
        """The config's group of each atom."""
        return self.groups if self.origins is None else self.origins[self.groups]

    def velocities(self, atoms: Array, offsets: Array, normals: Array) -> Array:
        """The normal velocity v·n of the outline for each variable; shape (points, columns).

        Each point has its atom, its offset from that atom's origin and its outward unit normal, in the scene's frame.
        """
        return normal_velocities(self.parameters[atoms], offsets / self.turns[atoms], normals / self.turns[atoms])

    def by_variables(self, atoms: Array, slopes: Array) -> Array:
        """Turns rows of derivatives by these atoms' parameters into rows of derivatives by their variables."""
        return slopes

    def moving(self, free: Array) -> Array:
        """Which parameters the variables marked in `free` change; shape (atoms, 5)."""
        return free

    def subset(self, atoms: Array) -> "Layout":
        """Those atoms as they now are, with their parameters as their only variables."""
        extents = None if self.extents is None else self.extents[atoms]
        return Layout(self.shapes, self.groups[atoms], self.parameters[atoms], self.origins, extents)

    def shape(self, atom: int) -> Shape:
        return self.shapes[self.groups[atom]]

    @property
    def patterns(self) -> dict[int, Pixels]:
        """The pixels of each freeform atom, by the atom's number."""
        groups = [group for group, shape in enumerate(self.shapes) if shape.pixels]
        atoms = np.flatnonzero(np.isin(self.groups, groups)).tolist()
        return {atom: pixels for atom in atoms if (pixels := self.shape(atom).pixels)}

    @cached_property
    def centers(self) -> Array:
        """The origin of each atom."""
        return self.parameters[:, X] + 1j * self.parameters[:, Y]

    @cached_property
    def turns(self) -> Array:
        """The factor that turns a vector from each atom's own frame to the scene's."""
        turns = np.exp(-1j * self.parameters[:, THETA])
        return np.where(np.abs(turns.imag) < 1e-15, turns.real, turns)  # a hanging ridge's base must lie in its face

    @cached_property
    def variants(self) -> tuple[Array, Array]:
        """The distinct rows (group, scale_x, scale_y) in sorted order, and the number of each atom's row."""
        rows = np.column_stack([self.groups, self.parameters[:, SCALES]])
        order = np.lexsort(rows.T[::-1])
        is_new = np.diff(rows[order], axis=0, prepend=-1).any(axis=1)
        variant_of = np.empty(len(rows), int)
        variant_of[order] = np.cumsum(is_new) - 1
        return rows[order[is_new]], variant_of

    @cached_property
    def radii(self) -> Array:
        """The radius of a circle about each atom's origin that encloses the atom."""
        return self.measure(Shape.reaches) + self.polygon_errors

    @property
    def perimeters(self) -> Array:
        return self.measure(Shape.perimeters)

    def measure(self, by_scales: Callable[[Shape, Array], Array]) -> Array:
        """For each atom, a number that `by_scales` gives from a shape and rows (scale_x, scale_y)."""
        if not len(self):
            return np.zeros(0)
        variants, variant_of = self.variants
        group_starts = np.flatnonzero(np.diff(variants[:, 0])) + 1
        cuts = np.union1d(group_starts, np.arange(_VARIANTS_AT_ONCE, len(variants), _VARIANTS_AT_ONCE))
        values = [by_scales(self.shapes[int(run[0, 0])], run[:, 1:]) for run in np.split(variants, cuts)]
        return np.concatenate(values)[variant_of]

    @cached_property
    def polygon_errors(self) -> Array:
        """The most by which each atom's `polygon` strays from its outline."""
        sizes = np.array([shape.size for shape in self.shapes])[self.groups]
        return POLYGON_ERROR * sizes * self.parameters[:, SCALES].max(axis=1)

    def place(self, atom: int, points: Array) -> Array:
        """Takes points from the frame of an atom's shape to the scene."""
        _, scale_x, scale_y, _, _ = self.parameters[atom]
        return self.centers[atom] + self.turns[atom] * stretch(points, scale_x, scale_y)

    def polygon(self, atom: int) -> Array:
        """The vertices of an atom's `Shape.polygon`, in the scene."""
        return self.place(atom, self.shape(atom).polygon)

    def outline(self, atom: int, error: float) -> Array:
        """The vertices of a polygon that lies within `error` of the atom's outline."""
        scale = self.parameters[atom, SCALES].max()
        return self.place(atom, self.shape(atom).vertices(error / scale))

    def by_shape(self, chosen: Array | None = None) -> Iterator[tuple[Array, Array]]:
        """Batches of all atoms or the chosen ones that share a shape, with their polygons; shape (atoms, vertices)."""
        chosen = np.arange(len(self)) if chosen is None else chosen
        members: dict[Shape, list[int]] = {}
        for atom, group in zip(chosen.tolist(), self.groups[chosen].tolist(), strict=True):
            members.setdefault(self.shapes[group], []).append(atom)
        for shape, alike in members.items():
            for start in range(0, len(alike), _ATOMS_AT_ONCE):
                atoms = np.array(alike[start : start + _ATOMS_AT_ONCE])
                scaled = stretch(shape.polygon, *self.parameters[atoms, SCALES].T[:, :, None])
                yield atoms, self.centers[atoms, None] + self.turns[atoms, None] * scaled

    @cached_property
    def boxes(self) -> Array:
        """The bounding box of each atom's polygon, as rows (least x, least y, largest x, largest y)."""
        boxes = np.empty((len(self), 4))
        for atoms, vertices in self.by_shape():
            x = vertices.real
            y = vertices.imag
            boxes[atoms] = np.column_stack([x.min(axis=1), y.min(axis=1), x.max(axis=1), y.max(axis=1)])
        return boxes

    def repeated(self, period: Repeat, reach: float) -> "Layout":
        """The atoms, moved by whole periods into one cell, and after them all copies that come within `reach`.

        The nearest copies are always among them. Atom n of the result is a copy of atom n % len(self).
        """
        if isinstance(period, Lattice):
            return self._on_lattice(period, reach)
        parameters = self.parameters.copy()
        parameters[:, Y] -= period * np.floor(parameters[:, Y] / period + 0.5)
        half_width = np.abs(self.boxes[:, 1::2] - self.parameters[:, Y:]).max(initial=0)
        farthest = 1 + int((2 * half_width + reach) / period)
        cells = np.array([0, *(side * n for n in range(1, farthest + 1) for side in (1, -1))])
        tiled = np.tile(parameters, (len(cells), 1))
        tiled[:, Y] += np.repeat(period * cells, len(self))
        return Layout(self.shapes, np.tile(self.groups, len(cells)), tiled, self.origins)

    def _on_lattice(self, lattice: Lattice, reach: float) -> "Layout":
        between_centers = max(reach + 2 * self.radii.max(initial=0), 1.01 * lattice.spacing)
        places = lattice.tiled(self.centers, between_centers)
        tiling = self.subset(np.resize(np.arange(len(self)), len(places)))
        tiling.parameters[:, X] = places.real
        tiling.parameters[:, Y] = places.imag
        return tiling


def normal_velocities(parameters: Array, offsets: Array, normals: Array) -> Array:
    """The normal velocity v·n of an outline for each of the five parameters, stacked along a new last axis.

    `offsets` (from the origin) and `normals` are in the atom's own scaled frame; `parameters[..., 5]` broadcasts
    against them.
    """
    scene_normals = normals * np.exp(-1j * parameters[..., THETA])
    weights = (
        dot(offsets, 1j * normals),
        offsets.real * normals.real / parameters[..., SCALE_X],
        offsets.imag * normals.imag / parameters[..., SCALE_Y],
        scene_normals.real,
        scene_normals.imag,
    )
    return np.stack(np.broadcast_arrays(*weights), axis=-1)
