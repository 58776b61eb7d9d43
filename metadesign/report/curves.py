"""Line plots."""

from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from metadesign.geometry.layout import PARAMETERS
from metadesign.report.figures import case_title, panels
from metadesign.report.maps import draw_atoms
from metadesign.store.run import RunView

_LABELS = {"theta": "θ (deg)", "scale_x": "scale_x", "scale_y": "scale_y", "x": "x (nm)", "y": "y (nm)"}
_MOST_DRAWN = 400
_MOST_POINTS = 4000


def parameters_figure(run: RunView) -> Figure:
    """The atoms themselves, then each parameter that is free or varies."""
    layout = run.layout
    start = run["history/parameters"][0] if "history/parameters" in run else layout.parameters
    free = {name for group in run.config.meta_atoms for name in group.free}
    shown = [
        i for i, name in enumerate(PARAMETERS) if name in free or name != "y" and np.ptp(layout.parameters[:, i])
    ] or [0]
    figure = Figure(figsize=(11, 2.2 + 1.7 * len(shown)), layout="constrained")
    outline, *rows = figure.subplots(1 + len(shown))
    middle = np.median(layout.centers.imag)
    reach = min(np.abs(layout.centers.imag - middle).max() + 1.5 * layout.radii.max(), 40 * layout.radii.max())
    drawn = layout.subset(np.argsort(np.abs(layout.centers.imag - middle))[:_MOST_DRAWN])
    draw_atoms(outline, drawn, sideways=True, facecolors="C0", edgecolors="none")
    outline.autoscale()
    outline.set(
        aspect="equal", xlim=((middle - reach) / 1000, (middle + reach) / 1000), xlabel="y (µm)", ylabel="x (µm)"
    )
    outline.set_title("the atoms" if np.ptp(layout.centers.imag) < 2 * reach else "the atoms in the middle")
    for axes, column in zip(rows, shown, strict=True):
        values, label = layout.parameters[:, column], _LABELS[PARAMETERS[column]]
        if PARAMETERS[column] == "y":
            values, label = values - start[:, column], "y − start (nm)"
        axes.plot(
            np.degrees(values) if column == 0 else values,
            ".-" if len(layout) < 600 else ",",
            linewidth=0.5,
            markersize=4,
        )
        axes.set_ylabel(label)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    rows[-1].set_xlabel("atom")
    return figure


def convergence_figure(run: RunView) -> Figure:
    figure, (cost, slope) = panels(2, (5, 3.5))
    values, norms = run["history/cost"], run["history/gradient_norm"]
    cost.plot(values, ".-", markersize=3)
    cost.set(
        ylabel=run.config.cost.kind if run.config.cost else "cost",
        yscale="log" if values[0] > 30 * values.min() > 0 else "linear",
    )
    slope.plot(norms, ".-", markersize=3)
    slope.set(ylabel="norm of the free parameters' gradient", yscale="log" if norms.min() > 0 else "linear")
    for axes in (cost, slope):
        axes.set_xlabel("iteration")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.grid(alpha=0.3)
    return figure


