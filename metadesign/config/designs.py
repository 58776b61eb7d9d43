"""A design as named columns, and the layout that it gives with a config."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from metadesign.arrays import Array
from metadesign.config import caps
from metadesign.config.document import Document
from metadesign.config.forms import forms_of
from metadesign.config.free_keys import unit_of
from metadesign.config.model import Config
from metadesign.config.rewriting import missing_number, numbers_of, with_numbers
from metadesign.config.shapes import listed_dimensions
from metadesign.errors import InputError
from metadesign.geometry.drawing import GROUP, Drawing, Drawn
from metadesign.geometry.forms import dimension_of
from metadesign.geometry.layout import PARAMETERS, Layout, Y
from metadesign.geometry.reliefs import Sinusoid
from metadesign.geometry.scene_numbers import SCENE, SceneNumber
from metadesign.runtime.memo import Memo

_LAST: Memo[Layout] = Memo()  # the points of a sweep often share their atoms, and with them all that was measured


@dataclass(frozen=True, eq=False)
class Design:
    parameters: Array  # (atoms, 5)
    extras: dict[str, Array]  # shape variables, NaN for an atom that lacks one; and the groups, if counts may change
    scene: dict[str, float] = field(default_factory=dict)  # numbers of the scene, by their keys

    @classmethod
    def of(cls, layout: Layout, gradient: Array | None = None) -> "Design":
        """The layout's own, or a gradient in the same form."""
        values = np.array(layout.actual if gradient is None else gradient)
        if isinstance(layout, Drawn):
            for group in np.unique(layout.config_groups):
                absent = np.isin(layout.columns, _shape_columns(layout))
                absent &= ~np.isin(layout.columns, layout.drawing.forms[group].names)
                values[np.ix_(layout.config_groups == group, absent)] = np.nan
        columns = dict(zip(layout.columns, values.T, strict=True))
        scene = {key: float(columns.pop(SCENE + key)[0]) for key in layout.scene_values}
        extras = {name: column for name, column in columns.items() if name not in PARAMETERS}
        return cls(values[:, : len(PARAMETERS)], extras, scene)

    @property
    def shape_variables(self) -> dict[str, Array]:
        return {name: values for name, values in self.extras.items() if name != GROUP}


def _shape_columns(layout: Layout) -> list[str]:
    return [name for name in layout.columns[len(PARAMETERS) :] if name != GROUP and not name.startswith(SCENE)]


def build_layout(document: Document, config: Config, wanted: Iterable[str] = ()) -> Layout:
    """The config's own atoms. They have the shape variables that are free, and any that are `wanted` too."""
    counts = [group.present for group in config.meta_atoms]
    if sum(counts) > caps.ATOMS:
        raise document.error(("meta_atoms",), f"there are {sum(counts):,} atoms; the limit is {caps.ATOMS:,}")
    groups = np.repeat(np.arange(len(counts)), np.array(counts, int))
    wanted = set(wanted)
    if any(name.startswith("substrate.films") and name.endswith("thickness") for name in config.free or ()):
        wanted.add("thickness")  # for a ridge that spans the film
    forms = forms_of(document, config, wanted)
    if not sum(counts):
        return Layout(tuple(form.shape for form in forms), groups, np.zeros((0, len(PARAMETERS))))
    if "period" in (config.free or ()) and any(isinstance(form, Sinusoid) for form in forms):
        wanted.add("linewidth")  # it follows the period
    parameters = np.vstack([group.parameters() for group in config.meta_atoms])
    listed = {
        (index, name): values
        for index, group in enumerate(config.meta_atoms)
        for name, values in listed_dimensions(group.shape).items()
    }
    wanted |= {name for _, name in listed}
    extras = {
        name: None
        for form, group in zip(forms, config.meta_atoms, strict=True)
        for name in form.names
        if dimension_of(name) in group.free or name in wanted
    }
    extras |= {SCENE + name: None for name in config.free or ()}
    if GROUP in wanted or any(group.count_range for group in config.meta_atoms):
        extras[GROUP] = None
    if not extras and not any(config.biases):
        shapes = tuple(form.shape for form in forms)
        return _LAST.get(0, (shapes, tuple(counts), parameters.tobytes()), lambda: Layout(shapes, groups, parameters))
    drawing = Drawing(forms, groups, (*PARAMETERS, *extras), listed=listed)
    if config.free:
        numbers = [_scene_number(document, config, drawing, name, wanted) for name in config.free]
        drawing = replace(drawing, scene=tuple(numbers))
    try:
        return drawing.draw(drawing.completed(parameters, groups))
    except ValueError as error:  # the forms have been built, so one of the listed sizes is to blame
        raise document.error(("meta_atoms", min(listed)[0], "shape") if listed else (), str(error)) from None


