"""Pictures of many solves: a sweep, a scan, and the errors of a process."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from metadesign.arrays import Array
from metadesign.report.figures import cost_label, literal, panels

_LONGEST_LABEL = 60
_MOST_CURVES = 8
_SHARE = "share of the incident power"
_PHASE = "phase (deg)"
_SHARES = (
    "transmitted",
    "reflected",
    "absorbed",
    "into_substrate",
    "guided",
    "steering_efficiency",
    "efficiency",
    "strehl",
)


def _short(text: object) -> str:
    text = str(text)
    half = _LONGEST_LABEL // 2
    return literal(text if len(text) <= _LONGEST_LABEL else f"{text[:half]}…{text[-half:]}")


def _places(axes: Any, values: list[Any], axis: str = "x") -> Array:
    """Numbers stand where they are, and anything else in a row."""
    if all(isinstance(value, int | float) for value in values):
        return np.array(values, float)
    ranks = {text: rank for rank, text in enumerate(dict.fromkeys(map(str, values)))}
    getattr(axes, f"set_{axis}ticks")(
        range(len(ranks)), list(map(_short, ranks)), rotation=20 * (axis == "x"), ha="right"
    )
    return np.array([ranks[str(value)] for value in values])


def sweep_figure(rows: list[dict[str, Any]], keys: list[str]) -> Figure:
    """Cost against the first key, with a curve for each combination of the others."""
    figure, (axes,) = panels(1, (7.5, 4.5))
    places = _places(axes, [row.get(keys[0]) for row in rows])
    curves: dict[tuple[str, ...], list[tuple[Any, float]]] = {}
    for row, place in zip(rows, places, strict=True):
        curves.setdefault(tuple(str(row.get(key)) for key in keys[1:]), []).append((place, row["cost"]))
    for others, points in curves.items():
        label = ", ".join(
            f"{key.rpartition('.')[2]} = {_short(value)}" for key, value in zip(keys[1:], others, strict=True)
        )
        axes.plot(*zip(*sorted(points), strict=True), "o-" if places.dtype == float else "o", label=label)
    axes.set(xlabel=_short(keys[0]), ylabel="cost")
    axes.grid(alpha=0.3)
    if 1 < len(curves) <= 12:
        axes.legend(fontsize=8)
    return figure


def _distinct(orders: list[str], results: dict[str, Array]) -> list[str]:
    """Without the parts of order [0, 0] that show nothing new. Under circular light, its hands stand for it."""
    hands = [name for name in orders if name.startswith("transmitted") and name.endswith(("left", "right"))]
    if hands:
        return [
            *hands,
            *(
                name
                for name in orders
                if name.startswith(("transmitted", "reflected"))
                and name.split("_")[-1].isdigit()
                and name != "transmitted_0_0"
            ),
        ]
    whole = [name for name in orders if name.startswith(("transmitted", "reflected"))]
    parts = [name for name in ("t_pp", "t_ss") if name in orders]
    return [
        *whole,
        *(
            name
            for name in parts
            if not np.allclose(results[name], results["transmitted_0_0"], atol=1e-4, equal_nan=True)
        ),
    ]


def _families(results: dict[str, Array]) -> dict[str, list[str]]:
    """The figures that share an axis, with the largest first. Those that stay near zero are left out."""
    peaks = {name: np.nanmax(np.abs(values), initial=0) for name, values in results.items()}
    orders = sorted((name for name in results if f"{name}_phase_deg" in results), key=lambda name: -peaks[name])
    orders = _distinct(orders, results)
    modes = sorted((name for name in results if name.startswith("mode_")), key=lambda name: -peaks[name])
    shares = [name for name in (*orders, *_SHARES[2 * bool(orders) :], *modes) if peaks.get(name, 0) > 1e-4][
        :_MOST_CURVES
    ]
    phases = [f"{name}_phase_deg" for name in orders if name in shares]

    def is_a_share(cost: str) -> bool:
        return any(np.allclose(results[cost], results[name], equal_nan=True) for name in shares)

    families = {
        _SHARE: shares,
        _PHASE: sorted(phases, key=lambda name: name[0] != "t" or peaks[name[:-10]] < 0.3)[:2],
        "width (nm)": [name for name in results if name.endswith("_width_nm") and peaks[name] > 1e-9],
        "place of the focus (nm)": [name for name in ("x_nm", "y_nm", "z_nm") if peaks.get(name, 0) > 0.1],
        "cost": [name for name in ("cost", "combined_cost") if peaks.get(name, 0) > 0 and not is_a_share(name)][:1],
    }
    return {label: names for label, names in families.items() if names}


def scan_figure(keys: dict[str, list[Any]], results: dict[str, Array], labels: list[str]) -> Figure:
    """`results` have an axis for each key, and then one for the cases. Further keys are shown at their first value."""
    names = list(keys)
    families = _families(results)
    results = {
        name: array[(slice(None), slice(None))[: len(keys)] + (0,) * (len(keys) - 2)] for name, array in results.items()
    }
    cases = len(labels)
    of_case = [f", {_short(label)}" * (cases > 1) for label in labels]
    if len(keys) > 1 and min(len(keys[name]) for name in names[:2]) > 2:
        firsts = [(label, members[0]) for label, members in families.items()]
        if "t_ss" in results and "transmitted_0_0_left" not in results:  # a fin's two axes, side by side
            firsts = [
                (label, name + end)
                for label, end in ((_SHARE, ""), (_PHASE, "_phase_deg"))
                for name in ("t_pp", "t_ss")
            ]
        shown = [(label, name, case) for case in range(min(cases, 4)) for label, name in firsts]
        figure, all_axes = panels(len(shown), (5.5, 4.4), columns=len(firsts))
        for axes, (label, name, case) in zip(all_axes, shown, strict=True):
            x = _places(axes, keys[names[0]])
            y = _places(axes, keys[names[1]], "y")
            image = axes.pcolormesh(np.sort(x), np.sort(y), results[name][np.argsort(x)][:, np.argsort(y), case].T)
            figure.colorbar(image, ax=axes, label=label)
            axes.set(xlabel=_short(names[0]), ylabel=_short(names[1]), title=name + of_case[case])
    else:
        along = int(np.argmax([len(keys[name]) for name in names[:2]]))
        others = [f", {_short(value)}" for value in keys[names[1 - along]]] if len(keys) > 1 else [""]
        notes = [other + case for other in others for case in of_case]
        figure, all_axes = panels(len(families), (8.5, 3.2), columns=1)
        colours: dict[str, str] = {}  # an order keeps its colour from one panel to the next
        for axes, (label, members) in zip(all_axes, families.items(), strict=True):
            x = _places(axes, keys[names[along]])
            for name in members:
                curves = np.moveaxis(results[name], along, 0).reshape(len(x), -1)[np.argsort(x)]
                for curve, note in zip(curves.T[:_MOST_CURVES], notes, strict=False):
                    if np.nanmax(np.abs(curve), initial=0) <= 1e-9 * np.nanmax(np.abs(curves)):
                        continue
                    legend = name.removesuffix("_phase_deg") + note
                    colour = colours.setdefault(legend, f"C{len(colours)}")
                    axes.plot(np.sort(x), curve, ".-", color=colour, markersize=4, label=legend)
            axes.set(xlabel=_short(names[along]), ylabel=label)
            axes.grid(alpha=0.3)
            axes.legend(fontsize=8)
    if names[2:]:
        figure.suptitle(", ".join(f"{_short(name)} = {_short(keys[name][0])}" for name in names[2:]))
    return figure


def robustness_figure(summary: dict[str, Any]) -> Figure:
    figure, (spread, curve) = panels(2, (5.2, 3.8))
    costs = np.array(summary["samples"], float)
    share = "unknown" if summary["yield"] is None else f"{summary['yield']:.0%}"
    spread.hist(costs[np.isfinite(costs)], bins="auto", color="C0")
    spread.axvline(summary["nominal"], color="k", label="as designed")
    spread.axvline(summary["threshold"], color="C3", linestyle=":", label="threshold")
    spread.set(xlabel=cost_label(summary["cost_kind"]), ylabel="samples", title=f"random errors: yield {share}")
    spread.legend(fontsize=8)
    curve.plot(*np.array([[row["bias_nm"], row["cost"]] for row in summary["bias"]], float).reshape(-1, 2).T, ".-")
    curve.axhline(summary["threshold"], color="C3", linestyle=":")
    curve.set(xlabel="bias (nm)", ylabel=cost_label(summary["cost_kind"]), title="every wall moved outwards")
    curve.grid(alpha=0.3)
    return figure
