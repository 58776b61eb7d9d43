"""Layouts that come from more than five variables for each atom: shape variables, a bias, a free number of atoms.

A dimension that only stretches its shape is folded into the scales, so that the atoms still share one shape and its
operators. Any other gives the atom a shape of its own; such an atom is called *reshaped*.
"""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import lru_cache

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.geometry.forms import Box, Form, Mosaic, Wall
from metadesign.geometry.layout import PARAMETERS, SCALE_Y, SCALES, SIDEWALLS, Layout, normal_velocities
from metadesign.geometry.pieces import stretch
from metadesign.geometry.scene_numbers import SCENE, SceneNumber
from metadesign.geometry.shapes import Shape

GROUP = "group"  # the last column, where the number of atoms may change
_NUDGE = 1e-7  # of a variable: it balances rounding against the curvature of a shape's path


# Solvers keep their operators by a shape's identity, so equal dimensions must give the very same object.
@lru_cache(maxsize=2048)
def _own_shape(form: Form, values: tuple[float, ...]) -> Shape:
    return form.shape if values == form.values else form.build(np.array(values))


@lru_cache(maxsize=2048)
def _own_offset(form: Form, values: tuple[float, ...], scales: tuple[float, ...], bias: float) -> Shape:
    return form.biased(np.array(values), np.array(scales), bias)


def _reshape(form: Form, values: Array, scales: Array, bias: float) -> Shape:
    """The shape of one reshaped atom. With a bias it has the scales built in, unless it is a ridge."""
    if isinstance(form, Mosaic):  # it has too many values to be kept by them
        return form.biased(values, scales, bias)
    if isinstance(form, Wall):  # a ridge only widens, and keeps its thickness
        return _own_shape(form, (values[0] + 2 * bias / scales[1], *values[1:]))
    if bias:
        return _own_offset(form, () if form.stretches else tuple(values), tuple(scales), bias)
    return _own_shape(form, tuple(values))


def _widen(form: Form, parameters: Array, atoms: Array, bias: float) -> None:
    """Puts a bias into the scales of sharp rectangles, in place. A ridge only gains in its linewidth."""
    lengths = form.values[:1] if isinstance(form, Wall) else form.values[:2]
    for scales, length in zip(form.stretches or (), lengths, strict=False):
        parameters[atoms[:, None], scales] += 2 * bias / length


