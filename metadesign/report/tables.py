"""Summaries for the terminal. Users' text is never read as markup."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

Row = dict[str, Any]  # a part of a summary, by its keys

# The headings of each table's columns, by their keys in the summary.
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
    "purcell_factor": "Purcell factor",
}
_CROSS_SECTIONS = {
    "scattering_width_nm": "scattering width (nm)",
    "absorption_width_nm": "absorption width (nm)",
    "scattering_area_nm2": "scattering area (nm²)",
    "absorption_area_nm2": "absorption area (nm²)",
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
_FOCUS = {
    "case": "case",
    "point": "focus",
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

# The shares that divide the incident power between them. Pictures call them as the table does.
POWER_HEADINGS = {key: _CASE[key] for key in ("transmitted", "past_the_disc", "reflected", "absorbed", "guided")}
_SHARES = {*POWER_HEADINGS, "into_substrate", "steering_efficiency", "efficiency"}
_MAIN_SHARES = ("transmitted", "reflected", "absorbed")  # their columns stay even where they are not defined
_FORMATS = {  # by key; "z" drops the sign of a negative zero
    **dict.fromkeys(("x_nm", "y_nm", "z_nm", "fwhm_nm", "seconds"), "z.1f"),
    **dict.fromkeys(("azimuth_deg", "angle_deg", "from_normal_deg", "phase_deg"), "z.1f"),
    **dict.fromkeys(("error", "wavelength_error_nm", "q_error"), ".1e"),
    "intensity": ".4g",
    "linewidth_nm": ".4g",
    "strehl": "z.4f",
    "efficiency_db": "z.2f",
    "wavelength_nm": ".9g",  # a resonance of high Q is known so well
}
_SMALL_SHARE = 1e-2  # below it, four decimals would keep only two digits
_ROUNDING = 1e-14  # a smaller share is the rounding error of a sum
_NOTABLE_INFLOW = 0.01  # a share drawn in from round the exit plane; a smaller one hardly shows in the others
_UPRIGHT_ANGLES = {"slant": 0, "sidewall": 90}  # degrees; these go without saying

# What keeps a summary to about one screen.
_MOST_LISTED_WAVES = 16  # orders or modes of each case; the strongest are shown
_MOST_LISTED_SIZES = 8  # beyond this many atoms, only their range is shown
_MOST_LISTED_WAVELENGTHS = 4  # of each material
_LABEL_WIDTH = 24
_UNLIMITED_WIDTH = 1000


def make_console(stderr: bool = False) -> Console:
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = _UNLIMITED_WIDTH  # a log or a pipe has no edge to wrap at
    return console


def printable(text: object) -> str:
    """The text with its control characters spelt out as escapes, but for line breaks."""
    return "".join(letter if letter.isprintable() or letter == "\n" else repr(letter)[1:-1] for letter in str(text))


def share_text(share: float) -> str:
    """A share of the incident power. A small one keeps its digits, unless it is only rounding."""
    return format(share, ".2e" if _ROUNDING < share < _SMALL_SHARE else "z.4f")


def _cell(key: str, value: Any) -> Text:
    """A value in the format that its key has. One that does not exist is a dash."""
    if value is None:
        return Text("-")
    if not isinstance(value, float):
        return Text(printable(value))
    if key in _SHARES:
        return Text(share_text(value))
    return Text(format(value, _FORMATS.get(key, ".6g")))


def table_of(rows: Sequence[Row], headings: dict[str, str], kept: Collection[str] = ()) -> Table:
    """A column for each key of `headings`. One with no value in any row is left out, unless its key is `kept`."""
    keys = [key for key in headings if key in kept or _has_values(rows, key)]
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for key in keys:
        has_text = any(isinstance(row.get(key), str) for row in rows)
        table.add_column(Text(printable(headings[key])), justify="left" if has_text else "right", overflow="fold")
    for row in rows:
        table.add_row(*(_cell(key, row.get(key)) for key in keys))
    return table


def _has_values(rows: Sequence[Row], key: str) -> bool:
    return any(row.get(key) is not None for row in rows)


def print_pairs(console: Console, pairs: Iterable[tuple[str, Any]]) -> None:
    """Prints a line for each label and value."""
    for label, value in pairs:
        heading = Text(f"{printable(label):<{_LABEL_WIDTH}} ", "bold")
        console.print(heading + _cell(label, value), soft_wrap=True)


def material_pairs(materials: list[Row]) -> list[tuple[str, str]]:
    """For `print_pairs`: each of a summary's materials once, with its index at the first few wavelengths."""
    pairs = []
    for material in materials:
        samples = dict.fromkeys(zip(material["wavelength_nm"], material["n"], material["k"], strict=True))
        texts = [f"n = {n:.6g}, k = {k:.4g} at {wavelength:g} nm" for wavelength, n, k in samples]
        if len(texts) > _MOST_LISTED_WAVELENGTHS:
            texts[_MOST_LISTED_WAVELENGTHS:] = ["…"]
        pairs.append(("material", f"{material['name']}: {'; '.join(texts)}"))
    return list(dict.fromkeys(pairs))


def phase_of(amplitude: list[float], tolerance: float) -> float | None:
    """In degrees, from the real and imaginary parts. An amplitude within the tolerance of 0 has none."""
    real, imag = amplitude
    return math.degrees(math.atan2(imag, real)) if math.hypot(real, imag) > tolerance else None


