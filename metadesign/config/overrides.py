"""A value from the command line is used or refused, never passed over: `cases` or a design may give the same key."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from metadesign.config.cases import case_list
from metadesign.config.designs import Design, apply_design, build_layout
from metadesign.config.document import Document, Key, dotted, is_resolved
from metadesign.config.light import inherit
from metadesign.config.model import ConfigModel
from metadesign.config.parsing import parse_config
from metadesign.config.rewriting import numbers_of
from metadesign.config.setup import Setup
from metadesign.errors import InputError
from metadesign.geometry.forms import DIMENSIONS, dimension_of
from metadesign.geometry.layout import PARAMETERS, UPRIGHT

Setting = tuple[Key, str]  # a key that an option sets, and its KEY=VALUE
_COLUMNS = {"pitch": "y", "points": "outline", "file": "outline"}  # the keys whose variables have another name


def check_against_cases(setup: Setup) -> None:
    """Refuses an option that sets a top-level value which every case replaces. If only some do, a note lists them."""
    document = setup.document
    cases = case_list(document)
    if not cases:
        return
    for key, setting in document.settings:
        value = document.raw(key)
        if key[0] not in ("incident", "target", "bias") or value is None:
            continue
        is_whole_section = len(key) == 1 and isinstance(value, dict)
        parts = [(*key, name) for name in value] if is_whole_section else [key[:2]]
        is_reached = [any(_inherits(case, setup, part) for part in parts) for case in cases]
        if all(is_reached):
            continue
        # The top level's wavelength is also the unit `lambda`, so it counts even if no case takes it.
        is_unit = key == ("incident", "wavelength") and re.search(r"\d\s*(lambda|λ)", repr(document.data))
        if not any(is_reached) and not is_unit:
            is_grid = isinstance(document.raw(("cases",)), dict)
            instead = f"cases.{dotted(key)}" if is_grid else f"cases.0.{dotted(key)} and so on"
            raise document.error(
                key,
                f"every case gives its own, so this value would not be used. Set {instead}, "
                "or drop the cases with --set cases=null",
            )
        unreached = ", ".join(str(index) for index, reached in enumerate(is_reached) if not reached)
        setup.notes.append(f"{setting} does not reach these cases, which give their own: {unreached}")


def _inherits(case: dict, setup: Setup, key: Key) -> bool:
    """Whether a raw case takes the value at a key from the top level."""
    if key == ("bias",):
        return case.get("bias") is None
    section, name = key
    if name in (case.get(section) or {}):
        return False
    completed = inherit(case, setup.document.data, setup.config.KINDS)
    return name in completed.get(section, {})


def take_with_options(setup: Setup, design: Design, path: Path | str) -> None:
    """Starts from the design at `path`, but the options win over it.

    A `--set` that only repeats what the design's run was given describes its start, and leaves the design alone. A
    design that was made in Python from this config has a name in place of a path, and every `--set` is its start.
    """
    document = setup.document
    config = setup.config
    winning = [
        (key, setting)
        for key, setting in document.settings
        if key[0] == "meta_atoms" or any(_covers(key, name) for name in design.scene)
        if key in document.varied or not (isinstance(path, str) or _is_repeated(config, key, path))
    ]
    numbers = numbers_of(config) if design.scene else {}
    setup.take(design, str(path))
    overridden = {
        name: numbers[name]
        for name, value in design.scene.items()
        if any(_covers(key, name) for key, _ in winning) and numbers[name] != value
    }
    if overridden:
        setup.notes += [
            f"{setting} replaces the design's own value"
            for key, setting in winning
            if key not in document.varied and any(_covers(key, name) for name in overridden)
        ]
        _move_scene(setup, overridden, path)
    _override_atoms(setup, winning, path)


def _covers(key: Key, name: str) -> bool:
    """Whether the value at a key is the number with this dotted name, or a section that holds it."""
    return f"{name}.".startswith(f"{dotted(key)}.")


def _move_scene(setup: Setup, values: dict[str, float], path: Path | str) -> None:
    """Gives numbers of the scene these values. The design's atoms follow, as they would if the numbers were free."""
    design = Design.of(setup.layout)
    any_bounds = (0, 1)
    freed = setup.config.model_copy(update={"free": dict.fromkeys(values, any_bounds)})
    layout = apply_design(build_layout(setup.document, freed, design.extras), design, str(path))
    variables = layout.variables.copy()
    variables[:, layout.scene_columns] = list(values.values())
    setup.take(Design.of(layout.moved(variables)), str(path))


def _override_atoms(setup: Setup, winning: list[Setting], path: Path | str) -> None:
    """Gives the design's atoms the config's values of those variables that the options set."""
    document = setup.document
    home = setup.home
    layout = setup.layout
    variables = layout.variables.copy()
    for key, setting in winning:
        if key[0] != "meta_atoms" or len(key) < 3:
            continue
        group = key[1]
        atoms = np.flatnonzero(layout.config_groups == group)
        columns = np.flatnonzero([dimension_of(name) in _variables_at(key) for name in layout.columns])
        wanted = home.variables[home.config_groups == group][:, columns]
        if len(atoms) != len(wanted):  # the design has another count, so only one value for all atoms will do
            if key[2] == "count" or np.ptp(wanted, axis=0).any():
                raise document.error(key, f"the design has {len(atoms)} atoms in this group; leave out one of the two")
            wanted = wanted[:1]
        entries = np.ix_(atoms, columns)
        if not np.allclose(variables[entries], wanted, rtol=1e-12):
            variables[entries] = wanted
            if key not in document.varied:
                setup.notes.append(f"{setting} replaces the design's own values")
    if not np.array_equal(variables, layout.variables):
        try:
            setup.take(Design.of(layout.moved(variables)), str(path))
        except ValueError as error:
            raise InputError(f"with the options' values, {error}") from None


def _variables_at(key: Key) -> tuple[str, ...]:
    """The names of the variables that a key within a group sets."""
    name, *within = map(str, key[2:])
    if name == "shape":
        return (_COLUMNS.get(within[0], within[0]),) if within else DIMENSIONS
    return (_COLUMNS.get(name, name),) if name in (*PARAMETERS, *UPRIGHT, "pitch") else ()


def _is_repeated(config: ConfigModel, key: Key, path: Path) -> bool:
    """Whether the run that the design at `path` comes from had the same value at this key."""
    folder = path if path.is_dir() else path.parent
    stored = folder / "config.yaml"
    with suppress(InputError):
        if is_resolved(stored):
            then = Document.of(parse_config(Document.read(stored)).resolved())
            now = Document.of(config.resolved())
            return bool(then.raw(key) == now.raw(key))
    return False
