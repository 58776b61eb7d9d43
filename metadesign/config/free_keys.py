"""The top level's `free`: which numbers of a config may be free, and their bounds."""

from collections.abc import Iterator
from typing import Any

from pydantic import ValidationInfo, WithJsonSchema

from metadesign.config import units
from metadesign.config.document import Key, dotted, split_setting
from metadesign.config.fields import PartError

MOST_NUMBERS = 32  # each costs two more solves at every step
BOUNDS_SCHEMA = WithJsonSchema({"type": "object", "additionalProperties": {"type": ["array", "object", "null"]}})
_ROOTS = ("period", "substrate", "background", "incident", "cases", "meta_atoms", "coating", "exit_plane", "target")
_PLAIN = {"n", "k", "permittivity", "amplitude", "weights"}


def key_of(name: str) -> Key:
    return split_setting(f"{name}=")[0]


def unit_of(name: str) -> str:
    last = next(part for part in reversed(key_of(name)) if isinstance(part, str))
    return "deg" if last in ("angle", "azimuth", "direction") else "1" if last in _PLAIN else "nm"


def why_fixed(key: Key) -> str | None:
    if key[0] == "meta_atoms" and key[2:3] not in (("pitch",), ("material",), ("coating",), ("thickness",)):
        return "an atom's own place and shape are freed in its group, as in `free: [linewidth, y]`"
    if key[0] not in _ROOTS or key[0] == "cases" and key[2:3] not in (("incident",), ("target",)):
        return f"only numbers of the scene can be free: those in {', '.join(_ROOTS)}"
    return None


def _flattened(data: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """`--set free.incident.angle=…` nests what a file writes with dots."""
    for name, value in data.items():
        yield from _flattened(value, f"{prefix}{name}.") if isinstance(value, dict) else [(f"{prefix}{name}", value)]


def parse_bounds(data: Any, info: ValidationInfo) -> dict[str, tuple[float, float]]:
    if not isinstance(data, dict):
        raise ValueError("give each number its bounds, as in {period: [400, 900]}; a group has its own list `free`")
    given = {name: ends for name, ends in dict(_flattened(data)).items() if ends is not None}
    if len(given) > MOST_NUMBERS:
        raise ValueError(f"{len(given)} numbers are free; the limit is {MOST_NUMBERS}")
    wavelength = (info.context or {}).get("wavelength")
    bounds = {}
    for name, ends in given.items():
        try:
            if cause := why_fixed(key_of(name)):
                raise ValueError(cause)
            if not isinstance(ends, list) or len(ends) != 2:
                raise ValueError("expected its bounds, as [low, high]")
            low, high = (_parse(name, end, wavelength) for end in ends)
            if low >= high:
                raise ValueError(f"[{low:g}, {high:g}] is not [low, high]; the first must be below the second")
        except ValueError as error:
            raise PartError(name, str(error)) from None
        bounds[dotted(key_of(name))] = low, high
    return bounds


def _parse(name: str, value: Any, wavelength: float | None) -> float:
    if unit_of(name) == "nm":
        return (units.parse_wavelength if name.endswith("wavelength") else units.parse_length)(value, wavelength)
    return units.parse_angle(value) if unit_of(name) == "deg" else units.parse_number(value)
