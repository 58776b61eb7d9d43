"""A config with other values for some of its numbers. An atom moves with its face, and keeps spanning its film."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from metadesign.arrays import Array
from metadesign.config.document import Document, Key, dotted
from metadesign.config.fields import nearest
from metadesign.config.free_keys import is_pillar_thickness, key_of, why_fixed
from metadesign.config.model import ConfigModel
from metadesign.config.parsing import parse_config
from metadesign.config.shapes import STANDING
from metadesign.geometry.seats import TOUCHING
from metadesign.geometry.stacking import restacked, spanning

RawGroup = dict[str, Any]  # an entry of `meta_atoms` in a resolved config
_ROUNDING = 1e-9  # nm, of a thickness that is the difference of two heights


def numbers_of(config: ConfigModel) -> dict[str, float]:
    """All numbers of a config that could be free, by their dotted keys, in nm and degrees."""
    content = config.model_dump(mode="json", exclude_none=True, exclude={"output", "free"})
    return dict(_numbers_within(content, ()))


def _numbers_within(value: Any, key: Key) -> Iterator[tuple[str, float]]:
    if key[:1] == ("meta_atoms",) and len(key) > 2 and why_fixed(key):
        return  # this spares the walk through lists that have a value for each atom
    if isinstance(value, dict | list):
        for part, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _numbers_within(item, (*key, part))
    elif isinstance(value, float) and not why_fixed(key):
        yield dotted(key), value


def missing_number(config: ConfigModel, name: str) -> str | None:
    """Why the config has no number of this name that could be free; or None if it has."""
    known = numbers_of(config)
    return None if name in known else f"the config has no number {name} that could change; {nearest(name, known)}"


def with_numbers(document: Document, config: ConfigModel, values: Mapping[str, float]) -> tuple[Document, ConfigModel]:
    """The config with other values at these dotted keys. Raises InputError if they are not valid."""
    data = config.resolved()
    thicknesses: dict[int, float] = {}  # of groups in three dimensions
    for name, value in values.items():
        key = key_of(name)
        if key[-1] == "thickness" and not value:
            raise document.error(key, "a thickness that is free must stay above 0")
        if is_pillar_thickness(key):
            thicknesses |= dict.fromkeys(thickness_followers(config, int(key[1])), value)
            continue
        if key[0] == "cases":  # the resolved case holds only what it overrides
            case = config.all_cases[int(key[1])]
            data["cases"][key[1]] = case.model_dump(mode="json", exclude_none=True)
        holder: Any = data
        for part in key[:-1]:
            holder = holder[part]
        holder[key[-1]] = value
    changed = replace(document, data=data, resolved=True)
    before = np.array(config.levels)
    after = np.array(parse_config(changed).levels) if any(name.startswith("substrate") for name in values) else before
    if len(before) != len(after):
        raise document.error(("substrate", "films"), "a film whose thickness changes must start above 0")
    have_moved = not np.array_equal(before, after)
    for group in data["meta_atoms"]:
        if have_moved and group["shape"]["kind"] in STANDING:
            _reseat_ridges(group, before, after)
    if (extents := config.extents) is not None and (have_moved or thicknesses):
        _reseat_pillars(data["meta_atoms"], extents, thicknesses, restacked(extents, before, after, thicknesses))
    return changed, parse_config(changed)


def _reseat_ridges(group: RawGroup, before: Array, after: Array) -> None:
    """Moves ridges with the faces that they stand on. If their tops lie in faces too, they stretch to stay there."""
    x = np.asarray(group["x"])
    direction = np.cos(np.radians(group["theta"]))  # -1 for a ridge that hangs
    heights = group["shape"].get("thickness", 0) * np.asarray(group["scale_x"]) * direction
    base_faces = np.abs(np.subtract.outer(x, before)).argmin(axis=-1)
    top_faces = np.abs(np.subtract.outer(x + heights, before)).argmin(axis=-1)
    group["x"] = (x + (after - before)[base_faces]).tolist()
    spans_films = np.all(heights) and np.all(np.abs(x + heights - before[top_faces]) < TOUCHING)
    if not spans_films:
        return
    stretches = (after[top_faces] - after[base_faces]) / (before[top_faces] - before[base_faces])
    if np.ptp(stretches) == 0:
        group["shape"]["thickness"] *= float(stretches.flat[0])
    else:
        group["scale_x"] = (group["scale_x"] * stretches).tolist()


def thickness_followers(config: ConfigModel, group: int) -> list[int]:
    """The groups that take the value of one group's thickness when the top level frees it, in three dimensions.

    Where all groups have one thickness they come from one film, so all follow but those that span a film.
    """
    extents = config.extents
    assert extents is not None
    if np.ptp(extents[:, 1] - extents[:, 0]) > TOUCHING:
        return [group]
    return sorted({group, *np.flatnonzero(~spanning(extents, np.array(config.levels))).tolist()})


def _reseat_pillars(groups: list[RawGroup], extents: Array, thicknesses: Mapping[int, float], moved: Array) -> None:
    """Gives the groups their `moved` extents. A number that has not changed keeps its very bits."""
    for number, (group, (base, top, _)) in enumerate(zip(groups, moved.tolist(), strict=True)):
        if number in thicknesses or abs(top - base - group["thickness"]) > _ROUNDING:
            group["thickness"] = thicknesses.get(number, top - base)
        if "z" in group and base != extents[number, 0]:  # its default is the outermost face, wherever that lies
            group["z"] = base
