"""Numbers, lengths and angles from text. Lengths become nm and angles degrees.

Each parser raises ValueError with a cause that the user can act on.
"""

import math
import re
from decimal import Decimal
from functools import lru_cache

from metadesign.config.text import shortened

# The size of each unit of length. µm stands twice: with the micro sign, and with the Greek letter.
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
LIGHT_SPEED = 299_792.458  # in nm THz
_TERAHERTZ = ELECTRONVOLT_NANOMETRES / LIGHT_SPEED
# The energy in eV of a photon of one unit of energy, wavenumber or frequency.
ENERGIES = {
    "ev": 1.0,
    "mev": 1e-3,
    "kev": 1e3,
    "percm": ELECTRONVOLT_NANOMETRES / 1e7,
    "thz": _TERAHERTZ,
    "ghz": 1e-3 * _TERAHERTZ,
    "hz": 1e-12 * _TERAHERTZ,
}
_DEGREE_NAMES = ("deg", "°", "º", "degrees")
DEGREES = dict.fromkeys(_DEGREE_NAMES, 1.0) | {"rad": 180 / math.pi}
RADIANS = dict.fromkeys(_DEGREE_NAMES, math.pi / 180) | {"rad": 1.0}
SCALES = (1e-6, 1e6)  # the least and the most that an atom's scale may be

_NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,4})?"
_QUANTITY = re.compile(rf"({_NUMBER})\s*([^\W\d_]*|°)")
_LONGEST_TEXT = 200  # characters; a longer text is no number, and is not matched
_LARGEST = 1e100  # the product of three such numbers is still finite


def split_quantity(value: object) -> tuple[Decimal, str]:
    """The number and its unit in lower case, which may be empty. As a Decimal, `0.66 um` scales to exactly 660."""
    if value is None:
        raise ValueError("expected one number, but found nothing")
    if isinstance(value, list | dict):
        raise ValueError(f"expected one number, but found a {'list' if isinstance(value, list) else 'mapping'}")
    text = str(value).strip().replace("−", "-")
    match = _QUANTITY.fullmatch(text) if len(text) < _LONGEST_TEXT else None
    if match is None:
        raise ValueError(f"{shortened(text)} is not a number; {_cure_for(text)}")
    number = Decimal(match[1])
    if abs(number) > _LARGEST:
        raise ValueError(f"{shortened(text)} is too large; give a finite number")
    return number, match[2].lower()


def _cure_for(text: str) -> str:
    """What to tell a user who wrote this text where a number belongs."""
    if re.match(r"[-+]?\.?(nan|inf)", text.lower()):
        return "NaN and infinity are not allowed"
    if re.fullmatch(r"[-+]?\d+(:\d+)+", text):
        return "a colon makes no number or range here, so write one value or a list such as [1, 10]"
    if re.match(r"[-+]?\d+,\d", text):
        return "write decimals with a point, and lists in brackets"
    return "write one such as 2.5 or 1e-3"


def parse_number(value: object) -> float:
    """A number that has no unit."""
    number, unit = split_quantity(value)
    if unit:
        raise ValueError(f"this number takes no unit; remove {unit!r}")
    return float(number)


def parse_integer(value: object) -> int:
    """A whole number, which may be written as `1e3`."""
    number, unit = split_quantity(value)
    if unit or number != int(number):
        raise ValueError(f"{shortened(value)} is not a whole number")
    return int(number)


def parse_length(value: object, wavelength: float | None) -> float:
    """A length in nm. `wavelength` is the size of the unit `lambda`, or None where that unit has no meaning."""
    if isinstance(value, str):
        return _remembered_length(value, wavelength)
    return _length(value, wavelength)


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
    """A wavelength in nm, from a length or from a photon's energy or frequency."""
    number, unit = split_quantity(value)
    if unit not in ENERGIES:
        return parse_length(value, wavelength)
    if number <= 1 / _LARGEST:
        raise ValueError(f"{shortened(value)} has no wavelength; give one above zero")
    return ELECTRONVOLT_NANOMETRES / (float(number) * ENERGIES[unit])


def parse_complex(value: object) -> tuple[float, float]:
    """The real and imaginary parts of `3`, `-24+1.5i`, `(-24 - j1.5)` or a list of the two."""
    if isinstance(value, list | tuple) and len(value) == 2:
        return parse_number(value[0]), parse_number(value[1])
    text = re.sub(r"[\s()*]", "", str(value)).replace("−", "-").lower()
    has_imaginary_unit = re.search(r"\d[ij]$|\.[ij]$|[-+][ij][\d.]", text)
    if not isinstance(value, str | complex) or not has_imaginary_unit:
        return parse_number(value), 0.0
    as_python_writes_it = re.sub(r"([-+])j(.+)", r"\1\2j", text.replace("i", "j"))
    try:
        number = complex(as_python_writes_it)
    except ValueError:
        raise ValueError(f"{shortened(value)} is not a complex number; write one such as -24+1.5i") from None
    return parse_number(number.real), parse_number(number.imag)


def parse_angle(value: object) -> float:
    """An angle in degrees."""
    number, unit = split_quantity(value)
    if unit and unit not in DEGREES:
        raise ValueError(f"{unit!r} is not a unit of angle; use deg, ° or rad")
    return float(number) * DEGREES.get(unit, 1)


def parse_flag(value: object) -> bool:
    """True or false, in any of the words that YAML has for them."""
    text = str(value).lower()
    if text not in ("true", "yes", "on", "false", "no", "off"):
        raise ValueError(f"{shortened(value)} is neither true nor false")
    return text in ("true", "yes", "on")
