"""The points of a sweep, from its `--vary` and `--tie` options."""

import hashlib
import itertools
import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from metadesign.config import caps, units
from metadesign.config.document import Document, dotted, split_setting
from metadesign.config.fields import as_list
from metadesign.config.ranges import expand_values
from metadesign.errors import InputError
from metadesign.sweep.ties import Tie

LONGEST_NAME = 80  # letters of a folder's name before its digest, well below the 255 bytes that file systems allow
_LONGEST_CELL = 99  # letters of a list or section that a table shows in full
_WHOLE_BELOW = 1e15  # a double holds every integer below this exactly


@dataclass(frozen=True)
class SweepPoint:
    """One point of the grid of a sweep or a scan."""

    values: dict[str, str]  # by dotted key, as the user wrote them
    tied: dict[str, str] = field(default_factory=dict)  # those that follow from them

    @property
    def settings(self) -> list[str]:
        """The varied and the tied values, as --set takes them."""
        return _as_settings(self.values | self.tied)

    def applied_to(self, document: Document, settings: Sequence[str]) -> Document:
        """The config at this point, with the `settings` of --set."""
        return document.with_settings(settings, _as_settings(self.values), _as_settings(self.tied))

    @property
    def name(self) -> str:
        """The name of its folder, safe in any shell. It depends on the values alone, so a sweep can grow."""
        short = "_".join(f"{key.rpartition('.')[2]}={value.replace(' ', '')}" for key, value in self.values.items())
        safe = re.sub(r"[^A-Za-z0-9.=+_-]+", "_", short)[:LONGEST_NAME].lstrip(".-=+")
        return f"{safe}_{digest(sorted(self.settings))}"


def _as_settings(values: dict[str, str]) -> list[str]:
    return [f"{key}={value}" for key, value in values.items()]


def digest(texts: Sequence[str]) -> str:
    return hashlib.sha256("\n".join(texts).encode(errors="replace")).hexdigest()[:8]


def value_at(document: Document, key: str) -> Any:
    """The value of a config at a dotted key, such as meta_atoms.0.pitch."""
    parts, _ = split_setting(f"{key}=")
    return document.raw(parts)


def plain_value(raw: Any) -> Any:
    """A config's value as a table's cell: a number where it reads as one, and else short text."""
    if isinstance(raw, list | dict):
        text = json.dumps(raw).replace('"', "")
        return text if len(text) <= _LONGEST_CELL else f"<{len(raw)} items, {digest([text])}>"
    with suppress(ValueError):
        number = units.parse_number(raw)
        return int(number) if number.is_integer() and abs(number) < _WHOLE_BELOW else number
    return raw


def order_name(order: dict[str, Any]) -> str:
    """The column of one of a summary's orders, such as transmitted_-1."""
    return f"{order['side']}_{'_'.join(map(str, as_list(order['order'])))}"


def mode_name(mode: dict[str, Any]) -> str:
    """The column of one of a summary's modes, such as mode_0_+y."""
    return f"mode_{mode['number']}_{mode['direction']}"


def vary_options(vary: Any) -> list[str]:
    """The --vary options for a mapping from keys to their values, each a sequence or a text as the option takes it."""
    if not isinstance(vary, Mapping) or not vary:
        raise InputError("`vary` is a dict from keys to their values, such as {'incident.wavelength': [500, 600]}")
    options = []
    for key, values in vary.items():
        if not isinstance(values, str):
            items = list(values) if isinstance(values, Iterable) else [values]
            if not items:
                raise InputError(f"`vary` gives {key} no values")
            values = ",".join(map(_as_typed, items))
        options.append(f"{key}={values}")
    return options


def _as_typed(value: Any) -> str:
    """A Python value as it would be typed. A NumPy number or array, or a path, becomes a plain one."""
    if isinstance(value, str):
        return value
    return json.dumps(value, default=lambda other: other.tolist() if hasattr(other, "tolist") else str(other))


def make_grid(options: Sequence[str], tie_options: Sequence[str] = ()) -> list[SweepPoint]:
    """Every combination of the values of the --vary options, with those of --tie. The last key changes fastest."""
    axes: dict[str, list[str]] = {}
    for option in options:
        parts, text = split_setting(option, "--vary")
        key = dotted(parts)
        if any(earlier == key or earlier.startswith(f"{key}.") for earlier in axes):
            raise InputError(f"--vary {option}: {key} is varied twice; list all its values in one --vary")
        try:
            axes[key] = expand_values(text)
        except ValueError as error:
            raise InputError(f"--vary {option}: {error}") from None
    count = math.prod(map(len, axes.values()))
    if count > caps.SWEEP_POINTS:
        raise InputError(f"--vary: the grid has {count:,} points; the limit is {caps.SWEEP_POINTS:,}")
    ties: list[Tie] = []
    for option in tie_options:
        ties.append(Tie.parse(option, [*axes, *(tie.key for tie in ties)]))
    points = [SweepPoint(dict(zip(axes, values, strict=True))) for values in itertools.product(*axes.values())]
    for point, tie in itertools.product(points, ties):
        point.tied[tie.key] = tie.text_at(point.values | point.tied)
    return points
