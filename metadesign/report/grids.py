"""Pictures of many solves: a sweep, a scan, and the errors of a process."""

import math
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from metadesign.arrays import Array
from metadesign.report.figures import SHARE_LABEL, cost_label, literal, panels, say_instead
from metadesign.report.scan_columns import MOST_CURVES, WAVE_LABELS, columns_by_axis, peak_of, with_values

_LONGEST_LABEL = 60  # letters, which fit under a panel
_MOST_IN_LEGEND = 12  # a longer legend would hide a sweep's curves
_MOST_MAPPED_CASES = 4  # each takes a row of maps
_MOST_IN_A_ROW = 4  # maps, which fit across a screen
_LEAST_MAPPED_VALUES = 3  # of each key; two values are easier to compare as two curves
_ROUNDING = 1e-9  # of a column's peak; a curve that stays below it is zero
_COLOURS = 10  # in matplotlib's cycle
_LINE_STYLES = ("-", "--", ":", "-.")  # for curves whose colours have come round again


def sweep_figure(rows: list[dict[str, Any]], keys: list[str]) -> Figure:
    """The cost against the first key, with a curve for each combination of the others."""
    first_key, *other_keys = keys
    figure, (axes,) = panels(1, (7.5, 4.5))
    values = [row.get(first_key) for row in rows]
    curves: dict[tuple[str, ...], list[tuple[float, float]]] = {}  # by the other keys' values
    for row, place in zip(rows, _places(axes, values), strict=True):
        others = tuple(str(row.get(key)) for key in other_keys)
        curves.setdefault(others, []).append((place, row["cost"]))
    style = "o-" if _are_numbers(values) else "o"  # nothing lies between two names
    for others, points in curves.items():
        places, costs = zip(*sorted(points), strict=True)
        axes.plot(places, costs, style, label=_settings_label(other_keys, others))
    axes.set(xlabel=_short(first_key), ylabel="cost")
    axes.grid(alpha=0.3)
    if 1 < len(curves) <= _MOST_IN_LEGEND:
        axes.legend(fontsize=8)
    return figure


def _settings_label(keys: list[str], values: tuple[str, ...]) -> str:
    """Such as "angle = 10, n = 2", with only the last part of each dotted key."""
    names = [key.rpartition(".")[2] for key in keys]
    return ", ".join(f"{name} = {_short(value)}" for name, value in zip(names, values, strict=True))


def _short(value: object) -> str:
    """A user's key or value as a label. A long one loses its middle."""
    text = str(value)
    half = _LONGEST_LABEL // 2
    return literal(text if len(text) <= _LONGEST_LABEL else f"{text[:half]}…{text[-half:]}")


def _are_numbers(values: list[Any]) -> bool:
    return all(isinstance(value, int | float) for value in values)


def _places(axes: Axes, values: list[Any], axis: str = "x") -> Array:
    """Where a key's values lie on that axis. Numbers stand where they are; anything else gets a row of named ticks."""
    if _are_numbers(values):
        return np.array(values, float)
    texts = [str(value) for value in values]
    ranks = {text: rank for rank, text in enumerate(dict.fromkeys(texts))}
    labels = [_short(text) for text in ranks]
    if axis == "x":
        axes.set_xticks(range(len(ranks)), labels, rotation=20, ha="right")
    else:
        axes.set_yticks(range(len(ranks)), labels, ha="right")
    return np.array([ranks[text] for text in texts])


@dataclass(frozen=True)
class _Scan:
    """The part of a scan that is drawn: that over its first one or two keys."""

    keys: dict[str, list[Any]]  # the values of each
    results: dict[str, Array]  # by column, with an axis for each key and then one for the cases
    case_notes: list[str]  # what each case adds to a curve's or map's name


def scan_figure(keys: dict[str, list[Any]], results: dict[str, Array], labels: list[str]) -> Figure:
    """Curves against one key, or maps over two. Further keys are shown at their first value.

    `results` has the scan's columns, each with an axis for each key and then one for the cases. `labels` name those.
    """
    shown_keys = dict(list(keys.items())[:2])
    fixed_keys = list(keys)[2:]
    part = (slice(None),) * len(shown_keys) + (0,) * len(fixed_keys)
    case_notes = [f", {_short(label)}" for label in labels] if len(labels) > 1 else [""]
    scan = _Scan(shown_keys, {column: values[part] for column, values in results.items()}, case_notes)
    columns = columns_by_axis(results)
    if not columns:
        figure, (axes,) = panels(1, (8.5, 3.2))
        say_instead(axes, "nothing to draw: every figure is zero or not defined")
    elif len(shown_keys) == 2 and min(map(len, shown_keys.values())) >= _LEAST_MAPPED_VALUES:
        figure = _scan_maps(scan, columns)
    else:
        figure = _scan_curves(scan, columns)
    if fixed_keys:
        figure.suptitle(", ".join(f"{_short(key)} = {_short(keys[key][0])}" for key in fixed_keys))
    return figure


