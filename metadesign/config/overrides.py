"""A value from the command line is used or refused, never passed over: `cases` or a design may give the same key."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from metadesign.config.cases import case_list
from metadesign.config.designs import Design, apply_design, build_layout
from metadesign.config.document import Document, Key, dotted, is_resolved
from metadesign.config.light import inherit
from metadesign.config.model import Config
from metadesign.config.parsing import parse_config
from metadesign.config.rewriting import numbers_of
from metadesign.config.setup import Setup
from metadesign.errors import InputError
from metadesign.geometry.forms import DIMENSIONS, dimension_of
from metadesign.geometry.layout import PARAMETERS

_COLUMNS = {"pitch": "y", "points": "outline"}  # the keys whose variables have another name


def check_against_cases(setup: Setup) -> None:
    document = setup.document
    cases = case_list(document) or []
    for key, setting in document.settings if cases else ():
        if key[0] not in ("incident", "target", "bias") or document.raw(key) is None:
            continue
        whole = len(key) == 1 and isinstance(document.raw(key), dict)
        parts = [(*key, name) for name in document.raw(key)] if whole else [key[:2]]
        deaf = [index for index, case in enumerate(cases) if not any(_inherits(case, setup, part) for part in parts)]
        is_unit = key == ("incident", "wavelength") and re.search(r"\d\s*(lambda|λ)", repr(document.data))
        if len(deaf) == len(cases) and not is_unit:
            is_grid = isinstance(document.raw(("cases",)), dict)
            instead = f"cases.{dotted(key)}" if is_grid else f"cases.0.{dotted(key)} and so on"
            raise document.error(
                key,
                f"every case gives its own, so this value would not be used. Set {instead}, "
                "or drop the cases with --set cases=null",
            )
        if deaf:
            setup.notes.append(
                f"{setting} does not reach these cases, which give their own: {', '.join(map(str, deaf))}"
            )


def _inherits(case: dict, setup: Setup, key: Key) -> bool:
    if key == ("bias",):
        return case.get("bias") is None
    section = str(key[0])
    name = key[1]
    return name not in (case.get(section) or {}) and name in inherit(case, setup.document.data, setup.config.KINDS).get(
        section, {}
    )


def take_with_options(setup: Setup, design: Design, path: Path) -> None:
    """Starts from the design at `path`, but the options win over it.

    A `--set` that only repeats what the design's run was given describes its start, and leaves the design alone.
    """
    document = setup.document
    config = setup.config
    winning = [
        (key, setting)
        for key, setting in document.settings
        if key[0] == "meta_atoms" or any(_covers(key, name) for name in design.scene)
        if key in document.varied or not _is_repeated(config, key, path)
    ]
    numbers = numbers_of(config) if design.scene else {}
    setup.take(design, str(path))
    given = {name: numbers[name] for name in design.scene if any(_covers(key, name) for key, _ in winning)}
    if given := {name: value for name, value in given.items() if value != design.scene[name]}:
        setup.notes += [
            f"{setting} replaces the design's own value"
            for key, setting in winning
            if key not in document.varied and any(_covers(key, name) for name in given)
        ]
        _move_scene(setup, given, path)
    _override_atoms(setup, winning, path)


def _covers(key: Key, name: str) -> bool:
    return f"{name}.".startswith(f"{dotted(key)}.")


def _move_scene(setup: Setup, values: dict[str, float], path: Path) -> None:
    """The design's atoms follow these numbers, as they would if the numbers were free."""
    design = Design.of(setup.layout)
    freed = setup.config.model_copy(update={"free": dict.fromkeys(values, (0, 1))})
    layout = apply_design(build_layout(setup.document, freed, design.extras), design, str(path))
    variables = layout.variables.copy()
    variables[:, layout.scene_columns] = list(values.values())
    setup.take(Design.of(layout.moved(variables)), str(path))


def _override_atoms(setup: Setup, winning: list[tuple[Key, str]], path: Path) -> None:
    document = setup.document
    home = setup.home
    layout = setup.layout
    variables = layout.variables.copy()
    for key, setting in winning:
        if key[0] != "meta_atoms" or len(key) < 3:
            continue
        atoms = layout.config_groups == key[1]
        wanted = home.variables[home.config_groups == key[1]]
        columns = [index for index, name in enumerate(layout.columns) if dimension_of(name) in set(_variables(key))]
        if atoms.sum() != len(wanted):
            if key[2] == "count" or np.ptp(wanted[:, columns], axis=0).any():
                raise document.error(key, f"the design has {atoms.sum()} atoms in this group; leave out one of the two")
            wanted = wanted[:1]
        if not np.allclose(variables[np.ix_(atoms, columns)], wanted[:, columns], rtol=1e-12):
            variables[np.ix_(atoms, columns)] = wanted[:, columns]
            setup.notes += [] if key in document.varied else [f"{setting} replaces the design's own values"]
    if not np.array_equal(variables, layout.variables):
        try:
            setup.take(Design.of(layout.moved(variables)), str(path))
        except ValueError as error:
            raise InputError(f"with the options' values, {error}") from None


def _variables(key: Key) -> Iterator[str]:
    """The names of those that a group's key sets."""
    if key[2:] == ("shape",):
        yield from DIMENSIONS
    elif key[2] == "shape":
        yield _COLUMNS.get(str(key[3]), str(key[3]))
    elif key[2] in (*PARAMETERS, "pitch"):
        yield _COLUMNS.get(str(key[2]), str(key[2]))


def _is_repeated(config: Config, key: Key, path: Path) -> bool:
    stored = (path if path.is_dir() else path.parent) / "config.yaml"
    with suppress(InputError):
        if is_resolved(stored):
            then, now = (Document.of(each.resolved()) for each in (parse_config(Document.read(stored)), config))
            return bool(then.raw(key) == now.raw(key))
    return False