@dataclass(frozen=True, eq=False)
class Drawing:
    """The rule that turns a design's variables, with the shape (atoms, columns), into a layout."""

    forms: tuple[Form, ...]  # of each of the config's groups
    groups: Array  # of each atom, unless a column gives them
    columns: tuple[str, ...]
    scene: tuple[SceneNumber, ...] = ()
    # The dimensions that the config lists for each atom, by group and column.
    listed: Mapping[tuple[int, str], Sequence[float]] = field(default_factory=dict)
    extents: Array | None = None  # the layout's, by group, where the scene's numbers have their starting values
    hangs: Array | None = None  # whether each group keeps its top, rather than its base, when its thickness changes
    thickening: Array | None = None  # what an error of the process adds to the `extents`, after all else

    @cached_property
    def _scene_columns(self) -> list[int]:
        return [self.columns.index(SCENE + number.key) for number in self.scene]

    def following(self, groups: Array) -> Array:
        """The derivatives of the atoms' actual variables by the scene's numbers; shape (atoms, columns, numbers).

        Where the number of atoms has changed, each follows as the first atom of its group does.
        """
        rows = np.arange(len(groups)) if np.array_equal(groups, self.groups) else np.searchsorted(self.groups, groups)
        return np.dstack([number.atoms[rows] for number in self.scene])

    def shifts(self, groups: Array, variables: Array) -> Array | float:
        """What the scene's numbers add to the atoms' variables."""
        if not self.scene:
            return 0.0
        return self.following(groups) @ self._scene_changes(variables)

    def _scene_changes(self, variables: Array) -> Array:
        return variables[0, self._scene_columns] - [number.start for number in self.scene]

    def _extents_at(self, groups: Array, variables: Array, actual: Array) -> Array | None:
        """Atoms in three dimensions follow the scene's numbers, and then their own thickness and sidewall."""
        if self.extents is None:
            return None
        extents = self.extents
        if self.scene:
            extents = extents + np.stack([number.extents for number in self.scene], axis=-1) @ self._scene_changes(
                variables
            )
        bases, tops, sidewalls = extents[groups].T
        if "thickness" in self.columns:
            assert self.hangs is not None
            thicknesses = actual[:, self.columns.index("thickness")]
            bases = np.where(self.hangs[groups], tops - thicknesses, bases)
            tops = np.where(self.hangs[groups], tops, bases + thicknesses)
        if "sidewall" in self.columns:
            sidewalls = actual[:, self.columns.index("sidewall")]
        if np.any(tops <= bases):
            raise ValueError("a thickness must be above zero")
        degrees = np.degrees(sidewalls).round(9)
        if np.any((degrees < SIDEWALLS[0]) | (degrees > SIDEWALLS[1])):
            raise ValueError(f"a sidewall must be from {SIDEWALLS[0]}° to {SIDEWALLS[1]}°")
        extents = np.column_stack([bases, tops, sidewalls])
        return extents if self.thickening is None else extents + self.thickening[groups]

    @cached_property
    def _column_numbers(self) -> dict[str, int]:
        return {name: column for column, name in enumerate(self.columns)}

    def places(self, group: int) -> tuple[list[int], list[int]]:
        """The numbers of those dimensions of a group's form that are variables, and their columns."""
        names = self.forms[group].names
        dimensions = [number for number, name in enumerate(names) if name in self._column_numbers]
        return dimensions, [self._column_numbers[names[number]] for number in dimensions]

    def completed(self, parameters: Array, groups: Array) -> Array:
        """The variables of atoms with these parameters and the config's dimensions. One that a shape lacks is 0."""
        variables = np.pad(parameters, ((0, 0), (0, len(self.columns) - len(PARAMETERS))))
        for group in np.unique(groups):
            dimensions, columns = self.places(group)
            variables[np.ix_(groups == group, columns)] = np.array(self.forms[group].values)[dimensions]
        if self.extents is not None:
            bases, tops, sidewalls = self.extents[groups].T
            for name, own in {"thickness": tops - bases, "sidewall": sidewalls}.items():
                variables[:, np.isin(self.columns, name)] = own[:, None]
        for (group, name), values in self.listed.items():
            variables[groups == group, self.columns.index(name)] = np.resize(values, np.sum(groups == group))
        variables[:, self._scene_columns] = [number.start for number in self.scene]
        if GROUP in self.columns:
            variables[:, -1] = groups
        return variables

    def dimensions(self, group: int, variables: Array) -> Array:
        """All dimensions of a group's form, free or not, for rows of variables; shape (rows, dimensions)."""
        values = np.tile(self.forms[group].values, (len(variables), 1))
        dimensions, columns = self.places(group)
        values[:, dimensions] = variables[:, columns]
        return values

    def draw(self, variables: Array, bias: float = 0.0) -> "Drawn":
        """The layout of a design, with every wall moved outwards by `bias`. Raises ValueError if it cannot be built."""
        design = np.array(variables, dtype=float)
        config_groups = design[:, -1].astype(int) if GROUP in self.columns else self.groups
        actual = design + self.shifts(config_groups, design)
        parameters = actual[:, : len(PARAMETERS)].copy()
        jacobian = np.tile(np.eye(len(PARAMETERS), len(self.columns)), (len(design), 1, 1))
        reshaped = np.zeros(len(design), bool)
        groups = config_groups.copy()
        # The layout's groups are the config's, and then one for each further shape that an atom of theirs takes.
        further: dict[tuple[int, Shape], int] = {}
        for group in np.unique(config_groups):
            form = self.forms[group]
            atoms = np.flatnonzero(config_groups == group)
            values = self.dimensions(group, actual[atoms])
            if form.stretches is not None:
                self._fold(group, values, parameters, jacobian, atoms)
            has_own_variables = form.stretches is None and bool(self.places(group)[0])
            if bias and isinstance(form, Wall | Box) and form.stretches:
                _widen(form, parameters, atoms, bias)
            elif bias or has_own_variables:
                reshaped[atoms] = True
                for atom, sizes in zip(atoms, values, strict=True):
                    shape = _reshape(form, sizes, parameters[atom, SCALES], bias)
                    groups[atom] = further.setdefault((group, shape), len(self.forms) + len(further))
        if parameters[:, SCALES].min(initial=1) <= 0:
            cause = f"a bias of {bias:g} nm leaves nothing of an atom" if bias else "a size must be above zero"
            raise ValueError(cause)
        if self.scene:
            jacobian[:, :, self._scene_columns] = jacobian @ self.following(config_groups)
        nominal = parameters.copy()
        if bias:
            is_ridge = np.array([isinstance(form, Wall) for form in self.forms], bool)[config_groups]
            parameters[reshaped & ~is_ridge, SCALES] = 1
        return Drawn(
            shapes=(*(form.shape for form in self.forms), *(shape for _, shape in further)),
            groups=groups,
            parameters=parameters,
            origins=np.array([*range(len(self.forms)), *(group for group, _ in further)]),
            extents=self._extents_at(config_groups, design, actual),
            drawing=self,
            design=design,
            bias=bias,
            nominal=nominal,
            chain=jacobian,
            reshaped=reshaped,
        )

    def _fold(self, group: int, values: Array, parameters: Array, jacobian: Array, atoms: Array) -> None:
        """Multiplies the atoms' scales by each free dimension over the config's, and fills in the Jacobian of that."""
        form = self.forms[group]
        for number, column in zip(*self.places(group), strict=True):
            factors = values[:, number] / form.values[number]
            for scale in (form.stretches or ())[number]:
                jacobian[atoms, scale, column] = parameters[atoms, scale] / form.values[number]
                jacobian[atoms, scale, scale] = factors
                parameters[atoms, scale] *= factors