def _scan_maps(scan: _Scan, columns: dict[str, list[str]]) -> Figure:
    """A row of maps for each case, or two rows if they are many."""
    (x_key, x_values), (y_key, y_values) = scan.keys.items()
    mapped = _mapped_columns(scan, columns)
    cases = range(min(len(scan.case_notes), _MOST_MAPPED_CASES))
    maps = [(case, column) for case in cases for column in mapped]
    row_length = len(mapped) if len(mapped) <= _MOST_IN_A_ROW else math.ceil(len(mapped) / 2)
    figure, all_axes = panels(len(maps), (5.5, 4.4), columns=row_length)
    for axes, (case, column) in zip(all_axes, maps, strict=True):
        x = _places(axes, x_values)
        y = _places(axes, y_values, "y")
        values = scan.results[column][..., case]
        ascending = np.ix_(np.argsort(x), np.argsort(y))
        image = axes.pcolormesh(np.sort(x), np.sort(y), values[ascending].T)
        figure.colorbar(image, ax=axes, label=mapped[column])
        axes.set(xlabel=_short(x_key), ylabel=_short(y_key), title=column + scan.case_notes[case])
    return figure


def _mapped_columns(scan: _Scan, columns: dict[str, list[str]]) -> dict[str, str]:
    """The columns that get a map, each with the label of its colours: the first of each kind.

    A 3D cell under linear light shows its two polarisations instead, which are a fin's two axes.
    """
    if "t_ss" in scan.results and "transmitted_0_0_left" not in scan.results:
        suffixes = {"": SHARE_LABEL} | WAVE_LABELS
        labels = {wave + suffix: label for suffix, label in suffixes.items() for wave in ("t_pp", "t_ss")}
        return {name: labels[name] for name in ("t_pp", "t_ss", *with_values(list(labels), scan.results))}
    return {names[0]: label for label, names in columns.items()}


def _scan_curves(scan: _Scan, columns: dict[str, list[str]]) -> Figure:
    """A panel for each kind of column, against the key that has the most values."""
    x_key = max(scan.keys, key=lambda key: len(scan.keys[key]))
    figure, all_axes = panels(len(columns), (8.5, 3.2), columns=1)
    numbers: dict[str, int] = {}  # of the curves, by name; an order keeps its look from its share to its phase
    for axes, (label, names) in zip(all_axes, columns.items(), strict=True):
        x = _places(axes, scan.keys[x_key])
        ascending = np.argsort(x)
        for column in names:
            for name, values in _curves(scan, column, x_key):
                style = _curve_style(numbers.setdefault(name, len(numbers)))
                axes.plot(x[ascending], values[ascending], marker=".", markersize=4, label=name, **style)
        # Points with no figure stay on the axis, so that their lack can be seen.
        axes.update_datalim(np.column_stack([x, x]), updatey=False)
        axes.set(xlabel=_short(x_key), ylabel=label)
        axes.grid(alpha=0.3)
        axes.legend(fontsize=8)
    return figure


def _curves(scan: _Scan, column: str, x_key: str) -> list[tuple[str, Array]]:
    """A column's curves along that key, with their names: one for each case and value of the other key, unless zero."""
    other_notes = [f", {_short(value)}" for key in scan.keys if key != x_key for value in scan.keys[key]]
    stem = reduce(str.removesuffix, WAVE_LABELS, column)
    names = [stem + other + case for other in other_notes or [""] for case in scan.case_notes]
    x_axis = list(scan.keys).index(x_key)
    rows = np.moveaxis(scan.results[column], x_axis, -1).reshape(len(names), -1)
    zero = _ROUNDING * peak_of(rows)
    curves = list(zip(names, rows, strict=True))[:MOST_CURVES]
    return [(name, values) for name, values in curves if peak_of(values) > zero]


def _curve_style(number: int) -> dict[str, Any]:
    lap, colour = divmod(number, _COLOURS)
    return {"color": f"C{colour}", "linestyle": _LINE_STYLES[lap % len(_LINE_STYLES)]}


def robustness_figure(summary: dict[str, Any]) -> Figure:
    """The spread of the cost under random errors, and the cost against a bias of all walls."""
    figure, (spread, bias) = panels(2, (5.2, 3.8))
    label = cost_label(summary["cost_kind"])

    samples = np.array(summary["samples"], float)  # NaN where a sample is broken or unsolved
    spread.hist(samples[np.isfinite(samples)], bins="auto", color="C0")
    spread.axvline(summary["nominal"], color="k", label="as designed")
    spread.axvline(summary["threshold"], color="C3", linestyle=":", label="threshold")
    share = "unknown" if summary["yield"] is None else f"{summary['yield']:.0%}"
    spread.set(xlabel=label, ylabel="samples", title=f"random errors: yield {share}")
    spread.legend(fontsize=8)

    biases = [row["bias_nm"] for row in summary["bias"]]
    costs = np.array([row["cost"] for row in summary["bias"]], float)
    bias.plot(biases, costs, ".-")
    bias.axhline(summary["threshold"], color="C3", linestyle=":")
    bias.set(xlabel="bias (nm)", ylabel=label, title="every wall moved outwards")
    bias.grid(alpha=0.3)
    return figure
