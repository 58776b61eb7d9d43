"""`--tie`: a key that follows the varied ones by a formula, as a fin's height may follow its width."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from metadesign.config import units
from metadesign.config.document import dotted, split_setting
from metadesign.design.formulas.formula import Program, Quantity, run
from metadesign.design.formulas.functions import FUNCTIONS
from metadesign.design.formulas.parse import FormulaError, parse_formula
from metadesign.errors import InputError
from metadesign.physics.traced import Traced

_NAME = re.compile(r"(?<![\w.])[A-Za-z_]\w*(?:\.\w+|\[\d+\])*")  # a word or a dotted key, but not the e of 1e3
_DIGITS = 12  # so that 0.3 × 110 is written as 33, with no trace of rounding


@dataclass(frozen=True)
class Tie:
    """One `--tie KEY=FORMULA`."""

    option: str
    key: str
    program: Program
    sources: dict[str, str]  # the dotted key that each name of the program stands for

    @classmethod
    def parse(cls, option: str, earlier: Sequence[str]) -> "Tie":
        """The formula may name the `earlier` keys, which are varied or tied."""
        parts, text = split_setting(option, "--tie")
        key = dotted(parts)
        sources = {}

        def as_identifier(match: re.Match[str]) -> str:
            is_called = text[match.end() :].lstrip().startswith("(")
            if is_called or match[0] == "pi":
                return match[0]
            # The length stays, and so do the columns in a message. `angle` is a function's name too.
            name = match[0].upper() if match[0] in FUNCTIONS else re.sub(r"\W", "_", match[0])
            sources[name] = _key_named(match[0], earlier)
            return name

        try:
            if any(other == key or other.startswith(f"{key}.") for other in earlier):
                raise ValueError(f"{key} is already varied or tied; leave out one of the two")
            if re.search(r"\d\s*(nm|um|µm|deg|°)", text):
                raise ValueError("a formula's numbers take no unit; they are nm and degrees")
            plain_text = _NAME.sub(as_identifier, text)
            if not sources:
                raise ValueError("the formula names no varied key; give a fixed value with --set")
            (program,) = parse_formula(plain_text, sources, cases=(), worst=None, arguments={}).terms
        except (ValueError, FormulaError) as error:
            raise InputError(f"--tie {option}: {error}") from None
        return cls(option, key, program, sources)

    def text_at(self, values: Mapping[str, str]) -> str:
        """Its value where the earlier keys have these. A formula that is one name copies that value, of any kind."""
        first, *others = self.program
        if isinstance(first, Quantity) and not others:
            return values[self.sources[first.name]]
        given = {key: values[key] for key in self.sources.values()}
        try:
            result = run(self.program, lambda quantity: Traced(_number(given[self.sources[quantity.name]]))).value
            if np.iscomplexobj(result) or not np.isfinite(result):
                raise ValueError("the formula has no finite real value")
        except ValueError as error:
            point = ", ".join(f"{key}={value}" for key, value in given.items())
            raise InputError(f"--tie {self.option}: at {point}, {error}") from None
        return f"{float(result):.{_DIGITS}g}"


def _key_named(name: str, keys: Sequence[str]) -> str:
    """The key that is this name, or else the only one that ends in it."""
    ending = dotted(split_setting(f"{name}=")[0])
    if ending in keys:
        return ending
    matching = [key for key in keys if key.endswith(f".{ending}")]
    if len(matching) > 1:
        raise ValueError(f"{name} could be {' or '.join(matching)}; write the whole key")
    if not matching:
        raise ValueError(f"{name!r} is not a varied or tied key; those are {', '.join(keys)}")
    return matching[0]


def _number(text: str) -> float:
    """A varied value in nm or degrees. A photon's energy or frequency gives its wavelength."""
    _, unit = units.split_quantity(text)
    if unit in ("lambda", "λ"):
        raise ValueError("a length in `lambda` cannot enter a formula; give it in nm or um")
    return units.parse_angle(text) if unit in units.DEGREES else units.parse_wavelength(text, None)
