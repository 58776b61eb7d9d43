"""Atoms as shapes under x' = R(theta) diag(scale_x, scale_y) x + c, where positive theta turns clockwise."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.lattice import Lattice, Repeat
from metadesign.geometry.pieces import dot, stretch
from metadesign.geometry.scene_numbers import SCENE, SceneNumber
from metadesign.geometry.shapes import POLYGON_ERROR, Shape

PARAMETERS = ("theta", "scale_x", "scale_y", "x", "y")
THETA, SCALE_X, SCALE_Y, X, Y = range(5)
ANGLES = ("slant", "sidewall")  # the shape variables that are in rad


@dataclass(frozen=True, eq=False)
class Layout:
    shapes: tuple[Shape, ...]  # one for each group
    groups: Array  # the group of each atom
    parameters: Array  # (atoms, 5), in rad and nm
    origins: Array | None = None  # where groups were split so that atoms have shapes of their own: the config's of each

    def __len__(self) -> int:
        return len(self.groups)

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of an atom's variables. See `drawing.Drawn` for a layout that has more than five."""
        return PARAMETERS

    @property
    def variables(self) -> Array:
        return self.parameters

    @property
    def actual(self) -> Array:
        """The variables, after the atoms have followed the scene's free numbers."""
        return self.variables

    @property
    def scene_numbers(self) -> tuple[SceneNumber, ...]:
        return ()

    @property
    def scene_columns(self) -> list[int]:
        return [self.columns.index(SCENE + number.key) for number in self.scene_numbers]

    @property
    def scene_values(self) -> dict[str, float]:
        keys = [number.key for number in self.scene_numbers]
        return dict(zip(keys, self.variables[:1, self.scene_columns].ravel().tolist(), strict=True))

    @property
    def motions(self) -> Array:
        """About how far one unit of each variable moves an outline, in nm; shape (atoms, columns)."""
        motions = np.ones(self.variables.shape)
        motions[:, THETA] = self.radii
        motions[:, SCALE_X : SCALE_Y + 1] = np.array([shape.reaches(np.eye(2)) for shape in self.shapes])[self.groups]
        motions[:, np.isin(self.columns, ["linewidth", "width", "height"])] = 0.5
        if (leaning := np.isin(self.columns, ANGLES)).any():
            motions[:, leaning] = np.ptp(self.boxes[:, ::2], axis=1)[:, None] / 2
        motions[:, self.scene_columns] = [number.motion for number in self.scene_numbers]
        return motions

    def moved(self, variables: Array) -> "Layout":
        return replace(self, parameters=np.array(variables, dtype=float))

    def origin(self, group: int) -> int:
        return group if self.origins is None else int(self.origins[group])

    @property
    def config_groups(self) -> Array:
        """Of each atom."""
        return self.groups if self.origins is None else self.origins[self.groups]

    def velocities(self, atoms: Array, offsets: Array, normals: Array) -> Array:
        """v·n of each variable, at offsets from the atoms' origins with outward unit normals, in the scene's frame."""
        return normal_velocities(self.parameters[atoms], offsets / self.turns[atoms], normals / self.turns[atoms])

    def by_variables(self, atoms: Array, slopes: Array) -> Array:
        """Turns rows of derivatives by these atoms' parameters into rows by their variables."""
        return slopes

    def moving(self, free: Array) -> Array:
        """Which parameters the variables marked in `free` change; shape (atoms, 5)."""
        return free

    def subset(self, atoms: Array) -> "Layout":
        return Layout(self.shapes, self.groups[atoms], self.parameters[atoms], self.origins)

    def shape(self, atom: int) -> Shape:
        return self.shapes[self.groups[atom]]

    @cached_property
    def centers(self) -> Array:
        return self.parameters[:, X] + 1j * self.parameters[:, Y]

    @cached_property
    def turns(self) -> Array:
        """The factor that turns a vector from each atom's own frame to the scene's."""
        turns = np.exp(-1j * self.parameters[:, THETA])
        return np.where(np.abs(turns.imag) < 1e-15, turns.real, turns)  # a hanging ridge's base must lie in its face

    @cached_property
    def variants(self) -> tuple[Array, Array]:
        """The distinct rows (group, scale_x, scale_y), and the row of each atom."""
        rows = np.column_stack([self.groups, self.parameters[:, SCALE_X : SCALE_Y + 1]])
        order = np.lexsort(rows.T[::-1])
        index = np.empty(len(rows), int)
        new = np.diff(rows[order], axis=0, prepend=-1).any(axis=1)
        index[order] = np.cumsum(new) - 1
        return rows[order[new]], index

    @cached_property
    def radii(self) -> Array:
        """Radii of circles about the centres that hold the atoms."""
        return self.measure(Shape.reaches) + self.polygon_errors

    @property
    def perimeters(self) -> Array:
        return self.measure(Shape.perimeters)

    def measure(self, by_scales: Callable[[Shape, Array], Array]) -> Array:
        """For each atom, something that depends on its shape and scales alone."""
        if not len(self):
            return np.zeros(0)
        distinct, index = self.variants
        runs = np.split(
            distinct, np.union1d(np.flatnonzero(np.diff(distinct[:, 0])) + 1, np.arange(1024, len(distinct), 1024))
        )
        return np.concatenate([by_scales(self.shapes[int(run[0, 0])], run[:, 1:]) for run in runs])[index]

    @cached_property
    def polygon_errors(self) -> Array:
        sizes = np.array([shape.size for shape in self.shapes])[self.groups]
        return POLYGON_ERROR * sizes * self.parameters[:, SCALE_X : SCALE_Y + 1].max(axis=1)

    def place(self, atom: int, points: Array) -> Array:
        _, scale_x, scale_y, _, _ = self.parameters[atom]
        return self.centers[atom] + self.turns[atom] * stretch(points, scale_x, scale_y)

    def polygon(self, atom: int) -> Array:
        return self.place(atom, self.shape(atom).polygon)

    def by_shape(self, chosen: Array | None = None) -> Iterator[tuple[Array, Array]]:
        """The atoms of each shape, or the chosen ones, with their polygons' vertices; shape (atoms, vertices)."""
        chosen = np.arange(len(self)) if chosen is None else chosen
        members: dict[Shape, list[int]] = {}
        for atom, group in zip(chosen.tolist(), self.groups[chosen].tolist(), strict=True):
            members.setdefault(self.shapes[group], []).append(atom)
        for shape, all_atoms in members.items():
            for atoms in np.split(np.array(all_atoms), np.arange(2048, len(all_atoms), 2048)):
                scaled = stretch(shape.polygon, *self.parameters[atoms, SCALE_X : SCALE_Y + 1].T[:, :, None])
                yield atoms, self.centers[atoms, None] + self.turns[atoms, None] * scaled

    @cached_property
    def boxes(self) -> Array:
        """Of the polygons: rows (left, bottom, right, top)."""
        boxes = np.empty((len(self), 4))
        for atoms, vertices in self.by_shape():
            x = vertices.real
            y = vertices.imag
            boxes[atoms] = np.column_stack([x.min(axis=1), y.min(axis=1), x.max(axis=1), y.max(axis=1)])
        return boxes

    def repeated(self, period: Repeat, reach: float) -> "Layout":
        """The atoms, moved by whole periods into one cell, and after them their copies as far as `reach` matters."""
        if isinstance(period, Lattice):
            places = period.tiled(self.centers, max(reach + 2 * self.radii.max(initial=0), 1.01 * period.spacing))
            tiling = self.subset(np.resize(np.arange(len(self)), len(places)))
            tiling.parameters[:, X] = places.real
            tiling.parameters[:, Y] = places.imag
            return tiling
        parameters = self.parameters.copy()
        parameters[:, Y] -= period * np.floor(parameters[:, Y] / period + 0.5)
        most = 1 + int((2 * np.abs(self.boxes[:, 1::2] - self.parameters[:, Y:]).max(initial=0) + reach) / period)
        copies = np.array([0, *(side * n for n in range(1, most + 1) for side in (1, -1))])
        tiled = np.tile(parameters, (len(copies), 1))
        tiled[:, Y] += np.repeat(period * copies, len(self))
        return Layout(self.shapes, np.tile(self.groups, len(copies)), tiled, self.origins)

    def outline(self, atom: int, error: float) -> Array:
        """A polygon within `error` of the atom's outline."""
        scale = self.parameters[atom, SCALE_X : SCALE_Y + 1].max()
        return self.place(atom, self.shape(atom).vertices(error / scale))


def normal_velocities(parameters: Array, offsets: Array, normals: Array) -> Array:
    """The weights w = v·n of the five parameters, stacked along a new last axis.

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
