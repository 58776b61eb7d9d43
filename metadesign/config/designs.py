"""A design as named columns, and the layout that it gives with a config."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from metadesign.arrays import Array
from metadesign.config import caps
from metadesign.config.document import Document
from metadesign.config.model import Config
from metadesign.errors import InputError
from metadesign.geometry.drawing import GROUP, Drawing, Drawn
from metadesign.geometry.forms import Form, dimension_of
from metadesign.geometry.layout import PARAMETERS, Layout
from metadesign.runtime.memo import Memo

_LAST: Memo[Layout] = Memo()  # the points of a sweep often share their atoms, and with them all that was measured


@dataclass(frozen=True, eq=False)
class Design:
    parameters: Array  # (atoms, 5)
    extras: dict[str, Array]  # shape variables, NaN for an atom that lacks one; and the groups, if counts may change

    @classmethod
    def of(cls, layout: Layout, variables: Array | None = None) -> "Design":
        """`variables` may also be a gradient. Without it, they are the layout's own."""
        values = np.array(layout.variables if variables is None else variables)
        if isinstance(layout, Drawn):
            for group in np.unique(layout.config_groups):
                absent = [
                    name not in (*PARAMETERS, GROUP, *layout.drawing.forms[group].names) for name in layout.columns
                ]
                values[np.ix_(layout.config_groups == group, absent)] = np.nan
        return cls(
            values[:, : len(PARAMETERS)], dict(list(zip(layout.columns, values.T, strict=True))[len(PARAMETERS) :])
        )

    @property
    def shape_variables(self) -> dict[str, Array]:
        return {name: values for name, values in self.extras.items() if name != GROUP}


@dataclass(frozen=True)
class _Described:
    text: str
    build: Callable[[], Form] = field(compare=False)


@lru_cache(maxsize=1024)
def _form(shape: _Described) -> Form:
    """Equal shapes are one object, also from one config to the next, so that they share operators."""
    return shape.build()


def _forms(document: Document, config: Config) -> tuple[Form, ...]:
    built: dict[_Described, Form] = {}
    keys = [_Described(repr(group.shape), group.shape.build) for group in config.meta_atoms]
    for index, key in enumerate(keys):
        try:
            built[key] = built.get(key) or _form(key)
        except ValueError as error:
            raise document.error(("meta_atoms", index, "shape"), str(error)) from None
    return tuple(built[key] for key in keys)


def build_layout(document: Document, config: Config, wanted: Iterable[str] = ()) -> Layout:
    """The config's own atoms. They have the shape variables that are free, and any that are `wanted` too."""
    counts = [group.count for group in config.meta_atoms]
    if sum(counts) > caps.ATOMS:
        raise document.error(("meta_atoms",), f"there are {sum(counts):,} atoms; the limit is {caps.ATOMS:,}")
    forms, groups, wanted = _forms(document, config), np.repeat(np.arange(len(counts)), counts), set(wanted)
    parameters = np.vstack([group.parameters() for group in config.meta_atoms])
    extras = {
        name: None
        for form, group in zip(forms, config.meta_atoms, strict=True)
        for name in form.names
        if dimension_of(name) in group.free or name in wanted
    }
    if GROUP in wanted or any(group.count_range for group in config.meta_atoms):
        extras[GROUP] = None
    if not extras and not any(config.biases):
        shapes = tuple(form.shape for form in forms)
        return _LAST.get(0, (shapes, tuple(counts), parameters.tobytes()), lambda: Layout(shapes, groups, parameters))
    drawing = Drawing(forms, groups, (*PARAMETERS, *extras))
    return drawing.draw(drawing.completed(parameters, groups))


def apply_design(home: Layout, design: Design, name: str) -> Layout:
    """`home` must have been built with the design's columns wanted."""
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
