"""The points of a sweep, from its `--vary` options."""

import hashlib
import itertools
import json
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from metadesign.config import caps, units
from metadesign.config.document import dotted, split_setting
from metadesign.errors import InputError


@dataclass(frozen=True)
class SweepPoint:
    values: dict[str, str]

    @property
    def settings(self) -> list[str]:
        return [f"{key}={value}" for key, value in self.values.items()]

    @property
    def name(self) -> str:
        """Safe in any shell and file system. It depends on the values alone, so a sweep can grow."""
        short = "_".join(f"{key.rpartition('.')[2]}={value.replace(' ', '')}" for key, value in self.values.items())
        return f"{re.sub(r'[^A-Za-z0-9.=+_-]+', '_', short)[:80].lstrip('.-=+')}_{digest(sorted(self.settings))}"


def digest(texts: Sequence[str]) -> str:
    return hashlib.sha256("\n".join(texts).encode(errors="replace")).hexdigest()[:8]


def plain_value(raw: Any) -> Any:
    """For a table's cell."""
    if isinstance(raw, list | dict):
        text = json.dumps(raw).replace('"', "")
        return text if len(text) < 100 else f"<{len(raw)} items, {digest([text])}>"
    with suppress(ValueError):
        number = units.parse_number(raw)
        return int(number) if number.is_integer() and abs(number) < 1e15 else number
    return raw


def order_name(order: dict[str, Any]) -> str:
    """The column of one of a summary's orders, such as transmitted_-1."""
    return f"{order['side']}_{order['order']}"


def _split(text: str) -> list[str]:
    """At commas outside brackets and quotes."""
    parts, depth = [""], 0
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


def make_grid(options: Sequence[str]) -> list[SweepPoint]:
    """The last key changes fastest."""
    axes: dict[str, list[str]] = {}
    for option in options:
        key, text = split_setting(option, "--vary")
        if any(f"{earlier}.".startswith(f"{dotted(key)}.") for earlier in axes):
            raise InputError(f"--vary {option}: {dotted(key)} is varied twice; list all its values in one --vary")
        try:
            axes[dotted(key)] = expand_values(text)
        except ValueError as error:
            raise InputError(f"--vary {option}: {error}") from None
    if (count := math.prod(map(len, axes.values()))) > caps.SWEEP_POINTS:
        raise InputError(f"--vary: the grid has {count:,} points; the limit is {caps.SWEEP_POINTS:,}")
    return [SweepPoint(dict(zip(axes, values, strict=True))) for values in itertools.product(*axes.values())]
