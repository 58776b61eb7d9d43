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
_OF_GROUPS = ("pitch", "material", "coating", "thickness")  # a group's other numbers are its atoms' own variables
_OF_CASES = ("incident", "target")
_ANGLES = ("angle", "azimuth", "direction")
_DIMENSIONLESS = ("n", "k", "permittivity", "amplitude", "weights")


def key_of(name: str) -> Key:
    """The key that a dotted name stands for."""
    return split_setting(f"{name}=")[0]


def unit_of(name: str) -> str:
    """The unit of the number with this dotted name: "nm", "deg" or "1"."""
    last_word = next(part for part in reversed(key_of(name)) if isinstance(part, str))
    if last_word in _ANGLES:
        return "deg"
    return "1" if last_word in _DIMENSIONLESS else "nm"


def is_pillar_thickness(key: Key) -> bool:
    """Whether the key is that of a group's thickness in three dimensions."""
    return key[0] == "meta_atoms" and key[2:] == ("thickness",)


def why_fixed(key: Key) -> str | None:
    """Why the number at a key cannot be free at the top level; or None if it can."""
    root = key[0]
    within_item = key[2] if len(key) > 2 else None
    if root == "meta_atoms" and within_item == "grid":
        return "a grid cannot be free; `sweep` it instead, or free the atoms' `x` and `y` in their group"
    if root == "meta_atoms" and within_item not in _OF_GROUPS:
        return "an atom's own place and shape are freed in its group, as in `free: [linewidth, y]`"
    if root not in _ROOTS or root == "cases" and within_item not in _OF_CASES:
        return f"only numbers of the scene can be free: those in {', '.join(_ROOTS)}"
    return None


def _flattened(data: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The values by their dotted names. `--set free.incident.angle=…` nests what a file writes with dots."""
    for name, value in data.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value


def parse_bounds(data: Any, info: ValidationInfo) -> dict[str, tuple[float, float]]:
    """The low and high bound of each free number in nm and degrees, by its dotted name."""
    if not isinstance(data, dict):
        raise ValueError("give each number its bounds, as in {period: [400, 900]}; a group has its own list `free`")
    given = {name: ends for name, ends in dict(_flattened(data)).items() if ends is not None}
    if len(given) > MOST_NUMBERS:
        raise ValueError(f"{len(given)} numbers are free; the limit is {MOST_NUMBERS}")
    wavelength = (info.context or {}).get("wavelength")
    bounds = {}
    for name, ends in given.items():
        try:
            bounds[dotted(key_of(name))] = _parse_ends(name, ends, wavelength)
        except ValueError as error:
            raise PartError(name, str(error)) from None
    return bounds


def _parse_ends(name: str, ends: Any, wavelength: float | None) -> tuple[float, float]:
    if cause := why_fixed(key_of(name)):
        raise ValueError(cause)
    if not isinstance(ends, list) or len(ends) != 2:
        raise ValueError("expected its bounds, as [low, high]")
    low, high = (_parse(name, end, wavelength) for end in ends)
    if low >= high:
        raise ValueError(f"[{low:g}, {high:g}] is not [low, high]; the first must be below the second")
    return low, high


def _parse(name: str, value: Any, wavelength: float | None) -> float:
    if name.endswith("wavelength"):
        return units.parse_wavelength(value, wavelength)
    if unit_of(name) == "nm":
        return units.parse_length(value, wavelength)
    return units.parse_angle(value) if unit_of(name) == "deg" else units.parse_number(value)
