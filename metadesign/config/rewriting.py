"""A config with other values for some of its numbers. A ridge moves with its face, and keeps spanning its film."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from metadesign.config.document import Document, dotted
from metadesign.config.fields import nearest
from metadesign.config.free_keys import key_of, why_fixed
from metadesign.config.model import Config
from metadesign.config.parsing import parse_config
from metadesign.config.shapes import STANDING
from metadesign.geometry.seats import TOUCHING


def numbers_of(config: Config) -> dict[str, float]:
    """All that could be free, by their keys, in nm and degrees."""

    def walk(value: Any, key: tuple) -> Iterator[tuple[str, float]]:
        if key[:1] == ("meta_atoms",) and len(key) > 2 and why_fixed(key):
            return
        if isinstance(value, dict | list):
            for part, item in value.items() if isinstance(value, dict) else enumerate(value):
                yield from walk(item, (*key, part))
        elif isinstance(value, float) and not why_fixed(key):
            yield dotted(key), value

    return dict(walk(config.model_dump(mode="json", exclude_none=True, exclude={"output", "free"}), ()))


def missing_number(config: Config, name: str) -> str | None:
    known = numbers_of(config)
    return None if name in known else f"the config has no number {name} that could change; {nearest(name, known)}"


def with_numbers(document: Document, config: Config, values: Mapping[str, float]) -> tuple[Document, Config]:
    """Raises InputError for values that are not valid."""
    data = config.resolved()
    for name, value in values.items():
        holder: Any = data
        *path, last = key = key_of(name)
        if key[0] == "cases":  # the resolved case holds only what it overrides
            holder["cases"][key[1]] = config.all_cases[int(key[1])].model_dump(mode="json", exclude_none=True)
        for part in path:
            holder = holder[part]
        holder[last] = value
        if last == "thickness" and not value:
            raise document.error(key, "a thickness that is free must stay above 0")
    changed = replace(document, data=data, resolved=True)
    if config.substrate and any(name.startswith("substrate") for name in values):
        faces = parse_config(changed).faces
        for group in data["meta_atoms"]:
            if group["shape"]["kind"] in STANDING:
                _reseat(group, np.array(config.faces), np.array(faces))
    return changed, parse_config(changed)


def _reseat(group: dict[str, Any], before: np.ndarray, after: np.ndarray) -> None:
    x = np.asarray(group["x"])
    heights = group["shape"].get("thickness", 0) * np.asarray(group["scale_x"]) * np.cos(np.radians(group["theta"]))
    bases, tops = (np.abs(np.subtract.outer(ends, before)).argmin(axis=-1) for ends in (x, x + heights))
    group["x"] = (x + (after - before)[bases]).tolist()
    if np.all(heights) and np.all(np.abs(x + heights - before[tops]) < TOUCHING):
        stretches = (after[tops] - after[bases]) / (before[tops] - before[bases])
        if np.ptp(stretches) == 0:
            group["shape"]["thickness"] *= float(stretches.flat[0])
        else:
            group["scale_x"] = (group["scale_x"] * stretches).tolist()
