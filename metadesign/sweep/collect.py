"""One table of the runs below a folder, whoever started them."""

import json
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from metadesign.config.document import Document, dotted, is_resolved
from metadesign.errors import InputError
from metadesign.runtime.files import csv_text
from metadesign.store.inputs import CONFIG
from metadesign.store.run import DATA, SUMMARY, RunView
from metadesign.store.scans import SCAN
from metadesign.sweep.grid import mode_name, order_name, plain_value, value_at
from metadesign.sweep.plan import SETTINGS, STAGING

_RUN_FIGURES = ("cost", "initial_cost", "iterations", "evaluations", "min_gap_nm", "seconds")
_CASE_FIGURES = ("transmitted", "reflected", "absorbed", "steering_efficiency")
_FOCUS_FIGURES = ("efficiency", "strehl", "fwhm_nm", "intensity")
_LONGEST_LIST = 12  # a longer list in a config is one column, rather than one for each item

Row = dict[str, Any]


@dataclass(frozen=True)
class Collection:
    """The table of `collect`, with a row for each run."""

    keys: list[str]  # the settings that differ, or were swept
    rows: list[Row]
    extra_columns: list[str]  # those that depend on the scene: its orders, modes and free numbers

    @property
    def columns(self) -> list[str]:
        figures = [*_RUN_FIGURES, *_CASE_FIGURES, *_FOCUS_FIGURES]
        return ["run", *self.keys, "status", *figures, "note", *self.extra_columns]

    def csv(self) -> str:
        columns = self.columns
        return csv_text([columns, *([row[column] for column in columns] for row in self.rows)])


@dataclass(frozen=True)
class _Entry:
    """What was read of one run. Settings are in nm and degrees, by dotted key."""

    folder: Path
    settings: Row  # all of its config; empty if that cannot be read
    swept: Row  # those that a sweep varied; empty if no sweep made it
    figures: Row
    extras: Row


def _find_runs(root: Path) -> Iterator[Path]:
    """The folders of runs, and those of a sweep's points that are staged but have not started."""
    for folder, children, files in os.walk(root):
        here = Path(folder)
        has_results = DATA in files or SUMMARY in files
        if has_results or (CONFIG in files and SCAN not in files and is_resolved(here / CONFIG)):
            yield here
        for staged in here.glob(f"{STAGING}/*/{SETTINGS}"):
            yield here / staged.parent.name
        children[:] = [child for child in children if not child.startswith(".")]


def _flatten(raw: Any, key: tuple[str | int, ...] = ()) -> Iterator[tuple[str, Any]]:
    """The values below a key of a config, each with its dotted key."""
    if isinstance(raw, dict):
        for name, item in raw.items():
            yield from _flatten(item, (*key, name))
    elif isinstance(raw, list) and len(raw) <= _LONGEST_LIST and key[-1] != "free":
        for index, item in enumerate(raw):
            yield from _flatten(item, (*key, index))
    else:
        yield dotted(key), plain_value(raw)


def _read_settings(folder: Path) -> tuple[Row, Row]:
    """All of a run's settings, and the swept ones. A point that has not started has only its staged config."""
    staged = folder.parent / STAGING / folder.name
    document = None
    for source in (folder, staged):
        with suppress(InputError):
            document = document or Document.read(source / CONFIG)
    swept = {}
    with suppress(OSError, ValueError, AttributeError):
        for key, text in json.loads((staged / SETTINGS).read_bytes()).items():
            resolved = plain_value(value_at(document, key)) if document else None
            swept[key] = resolved if isinstance(resolved, int | float) else plain_value(text)
    settings = dict(_flatten(document.data)) if document else {}
    return settings, swept


def _mean(values: list[float | None]) -> float | None:
    """None if any value is null. Leaving out a focus that was not found, say, would flatter the design."""
    numbers = [value for value in values if value is not None]
    return sum(numbers) / len(numbers) if numbers and len(numbers) == len(values) else None


def _mean_figure(entries: Iterable[Row], name: str) -> float | None:
    """The mean of a figure over the cases or foci to which it applies."""
    return _mean([entry[name] for entry in entries if name in entry])


def _union(rows: Iterable[Row]) -> list[str]:
    """The keys of any of the rows, in the order in which they first appear."""
    return list(dict.fromkeys(key for row in rows for key in row))


def _efficiencies(cases: list[Row]) -> Row:
    """The mean efficiency of each order and mode. In a case where one does not propagate, it carries nothing."""
    by_case = []
    for case in cases:
        orders = {order_name(order): order["efficiency"] for order in case.get("orders", [])}
        modes = {mode_name(mode): mode["efficiency"] for mode in case.get("modes", [])}
        by_case.append(orders | modes)
    return {name: _mean([of_case.get(name, 0) for of_case in by_case]) for name in _union(by_case)}


def _read_figures(folder: Path) -> tuple[Row, Row]:
    """A run's figures for the columns that every table has, and for those that depend on its scene."""
    if not any((folder / name).exists() for name in (DATA, SUMMARY)):
        return {"status": "pending"}, {}
    try:
        run = RunView(folder)
        summary = run.summary
        Document.read(folder / CONFIG)  # a run whose config cannot be read is damaged
        cases = summary.get("cases") or []
        note = summary.get("error") or "; ".join(summary.get("warnings", []))
        figures = {"status": run.status, "note": note or None}
        # Adding 0 raises a TypeError where a damaged summary holds something other than a number.
        figures |= {name: summary[name] + 0 for name in _RUN_FIGURES if summary.get(name) is not None}
        figures |= {name: _mean_figure(cases, name) for name in _CASE_FIGURES}
        figures |= {name: _mean_figure(summary.get("foci") or [], name) for name in _FOCUS_FIGURES}
        scene = {f"scene.{key}": value for key, value in summary.get("scene", {}).items()}
        return figures, _efficiencies(cases) | scene
    except (InputError, OSError, TypeError, AttributeError, KeyError) as error:
        return {"status": "damaged", "note": str(error)}, {}


def _keys_to_show(entries: list[_Entry]) -> list[str]:
    """The swept keys; and unless all runs belong to one sweep, every other key in which they differ."""
    keys = _union(entry.swept for entry in entries)
    parents = {entry.folder.parent for entry in entries}
    if len(parents) == 1 and all(entry.swept for entry in entries):
        return keys
    configs = [entry.settings for entry in entries if entry.settings]
    for key in _union(configs):
        if key not in keys and len({config.get(key) for config in configs}) > 1:
            keys.append(key)
    return keys


def _sort_key(value: Any) -> tuple[int, float, str]:
    """Numbers come first, by size, and then all else as text."""
    return (0, value, "") if isinstance(value, int | float) else (1, 0, str(value))


def collect(root: Path) -> Collection:
    """The table of all runs in or below a folder, sorted by their settings."""
    if not root.is_dir():
        raise InputError(f"{root}: there is no such directory")
    folders = sorted(set(_find_runs(root)))
    if not folders:
        raise InputError(f"{root}: found no runs in it or below it")
    entries = [_Entry(folder, *_read_settings(folder), *_read_figures(folder)) for folder in folders]
    keys = _keys_to_show(entries)
    collection = Collection(keys, [], _union(entry.extras for entry in entries))
    columns = collection.columns
    for entry in entries:
        name = str(entry.folder.relative_to(root))
        row = entry.settings | entry.swept | {"run": name} | entry.figures | entry.extras
        collection.rows.append({column: row.get(column) for column in columns})
    collection.rows.sort(key=lambda row: [_sort_key(row[key]) for key in keys])
    return collection