@dataclass(frozen=True, eq=False)
class Drawn(Layout):
    """A layout that a `Drawing` has made, and that keeps the variables that it was made from."""

    _: KW_ONLY
    drawing: Drawing
    design: Array  # the variables
    bias: float
    nominal: Array  # the parameters before an offset took in the scales
    chain: Array  # (atoms, 5, columns): their Jacobian by the variables
    reshaped: Array  # which atoms have shapes of their own

    @property
    def columns(self) -> tuple[str, ...]:
        return self.drawing.columns

    @property
    def variables(self) -> Array:
        return self.design

    @cached_property
    def actual(self) -> Array:
        return self.design + self.drawing.shifts(self.config_groups, self.design)

    @property
    def scene_numbers(self) -> tuple[SceneNumber, ...]:
        return self.drawing.scene

    def moved(self, variables: Array) -> "Drawn":
        return self.drawing.draw(variables, self.bias)

    def moving(self, free: Array) -> Array:
        return ((self.chain != 0) & free[:, None]).any(axis=2)

    def by_variables(self, atoms: Array, slopes: Array) -> Array:
        return np.einsum("...p,...pv->...v", slopes, self.chain[atoms])

    def velocities(self, atoms: Array, offsets: Array, normals: Array) -> Array:
        """As `Layout.velocities`. A point of a biased outline moves as the point that it was offset from."""
        offsets = offsets / self.turns[atoms]
        normals = normals / self.turns[atoms]
        offsets = offsets - self.bias * normals * self.offset_atoms[atoms]
        weights = self.by_variables(atoms, normal_velocities(self.nominal[atoms], offsets, normals))
        for atom in np.unique(atoms[self.reshaped[atoms]]).tolist():
            group = self.config_groups[atom]
            form = self.drawing.forms[group]
            dimensions, columns = self.drawing.places(group)
            if form.stretches is not None or not (dimensions or isinstance(form, Wall)):
                continue
            rows = atoms == atom
            scales = self.nominal[atom, SCALES]
            values = self.drawing.dimensions(group, self.actual[[atom]])[0]
            # The scales S turn a velocity v into S v, and (S v)·n = v·(S n).
            own_points = stretch(offsets[rows], *(1 / scales))
            by_dimensions = form.velocities(values, own_points, stretch(normals[rows], *scales))
            weights[np.ix_(rows, columns)] = by_dimensions[:, dimensions]
            if isinstance(form, Wall):  # its own linewidth holds 2 · bias / scale_y
                weights[rows, SCALE_Y] -= by_dimensions[:, 0] * 2 * self.bias / scales[1] ** 2
        return weights

    def own_margins(self, variables: Array, group: int, feature: float, gap: float) -> Array:
        """The `Form.margins` of an atom of that group with one row of variables."""
        values = self.drawing.dimensions(group, variables[None])[0]
        return self.drawing.forms[group].margins(values, variables[SCALES], feature, gap)

    @cached_property
    def offset_atoms(self) -> Array:
        """Which atoms have an outline that the bias has moved along its normals."""
        is_offset = np.array([bool(self.bias) and shape.ridge is None for shape in self.shapes])
        return self.reshaped & is_offset[self.groups]

    @cached_property
    def reshapes(self) -> Array:
        """The variables that move an outline as no parameter does; shape (atoms, columns)."""
        reshaping = np.arange(len(self.columns)) >= len(PARAMETERS)
        reshaping[SCALES] = bool(self.bias)
        reshaping[self.scene_columns] = False
        return np.outer(self.reshaped, reshaping)


