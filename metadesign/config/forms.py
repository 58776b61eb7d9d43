"""The form of each group, built from its shape in the config."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache, partial

import numpy as np

from metadesign.arrays import Array
from metadesign.config import caps
from metadesign.config.atoms import Group
from metadesign.config.document import Document, Key
from metadesign.config.model import Config
from metadesign.config.shapes import Profile, Ridge, SinusoidShape, is_absent, profile_fault, relief
from metadesign.config.tables import Format, read_table
from metadesign.config.text import decode, read_bytes
from metadesign.config.units import TABLE_LENGTHS
from metadesign.errors import InputError
from metadesign.geometry.fitting import Fit
from metadesign.geometry.forms import Form
from metadesign.geometry.layout import ANGLES
from metadesign.geometry.reliefs import Relief

_ALONG = ("y", "position", "distance", "lateral", "length")
_ACROSS = ("height", "z", "h", "thickness")
_PROFILE = Format(
    dict.fromkeys(_ALONG, "y") | dict.fromkeys(_ACROSS, "height") | {"x": "x"},
    "y_nm and height_nm",
    positional=("y", "height"),
)


@dataclass(frozen=True)
class _Described:
    text: str
    build: Callable[[], Form] = field(compare=False)


@lru_cache(maxsize=8192)
def _form(shape: _Described) -> Form:
    """Equal shapes are one object, also from one config to the next, so that they share operators."""
    return shape.build()


def read_points(text: str, name: str, is_smooth: bool, notes: list[str]) -> Array:
    """A profile's. Beside a height, a column x is the way along it; beside a y, it is the height."""
    table = read_table(text, name, _PROFILE)
    along, across = (column if column in table.columns else "x" for column in ("y", "height"))
    if along == across or not {along, across} <= table.columns.keys():
        raise table.error(f"a profile needs two columns, {_PROFILE.wanted}")
    if not 2 <= len(table.lines) <= caps.PROFILE_POINTS:
        raise table.error(
            f"there are {len(table.lines):,} points; a profile needs 2 and the limit is {caps.PROFILE_POINTS:,}"
        )
    if not (table.units[along] and table.units[across]):
        notes.append(f"{name}: a column has no unit, so it is read as nm; name the columns y_nm and height_nm, or _um")
    y, heights = (
        table.converted(column, TABLE_LENGTHS | {"": 1}, f"{column}_nm or {column}_um") for column in (along, across)
    )
    way = -1 if np.all(np.diff(y) <= 0) else 1  # a scan may run either way
    points = (heights + 1j * y)[::way]
    if fault := profile_fault(points, is_smooth):
        raise table.error(fault[1], range(len(points))[::way][fault[0]])
    return points


@lru_cache(maxsize=64)
def _relief(
    source: bytes | tuple[tuple[float, float], ...], name: str, is_smooth: bool, period: float | None
) -> tuple[Relief, Fit | None]:
    if isinstance(source, bytes):
        return relief(read_points(decode(source, name), name, is_smooth, []), is_smooth, period)
    return relief(np.array(source) @ [1j, 1], is_smooth, period)


def relief_of(document: Document, key: Key, shape: Profile, period: float | None) -> tuple[Relief, Fit | None]:
    if shape.file is None:
        return _relief(tuple(shape.points or ()), "", shape.smooth, period)
    path = document.path((*key, "file"), shape.file)
    try:
        return _relief(read_bytes(path), str(path), shape.smooth, period)
    except InputError as error:
        raise document.error((*key, "file"), str(error)) from None


def _form_of(document: Document, key: Key, group: Group, period: float | None, wanted: set[str]) -> Form:
    shape = group.shape
    if is_absent(shape):  # any form will do for no atoms
        shape = Ridge.model_validate({"kind": "ridge", "linewidth": 1, "thickness": 1})
    if isinstance(shape, Profile):
        form, fit = relief_of(document, key, shape, period)
        if fit and "outline" in group.free:
            raise ValueError(f"only a profile of up to {caps.OUTLINE_POINTS} points can have a free `outline`")
        return form
    if isinstance(shape, SinusoidShape):
        if period is None:
            raise ValueError("a sinusoid fills a `period`; add one, or use a profile with `smooth: true`")
        return _form(_Described(f"{shape!r} in {period!r}", partial(shape.build, period)))
    if isinstance(shape, Ridge) and wanted.union(group.free).intersection(ANGLES):
        return _form(_Described(f"leaning {shape!r}", partial(shape.build, leaning=True)))
    return _form(_Described(repr(shape), shape.build))


def forms_of(document: Document, config: Config, wanted: set[str]) -> tuple[Form, ...]:
    """They have the dimensions that are free, and any that are `wanted` too."""
    forms = []
    for index, group in enumerate(config.meta_atoms):
        key = "meta_atoms", index, "shape"
        try:
            forms.append(_form_of(document, key, group, config.period, wanted))
        except InputError:
            raise
        except ValueError as error:
            raise document.error(key, str(error)) from None
    return tuple(forms)
