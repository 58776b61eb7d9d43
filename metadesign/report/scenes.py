"""Pictures of the atoms and layers themselves. Lengths are in µm."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from metadesign.config.light import CaseSection, DipoleIncident, FociTarget, GaussianIncident, ModeIncident
from metadesign.config.model import Config
from metadesign.config.setup import Setup
from metadesign.geometry.layout import Layout, Y
from metadesign.geometry.pieces import from_xy, to_xy
from metadesign.report.figures import literal, unit_of, variable_label
from metadesign.store.run import RunView

_MOST_DRAWN = 400
_MOST_OUTLINES = 2000  # beyond it, each atom is drawn as its box
_LAYER_COLOURS = ("0.85", "#f3dfb5", "#cfe5cf", "#e6cfe3")
_CLOSE_VIEW = 12  # its length, in sizes of an atom


def draw_atoms(axes: Any, layout: Layout, period: float | None, sideways: bool = False, **style: Any) -> None:
    """With a period, their copies too, as far as the axes' present limits."""
    if period:
        layout = layout.repeated(period, 1000 * np.abs(axes.get_xlim() if sideways else axes.get_ylim()).max())
    if len(layout) < _MOST_OUTLINES:
        outlines = [to_xy(layout.polygon(atom)) for atom in range(len(layout))]
    else:
        outlines = list(layout.boxes[:, [[0, 1], [2, 1], [2, 3], [0, 3]]])
    axes.add_collection(
        PolyCollection([outline[:, :: -1 if sideways else 1] / 1000 for outline in outlines], **style), False
    )


def mark_scene(axes: Any, config: Config, case: CaseSection, line: str, mark: str) -> None:
    if plane := config.exit_plane:
        axes.plot([plane.x / 1000] * 2, np.divide(plane.y, 1000), "--", color=line, linewidth=0.7, label="exit plane")
    if isinstance(case.target, FociTarget):
        ring = {"markersize": 15, "fillstyle": "none", "markeredgewidth": 0.8}
        axes.plot(*np.divide(case.target.points, 1000).T, "o", color=mark, label="target", **ring)
    if isinstance(case.incident, DipoleIncident):
        axes.plot(*np.divide(case.incident.position, 1000), "*", color=mark, label="dipole")


def _fill(axes: Any, config: Config, layout: Layout, sideways: bool) -> None:
    """Layers and atoms, within the axes' present limits. An atom of a layer's material has that layer's colour."""
    colours = {str(config.background.material or f"n = {config.background.n:.10g}"): "w"}
    layers = (
        [config.substrate.material, *(film.material for film in config.substrate.films)] if config.substrate else []
    )
    edges = np.array([1000 * (axes.get_ylim() if sideways else axes.get_xlim())[0], *config.faces]) / 1000
    for number, (material, low, high) in enumerate(zip(layers, edges, edges[1:], strict=False)):
        label = "" if str(material) in colours else literal(material)
        colour = colours.setdefault(str(material), _LAYER_COLOURS[number % len(_LAYER_COLOURS)])
        (axes.axhspan if sideways else axes.axvspan)(min(low, high), high, color=colour, linewidth=0, label=label)
    names = np.array([str(group.material) for group in config.meta_atoms])[layout.config_groups]
    for number, name in enumerate(dict.fromkeys(names)):
        style = {"label": "" if name in colours else literal(name), "facecolors": colours.get(name, f"C{number}")}
        atoms = layout.subset(np.flatnonzero(names == name))
        draw_atoms(axes, atoms, config.period, sideways, edgecolors="0.2", linewidths=0.2, **style)


def _close_view(axes: Any, config: Config, layout: Layout) -> None:
    """The row of atoms, lying on its side as on a wafer."""
    boxes, middle = layout.boxes, np.median(layout.centers.imag)
    size = (boxes[:, 2:] - boxes[:, :2]).max()
    whole = np.abs(boxes[:, 1::2] - middle).max() + size / 4
    reach = min(whole, max(_CLOSE_VIEW * size, 2 * np.ptp(boxes[:, ::2])))
    if config.period:
        middle, reach = 0.0, max(1.5 * config.period, 1.5 * size)
    low, high = boxes[:, 0].min(), boxes[:, 2].max()
    near = [face for face in config.faces if low - 2 * size < face < high + 2 * size]
    low, high = min([low, *near]) - size / 3, max([high, *near]) + size / 3
    axes.set(xlim=((middle - reach) / 1000, (middle + reach) / 1000), ylim=(low / 1000, high / 1000), aspect="equal")
    _fill(axes, config, layout.subset(np.argsort(np.abs(layout.centers.imag - middle))[:_MOST_DRAWN]), sideways=True)
    for edge in (-0.5, 0.5) if config.period else ():
        axes.axvline(edge * (config.period or 0) / 1000, color="0.4", linestyle=":", linewidth=0.8)
    title = "the atoms" if reach >= whole or config.period else "the atoms in the middle"
    axes.set(xlabel="y (µm)", ylabel="x (µm)", title=title)


