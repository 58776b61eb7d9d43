"""Designs and target profiles from CSV."""

import numpy as np

from metadesign.arrays import Array
from metadesign.config import caps
from metadesign.config.designs import Design
from metadesign.config.free_keys import unit_of
from metadesign.config.tables import Format, Table, read_table
from metadesign.config.units import TABLE_LENGTHS
from metadesign.geometry.drawing import GROUP
from metadesign.geometry.forms import DIMENSIONS, outline_names
from metadesign.geometry.layout import ANGLES, PARAMETERS, SCALE_X, SCALE_Y, Layout
from metadesign.geometry.scene_numbers import SCENE
from metadesign.geometry.sizes import real_sizes

_RADIANS = {"deg": np.pi / 180, "°": np.pi / 180, "degrees": np.pi / 180, "rad": 1.0}
_COMPONENTS = ("ex", "ey", "ez")
_PARTS = {"real": "real", "re": "real", "imag": "imag", "im": "imag", "imaginary": "imag"}


class _DesignColumns(dict[str, str]):
    """Any heading that starts with the word "scene" names a number of the scene, so that none is passed over."""

    def __contains__(self, heading: object) -> bool:
        return super().__contains__(heading) or str(heading).startswith("scene_")

    def __missing__(self, heading: str) -> str:
        return heading.replace("_", ".").replace("meta.atoms", "meta_atoms").replace("exit.plane", "exit_plane")


def read_design(text: str, name: str) -> Design:
    wanted = "theta_deg, scale_x, scale_y, x_nm, y_nm"
    sizes = (*DIMENSIONS[:-1], *outline_names(caps.OUTLINE_POINTS))
    shown = [f"real_{size}" for size in DIMENSIONS]  # they are there for the reader, and change nothing
    names = _DesignColumns({column: column for column in (*PARAMETERS, *sizes, GROUP, *shown)})
    table = read_table(text, name, Format(names, wanted, sparse=(*sizes, *shown), watchful=True))
    if missing := [column for column in PARAMETERS if column not in table.columns]:
        raise table.error(f"there is no column for {missing[0]}; a design needs {wanted}")
    scales = np.column_stack([table.columns["scale_x"], table.columns["scale_y"]])
    if (bad := np.flatnonzero(((scales < 1e-6) | (scales > 1e6)).any(axis=1))).size:
        raise table.error("a scale must be above 0, between 1e-6 and 1e6", bad[0])
    places = [_converted(table, axis, False) for axis in "xy"]
    extras = {column: _converted(table, column, column in ANGLES) for column in table.columns if column in sizes}
    for column, values in extras.items():
        if column in DIMENSIONS and column != "slant" and (bad := np.flatnonzero(values <= 0)).size:
            raise table.error(f"a {column} must be above 0", bad[0])
    if GROUP in table.columns:
        extras[GROUP] = table.columns[GROUP]
        if (bad := np.flatnonzero((extras[GROUP] % 1 != 0) | (np.abs(extras[GROUP]) > caps.ATOMS))).size:
            raise table.error("a group is a whole number, counted from 0", bad[0])
    scene = {column.removeprefix(SCENE): _scene_value(table, column) for column in table.columns if SCENE in column}
    return Design(np.column_stack([_converted(table, "theta", True), scales, *places]), extras, scene)


def _converted(table: Table, column: str, is_angle: bool) -> Array:
    factors, usual = (_RADIANS, ("deg", "rad")) if is_angle else (TABLE_LENGTHS, ("nm", "um"))
    return table.converted(column, factors, " or ".join(f"{column}_{unit}" for unit in usual))


def _scene_value(table: Table, column: str) -> float:
    unit = unit_of(column)
    values = table.columns[column]
    if (differing := np.flatnonzero(values != values[0])).size:
        raise table.error(f"{column} is one number for the whole scene; give every row the same", differing[0])
    if unit == "1" or table.units[column] == unit:
        return float(values[0])
    return float(_converted(table, column, unit == "deg")[0] * (180 / np.pi if unit == "deg" else 1))


