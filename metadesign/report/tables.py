"""Summaries for the terminal. Users' text is never read as markup."""

import math
from collections.abc import Iterable, Iterator, Sequence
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
    "case": "case",
    "cost": "cost",
    "transmitted": "transmitted",
    "past_the_disc": "past the exit plane",
    "reflected": "reflected",
    "absorbed": "absorbed",
    "into_substrate": "into substrate",
    "guided": "guided",
    "steering_efficiency": "steered",
}
_ORDER = {
    "case": "case",
    "side": "side",
    "order": "order",
    "from_normal_deg": "from normal (deg)",
    "angle_deg": "direction (deg)",
    "azimuth_deg": "azimuth (deg)",
    "efficiency": "efficiency",
    "phase_deg": "phase (deg)",
}
_MODE = {
    "case": "case",
    "number": "mode",
    "direction": "towards",
    "effective_index": "effective index",
    "efficiency": "efficiency",
    "efficiency_db": "dB",
}
_RESONANCE = {
    "case": "case",
    "wavelength_nm": "wavelength (nm)",
    "wavelength_error_nm": "±",
    "q": "Q",
    "q_error": "±",
    "linewidth_nm": "linewidth (nm)",
}
_MOST_ORDERS = 16  # of each case; the strongest are shown
_FOCUS = {
    "case": "case",
    "x_nm": "x (nm)",
    "y_nm": "y (nm)",
    "z_nm": "z (nm)",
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
_SHARES = {
    "transmitted",
    "past_the_disc",
    "reflected",
    "absorbed",
    "into_substrate",
    "guided",
    "steering_efficiency",
    "efficiency",
}
_FORMATS = {
    **dict.fromkeys(
        ("x_nm", "y_nm", "z_nm", "fwhm_nm", "seconds", "azimuth_deg", "angle_deg", "from_normal_deg", "phase_deg"),
        "z.1f",
    ),
    **dict.fromkeys(("error", "wavelength_error_nm", "q_error"), ".1e"),
    **dict.fromkeys(("intensity", "linewidth_nm"), ".4g"),
    **{"strehl": "z.4f", "efficiency_db": "z.2f", "wavelength_nm": ".9g"},
}
_LISTED_SIZES = 8  # beyond this many atoms, only their range is shown


def make_console(stderr: bool = False) -> Console:
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 1000  # a log or a pipe has no edge to wrap at
    return console


def printable(text: object) -> str:
    return "".join(letter if letter.isprintable() or letter == "\n" else repr(letter)[1:-1] for letter in str(text))


def _cell(key: str, value: Any) -> Text:
    if not isinstance(value, float):
        return Text("-" if value is None else printable(value))
    if key in _SHARES:  # a small share keeps its digits, unless it is only rounding
        return Text(format(value, ".2e" if 1e-14 < value < 1e-2 else "z.4f"))
    return Text(format(value, _FORMATS.get(key, ".6g")))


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
        console.print(Text(f"{printable(label):<24} ", "bold") + _cell(label, value), soft_wrap=True)


def material_pairs(materials: list[dict[str, Any]]) -> list[tuple[str, str]]:
    pairs = []
    for material in materials:
        values = list(dict.fromkeys(zip(material["wavelength_nm"], material["n"], material["k"], strict=True)))
        texts = [f"n = {n:.6g}, k = {k:.4g} at {wavelength:g} nm" for wavelength, n, k in values[:4]]
        pairs.append(("material", f"{material['name']}: {'; '.join(texts + ['…'] * (len(values) > 4))}"))
    return list(dict.fromkeys(pairs))


def phase_of(amplitude: list[float], tolerance: float) -> float | None:
    """In degrees, from the real and imaginary parts. An amplitude within the tolerance of 0 has none."""
    real, imag = amplitude
    return math.degrees(math.atan2(imag, real)) if math.hypot(real, imag) > tolerance else None


def _strongest(entries: list[dict[str, Any]]) -> list[dict[str, Any]]:
    least = sorted(entry["efficiency"] or 0 for entry in entries)[-_MOST_ORDERS:][:1]
    return [entry for entry in entries if (entry["efficiency"] or 0) >= least[0]]


def _rows(summary: dict[str, Any]) -> dict[str, list[dict[str, Any]]]:
    """Of each table. A row names its case only where there are several."""
    cases = summary.get("cases") or []
    labels = [case.get("label") or f"{case['wavelength_nm']:g} nm, {case['polarization']}" for case in cases]
    rows: dict[str, list[dict[str, Any]]] = {"cases": [], "orders": [], "modes": []}
    is_any_guided = any(case.get("guided") for case in cases)
    for case, label in zip(cases, labels, strict=True):
        named = {"case": label if len(cases) > 1 else None}
        rows["cases"].append(case | {"case": label, "guided": case.get("guided") if is_any_guided else None})
        rows["modes"] += [mode | named for mode in _strongest(case.get("modes", []))]
        for order in sorted(_strongest(case.get("orders", [])), key=lambda order: order["side"] == "reflected"):
            rows["orders"].append(
                order | named | {"phase_deg": phase_of(order["amplitude"], summary.get("tolerance", 0))}
            )
    rows["foci"] = [
        focus | {"case": labels[focus["case"]] if labels[1:] else None} for focus in summary.get("foci", [])
    ]
    several = len({line["case"] for line in summary.get("resonances", [])} | {0}) > 1
    rows["resonances"] = [line | {"case": line["label"] if several else None} for line in summary.get("resonances", [])]
    return rows | {"checks": summary.get("checks", [])}


def _size_pairs(sizes: dict[str, list[float | None]]) -> Iterator[tuple[str, str]]:
    for name, all_values in sizes.items():
        (word, unit) = name.split("_")
        values = [value for value in all_values if value is not None]
        if set(values) != {{"slant": 0, "sidewall": 90}.get(word)}:
            texts = [f"{value:.5g}" for value in values]
            listed = ", ".join(texts) if len(texts) <= _LISTED_SIZES else f"{min(values):.5g} to {max(values):.5g}"
            yield f"{word} ({unit})", texts[0] if len(set(texts)) == 1 else listed


def print_summary(console: Console, summary: dict[str, Any]) -> None:
    """Its single figures, then a table for each of its lists, and last its warnings."""
    labels = _OVERVIEW | ({"cost": f"cost ({summary['cost_kind']})"} if summary.get("cost_kind") else {})
    print_pairs(console, ((label, summary[key]) for key, label in labels.items() if summary.get(key) is not None))
    print_pairs(console, [*summary.get("scene", {}).items(), *_size_pairs(summary.get("sizes", {}))])
    print_pairs(console, material_pairs(summary.get("materials", [])))
    tables = {"cases": _CASE, "orders": _ORDER, "modes": _MODE, "foci": _FOCUS, "checks": _CHECK}
    for key, rows in _rows(summary).items():
        if rows:
            console.print()
            console.print(table_of(rows, tables.get(key, _RESONANCE)))
    if "passed" in summary:
        verdict = "the gradient agrees" if summary["passed"] else "MISMATCH"
        console.print(
            f"\n{verdict}: the largest error is {_cell('error', summary['max_error'])}, "
            f"and the threshold {summary['threshold']:g}"
        )
    for warning in summary.get("warnings") or []:
        console.print(Text(f"warning: {printable(warning)}", "yellow"), soft_wrap=True)