@dataclass(frozen=True)
class Reshaping:
    """What a small step of one variable makes of an atom that has a shape of its own."""

    column: int
    step: float
    shape: Shape  # with the same kinds of pieces as before
    scales: tuple[float, float]  # the factors on scale_x and scale_y


def _kinds_of_pieces(shape: Shape) -> list[type]:
    return [type(piece) for piece in shape.pieces]


def reshapings(layout: Layout, wanted: Array, smooth_too: Array) -> list[tuple[Reshaping, ...]]:
    """For each atom that has sharp corners, or that `smooth_too` marks: a step of each `wanted` variable of its shape.

    The field is singular at a corner, so a solver takes such a derivative from the nudged shape, not from `velocities`.
    """
    found: list[tuple[Reshaping, ...]] = [()] * len(layout)
    if not isinstance(layout, Drawn):
        return found
    has_corners = np.array([shape.has_corners for shape in layout.shapes])[layout.groups]
    wanted = wanted & layout.reshapes & (has_corners | smooth_too)[:, None]
    for column in np.flatnonzero(wanted.any(axis=0)).tolist():
        variables = layout.variables.copy()
        sizes = np.maximum(np.abs(variables[:, column]), layout.radii / layout.motions[:, column])  # a slant may be 0
        variables[:, column] += _NUDGE * sizes * wanted[:, column]
        try:
            nudged = layout.moved(variables)
        except ValueError:  # at the very edge of what can be built, where the velocities must serve
            continue
        for atom in np.flatnonzero(wanted[:, column]).tolist():
            if _kinds_of_pieces(nudged.shape(atom)) == _kinds_of_pieces(layout.shape(atom)):
                step = variables[atom, column] - layout.variables[atom, column]
                scale_x, scale_y = nudged.parameters[atom, SCALES] / layout.parameters[atom, SCALES]
                found[atom] += (Reshaping(column, step, nudged.shape(atom), (scale_x, scale_y)),)
    return found


def with_bias(layout: Layout, bias: float) -> Layout:
    """The layout with every wall moved outwards by `bias` nm. Only a `Drawn` one can take a bias."""
    if not bias or not len(layout):
        return layout
    assert isinstance(layout, Drawn)
    return layout.drawing.draw(layout.variables, bias)
