"""Lists of values as `--vary` and a grid of cases write them: `1, 2, 5`, or `0:30:5`."""

import re

from metadesign.config import caps, units

_QUOTED_TEXT_OR_CHARACTER = re.compile(r"\"[^\"]*\"|(?<!\w)'[^']*'|.", re.DOTALL)
_STARTS_AS_RANGE = re.compile(r"[-+]?\.?\d[^:/]*:")  # a number and then a colon, but not a path


def expand_values(text: str) -> list[str]:
    """The text of each value, once, with ranges written out. Raises ValueError for a range that is not valid."""
    values = (value for part in _split_at_commas(text) for value in _expand(part))
    return list(dict.fromkeys(values))


def _split_at_commas(text: str) -> list[str]:
    """The parts between those commas that lie outside brackets and quotes."""
    parts = [""]
    depth = 0
    for token in _QUOTED_TEXT_OR_CHARACTER.findall(text):
        if token in ("[", "{"):
            depth += 1
        elif token in ("]", "}"):
            depth -= 1
        if token == "," and depth <= 0:
            parts.append("")
        else:
            parts[-1] += token
    return [part.strip() for part in parts]


def _expand(value: str) -> list[str]:
    """One value as it is, or those of START:STOP:STEP, with STOP included if a step lands on it."""
    if not value:
        raise ValueError("a value is empty; remove the spare comma")
    if not _STARTS_AS_RANGE.match(value):
        return [value]
    if value.count(":") != 2:
        raise ValueError("write a range as START:STOP:STEP, such as 0:30:5")
    quantities = [units.split_quantity(part) for part in value.split(":")]
    start, stop, step = (number for number, _ in quantities)  # as Decimals, so that steps of 0.1 land on STOP
    given_units = {unit for _, unit in quantities if unit}
    if len(given_units) > 1:
        raise ValueError("a range takes one unit throughout")
    if step == 0 or (steps := (stop - start) / step) < 0:
        raise ValueError("the step does not lead from the start to the stop")
    if steps >= caps.SWEEP_POINTS:
        raise ValueError(f"the range has more than the limit of {caps.SWEEP_POINTS:,} points")
    unit = "".join(given_units)
    numbers = (start + index * step for index in range(int(steps) + 1))
    return [f"{number.normalize():f} {unit}".strip() for number in numbers]
