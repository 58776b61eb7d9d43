"""Line plots of a run: the search's progress, the exit plane, the far field and a check of the gradient."""

import math
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from metadesign.arrays import Array
from metadesign.report.figures import (
    INTENSITY_LABEL,
    NM_PER_UM,
    case_titles,
    cost_label,
    is_angle,
    panels,
    use_whole_ticks,
    variable_label,
)
from metadesign.report.tables import POWER_HEADINGS, share_text
from metadesign.store.run import RunView

_MOST_POINTS = 4000  # of a curve: about three to a pixel
_LONG_FALL = 30  # a cost that falls by more than this factor would end flat on a linear axis
_FAINTEST_LOBE = 1e-5  # of the far field's peak; over 50 dB the side lobes show, and the nulls do not take the axis
_PATTERNS = (  # each far field's name in run.h5, its label and its colour
    ("scattered", "scattered field", "0.7"),
    ("transmitted", "through the exit plane", "C0"),
)


def convergence_figure(run: RunView) -> Figure:
    """The cost and the norm of its gradient, at each iteration."""
    figure, (cost_axes, gradient_axes) = panels(2, (5, 3.5))
    costs = run["history/cost"]
    name = cost_label(run.config.cost.name) if run.config.cost else "cost"
    _plot_history(cost_axes, costs, name, logarithmic=costs[0] > _LONG_FALL * costs.min() > 0)
    norms = run["history/gradient_norm"]
    _plot_history(gradient_axes, norms, "norm of the free parameters' gradient", logarithmic=norms.min() > 0)
    return figure


def _plot_history(axes: Axes, values: Array, label: str, logarithmic: bool) -> None:
    axes.plot(values, ".-", markersize=3)
    axes.set(xlabel="iteration", ylabel=label, yscale="log" if logarithmic else "linear")
    use_whole_ticks(axes)
    axes.grid(alpha=0.3)


def exit_plane_figure(run: RunView) -> Figure:
    """For each case in two dimensions, the intensity along the exit plane, and the target's if it has one."""
    y = run["fields/exit_plane/points"][:, 1] / NM_PER_UM
    curves = {"total field": run.intensity("fields/exit_plane/E")}
    if run.has_field("fields/exit_plane/target"):
        curves["target"] = run.intensity("fields/exit_plane/target")
    note = ": the peak of each short stretch" if len(y) > _MOST_POINTS else ""
    titles = case_titles(run)
    figure, all_axes = panels(len(titles), (10, 3), columns=1)
    for case, (axes, title) in enumerate(zip(all_axes, titles, strict=True)):
        for label, intensities in curves.items():
            axes.plot(*_envelope(y, intensities[case]), linewidth=0.8, label=label)
        axes.set(xlabel="y (µm)", ylabel=INTENSITY_LABEL, ylim=(0, None), title=f"exit plane, {title}{note}")
        axes.legend(loc="upper right", fontsize=8)
    return figure


def _envelope(x: Array, y: Array) -> tuple[Array, Array]:
    """Thins a long curve to the peaks of equal stretches. A short one stays as it is."""
    stride = math.ceil(len(x) / _MOST_POINTS)
    starts = np.arange(0, len(x), stride)
    return x[starts], np.maximum.reduceat(y, starts)


def far_field_figure(run: RunView) -> Figure:
    """For each case in two dimensions, the power against the direction, with the case's shares in the title."""
    cases = run.config.all_cases
    summaries = run.summary.get("cases") or [{}] * len(cases)
    titles = case_titles(run)
    figure, all_axes = panels(len(cases), (10, 3.4), columns=1)
    for index, (axes, case) in enumerate(zip(all_axes, cases, strict=True)):
        _plot_patterns(axes, run, index)
        if case.target and case.target.kind == "plane_wave":
            axes.axvline(case.target.angle, color="C1", linestyle=":", label="target")
        axes.set_title(f"{titles[index]}\n{_listed_shares(summaries[index])}".rstrip(), fontsize=10)
        axes.legend(loc="upper left", fontsize=8)
    return figure


def _plot_patterns(axes: Axes, run: RunView, case: int) -> None:
    """The far fields that are stored of a case, on a logarithmic axis."""
    peak = 0.0
    for name, label, colour in _PATTERNS:
        group = f"far_field/{case}/{name}"
        if f"{group}/power" in run:
            degrees = np.degrees(run[f"{group}/angle"])
            power_per_degree = run[f"{group}/power"] * np.pi / 180
            axes.plot(*_envelope(degrees, power_per_degree), color=colour, linewidth=0.9, label=label)
            peak = max(peak, power_per_degree.max())
    peak = peak or 1.0  # a bare stack scatters nothing
    axes.set(xlabel="direction (deg)", xlim=(-180, 180), xticks=range(-180, 181, 30))
    axes.set(ylabel="power (nm per deg)", ylim=(_FAINTEST_LOBE * peak, 2 * peak), yscale="log")


def _listed_shares(case: dict[str, Any]) -> str:
    """Those shares in a case's summary that are defined and not zero."""
    return ", ".join(f"{label} {share_text(case[key])}" for key, label in POWER_HEADINGS.items() if case.get(key))


def gradcheck_figure(run: RunView) -> Figure:
    """For each cost of `gradcheck --scan`, the adjoint derivative and the finite difference along one parameter."""
    checks = run.summary["checks"]
    parameter = checks[0]["parameter"]
    x_label = f"{variable_label(parameter)} of atom {checks[0]['atom']}"
    by_cost = {cost: list(rows) for cost, rows in groupby(checks, itemgetter("cost_kind"))}
    figure, all_axes = panels(len(by_cost), (5, 3.4), columns=2)
    for axes, (cost, rows) in zip(all_axes, by_cost.items(), strict=True):
        values = [row["value"] for row in rows]
        axes.plot(values, [row["adjoint"] for row in rows], label="adjoint")
        axes.plot(values, [row["difference"] for row in rows], "o", fillstyle="none", label="finite difference")
        axes.set(title=cost_label(cost), xlabel=x_label, ylabel=_derivative_label(parameter))
        axes.grid(alpha=0.3)
    all_axes[0].legend()
    return figure


def _derivative_label(parameter: str) -> str:
    derivative = f"d cost / d {parameter}"
    if parameter.startswith("scale"):
        return derivative
    return f"{derivative} (per {'rad' if is_angle(parameter) else 'nm'})"
