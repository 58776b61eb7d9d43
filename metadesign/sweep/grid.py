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
from metadesign.config.fields import as_list
from metadesign.config.ranges import expand_values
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
    return f"{order['side']}_{'_'.join(map(str, as_list(order['order'])))}"


def mode_name(mode: dict[str, Any]) -> str:
    """The column of one of a summary's modes, such as mode_0_+y."""
    return f"mode_{mode['number']}_{mode['direction']}"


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
