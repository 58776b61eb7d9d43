"""Numbers, lengths and angles from text. Lengths become nm and angles degrees."""

import math
import re
from decimal import Decimal
from functools import lru_cache

from metadesign.config.text import shortened

NANOMETRES = {"nm": 1, "um": 1000, "µm": 1000, "μm": 1000, "micron": 1000, "mm": 10**6, "m": 10**9}
_ANGSTROMS = ("å", "a", "ang", "angstrom", "angstroms", "ångström", "ångströms", "ångstrom")
# A table's heading may be longer, or in units that are no use in a config.
TABLE_LENGTHS: dict[str, float] = {
    **NANOMETRES,
    **dict.fromkeys(("microns", "micrometer", "micrometers", "micrometre", "micrometres"), 1000),
    **dict.fromkeys(("nanometer", "nanometers", "nanometre", "nanometres"), 1),
    **dict.fromkeys(_ANGSTROMS, 0.1),
}
ELECTRONVOLT_NANOMETRES = 1239.841984  # h c
_TERAHERTZ = ELECTRONVOLT_NANOMETRES / 299_792.458  # as a photon's energy in eV
ENERGIES = {"ev": 1.0, "mev": 1e-3, "kev": 1e3, "percm": ELECTRONVOLT_NANOMETRES / 1e7}
ENERGIES |= {"thz": _TERAHERTZ, "ghz": 1e-3 * _TERAHERTZ, "hz": 1e-12 * _TERAHERTZ}
DEGREES = {"deg": 1.0, "°": 1.0, "º": 1.0, "degrees": 1.0, "rad": 180 / math.pi}
_QUANTITY = re.compile(r"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,4})?)\s*([^\W\d_]*|°)")
_LARGEST = 1e100


def split_quantity(value: object) -> tuple[Decimal, str]:
    """The number and its unit, which may be empty."""
    if isinstance(value, list | dict) or value is None:
        raise ValueError(
            "expected one number, but found "
            + ("nothing" if value is None else "a list" if isinstance(value, list) else "a mapping")
        )
    text = str(value).strip().replace("−", "-")
    match = _QUANTITY.fullmatch(text) if len(text) < 200 else None
    if match is None:
        raise ValueError(f"{shortened(text)} is not a number{_hint(text)}")
    if abs(Decimal(match[1])) > _LARGEST:
        raise ValueError(f"{shortened(text)} is too large; give a finite number")
    return Decimal(match[1]), match[2].lower()


def _hint(text: str) -> str:
    if re.match(r"[-+]?\.?(nan|inf)", text.lower()):
        return "; NaN and infinity are not allowed"
    if re.fullmatch(r"[-+]?\d+(:\d+)+", text):
        return "; a colon makes no number or range here, so write one value or a list such as [1, 10]"
    if re.match(r"[-+]?\d+,\d", text):
        return "; write decimals with a point, and lists in brackets"
    return "; write one such as 2.5 or 1e-3"


def parse_number(value: object) -> float:
    number, unit = split_quantity(value)
    if unit:
        raise ValueError(f"this number takes no unit; remove {unit!r}")
    return float(number)


def parse_integer(value: object) -> int:
    number, unit = split_quantity(value)
    if unit or number != int(number):
        raise ValueError(f"{shortened(value)} is not a whole number")
    return int(number)


def parse_length(value: object, wavelength: float | None) -> float:
    return (_remembered_length if isinstance(value, str) else _length)(value, wavelength)


def _length(value: object, wavelength: float | None) -> float:
    number, unit = split_quantity(value)
    if unit in ("lambda", "λ"):
        if wavelength is None:
            raise ValueError("`lambda` means this very wavelength; give it in nm or um")
        return float(number * Decimal(repr(wavelength)))
    if unit in _ANGSTROMS:
        return float(number / 10)
    if unit and unit not in NANOMETRES:
        raise ValueError(f"{unit!r} is not a unit of length; use Å, nm, um, µm, mm, m or lambda")
    return float(number * NANOMETRES.get(unit, 1))


_remembered_length = lru_cache(maxsize=4096)(_length)  # every case repeats the top level's values


def parse_wavelength(value: object, wavelength: float | None) -> float:
    """A length, or a photon's energy or frequency."""
    number, unit = split_quantity(value)
    if unit not in ENERGIES:
        return parse_length(value, wavelength)
    if number <= Decimal("1e-100"):
        raise ValueError(f"{shortened(value)} has no wavelength; give one above zero")
    return ELECTRONVOLT_NANOMETRES / (float(number) * ENERGIES[unit])


def parse_complex(value: object) -> tuple[float, float]:
    """The real and imaginary parts of `3`, `-24+1.5i`, `(-24 - j1.5)` or a list of the two."""
    if isinstance(value, list | tuple) and len(value) == 2:
        return parse_number(value[0]), parse_number(value[1])
    text = re.sub(r"[\s()*]", "", str(value)).replace("−", "-").lower()
    if not isinstance(value, str | complex) or not re.search(r"\d[ij]$|\.[ij]$|[-+][ij][\d.]", text):
        return parse_number(value), 0.0
    try:
        number = complex(re.sub(r"([-+])j(.+)", r"\1\2j", text.replace("i", "j")))
    except ValueError:
        raise ValueError(f"{shortened(value)} is not a complex number; write one such as -24+1.5i") from None
    return parse_number(number.real), parse_number(number.imag)


def parse_angle(value: object) -> float:
    number, unit = split_quantity(value)
    if unit and unit not in DEGREES:
        raise ValueError(f"{unit!r} is not a unit of angle; use deg, ° or rad")
    return float(number) * DEGREES.get(unit, 1)


def parse_flag(value: object) -> bool:
    text = str(value).lower()
    if text not in ("true", "yes", "on", "false", "no", "off"):
        raise ValueError(f"{shortened(value)} is neither true nor false")
    return text in ("true", "yes", "on")
