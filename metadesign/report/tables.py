"""Summaries for the terminal. Users' text is never read as markup."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

_OVERVIEW = {
    "status": "status",
    "directory": "directory",
    "atoms": "atoms",
    "cost": "cost",
    "initial_cost": "initial cost",
    "library_cost": "library's cost",
    "library_efficiency": "library's efficiency",
    "iterations": "iterations",
    "evaluations": "evaluations",
    "stop_reason": "stop reason",
    "error": "error",
    "min_gap_nm": "smallest gap (nm)",
    "min_feature_nm": "smallest feature (nm)",
    "seconds": "seconds",
}
_CASE = {
    "wavelength_nm": "λ (nm)",
    "polarization": "pol.",
    "bias_nm": "bias (nm)",
    "cost": "cost",
    "transmitted": "transmitted",
    "reflected": "reflected",
    "absorbed": "absorbed",
    "guided": "guided",
    "steering_efficiency": "steered",
}
_ORDER = {
    "case": "case",
    "side": "side",
    "order": "order",
    "angle_deg": "angle (deg)",
    "efficiency": "efficiency",
    "phase_deg": "phase (deg)",
}
_MOST_ORDERS = 16  # of each case; the strongest are shown
_FOCUS = {
    "case": "case",
    "x_nm": "x (nm)",
    "y_nm": "y (nm)",
    "intensity": "|E|²",
    "fwhm_nm": "FWHM (nm)",
    "efficiency": "efficiency",
    "strehl": "Strehl",
}
_CHECK = {
    "cost_kind": "cost",
    "atom": "atom",
    "parameter": "parameter",
    "value": "value",
    "adjoint": "adjoint",
    "difference": "finite difference",
    "error": "error",
}
_FORMATS = dict.fromkeys(
    ("transmitted", "reflected", "absorbed", "guided", "steering_efficiency", "efficiency", "strehl"), "z.4f"
)
_FORMATS |= dict.fromkeys(("x_nm", "y_nm", "fwhm_nm", "seconds", "angle_deg", "phase_deg"), "z.1f") | {
    "error": ".1e",
    "intensity": ".4g",
}


def make_console(stderr: bool = False) -> Console:
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 1000  # a log or a pipe has no edge to wrap at
    return console


def printable(text: object) -> str:
    return "".join(letter if letter.isprintable() or letter == "\n" else repr(letter)[1:-1] for letter in str(text))


def _cell(key: str, value: Any) -> Text:
    return Text(
        "-"
        if value is None
        else format(value, _FORMATS.get(key, ".6g"))
        if isinstance(value, float)
        else printable(value)
    )


def table_of(rows: Sequence[dict[str, Any]], headings: dict[str, str]) -> Table:
    keys = [key for key in headings if any(row.get(key) is not None for row in rows)]
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for key in keys:
        numeric = all(not isinstance(row.get(key), str) for row in rows)
        table.add_column(Text(printable(headings[key])), justify="right" if numeric else "left", overflow="fold")
    for row in rows:
        table.add_row(*(_cell(key, row.get(key)) for key in keys))
    return table


def print_pairs(console: Console, pairs: Iterable[tuple[str, Any]]) -> None:
    for label, value in pairs:
        console.print(Text(f"{label:<24} ", "bold") + _cell(label, value), soft_wrap=True)


def material_pairs(materials: list[dict[str, Any]]) -> list[tuple[str, str]]:
    pairs = []
    for own in materials:
        values = list(dict.fromkeys(zip(own["wavelength_nm"], own["n"], own["k"], strict=True)))
        texts = [f"n = {n:.6g}, k = {k:.4g} at {wavelength:g} nm" for wavelength, n, k in values[:4]]
        pairs.append(("material", f"{own['name']}: {'; '.join(texts + ['…'] * (len(values) > 4))}"))
    return pairs


def _order_rows(cases: list[dict[str, Any]]) -> list[dict[str, Any]]:
    rows = []
    for index, case in enumerate(cases):
        strongest = sorted(case.get("orders", []), key=lambda order: -order["efficiency"])[:_MOST_ORDERS]
        for order in sorted(strongest, key=lambda order: (order["side"] == "reflected", order["order"])):
            phase = math.degrees(math.atan2(*order["amplitude"][::-1]))
            rows.append(order | {"case": index if len(cases) > 1 else None, "phase_deg": phase})
    return rows


def print_summary(console: Console, summary: dict[str, Any]) -> None:
    labels = _OVERVIEW | ({"cost": f"cost ({summary['cost_kind']})"} if summary.get("cost_kind") else {})
    print_pairs(
        console,
        ((label, summary[key]) for key, label in labels.items() if summary.get(key) is not None),
    )
    print_pairs(console, material_pairs(summary.get("materials", [])))
    rows = summary | {"orders": _order_rows(summary.get("cases") or [])}
    for key, headings in (("cases", _CASE), ("orders", _ORDER), ("foci", _FOCUS), ("checks", _CHECK)):
        if rows.get(key):
            console.print()
            console.print(table_of(rows[key], headings))
    if "passed" in summary:
        verdict = "the gradient agrees" if summary["passed"] else "MISMATCH"
        console.print(
            f"\n{verdict}: the largest error is {_cell('error', summary['max_error'])}, "
            f"and the threshold {summary['threshold']:g}"
        )
    for warning in summary.get("warnings") or []:
        console.print(Text(f"warning: {printable(warning)}", "yellow"), soft_wrap=True)