def print_summary(console: Console, summary: Row) -> None:
    """Prints a run's single figures, then a table for each of its lists, and last its warnings."""
    print_pairs(console, _overview_pairs(summary))
    print_pairs(console, summary.get("scene", {}).items())
    print_pairs(console, _size_pairs(summary.get("sizes", {})))
    print_pairs(console, material_pairs(summary.get("materials", [])))
    if cases := summary.get("cases"):
        _print_cases(console, cases, summary.get("foci", []))
    _print_table(console, _order_rows(summary), _ORDER)
    _print_table(console, _mode_rows(summary), _MODE)
    _print_table(console, _focus_rows(summary), _FOCUS)
    _print_table(console, _resonance_rows(summary), _RESONANCE)
    _print_table(console, summary.get("checks", []), _CHECK)
    if "passed" in summary:
        verdict = "the gradient agrees" if summary["passed"] else "MISMATCH"
        error = _cell("error", summary["max_error"])
        console.print(f"\n{verdict}: the largest error is {error}, and the threshold {summary['threshold']:g}")
    for warning in summary.get("warnings") or []:
        console.print(Text(f"warning: {printable(warning)}", "yellow"), soft_wrap=True)


def _overview_pairs(summary: Row) -> list[tuple[str, Any]]:
    labels = dict(_OVERVIEW)
    if kind := summary.get("cost_kind"):
        labels["cost"] = f"cost ({kind})"
    return [(label, summary[key]) for key, label in labels.items() if summary.get(key) is not None]


def _size_pairs(sizes: dict[str, list[float | None]]) -> Iterator[tuple[str, str]]:
    """From a key such as "linewidth_nm" and each atom's value, which is None if the atom has no such size."""
    for key, all_values in sizes.items():
        name, unit = key.split("_")
        values = [value for value in all_values if value is not None]
        is_upright = set(values) == {_UPRIGHT_ANGLES.get(name)}
        if not is_upright:
            yield f"{name} ({unit})", _sizes_text(values)


def _sizes_text(values: list[float]) -> str:
    """The one value that all atoms share, or a list, or a range."""
    texts = [f"{value:.5g}" for value in values]
    if len(set(texts)) == 1:
        return texts[0]
    if len(texts) <= _MOST_LISTED_SIZES:
        return ", ".join(texts)
    return f"{min(values):.5g} to {max(values):.5g}"


def _print_table(console: Console, rows: list[Row], headings: dict[str, str], kept: Collection[str] = ()) -> None:
    if rows:
        console.print()
        console.print(table_of(rows, headings, kept))


def _print_cases(console: Console, cases: list[Row], foci: list[Row]) -> None:
    """Prints each case's cost and shares of the power. Where shares are lacking, its cross-sections stand in."""
    headings = dict(_CASE)
    if not any(case.get("guided") for case in cases):
        del headings["guided"]
    if any(case.get("transmitted") is None for case in cases):
        headings |= _CROSS_SECTIONS
    undefined = [key for key in _MAIN_SHARES for case in cases if key in case and case[key] is None]
    rows = [case | {"case": _case_label(case)} for case in cases]
    _print_table(console, rows, headings, kept=undefined)
    if undefined:
        console.print("A dash is a share of the incident power that is not defined for this light.", soft_wrap=True)
    inflows = [-(case.get("past_the_disc") or 0) for case in cases] + [(focus["efficiency"] or 0) - 1 for focus in foci]
    if max(inflows, default=0) > _NOTABLE_INFLOW:
        console.print(
            "The atoms draw in light from round the exit plane, so shares may lie outside 0 to 1. "
            "With `incident.aperture` they do not.",
            soft_wrap=True,
        )


def _case_label(case: Row) -> str:
    return case.get("label") or f"{case['wavelength_nm']:g} nm, {case['polarization']}"


def _case_column(summary: Row, index: int) -> Row:
    """The entry that names a row's case. A run of one case needs no such column."""
    cases = summary.get("cases") or []
    return {"case": _case_label(cases[index]) if len(cases) > 1 else None}


def _strongest(waves: list[Row]) -> list[Row]:
    """The orders or modes of the highest efficiencies, in their own order. Ties are kept."""
    if len(waves) <= _MOST_LISTED_WAVES:
        return waves
    efficiencies = [wave["efficiency"] or 0 for wave in waves]
    least = sorted(efficiencies)[-_MOST_LISTED_WAVES]
    return [wave for wave, efficiency in zip(waves, efficiencies, strict=True) if efficiency >= least]


def _order_rows(summary: Row) -> list[Row]:
    rows = []
    for index, case in enumerate(summary.get("cases") or []):
        orders = _strongest(case.get("orders", []))
        for order in sorted(orders, key=lambda order: order["side"] == "reflected"):
            phase = phase_of(order["amplitude"], summary.get("tolerance", 0)) if "amplitude" in order else None
            rows.append(order | _case_column(summary, index) | {"phase_deg": phase})
    return rows


def _mode_rows(summary: Row) -> list[Row]:
    rows = []
    for index, case in enumerate(summary.get("cases") or []):
        rows += [mode | _case_column(summary, index) for mode in _strongest(case.get("modes", []))]
    return rows


def _focus_rows(summary: Row) -> list[Row]:
    """None at all if no target has a focus: the table would hold no figure."""
    foci = summary.get("foci", [])
    if not _has_values(foci, "x_nm"):
        return []
    return [focus | _case_column(summary, focus["case"]) for focus in foci]


def _resonance_rows(summary: Row) -> list[Row]:
    resonances = summary.get("resonances", [])
    are_of_first_case = all(resonance["case"] == 0 for resonance in resonances)
    return [resonance | {"case": None if are_of_first_case else resonance["label"]} for resonance in resonances]
