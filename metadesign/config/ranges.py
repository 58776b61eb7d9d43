"""Lists of values as `--vary` and a grid of cases write them: `1, 2, 5`, or `0:30:5`."""

import re

from metadesign.config import caps, units


def _split(text: str) -> list[str]:
    """At commas outside brackets and quotes."""
    parts = [""]
    depth = 0
    for token in re.findall(r"\"[^\"]*\"|(?<!\w)'[^']*'|.", text, re.DOTALL):
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if token == "," and depth <= 0:
            parts.append("")
        else:
            parts[-1] += token
    return [part.strip() for part in parts]


def _expand(value: str) -> list[str]:
    """START:STOP:STEP, with STOP included if a step lands on it."""
    if not value:
        raise ValueError("a value is empty; remove the spare comma")
    if not re.match(r"[-+]?\.?\d[^:/]*:", value):
        return [value]
    if value.count(":") != 2:
        raise ValueError("write a range as START:STOP:STEP, such as 0:30:5")
    (start, stop, step), own_units = zip(*map(units.split_quantity, value.split(":")), strict=True)
    if len(set(own_units) - {""}) > 1:
        raise ValueError("a range takes one unit throughout")
    if step == 0 or (stop - start) / step < 0:
        raise ValueError("the step does not lead from the start to the stop")
    if (stop - start) / step >= caps.SWEEP_POINTS:
        raise ValueError(f"the range has more than the limit of {caps.SWEEP_POINTS:,} points")
    return [
        f"{(start + index * step).normalize():f} {max(own_units)}".strip()
        for index in range(int((stop - start) / step) + 1)
    ]


def expand_values(text: str) -> list[str]:
    return list(dict.fromkeys(value for part in _split(text) for value in _expand(part)))
