"""Line plots."""

from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from metadesign.report.figures import case_titles, cost_label, panels, unit_of, variable_label
from metadesign.store.run import RunView

_MOST_POINTS = 4000


def convergence_figure(run: RunView) -> Figure:
    figure, (cost, slope) = panels(2, (5, 3.5))
    values = run["history/cost"]
    norms = run["history/gradient_norm"]
    cost.plot(values, ".-", markersize=3)
    cost.set(
        ylabel=cost_label(run.config.cost.name) if run.config.cost else "cost",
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
    y = run["fields/exit_plane/points"][:, 1] / 1000
    fields = run["fields/exit_plane/E"]
    note = ": the peak of each short stretch" if len(y) > _MOST_POINTS else ""
    figure, all_axes = panels(len(fields), (10, 3), columns=1)
    for index, (axes, title) in enumerate(zip(all_axes, case_titles(run), strict=True)):
        axes.plot(*_envelope(y, np.sum(np.abs(fields[index]) ** 2, axis=1)), linewidth=0.8, label="total field")
        if "fields/exit_plane/target" in run:
            axes.plot(
                *_envelope(y, np.sum(np.abs(run["fields/exit_plane/target"][index]) ** 2, axis=1)),
                linewidth=0.8,
                label="target",
            )
        axes.set(xlabel="y (µm)", ylabel="|E|² / incident", ylim=(0, None), title=f"exit plane, {title}{note}")
        axes.legend(loc="upper right", fontsize=8)
    return figure


def far_field_figure(run: RunView) -> Figure:
    figure, all_axes = panels(len(run.config.all_cases), (10, 3.4), columns=1)
    for index, (axes, case) in enumerate(zip(all_axes, run.config.all_cases, strict=True)):
        top = 0.0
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
            f"{name} {abs(figures[name]):.3g}"
            for name in ("transmitted", "reflected", "absorbed", "guided")
            if figures.get(name) is not None
        ]
        top = top or 1.0  # a bare stack scatters nothing
        axes.set(xlim=(-180, 180), xticks=range(-180, 181, 30), ylim=(1e-5 * top, 2 * top), yscale="log")
        axes.set(
            xlabel="direction (deg)", ylabel="power (nm per deg)", title=", ".join([case_titles(run)[index], *shares])
        )
        axes.legend(loc="upper left", fontsize=8)
    return figure


def draw_mtf(axes: Any, run: RunView, group: str, labels: tuple[str, ...]) -> None:
    """Of the focus whose datasets are in that group. Older runs have none."""
    if f"{group}/mtf" not in run:
        axes.set_axis_off()
        return
    frequencies = 1000 * run[f"{group}/frequency"]
    for values, label in zip(run[f"{group}/mtf"], labels, strict=True):
        axes.plot(frequencies, values, label=label)
    axes.plot(frequencies, run[f"{group}/mtf_limit"], ":", color="0.5", label="scalar limit")
    axes.set(xlabel="frequency (cycles per µm)", ylabel="MTF", xlim=(0, frequencies[-1]), ylim=(0, 1.02))
    axes.legend(fontsize=8)


def gradcheck_figure(run: RunView) -> Figure:
    rows = run.summary["checks"]
    curves = {kind: list(of_kind) for kind, of_kind in groupby(rows, lambda row: row["cost_kind"])}
    figure, all_axes = panels(len(curves), (5, 3.4), columns=2)
    parameter = rows[0]["parameter"]
    unit = "" if parameter.startswith("scale") else f" (per {unit_of(parameter).replace('deg', 'rad')})"
    for axes, (kind, of_kind) in zip(all_axes, curves.items(), strict=True):
        values = [row["value"] for row in of_kind]
        axes.plot(values, [row["adjoint"] for row in of_kind], label="adjoint")
        axes.plot(values, [row["difference"] for row in of_kind], "o", fillstyle="none", label="finite difference")
        axes.set(
            title=cost_label(kind),
            xlabel=f"{variable_label(parameter)} of atom {rows[0]['atom']}",
            ylabel=f"d cost / d {parameter}{unit}",
        )
        axes.grid(alpha=0.3)
    all_axes[0].legend()
    return figure


def orders_figure(run: RunView) -> Figure:
    figure, all_axes = panels(len(run.config.all_cases), (5.3, 3.4), columns=3)
    for index, (axes, title) in enumerate(zip(all_axes, case_titles(run), strict=True)):
        reflected, numbers, shares, angles = (
            run[f"orders/{index}/{name}"] for name in ("reflected", "number", "efficiency", "angle")
        )
        for side, shift, name in ((False, -0.2, "transmitted"), (True, 0.2, "reflected")):
            if not (on_side := reflected == side).any():
                continue
            label = f"{name}: {shares[on_side].sum():.4g}"
            bars = axes.bar(numbers[on_side] + shift, shares[on_side], 0.4, color=f"C{int(side)}", label=label)
            if np.ptp(numbers) < 9:
                texts = [f"{share:.3g}\n{angle:z.0f}°" for share, angle in zip(shares, np.degrees(angles), strict=True)]
                has_room = (shares >= 0.03 * shares.max()) | (np.ptp(numbers) < 4)
                axes.bar_label(bars, np.where(has_room, texts, "")[on_side], fontsize=7)
        axes.set(xlabel="order", ylabel="share of the incident power", title=title)
        axes.set(
            xlim=(numbers.min(initial=0) - 1, numbers.max(initial=0) + 1), ylim=(0, 1.3 * shares.max(initial=1e-9))
        )
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.legend(fontsize=8, ncols=2, loc="upper left")
    return figure
