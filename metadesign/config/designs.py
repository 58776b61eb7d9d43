"""A design as named columns, and the layout that it gives with a config."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from metadesign.arrays import Array
from metadesign.config import caps
from metadesign.config.document import Document
from metadesign.config.forms import forms_of
from metadesign.config.free_keys import is_pillar_thickness, key_of, unit_of
from metadesign.config.model import ConfigModel
from metadesign.config.rewriting import missing_number, numbers_of, thickness_followers, with_numbers
from metadesign.config.shapes import listed_dimensions
from metadesign.errors import InputError
from metadesign.geometry.drawing import GROUP, Drawing, Drawn
from metadesign.geometry.forms import Mosaic, dimension_of
from metadesign.geometry.layout import PARAMETERS, UPRIGHT, Layout, Y
from metadesign.geometry.pixels import pixel_columns, without_pixels
from metadesign.geometry.reliefs import Sinusoid
from metadesign.geometry.scene_numbers import SCENE, SceneNumber
from metadesign.geometry.stacking import spanning
from metadesign.runtime.memo import Memo

_LAST: Memo[Layout] = Memo()  # the points of a sweep often share their atoms, and with them all that was measured
_SLOPE_DIGITS = 9  # a slope is the difference of two rounded places, so its last digits are noise
# The optimiser's scales need only the order of magnitude of these two, which are in units of λ / 2π.
_NARROWEST_SCENE = 6  # about a wavelength
_INDEX_PATH = 3  # a change of an index acts along about half a wavelength


@dataclass(frozen=True, eq=False)
class Design:
    """The variables of a layout by name, as files and the Python interface hold them. Lengths are nm, angles rad."""

    parameters: Array  # theta, scale_x, scale_y, x and y; shape (atoms, 5)
    extras: dict[str, Array]  # shape variables, NaN for an atom that lacks one; and the groups, if counts may change
    scene: dict[str, float] = field(default_factory=dict)  # numbers of the scene by their keys, with angles in degrees
    pixels: Array | None = None  # the densities of each freeform atom; shape (patterns, along x, along y)

    @classmethod
    def of(cls, layout: Layout, gradient: Array | None = None) -> "Design":
        """The layout's own design; or a gradient by its variables, of shape (atoms, columns), in the same form."""
        values = np.array(layout.actual if gradient is None else gradient)
        pixels = pixel_tables(layout, values) if layout.patterns else None
        values = np.delete(values, pixel_columns(layout.columns), axis=1)
        names = without_pixels(layout.columns)
        if isinstance(layout, Drawn):
            is_shape_variable = np.isin(names, _shape_columns(layout))
            for group in np.unique(layout.config_groups):
                is_owned = np.isin(names, layout.drawing.forms[group].names)
                values[np.ix_(layout.config_groups == group, is_shape_variable & ~is_owned)] = np.nan
        columns = dict(zip(names, values.T, strict=True))
        scene = {key: float(columns.pop(SCENE + key)[0]) for key in layout.scene_values}
        extras = {name: column for name, column in columns.items() if name not in PARAMETERS}
        return cls(values[:, : len(PARAMETERS)], extras, scene, pixels)

    @property
    def shape_variables(self) -> dict[str, Array]:
        """The `extras` without the groups, and with any pixels."""
        variables = {name: values for name, values in self.extras.items() if name != GROUP}
        return variables if self.pixels is None else variables | {"pixels": self.pixels}


def pixel_tables(layout: Layout, values: Array) -> Array:
    """The pixels' part of values for all variables of a layout; shape (patterns, along x, along y)."""
    patterns = layout.patterns
    counts = next((pixels.densities.shape for pixels in patterns.values()), (0, 0))
    return values[list(patterns), pixel_columns(layout.columns)].reshape(len(patterns), *counts)


def _shape_columns(layout: Layout) -> list[str]:
    """Those that only some shapes have. In three dimensions every atom has a thickness and a sidewall."""
    further = without_pixels(layout.columns)[len(PARAMETERS) :]
    return [name for name in further if not (name == GROUP or name.startswith(SCENE) or layout.is_upright(name))]


def optional_columns(config: ConfigModel, home: Layout) -> list[str]:
    """The variables that a design may give, and otherwise takes from the config. Those that are free come first."""
    free = [name for name in without_pixels(home.columns)[len(PARAMETERS) :] if name != GROUP]
    own = [name for group in config.meta_atoms for name in group.dimensions if name != "outline"]
    return list(dict.fromkeys(free + own))


def build_layout(document: Document, config: ConfigModel, wanted: Iterable[str] = ()) -> Layout:
    """The config's own atoms. They have the shape variables that are free, any that are `wanted`, and all pixels."""
    counts = [group.present for group in config.meta_atoms]
    if sum(counts) > caps.ATOMS:
        raise document.error(("meta_atoms",), f"there are {sum(counts):,} atoms; the limit is {caps.ATOMS:,}")
    groups = np.repeat(np.arange(len(counts)), np.array(counts, int))
    free_numbers = list(config.free or ())
    wanted = set(wanted)
    has_free_film = any(name.startswith("substrate.films") and name.endswith("thickness") for name in free_numbers)
    if has_free_film and config.extents is None:
        wanted.add("thickness")  # for a ridge that spans the film
    forms = forms_of(document, config, wanted)
    shapes = tuple(form.shape for form in forms)
    by_group = config.extents
    extents = None if by_group is None else by_group[groups]
    if not sum(counts):
        return Layout(shapes, groups, np.zeros((0, len(PARAMETERS))), extents=extents)
    if "period" in free_numbers and any(isinstance(form, Sinusoid) for form in forms):
        wanted.add("linewidth")  # it follows the period
    parameters = _parameters(config)
    listed = {
        (index, name): values
        for index, group in enumerate(config.meta_atoms)
        for name, values in listed_dimensions(group.shape).items()
    }
    wanted |= {name for _, name in listed}
    extras = [
        name
        for form, group in zip(forms, config.meta_atoms, strict=True)
        for name in form.names
        if dimension_of(name) in group.free or name in wanted or isinstance(form, Mosaic)
    ]
    if by_group is not None:
        extras += [name for name in UPRIGHT if name in wanted or any(name in group.free for group in config.meta_atoms)]
    extras += [SCENE + name for name in free_numbers]
    if GROUP in wanted or any(group.count_range for group in config.meta_atoms):
        extras.append(GROUP)
    if not extras and not any(config.biases):
        layout = Layout(shapes, groups, parameters, extents=extents)
        return _LAST.get(0, layout.identity, lambda: layout)
    drawing = Drawing(forms, groups, (*PARAMETERS, *dict.fromkeys(extras)), listed=listed)
    drawing = replace(drawing, extents=by_group, hangs=config.hangs)
    if free_numbers:
        numbers = [_scene_number(document, config, drawing, name, wanted) for name in free_numbers]
        drawing = replace(drawing, scene=tuple(numbers))
    try:
        return drawing.draw(drawing.completed(parameters, groups))
    except ValueError as error:  # the forms have been built, so one of the listed sizes is to blame
        raise document.error(("meta_atoms", min(listed)[0], "shape") if listed else (), str(error)) from None


def _parameters(config: ConfigModel) -> Array:
    """The five parameters of all atoms; shape (atoms, 5)."""
    return np.vstack([group.parameters() for group in config.meta_atoms])


def _why_not_free(config: ConfigModel, name: str) -> str | None:
    """Why a number that `free` names cannot change in this config; or None if it can."""
    if cause := missing_number(config, name):
        return cause
    if name.endswith("thickness") and not numbers_of(config)[name]:
        return "with no thickness it is left out, so it cannot be free; start it above 0"
    if name.endswith("pitch") and any(group.count_range for group in config.meta_atoms):
        return "with `count_range` the atoms keep no pitch; free their y instead"
    return _why_thickness_not_free(config, name) if is_pillar_thickness(key_of(name)) else None


def _why_thickness_not_free(config: ConfigModel, name: str) -> str | None:
    """As `_why_not_free`, for a group's thickness in three dimensions."""
    assert config.extents is not None
    group = int(key_of(name)[1])
    if spanning(config.extents, np.array(config.levels))[group]:
        return "the atoms span a film; free that film's thickness instead, and they keep spanning it"
    followers = thickness_followers(config, group)
    keys = {other: key_of(other) for other in config.free or ()}
    first = next(other for other, key in keys.items() if is_pillar_thickness(key) and key[1] in followers)
    if name != first:
        return f"all groups share one thickness, which {first} already frees; remove this one"
    for follower in (number for number in followers if "thickness" in config.meta_atoms[number].free):
        return f"it would move the thickness that meta_atoms.{follower} frees too; remove one of the two"
    return None


def _moving_faces(config: ConfigModel) -> tuple[float, ...]:
    """Those that the optimiser keeps atoms from. In three dimensions the coats' count too."""
    return config.faces or config.coated_levels


def _scene_number(
    document: Document, config: ConfigModel, drawing: Drawing, name: str, wanted: set[str]
) -> SceneNumber:
    """A free number of the scene, with the slopes by which the atoms' variables and the faces follow it.

    They follow any number linearly, so one step of 1 nm gives the slopes.
    """
    assert config.free is not None
    if cause := _why_not_free(config, name):
        raise document.error(("free", name), cause)
    start = numbers_of(config)[name]
    unit = unit_of(name)

    def variables_of(variant: ConfigModel) -> Array:
        redrawn = replace(drawing, forms=forms_of(document, variant, wanted), extents=variant.extents)
        return redrawn.completed(_parameters(variant), drawing.groups)

    variables = variables_of(config)
    atom_slopes = np.zeros_like(variables)
    face_slopes: Array = np.zeros(len(_moving_faces(config)))
    extent_slopes = np.zeros((len(config.meta_atoms), 3))
    if unit == "nm" and name.startswith(("substrate", "meta_atoms", "period", "coating")):
        _, stepped = with_numbers(document, config, {name: start + 1.0})
        atom_slopes = np.round(variables_of(stepped) - variables, _SLOPE_DIGITS)
        face_slopes = np.round(np.subtract(_moving_faces(stepped), _moving_faces(config)), _SLOPE_DIGITS)
        if stepped.extents is not None:
            extent_slopes = np.round(stepped.extents - config.extents, _SLOPE_DIGITS)
    radian = min(case.incident.wavelength for case in config.all_cases) / (2 * np.pi)  # the path of one, in nm
    if unit == "nm":
        motion = max(np.abs(atom_slopes).max(), 1)
    elif unit == "deg":  # an angle tilts the light across half the scene's width
        period = config.period if isinstance(config.period, float) else 0
        width = max(np.ptp(variables[:, Y]), period, _NARROWEST_SCENE * radian)
        motion = np.radians(width / 2)
    else:
        motion = _INDEX_PATH * radian
    return SceneNumber(name, unit, start, config.free[name], motion, radian, atom_slopes, face_slopes, extent_slopes)


def apply_design(home: Layout, design: Design, name: str) -> Layout:
    """The layout that a design gives the config's own atoms, `home`. Messages call the design by `name`.

    `home` must have been built at the design's scene, with the design's columns wanted.
    """
    groups = design.extras[GROUP].astype(int) if GROUP in design.extras else home.config_groups
    if len(design.parameters) != len(groups):
        raise InputError(
            f"{name}: the design has {len(design.parameters)} atoms but the config has {len(home)}; make `count` agree"
        )
    if unknown := [column for column in design.extras if column not in home.columns]:
        raise InputError(f"{name}: the design gives {unknown[0]}, which none of the config's shapes has")
    wanted_pixels = pixel_tables(home, home.variables).shape
    if design.pixels is not None and design.pixels.shape != wanted_pixels:
        cause = (
            f"the design has {_patterns_named(design.pixels.shape)} but the config has {_patterns_named(wanted_pixels)}"
        )
        raise InputError(f"{name}: {cause}; make them agree")
    if not isinstance(home, Drawn):
        return home.moved(design.parameters)
    forms = home.drawing.forms
    if groups.min() < 0 or groups.max() >= len(forms):
        raise InputError(f"{name}: the design names a group that the config lacks; it has {len(forms)}")
    variables = home.drawing.completed(design.parameters, groups)
    for column in [name for name in design.extras if name != GROUP]:
        values = design.extras[column]
        is_given = ~np.isnan(values)
        has_variable = np.array([column in form.names or home.is_upright(column) for form in forms])[groups]
        if np.any(is_given & ~has_variable):
            raise InputError(f"{name}: the design gives {column} to an atom whose shape has none")
        variables[is_given, home.columns.index(column)] = values[is_given]
        if home.is_upright(column):
            _check_etched_as_one(variables[:, home.columns.index(column)], groups, column, name)
    if design.pixels is not None:
        variables[list(home.patterns), pixel_columns(home.columns)] = design.pixels.reshape(len(design.pixels), -1)
    try:
        return home.moved(variables)
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None


def _check_etched_as_one(values: Array, groups: Array, column: str, name: str) -> None:
    """A group has one mask, and so one thickness and one sidewall angle."""
    _, leaders, rows = np.unique(groups, return_index=True, return_inverse=True)
    for group in groups[~np.isclose(values, values[leaders][rows], rtol=1e-9, atol=0)]:
        raise InputError(f"{name}: the atoms of meta_atoms.{group} differ in their {column}; a group has only one")


def _patterns_named(shape: tuple[int, ...]) -> str:
    count, *pixels = shape
    return f"{count} freeform pattern{'s' * (count > 1)} of {pixels} pixels" if count else "no freeform pattern"


def at_scene_of(document: Document, config: ConfigModel, design: Design, name: str) -> tuple[Document, ConfigModel]:
    """The config with the numbers of the scene that a design holds; the very same objects if none differs."""
    known = numbers_of(config) if design.scene else {}
    if unknown := [key for key in design.scene if key not in known]:
        raise InputError(f"{name}: the design gives {unknown[0]}, but {missing_number(config, unknown[0])}")
    changed = {key: value for key, value in design.scene.items() if value != known[key]}
    return with_numbers(document, config, changed) if changed else (document, config)