def design_text(layout: Layout, exact: bool = False) -> str:
    """At full precision. With `exact`, angles stay in rad, which reads back to the last bit."""
    design = Design.of(layout)
    columns = {}
    for name, values in (dict(zip(PARAMETERS, design.parameters.T, strict=True)) | design.extras).items():
        if name in ("theta", *ANGLES):
            columns[f"{name}_{'rad' if exact else 'deg'}"] = values * (1 if exact else 180 / np.pi)
        else:
            columns[name if name in ("scale_x", "scale_y", GROUP) else f"{name}_nm"] = values
    for key, value in design.scene.items():
        columns[f"{SCENE}{key}_{unit_of(key)}".removesuffix("_1")] = np.full(len(layout), value)
    if not exact and np.any(design.parameters[:, SCALE_X : SCALE_Y + 1] != 1):
        columns |= {f"real_{name}": values for name, values in real_sizes(layout).items()}
    rows = np.column_stack(list(columns.values())).tolist()
    return "\n".join([",".join(columns), *(",".join(map(repr, row)).replace("nan", "") for row in rows)]) + "\n"


def read_profile(text: str, name: str, ends: tuple[float, float], notes: list[str]) -> tuple[Array, Array, bool]:
    """Places in nm, the values as one column or three, and whether they are intensities."""
    names = {column: column for column in ("y", "intensity", "amplitude", "phase")} | _PARTS
    for part, meaning in _PARTS.items():
        for component, prefix in (("e", ""), ("field", ""), *((c, f"{c}_") for c in _COMPONENTS)):
            names |= dict.fromkeys((f"{component}_{part}", f"{part}_{component}"), prefix + meaning)
    wanted = "y_nm and either intensity, or real and imag, or amplitude and phase_deg"
    table = read_table(text, name, Format(names, wanted, watchful=True))
    if "y" not in table.columns:
        raise table.error("there is no column y_nm")
    if not table.units["y"]:
        notes.append(f"{name}: the unit of column 'y' is not given, so it is read as nm; name it y_nm or y_um")
    for given, absent in (("real", "imag"), ("imag", "real"), ("amplitude", "phase")):
        if given in table.columns and absent not in table.columns:
            notes.append(f"{name}: there is no column {absent}, so it is taken as zero")
    table = table.increasing("y")
    y = table.converted("y", TABLE_LENGTHS | {"": 1}, "y_nm or y_um")
    slack = 1e-6 * (ends[1] - ends[0])
    if y[0] > ends[0] + slack or y[-1] < ends[1] - slack:
        unit = "" if table.units["y"] else "; the column's unit is ambiguous, so name it y_nm or y_um"
        raise table.error(
            f"y runs from {y[0]:g} to {y[-1]:g} nm, but must cover the exit plane, {ends[0]:g} to {ends[1]:g} nm{unit}"
        )
    values = _profile_values(table)
    if not values[max(np.searchsorted(y, ends[0], "right") - 1, 0) : np.searchsorted(y, ends[1]) + 1].any():
        raise table.error("the target is zero on the whole exit plane; give it a field there")
    return y, values, "intensity" in table.columns


def _profile_values(table: Table) -> Array:
    columns = table.columns
    zeros = np.zeros(len(table.lines))
    given = columns.keys() - {"y"}

    def complex_column(prefix: str) -> Array:
        return columns.get(f"{prefix}real", zeros) + 1j * columns.get(f"{prefix}imag", zeros)

    if given == {"intensity"}:
        if (negative := np.flatnonzero(columns["intensity"] < 0)).size:
            raise table.error("an intensity cannot be negative", negative[0])
        return columns["intensity"][:, None]
    if given <= {"amplitude", "phase"}:
        phase = table.converted("phase", _RADIANS, "phase_deg or phase_rad") if "phase" in given else zeros
        return (columns.get("amplitude", 1) * np.exp(1j * phase))[:, None]
    if given <= {"real", "imag"}:
        return complex_column("")[:, None]
    if all(column[:2] in _COMPONENTS for column in given):
        return np.column_stack([complex_column(f"{component}_") for component in _COMPONENTS])
    raise table.error(f"the columns {', '.join(sorted(given))} give the target in more than one way; keep one")