def _scene_number(document: Document, config: Config, drawing: Drawing, name: str, wanted: set[str]) -> SceneNumber:
    """Atoms and faces follow any number linearly, so one step of it tells how."""
    assert config.free is not None
    if cause := missing_number(config, name):
        raise document.error(("free", name), cause)
    start = numbers_of(config)[name]
    bounds = config.free[name]
    unit = unit_of(name)
    if name.endswith("thickness") and not start:
        raise document.error(("free", name), "with no thickness it is left out, so it cannot be free; start it above 0")
    step = 1.0
    atoms = np.zeros((len(drawing.groups), len(drawing.columns)))
    faces: Array = np.zeros(len(config.faces))

    def variables(variant: Config) -> Array:
        parameters = np.vstack([group.parameters() for group in variant.meta_atoms])
        return replace(drawing, forms=forms_of(document, variant, wanted)).completed(parameters, drawing.groups)

    if unit == "nm" and name.startswith(("substrate", "meta_atoms", "period")):
        if name.endswith("pitch") and any(group.count_range for group in config.meta_atoms):
            raise document.error(("free", name), "with `count_range` the atoms keep no pitch; free their y instead")
        stepped = with_numbers(document, config, {name: start + step})[1]
        atoms = np.round(variables(stepped) - variables(config), 9)
        faces = np.round(np.subtract(stepped.faces, config.faces), 9)
    length = min(case.incident.wavelength for case in config.all_cases) / (2 * np.pi)
    width = max(np.ptp(variables(config)[:, Y]), config.period if isinstance(config.period, float) else 0, 6 * length)
    # An angle tilts the light across the scene's width, and an index acts over about a wavelength.
    motion = {"nm": max(np.abs(atoms).max(), 1), "deg": np.radians(width / 2), "1": 3 * length}[unit]
    return SceneNumber(name, unit, start, bounds, motion, length, atoms, faces)


def apply_design(home: Layout, design: Design, name: str) -> Layout:
    """`home` must have been built at the design's scene, with its columns wanted."""
    groups = design.extras[GROUP].astype(int) if GROUP in design.extras else home.config_groups
    if len(design.parameters) != len(groups):
        raise InputError(
            f"{name}: the design has {len(design.parameters)} atoms but the config has {len(home)}; make `count` agree"
        )
    if unknown := [column for column in design.extras if column not in home.columns]:
        raise InputError(f"{name}: the design gives {unknown[0]}, which none of the config's shapes has")
    if not isinstance(home, Drawn):
        return home.moved(design.parameters)
    if groups.min() < 0 or groups.max() >= len(home.drawing.forms):
        raise InputError(f"{name}: the design names a group that the config lacks; it has {len(home.drawing.forms)}")
    variables = home.drawing.completed(design.parameters, groups)
    for column, values in design.shape_variables.items():
        given = ~np.isnan(values)
        if not np.array([column in form.names for form in home.drawing.forms])[groups[given]].all():
            raise InputError(f"{name}: the design gives {column} to an atom whose shape has none")
        variables[given, home.columns.index(column)] = values[given]
    try:
        return home.moved(variables)
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None


def at_scene_of(document: Document, config: Config, design: Design, name: str) -> tuple[Document, Config]:
    known = numbers_of(config) if design.scene else {}
    for key in design.scene.keys() - known.keys():
        raise InputError(f"{name}: the design gives {key}, but {missing_number(config, key)}")
    changed = {key: value for key, value in design.scene.items() if value != known[key]}
    return with_numbers(document, config, changed) if changed else (document, config)