def scene_figure(setup: Setup) -> Figure:
    config, layout, cases = setup.config, setup.layout, setup.config.all_cases
    figure = Figure(figsize=(10, 9), layout="constrained")
    axes, close = figure.subplots(2, height_ratios=(3, 1))
    things = [*from_xy(layout.boxes.reshape(-1, 2)), *(face + 1j * layout.centers.imag.mean() for face in config.faces)]
    things += [layout.centers.real.mean() + 1j * side * config.period for side in (-1.5, 1.5) if config.period]
    for case in cases:
        mark_scene(axes, config, case, "k", "C3")
    things += [1000 * complex(*point) for line in axes.lines for point in line.get_xydata()]
    ends = to_xy(np.array(things)) / 1000
    middle, span = (ends.min(axis=0) + ends.max(axis=0)) / 2, max(np.ptp(ends, axis=0).max(), 1e-3)
    (left, right), y = middle[0] + np.array([-0.95, 0.95]) * span, middle[1] + np.array([-0.6, 0.6]) * span
    axes.set(xlim=(left, right), ylim=y, aspect="equal", xlabel="x (µm)", ylabel="y (µm)")
    for case in cases:
        if isinstance(case.incident, ModeIncident):
            way = np.array([0, case.incident.way])
            tip = np.array([np.mean(config.faces) / 1000, middle[1] - 0.45 * span * way[1]])
            axes.annotate("", tip, tip - 0.12 * span * way, arrowprops={"color": "C1", "width": 1.5})
        elif not isinstance(case.incident, DipoleIncident):
            way = np.array([np.cos(np.radians(case.incident.travel)), np.sin(np.radians(case.incident.travel))])
            tip = np.array(
                [ends[:, 0].min() - 0.03 * span if way[0] > 0 else ends[:, 0].max() + 0.03 * span, middle[1]]
            )
            if isinstance(case.incident, GaussianIncident) and abs(way[0]) > 0.1:
                x, tip[1] = np.divide(case.incident.center, 1000)
                tip[1] += (tip[0] - x) * way[1] / way[0]
            axes.annotate("", tip, tip - 0.2 * span * way, arrowprops={"color": "C1", "width": 1.5})
    _fill(axes, config, layout, sideways=False)
    entries = {label: handle for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)}
    axes.legend(list(entries.values())[:12], list(entries)[:12], loc="upper right", fontsize=8, markerscale=0.6)
    axes.set_title("; ".join(map(literal, setup.labels[:3])) + f" and {len(cases) - 3} more" * (len(cases) > 3))
    _close_view(close, config, layout)
    return figure


def parameters_figure(run: RunView) -> Figure:
    """The atoms themselves, then each variable that is free or varies."""
    layout, config = run.layout, run.config
    free = {name for group in config.meta_atoms for name in group.free}
    values = {
        name: column
        for name, column in zip(layout.columns, layout.variables.T, strict=True)
        if name in free or name not in ("y", "group") and not name.startswith("outline") and np.ptp(column)
    }
    labels, figures = {name: variable_label(name) for name in values}, dict(layout.scene_values)
    if len(layout) == 1:  # a curve of one point says less than its number
        figures |= {
            labels[name]: np.degrees(series[0]) if unit_of(name) == "deg" else series[0]
            for name, series in values.items()
        }
        values = {}
    if "y" in values and ("group" in layout.columns or "history/parameters" not in run):
        del values["y"]
    elif "y" in values:
        values["y"], labels["y"] = values["y"] - run["history/parameters"][0, :, Y], "y − start (nm)"
    figure = Figure(figsize=(11, 2.8 + 1.7 * len(values)), layout="constrained")
    outline, *rows = figure.subplots(1 + len(values), squeeze=False, height_ratios=[1.5] + [1] * len(values))[:, 0]
    _close_view(outline, config, layout)
    if figures:
        figure.suptitle(
            textwrap.fill(", ".join(f"{name} {value:.5g}" for name, value in figures.items()), 120), size=10
        )
    for axes, (name, series) in zip(rows, values.items(), strict=True):
        axes.plot(
            np.degrees(series) if unit_of(name) == "deg" else series,
            ".-" if len(series) < 600 else ",",
            linewidth=0.5,
            ms=4,
        )
        axes.set(ylabel=labels[name], xlabel="atom" if axes is rows[-1] else "")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure
