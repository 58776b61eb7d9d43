"""One table of the runs below a folder, whoever started them."""

import json
import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from metadesign.config.document import Document, dotted, is_resolved, split_setting
from metadesign.errors import InputError
from metadesign.runtime.files import csv_text
from metadesign.store.inputs import CONFIG
from metadesign.store.run import DATA, SUMMARY, RunView
from metadesign.store.scans import SCAN
from metadesign.sweep.grid import mode_name, order_name, plain_value
from metadesign.sweep.plan import SETTINGS, STAGING

_RUN_FIGURES = ("cost", "initial_cost", "iterations", "evaluations", "min_gap_nm", "seconds")
_CASE_FIGURES = ("transmitted", "reflected", "absorbed", "steering_efficiency")
_FOCUS_FIGURES = ("efficiency", "strehl", "fwhm_nm", "intensity")
_LONGEST_LIST = 12  # a longer one is one setting, shown by a digest

Row = dict[str, Any]


@dataclass(frozen=True)
class Collection:
    keys: list[str]  # the settings that differ, or were swept
    rows: list[Row]
    orders: list[str]

    @property
    def columns(self) -> list[str]:
        return ["run", *self.keys, "status", *_RUN_FIGURES, *_CASE_FIGURES, *_FOCUS_FIGURES, "note", *self.orders]

    def csv(self) -> str:
        lines = [self.columns, *([row[column] for column in self.columns] for row in self.rows)]
        return csv_text(lines)


def _find_runs(root: Path) -> Iterator[Path]:
    for folder, children, files in os.walk(root):
        here = Path(folder)
        if {DATA, SUMMARY} & set(files) or CONFIG in files and SCAN not in files and is_resolved(here / CONFIG):
            yield here
        yield from (here / staged.parent.name for staged in here.glob(f"{STAGING}/*/{SETTINGS}"))
        children[:] = [child for child in children if not child.startswith(".")]


def _flatten(raw: Any, key: tuple[str | int, ...] = ()) -> Iterator[tuple[str, Any]]:
    if isinstance(raw, dict) or isinstance(raw, list) and len(raw) <= _LONGEST_LIST and key[-1] != "free":
        for part, item in raw.items() if isinstance(raw, dict) else enumerate(raw):
            yield from _flatten(item, (*key, part))
    else:
        yield dotted(key), plain_value(raw)


def _settings(folder: Path) -> tuple[Row, Row | None]:
    """All of a run's settings, and the swept ones if a sweep made it. Numbers are in nm and degrees."""
    staged = folder.parent / STAGING / folder.name
    document = None
    swept = None
    for source in (folder, staged):
        with suppress(InputError):
            document = document or Document.read(source / CONFIG)
    with suppress(OSError, ValueError, AttributeError):
        swept = {}
        for key, text in json.loads((staged / SETTINGS).read_bytes()).items():
            resolved = plain_value(document.raw(split_setting(f"{key}=")[0])) if document else None
            swept[key] = resolved if isinstance(resolved, int | float) else plain_value(text)
    return dict(_flatten(document.data)) if document else {}, swept or None


def _mean(items: Any, name: str) -> float | None:
    values = [item[name] for item in items or [] if item.get(name) is not None]
    return sum(values) / len(values) if values else None


def _figures(folder: Path) -> Row:
    if not any((folder / name).exists() for name in (DATA, SUMMARY)):
        return {"status": "pending"}
    try:
        run = RunView(folder)
        summary = run.summary
        Document.read(folder / CONFIG)
        row = {"status": run.status, "note": summary.get("error") or "; ".join(summary.get("warnings", [])) or None}
        row |= {name: summary[name] + 0 for name in _RUN_FIGURES if summary.get(name) is not None}
        row |= {name: _mean(summary.get("cases"), name) for name in _CASE_FIGURES}
        shares = [
            {order_name(order): order["efficiency"] for order in case.get("orders", [])}
            | {mode_name(mode): mode["efficiency"] for mode in case.get("modes", [])}
            for case in summary.get("cases") or []
        ]
        means = {
            name: sum(case.get(name, 0) for case in shares) / len(shares) for of_case in shares for name in of_case
        }
        row["orders"] = means | {f"scene.{key}": value for key, value in summary.get("scene", {}).items()}
        return row | {name: _mean(summary.get("foci"), name) for name in _FOCUS_FIGURES}
    except (InputError, OSError, TypeError, AttributeError, KeyError) as error:
        return {"status": "damaged", "note": str(error)}


def collect(root: Path) -> Collection:
    if not root.is_dir():
        raise InputError(f"{root}: there is no such directory")
    folders = sorted(set(_find_runs(root)))
    if not folders:
        raise InputError(f"{root}: found no runs in it or below it")
    everything, swept = zip(*map(_settings, folders), strict=True)
    keys = list(dict.fromkeys(key for given in swept for key in given or ()))
    if None in swept or len({folder.parent for folder in folders}) > 1:
        known = [given for given in everything if given]
        keys += [
            key
            for key in dict.fromkeys(key for given in known for key in given)
            if key not in keys and len({given.get(key) for given in known}) > 1
        ]
    figures = [_figures(folder) for folder in folders]
    collection = Collection(
        keys, [], list(dict.fromkeys(name for of_run in figures for name in of_run.get("orders", ())))
    )
    for folder, settings, varied, found in zip(folders, everything, swept, figures, strict=True):
        row = settings | (varied or {}) | {"run": str(folder.relative_to(root))} | found | found.get("orders", {})
        collection.rows.append({column: row.get(column) for column in collection.columns})
    collection.rows.sort(
        key=lambda row: [
            (0, row[key], "") if isinstance(row[key], int | float) else (1, 0, str(row[key])) for key in keys
        ]
    )
    return collection