def _envelope(x: np.ndarray, y: np.ndarray, most: int = _MOST_POINTS) -> tuple[np.ndarray, np.ndarray]:
    """Thins a long curve to the peaks of equal stretches."""
    starts = np.arange(0, len(x), -(-len(x) // most))
    return x[starts], np.maximum.reduceat(y, starts)


def exit_plane_figure(run: RunView) -> Figure:
    y, fields = run["fields/exit_plane/points"][:, 1] / 1000, run["fields/exit_plane/E"]
    note = ": the peak of each short stretch" if len(y) > _MOST_POINTS else ""
    figure, all_axes = panels(len(fields), (10, 3), columns=1)
    for index, (axes, case) in enumerate(zip(all_axes, run.config.all_cases, strict=True)):
        axes.plot(*_envelope(y, np.sum(np.abs(fields[index]) ** 2, axis=1)), linewidth=0.8, label="total field")
        if "fields/exit_plane/target" in run:
            axes.plot(
                *_envelope(y, np.sum(np.abs(run["fields/exit_plane/target"][index]) ** 2, axis=1)),
                linewidth=0.8,
                label="target",
            )
        axes.set(
            xlabel="y (µm)", ylabel="|E|² / incident", ylim=(0, None), title=f"exit plane, {case_title(case)}{note}"
        )
        axes.legend(loc="upper right", fontsize=8)
    return figure


def far_field_figure(run: RunView) -> Figure:
    figure, all_axes = panels(len(run.config.all_cases), (10, 3.4), columns=1)
    for index, (axes, case) in enumerate(zip(all_axes, run.config.all_cases, strict=True)):
        top = 1e-300
        for name, label, colour in (
            ("scattered", "scattered field", "0.7"),
            ("transmitted", "through the exit plane", "C0"),
        ):
            if f"far_field/{index}/{name}/power" in run:
                power = run[f"far_field/{index}/{name}/power"] * np.pi / 180
                axes.plot(
                    *_envelope(np.degrees(run[f"far_field/{index}/{name}/angle"]), power),
                    color=colour,
                    linewidth=0.9,
                    label=label,
                )
                top = max(top, power.max())
        if case.target and case.target.kind == "plane_wave":
            axes.axvline(case.target.angle, color="C1", linestyle=":", label="target")
        figures = (run.summary.get("cases") or [{}] * (index + 1))[index]
        shares = [
            f"{name} {abs(figures[name]):.3f}"
            for name in ("transmitted", "reflected", "absorbed")
            if figures.get(name) is not None
        ]
        axes.set(xlim=(-180, 180), xticks=range(-180, 181, 30), ylim=(1e-5 * top, 2 * top), yscale="log")
        axes.set(xlabel="direction (deg)", ylabel="power (nm per deg)", title=", ".join([case_title(case), *shares]))
        axes.legend(loc="upper left", fontsize=8)
    return figure


def scan_figure(rows: list[dict[str, Any]]) -> Figure:
    curves = {kind: list(own) for kind, own in groupby(rows, lambda row: row["cost_kind"])}
    figure, all_axes = panels(len(curves), (5, 3.4), columns=2)
    parameter = rows[0]["parameter"]
    unit = {"theta": " (per rad)", "x": " (per nm)", "y": " (per nm)"}.get(parameter, "")
    for axes, (kind, own) in zip(all_axes, curves.items(), strict=True):
        values = [row["value"] for row in own]
        axes.plot(values, [row["adjoint"] for row in own], label="adjoint")
        axes.plot(values, [row["difference"] for row in own], "o", fillstyle="none", label="finite difference")
        axes.set(
            title=kind, xlabel=f"{_LABELS[parameter]} of atom {rows[0]['atom']}", ylabel=f"d cost / d {parameter}{unit}"
        )
        axes.grid(alpha=0.3)
    all_axes[0].legend()
    return figure


def sweep_figure(rows: list[dict[str, Any]], keys: list[str]) -> Figure:
    """Cost against the first key, with a curve for each combination of the others."""

    def literal(text: object) -> str:
        return str(text)[:60].replace("$", r"\$")

    figure, (axes,) = panels(1, (7.5, 4.5))
    numeric = all(isinstance(row.get(keys[0]), int | float) for row in rows)
    curves: dict[str, list[tuple[Any, float]]] = {}
    for row in rows:
        label = ", ".join(f"{key.rpartition('.')[2]} = {literal(row.get(key))}" for key in keys[1:])
        curves.setdefault(label, []).append((row[keys[0]] if numeric else literal(row.get(keys[0])), row["cost"]))
    for label, points in curves.items():
        axes.plot(*zip(*sorted(points), strict=True), "o-" if numeric else "o", label=label)
    axes.set(xlabel=literal(keys[0]), ylabel="cost")
    axes.grid(alpha=0.3)
    if 1 < len(curves) <= 12:
        axes.legend(fontsize=8)
    return figure
