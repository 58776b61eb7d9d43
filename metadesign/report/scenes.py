"""Pictures of the atoms and layers themselves. Lengths are in µm."""

import textwrap
from typing import Any

import numpy as np
import shapely
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from metadesign.arrays import Array
from metadesign.config.light import CaseSection, DipoleIncident, FociTarget, GaussianIncident, ModeIncident
from metadesign.config.makeups import listed
from metadesign.config.model import Config
from metadesign.config.setup import Setup
from metadesign.geometry.layout import Layout, Y
from metadesign.geometry.pieces import from_xy, to_xy
from metadesign.report.figures import literal, unit_of, variable_label
from metadesign.report.regions import is_compound, outlines_of, painted
from metadesign.store.run import RunView

_MOST_DRAWN = 400
_MOST_OUTLINES = 2000  # beyond it, each atom is drawn as its box
LAYER_COLOURS = ("0.85", "#f3dfb5", "#cfe5cf", "#e6cfe3")
_CLOSE_VIEW = 12  # its length, in sizes of an atom


def _polygons(axes: Any, config: Config, layout: Layout, sideways: bool) -> list[tuple[Array, str]]:
    """In µm, each with the name of its material and over those before it. A period's copies fill the axes' limits."""
    if config.period:
        layout = layout.repeated(config.period, 1000 * np.abs(axes.get_xlim() if sideways else axes.get_ylim()).max())
    if is_compound(config) and len(layout) < _MOST_OUTLINES:
        found = [(region.vertices, str(region.material)) for region in painted(config, layout)]
    else:
        names = [group.material_name for group in config.meta_atoms]
        boxes = layout.boxes[:, [[0, 1], [2, 1], [2, 3], [0, 3]]]
        largest_first = np.argsort(-layout.radii, kind="stable").tolist()
        outlines = (
            to_xy(layout.polygon(atom)) if len(layout) < _MOST_OUTLINES else boxes[atom] for atom in largest_first
        )
        found = list(zip(outlines, (names[group] for group in layout.config_groups[largest_first]), strict=True))
    return [(vertices[:, :: -1 if sideways else 1] / 1000, name) for vertices, name in found]


def draw_outlines(axes: Any, config: Config, layout: Layout, **style: Any) -> None:
    """Of all that can be seen of the atoms and the faces."""
    polygons = _polygons(axes, config, layout, False)
    (low, high) = axes.get_ylim()
    faces = [shapely.LineString([(face / 1000, low), (face / 1000, high)]) for face in config.coated_faces]
    if not is_compound(config) or len(polygons) > _MOST_DRAWN:
        lines = [np.vstack([vertices, vertices[:1]]) for vertices, _ in polygons] + [
            np.array(face.coords) for face in faces
        ]
    else:
        lines = [
            np.array(line.coords) for line in shapely.get_parts(_borders(config, polygons, low, high)) if line.length
        ]
    axes.add_collection(LineCollection(lines, **style), False)


def _borders(config: Config, polygons: list[tuple[Array, str]], low: float, high: float) -> shapely.Geometry:
    """Between materials, where a coat has merged with its film and with its neighbours."""
    faces = np.array(config.coated_faces) / 1000
    names = _layer_names(config)
    layers = [shapely.box(start, low - 1, end, high + 1) for start, end in zip([-1e6, *faces], faces, strict=False)]
    shown: dict[str, shapely.Geometry] = {}
    shapes = (
        shapely.make_valid(shapely.polygons(vertices)).buffer(1e-9, join_style="mitre") for vertices, _ in polygons
    )
    for shape, name in zip([*layers, *shapes], [*names, *(name for _, name in polygons)], strict=True):
        shown = {other: area - shape for other, area in shown.items()}
        shown[name] = shapely.union(shown.get(name, shape), shape)
    return shapely.union_all(shapely.boundary(list(shown.values())))


def _layer_names(config: Config) -> list[str]:
    layers = config.substrate.materials.values() if config.substrate else ()
    return [*map(str, layers), *(str(film.material) for _, film in listed(("coating",), config.coating))]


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
    edges = np.array([1000 * (axes.get_ylim() if sideways else axes.get_xlim())[0], *config.coated_faces]) / 1000
    for number, (name, low, high) in enumerate(zip(_layer_names(config), edges, edges[1:], strict=False)):
        label = "" if name in colours else literal(name)
        colour = colours.setdefault(name, LAYER_COLOURS[number % len(LAYER_COLOURS)])
        (axes.axhspan if sideways else axes.axvspan)(min(low, high), high, color=colour, linewidth=0, label=label)
    polygons = _polygons(axes, config, layout, sideways)
    for number, name in enumerate(
        name for name in dict.fromkeys(name for _, name in polygons) if name not in list(colours)
    ):
        colours[name] = f"C{number}"
        axes.fill([], [], color=colours[name], label=literal(name))
    style: dict[str, Any] = {
        "facecolors": [colours[name] for _, name in polygons],
        "edgecolors": "face" if config.coating else "0.2",
    }
    axes.add_collection(PolyCollection([vertices for vertices, _ in polygons], linewidths=0.2, **style), False)


