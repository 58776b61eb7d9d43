"""The kinds of value that a config holds, each with its parser and its JSON Schema."""

import difflib
from collections.abc import Callable, Iterable
from typing import Annotated, Any, ClassVar

from propcache.api import cached_property
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    ValidationInfo,
    WithJsonSchema,
    model_validator,
)

from metadesign.config import caps, units
from metadesign.config.text import shortened

_LONGEST_COMPARED = 60  # characters of an unknown word; the comparison's time grows with their square
_SMALLEST_SIZE = 1e-30  # nm; between these two, powers of a size stay finite and above zero
_LARGEST_SIZE = 1e30


class PartError(ValueError):
    """Blames one key or item of the value that is being checked."""

    def __init__(self, part: str | int, cause: str) -> None:
        super().__init__(cause)
        self.part = part


def nearest(word: str, known: Iterable[str]) -> str:
    """The cure for a word that is not known: the known one that it resembles or is a part of, or else all of them."""
    known = list(known)
    word = word.lower()
    close = difflib.get_close_matches(word[:_LONGEST_COMPARED], known, n=1)
    if not close and len(word) > 2:
        close = [name for name in known if word in name]
    return f"did you mean {close[0]!r}?" if close else f"use one of: {', '.join(known)}"


class ConfigSection(BaseModel):
    """A mapping in a config. An unknown key is refused with a cure, and an empty value stands for none."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True, ignored_types=(cached_property,))
    SOLID_KEYS: ClassVar[tuple[str, ...]] = ()  # those that the section has only in three dimensions

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        """Refuses unknown keys, and an empty value where a default would take its place unseen."""
        if not isinstance(data, dict):
            raise ValueError(f"expected a mapping with the keys {', '.join(cls.model_fields)}")
        for key, value in data.items():
            field = cls.model_fields.get(key)
            if field is None:
                cure = "put a space after the colon" if ":" in str(key) else cls.cure_for(str(key))
                raise PartError(key, f"unknown key; {cure}")
            if value is None and field.default is not None and not field.default_factory:
                raise PartError(key, "the value is empty; give one, or remove the key")
        return {key: value for key, value in data.items() if value is not None}

    @classmethod
    def cure_for(cls, key: str) -> str:
        """What to tell a user who wrote a key that the section lacks."""
        return "it needs `dimensions: 3`" if key in cls.SOLID_KEYS else nearest(key, cls.model_fields)


def pick(value: Any, options: Iterable[str]) -> str:
    """The option that a value names, in any letter case and with hyphens or spaces for underscores."""
    by_lower_case = {option.lower(): option for option in options}
    typed = str(value).strip().lower().replace("-", "_").replace(" ", "_")
    if typed not in by_lower_case:
        raise ValueError(f"{shortened(value)} is not known; {nearest(typed, by_lower_case.values())}")
    return by_lower_case[typed]


def choice(*options: str) -> BeforeValidator:
    """Takes one of these words; see `pick`."""
    return BeforeValidator(lambda value: pick(value, options))


def kind_of(*options: str, default: str | None = None) -> BeforeValidator:
    """Prepares a mapping for a union that is told apart by `kind`."""

    def prepare(data: Any) -> Any:
        if not isinstance(data, dict):
            raise ValueError(f"expected a mapping with a `kind`: {', '.join(options)}")
        if data.get("kind", default) is None:
            raise ValueError(f"`kind` is missing; use one of: {', '.join(options)}")
        try:
            return data | {"kind": pick(data.get("kind", default), options)}
        except ValueError as error:
            raise PartError("kind", str(error)) from None

    return BeforeValidator(prepare)


def within(low: float, high: float, strict: bool = False) -> AfterValidator:
    """Takes a number from `low` to `high`. If `strict`, `low` itself is refused."""

    def check(value: float) -> float:
        if value < low or strict and value == low:
            raise ValueError(f"{value:g} is too small; it must be {'above' if strict else 'at least'} {low:g}")
        if value > high:
            raise ValueError(f"{value:,.10g} is too large; the limit is {high:,.10g}")
        return value

    return AfterValidator(check)


def _length(value: Any, info: ValidationInfo) -> float:
    return units.parse_length(value, (info.context or {}).get("wavelength"))


def _wavelength(value: Any, info: ValidationInfo) -> float:
    return units.parse_wavelength(value, (info.context or {}).get("wavelength"))


def _scale(value: Any) -> float:
    scale = units.parse_number(value)
    if not units.SCALES[0] <= scale <= units.SCALES[1]:
        raise ValueError(f"{scale:g} is no scale; it must be above 0, between 1e-6 and 1e6")
    return scale


def _schema(kind: str, unit: str = "") -> dict[str, Any]:
    """The JSON Schema of a number, which may also be a text with one of the units in the pattern `unit`."""
    return {"type": [kind, "string"], "pattern": rf"^\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*({unit})?\s*$"}


_LENGTH_UNITS = "Å|nm|um|µm|μm|mm|m|lambda"
_NUMBER = _schema("number")
_LENGTH = _schema("number", _LENGTH_UNITS)
_WAVELENGTH = _schema("number", f"{_LENGTH_UNITS}|eV|meV|keV|THz|GHz")
_ANGLE = _schema("number", "deg|°|rad")


def _one_or_many(parse: Callable[[Any, ValidationInfo], float]) -> BeforeValidator:
    """Takes one value for a whole group, or a list with one for each atom."""

    def parse_all(value: Any, info: ValidationInfo) -> float | list[float]:
        if not isinstance(value, list):
            return parse(value, info)
        parsed = []
        for index, item in enumerate(value):
            try:
                parsed.append(parse(item, info))
            except ValueError as error:
                raise PartError(index, str(error)) from None
        return parsed

    return BeforeValidator(parse_all)


def _per_atom_schema(item: dict[str, Any]) -> WithJsonSchema:
    return WithJsonSchema({"anyOf": [item, {"type": "array", "items": item}]})


def _list_of(count: int, word: str, meaning: str) -> BeforeValidator:
    def check(value: Any) -> Any:
        if not isinstance(value, list | tuple) or len(value) != count:
            found = f"{len(value)} values" if isinstance(value, list) else shortened(value)
            raise ValueError(f"expected a list of {word} values, {meaning}, but found {found}")
        return value

    return BeforeValidator(check)


def pair(meaning: str) -> BeforeValidator:
    """Takes a list of two values. `meaning` tells the user what they are, as in "[x, y]"."""
    return _list_of(2, "two", meaning)


def triple(meaning: str) -> BeforeValidator:
    """Takes a list of three values; see `pair`."""
    return _list_of(3, "three", meaning)


def items(least: int, most: int) -> BeforeValidator:
    """Takes a list whose length lies within these limits. It is checked before any item is."""

    def check(value: Any) -> Any:
        if not isinstance(value, list):
            raise ValueError("expected a list; put the items in [brackets], or each on a line that starts with '- '")
        if not least <= len(value) <= most:
            raise ValueError(f"the list has {len(value):,} items; it needs at least {least} and the limit is {most:,}")
        return value

    return BeforeValidator(check)


def as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _ordered(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] >= ends[1]:
        raise ValueError(f"[{ends[0]:g}, {ends[1]:g}] is not [low, high]; the first must be below the second")
    return ends


def _passed(value: float, *checks: AfterValidator) -> float:
    """The value, once it has passed the checks that pydantic would run on a single one."""
    for check in checks:
        value = check.func(value)  # type: ignore[call-arg]
    return value


def _size(value: Any, info: ValidationInfo) -> float:
    return _passed(_length(value, info), POSITIVE, _SIZE_RANGE)


def _size_or_none(value: Any, info: ValidationInfo) -> float:
    return _passed(_length(value, info), NOT_NEGATIVE, _SIZE_RANGE_FROM_ZERO)


def _thick_enough(thickness: float) -> float:
    if 0 < thickness < caps.THINNEST_FILM:
        raise ValueError(
            f"{thickness:g} is too small; it must be at least {caps.THINNEST_FILM:g}, or 0 to leave it out"
        )
    return thickness


POSITIVE = within(0, 1e100, strict=True)
NOT_NEGATIVE = within(0, 1e100)
_SIZE_RANGE = within(_SMALLEST_SIZE, _LARGEST_SIZE)
_SIZE_RANGE_FROM_ZERO = within(0, _LARGEST_SIZE)

# Single values. Lengths are nm and angles degrees.
Number = Annotated[float, BeforeValidator(units.parse_number), WithJsonSchema(_NUMBER)]
Integer = Annotated[int, BeforeValidator(units.parse_integer), WithJsonSchema(_schema("integer"))]
Flag = Annotated[bool, BeforeValidator(units.parse_flag)]
Length = Annotated[float, BeforeValidator(_length), WithJsonSchema(_LENGTH)]
Size = Annotated[Length, POSITIVE, _SIZE_RANGE]
SizeOrNone = Annotated[Length, NOT_NEGATIVE, _SIZE_RANGE_FROM_ZERO]  # 0 leaves the thing out
Thickness = Annotated[SizeOrNone, AfterValidator(_thick_enough)]
Wavelength = Annotated[float, BeforeValidator(_wavelength), WithJsonSchema(_WAVELENGTH), POSITIVE, _SIZE_RANGE]
Angle = Annotated[float, BeforeValidator(units.parse_angle), within(-1e9, 1e9), WithJsonSchema(_ANGLE)]
Scale = Annotated[float, BeforeValidator(_scale), WithJsonSchema(_NUMBER)]

# Pairs.
Point = Annotated[tuple[Length, Length], pair("[x, y]")]
LengthRange = Annotated[tuple[Length, Length], pair("[low, high]"), AfterValidator(_ordered)]
SizeRange = Annotated[tuple[Size, Size], pair("[low, high]"), AfterValidator(_ordered)]
AngleRange = Annotated[tuple[Angle, Angle], pair("[low, high]"), AfterValidator(_ordered)]
ScaleRange = Annotated[tuple[Scale, Scale], pair("[low, high]"), AfterValidator(_ordered)]

# One value for a whole group, or one for each of its atoms.
Lengths = Annotated[float | list[float], _one_or_many(_length), _per_atom_schema(_LENGTH)]
Sizes = Annotated[float | list[float], _one_or_many(_size), _per_atom_schema(_LENGTH)]
SizesOrNone = Annotated[float | list[float], _one_or_many(_size_or_none), _per_atom_schema(_LENGTH)]
Angles = Annotated[
    float | list[float], _one_or_many(lambda value, _: units.parse_angle(value)), _per_atom_schema(_ANGLE)
]
Scales = Annotated[float | list[float], _one_or_many(lambda value, _: _scale(value)), _per_atom_schema(_NUMBER)]
