"""A design as a table with one row for each atom: `design.csv`."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from metadesign.arrays import Array
from metadesign.config import caps
from metadesign.config.designs import Design
from metadesign.config.free_keys import unit_of
from metadesign.config.headings import TableFormat
from metadesign.config.pixel_files import pixel_text, pixels_beside
from metadesign.config.tables import DataTable, read_table
from metadesign.config.units import RADIANS, SCALES, TABLE_LENGTHS
from metadesign.geometry.drawing import GROUP
from metadesign.geometry.forms import DIMENSIONS, outline_names
from metadesign.geometry.layout import ANGLES, PARAMETERS, SCALE_X, SCALE_Y, Layout
from metadesign.geometry.scene_numbers import SCENE
from metadesign.geometry.sizes import real_sizes

_WANTED = "theta_deg, scale_x, scale_y, x_nm, y_nm"
_SHAPE_VARIABLES = (*(name for name in DIMENSIONS if name != "outline"), *outline_names(caps.OUTLINE_POINTS))
_REAL_SIZES = tuple(f"real_{name}" for name in DIMENSIONS)  # they are there for the reader, and change nothing
_ANGLE_COLUMNS = ("theta", *ANGLES)
_PLAIN_COLUMNS = ("scale_x", "scale_y", GROUP)
_HEADINGS_SHOWN = 4  # in one message


class _DesignColumns(dict[str, str]):
    """Any heading that starts with the word "scene" names a number of the scene, so that none is passed over."""

    def __contains__(self, heading: object) -> bool:
        return super().__contains__(heading) or str(heading).startswith("scene_")

    def __missing__(self, heading: str) -> str:
        key = heading.replace("_", ".")
        return key.replace("meta.atoms", "meta_atoms").replace("exit.plane", "exit_plane")


_FORMAT = TableFormat(
    _DesignColumns({column: column for column in (*PARAMETERS, *_SHAPE_VARIABLES, GROUP, *_REAL_SIZES)}),
    _WANTED,
    sparse={*_SHAPE_VARIABLES, *_REAL_SIZES},
)


def read_design(text: str, name: str, optional: Sequence[str] = ()) -> Design:
    """The design in the text of the file called `name`.

    `optional` are the variables that the config supplies where the file does not; see `designs.optional_columns`.
    """
    table = read_table(text, name, _FORMAT)
    for column in PARAMETERS:
        table.require(column, f"a design needs {_WANTED}")
    if missing := [column for column in optional if not table.has_numbers(column)][:_HEADINGS_SHOWN]:
        headings = " or ".join(map(_heading_of, missing))
        cure = f"name that column {headings} if it holds that very quantity, or else remove it"
        table.refuse_unread(" or ".join(missing), cure)
    scales = np.column_stack([table.columns["scale_x"], table.columns["scale_y"]])
    is_no_scale = ((scales < SCALES[0]) | (scales > SCALES[1])).any(axis=1)
    if is_no_scale.any():
        raise table.error("a scale must be above 0, between 1e-6 and 1e6", int(is_no_scale.argmax()))
    parameters = np.column_stack([_radians(table, "theta"), scales, _nanometres(table, "x"), _nanometres(table, "y")])
    extras = {column: _shape_variable(table, column) for column in table.columns if column in _SHAPE_VARIABLES}
    if GROUP in table.columns:
        extras[GROUP] = _groups(table)
    scene = {column.removeprefix(SCENE): _scene_value(table, column) for column in table.columns if SCENE in column}
    return Design(parameters, extras, scene)


def _nanometres(table: DataTable, column: str) -> Array:
    return table.converted(column, TABLE_LENGTHS, f"{column}_nm or {column}_um")


def _radians(table: DataTable, column: str) -> Array:
    return table.converted(column, RADIANS, f"{column}_deg or {column}_rad")


def _shape_variable(table: DataTable, column: str) -> Array:
    """Its values in nm or rad, with NaN for an atom that has none. Only slants and outlines' points may be negative."""
    values = _radians(table, column) if column in ANGLES else _nanometres(table, column)
    if column in DIMENSIONS and column != "slant" and (values <= 0).any():
        raise table.error(f"a {column} must be above 0", int(np.argmax(values <= 0)))
    return values


def _groups(table: DataTable) -> Array:
    groups = table.columns[GROUP]
    is_no_group = (groups % 1 != 0) | (np.abs(groups) > caps.ATOMS)
    if is_no_group.any():
        raise table.error("a group is a whole number, counted from 0", int(is_no_group.argmax()))
    return groups


def _scene_value(table: DataTable, column: str) -> float:
    """The one value of a number of the scene, in nm or degrees as the config has it."""
    values = table.columns[column]
    if (differing := np.flatnonzero(values != values[0])).size:
        raise table.error(f"{column} is one number for the whole scene; give every row the same", differing[0])
    unit = unit_of(column)
    if unit in ("1", table.units[column]):
        return float(values[0])
    if unit == "deg":
        return float(_radians(table, column)[0] * (180 / np.pi))
    return float(_nanometres(table, column)[0])


def _heading_of(column: str, angle_unit: str = "deg") -> str:
    """The heading, with its unit, under which a variable is written."""
    if column.startswith(SCENE):
        unit = unit_of(column)
        return column if unit == "1" else f"{column}_{unit}"
    if column in _ANGLE_COLUMNS:
        return f"{column}_{angle_unit}"
    return column if column in _PLAIN_COLUMNS else f"{column}_nm"


def design_text(layout: Layout, exact: bool = False) -> str:
    """The layout's design as CSV at full precision. With `exact`, angles stay in rad, so they read back to the bit."""
    design = Design.of(layout)
    variables = dict(zip(PARAMETERS, design.parameters.T, strict=True)) | design.extras
    columns = {}
    for name, values in variables.items():
        if name in _ANGLE_COLUMNS and not exact:
            values = values * (180 / np.pi)
        columns[_heading_of(name, "rad" if exact else "deg")] = values
    for key, value in design.scene.items():
        columns[_heading_of(SCENE + key)] = np.full(len(layout), value)
    is_scaled = np.any(design.parameters[:, SCALE_X : SCALE_Y + 1] != 1)
    if is_scaled and not exact:
        columns |= {f"real_{name}": values for name, values in real_sizes(layout).items()}
    rows = np.column_stack(list(columns.values())).tolist()
    lines = [",".join(map(repr, row)).replace("nan", "") for row in rows]
    return "\n".join([",".join(columns), *lines]) + "\n"


def design_files(layout: Layout, path: Path) -> dict[Path, str]:
    """The texts by their paths: a table of pixels for each freeform pattern, and last the design's own at `path`."""
    patterns = enumerate(layout.patterns.values())
    tables = {pixels_beside(path, number): pixel_text(pixels.densities) for number, pixels in patterns}
    return tables | {path: design_text(layout)}