def _boxes(config: Config, layout: Layout) -> Array:
    """With no atoms, a box round the films stands for them."""
    if len(layout):
        return outlines_of(config, layout).outer.boxes if is_compound(config) else layout.boxes
    faces = config.coated_faces or (0.0,)
    reach = max(faces[-1] - faces[0], config.incident.wavelength / 2)
    return np.array([[faces[0], -reach, faces[-1], reach]])


def _close_view(axes: Any, config: Config, layout: Layout) -> None:
    """The row of atoms, lying on its side as on a wafer."""
    boxes = _boxes(config, layout)
    middle = np.median(boxes[:, 1::2].mean(axis=1))
    size = (boxes[:, 2:] - boxes[:, :2]).max()
    whole = np.abs(boxes[:, 1::2] - middle).max() + size / 4
    reach = min(whole, max(_CLOSE_VIEW * size, 2 * np.ptp(boxes[:, ::2])))
    if config.period:
        middle = 0.0
        reach = max(1.5 * config.period, 1.5 * size)
    low = boxes[:, 0].min()
    high = boxes[:, 2].max()
    near = [face for face in config.coated_faces if low - 2 * size < face < high + 2 * size]
    low = min([low, *near]) - size / 3
    high = max([high, *near]) + size / 3
    axes.set(xlim=((middle - reach) / 1000, (middle + reach) / 1000), ylim=(low / 1000, high / 1000), aspect="equal")
    _fill(axes, config, layout.subset(np.argsort(np.abs(layout.centers.imag - middle))[:_MOST_DRAWN]), sideways=True)
    for edge in (-0.5, 0.5) if config.period else ():
        axes.axvline(edge * (config.period or 0) / 1000, color="0.4", linestyle=":", linewidth=0.8)
    title = "the atoms" if reach >= whole or config.period else "the atoms in the middle"
    axes.set(xlabel="y (µm)", ylabel="x (µm)", title=title)


def scene_figure(setup: Setup) -> Figure:
    config = setup.config
    layout = setup.layout
    cases = setup.config.all_cases
    figure = Figure(figsize=(10, 9), layout="constrained")
    axes, close = figure.subplots(2, height_ratios=(3, 1))
    corners = from_xy(_boxes(config, layout).reshape(-1, 2))
    things = [*corners, *(face + 1j * corners.imag.mean() for face in config.coated_faces)]
    things += [corners.real.mean() + 1j * side * config.period for side in (-1.5, 1.5) if config.period]
    for case in cases:
        mark_scene(axes, config, case, "k", "C3")
    things += [1000 * complex(*point) for line in axes.lines for point in line.get_xydata()]
    ends = to_xy(np.array(things)) / 1000
    middle = (ends.min(axis=0) + ends.max(axis=0)) / 2
    span = max(np.ptp(ends, axis=0).max(), 1e-3)
    (left, right) = middle[0] + np.array([-0.95, 0.95]) * span
    y = middle[1] + np.array([-0.6, 0.6]) * span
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
    layout = run.layout
    config = run.config
    free = {name for group in config.meta_atoms for name in group.free}
    values = {
        name: column
        for name, column in zip(layout.columns, layout.variables.T, strict=True)
        if len(layout)
        and name in free
        or name not in ("y", "group")
        and not name.startswith("outline")
        and len(set(column)) > 1
    }
    labels = {name: variable_label(name) for name in values}
    figures = dict(layout.scene_values)
    if len(layout) == 1:  # a curve of one point says less than its number
        figures |= {
            labels[name]: np.degrees(series[0]) if unit_of(name) == "deg" else series[0]
            for name, series in values.items()
        }
        values = {}
    if "y" in values and ("group" in layout.columns or "history/parameters" not in run):
        del values["y"]
    elif "y" in values:
        values["y"] = values["y"] - run["history/parameters"][0, :, Y]
        labels["y"] = "y − start (nm)"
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
