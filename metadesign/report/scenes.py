"""Pictures of the atoms and layers in two dimensions.

The optical axis is x. It points to the right, except in an *upright* view, where the atoms stand as on a wafer.
"""

import textwrap
from typing import Any, NamedTuple

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure

from metadesign.arrays import Array
from metadesign.config.build import build_problem
from metadesign.config.light import CaseSection, DipoleIncident, FociTarget, GaussianIncident, ModeIncident
from metadesign.config.model import ConfigModel
from metadesign.config.setup import Setup
from metadesign.geometry.layout import Layout, Y
from metadesign.geometry.pieces import to_xy
from metadesign.report import sketches
from metadesign.report.figures import NM_PER_UM, differs_between_atoms, in_shown_unit, use_whole_ticks, variable_label
from metadesign.report.regions import is_compound, outlines_of, painted
from metadesign.store.run import RunView

_MOST_IN_DETAIL = 400  # atoms in a close view, or polygons to merge; more would be slow, and too small to see
_MOST_OUTLINES = 2000  # beyond it an atom is under a pixel wide, and is drawn as its box
_MOST_DOTS = 600  # on a curve; more would run together, so each is one pixel
_CLOSE_VIEW = 12  # how far it reaches to each side, in sizes of the largest atom
_BOX_CORNERS = [[0, 1], [2, 1], [2, 3], [0, 3]]  # as indices into (least x, least y, largest x, largest y)
_FAR_BELOW = -1e6  # µm; where the substrate's polygon ends, outside any view
_SEAM = 1e-9  # µm; polygons grow by this, so that those which touch merge despite rounding

# Lengths in the overview, in *spans*: the longer side of the box round all that it shows.
_HALF_VIEW = np.array([0.95, 0.6])  # along x and y; it fills the panel, with room for the arrows and the legend
_ARROW = 0.2
_ARROW_GAP = 0.03  # between its tip and the scene
_MODE_ARROW = 0.12
_MODE_ARROW_TIP = 0.45  # before the middle, so that the arrow lies at the view's edge


class _Polygon(NamedTuple):
    vertices: Array  # shape (points, 2)
    material: str


def scene_figure(setup: Setup) -> Figure:
    """For `validate --plot`: an overview of the layers, atoms, light and targets, above a close view of the atoms."""
    config = setup.config
    figure = Figure(figsize=(10, 9), layout="constrained")
    overview, close = figure.subplots(2, height_ratios=(3, 1))
    for case in config.all_cases:
        mark_scene(overview, config, case, line_colour="k", point_colour=sketches.TARGET_COLOUR)
    lens = build_problem(setup).lens
    stop = np.array([lens.base, lens.center.imag]) / NM_PER_UM  # the centre of any aperture
    marks = [np.asarray(line.get_xydata()) for line in overview.lines]
    frame = _Frame(np.vstack([_landmarks(config, setup.layout), *marks, *_aperture_edges(config, stop)]))
    frame.set_limits(overview)
    for case in config.all_cases:
        _draw_light(overview, config, case, frame, stop)
    _fill(overview, config, setup.layout, upright=False)
    overview.legend(*sketches.legend_entries(overview), loc="upper right", fontsize=8, markerscale=0.6)
    overview.set_title(sketches.scene_title(setup.labels))
    _close_view(close, config, setup.layout)
    return figure


class _Frame:
    """The box round all that the overview must show, in µm. Its corners and middle are (x, y)."""

    def __init__(self, points: Array) -> None:
        self.low = points.min(axis=0)
        self.high = points.max(axis=0)
        self.middle = (self.low + self.high) / 2
        self.span = max(*(self.high - self.low), 1 / NM_PER_UM)

    def set_limits(self, axes: Axes) -> None:
        left, bottom = self.middle - _HALF_VIEW * self.span
        right, top = self.middle + _HALF_VIEW * self.span
        axes.set(xlim=(left, right), ylim=(bottom, top), aspect="equal", xlabel="x (µm)", ylabel="y (µm)")


def _landmarks(config: ConfigModel, layout: Layout) -> Array:
    """Points that span the atoms, the faces and a few periods; in µm, with the shape (points, 2)."""
    corners = _boxes(config, layout).reshape(-1, 2)
    x, y = corners.mean(axis=0)
    points = [(face, y) for face in config.coated_faces]
    if config.period:
        reach = sketches.PERIODS_SHOWN * config.period / 2
        points += [(x, -reach), (x, reach)]
    return np.vstack([corners, *points]) / NM_PER_UM


def _aperture_edges(config: ConfigModel, stop: Array) -> list[Array]:
    widths = [sketches.aperture_of(case) for case in config.all_cases]
    return [stop + [0, side * width / 2] for width in widths if width for side in (-1, 1)]


def mark_scene(axes: Axes, config: ConfigModel, case: CaseSection, line_colour: str, point_colour: str) -> None:
    """Marks the exit plane, and the case's foci and dipole."""
    if plane := config.exit_plane:
        ends = np.array([(plane.x, y) for y in plane.y])
        sketches.mark_exit_plane(axes, ends / NM_PER_UM, line_colour)
    if isinstance(case.target, FociTarget):
        sketches.mark_targets(axes, np.divide(case.target.points, NM_PER_UM), point_colour)
    if isinstance(case.incident, DipoleIncident):
        sketches.mark_dipoles(axes, np.array([case.incident.position]) / NM_PER_UM, point_colour)


def _draw_light(axes: Axes, config: ConfigModel, case: CaseSection, frame: _Frame, stop: Array) -> None:
    """An arrow for the incident light, and its aperture. A dipole has its own mark instead."""
    incident = case.incident
    if isinstance(incident, DipoleIncident):
        return
    if isinstance(incident, ModeIncident):
        x = np.mean(config.faces) / NM_PER_UM
        y = frame.middle[1] - incident.way * _MODE_ARROW_TIP * frame.span
        sketches.draw_light_arrow(axes, np.array([x, y]), np.array([0, incident.way * _MODE_ARROW * frame.span]))
        return
    aim = np.divide(incident.center, NM_PER_UM) if isinstance(incident, GaussianIncident) else None
    if width := sketches.aperture_of(case):
        sketches.mark_aperture(axes, width, center=stop[1], height=stop[0], upright=False)
        aim = stop
    _draw_ray(axes, frame, np.radians(incident.travel), aim)


def _draw_ray(axes: Axes, frame: _Frame, angle: float, aim: Array | None) -> None:
    """An arrow that ends just before the scene. It lies on the ray through `aim`, or else level with the middle."""
    direction = np.array([np.cos(angle), np.sin(angle)])
    gap = _ARROW_GAP * frame.span
    x = frame.low[0] - gap if direction[0] > 0 else frame.high[0] + gap
    y = frame.middle[1]
    if aim is not None:
        y = aim[1] + sketches.drift_of_ray(direction[0], direction[1], x - aim[0])
    sketches.draw_light_arrow(axes, np.array([x, y]), _ARROW * frame.span * direction)


def parameters_figure(run: RunView) -> Figure:
    """The atoms themselves, and below them a curve over the atoms for each variable that is free or varies."""
    curves = _variable_curves(run)
    numbers = dict(run.layout.scene_values)
    if len(run.layout) == 1:  # a curve of one point says less than its number
        numbers |= {label: values[0] for label, values in curves.items()}
        curves = {}
    figure = Figure(figsize=(11, 2.8 + 1.7 * len(curves)), layout="constrained")
    heights = [1.5] + [1] * len(curves)
    close, *rows = figure.subplots(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    _close_view(close, run.config, run.layout)
    if numbers:
        listing = ", ".join(f"{label} {value:.5g}" for label, value in numbers.items())
        figure.suptitle(textwrap.fill(listing, width=120), size=10)
    for axes, (label, values) in zip(rows, curves.items(), strict=True):
        axes.plot(values, ".-" if len(values) < _MOST_DOTS else ",", linewidth=0.5, markersize=4)
        axes.set(ylabel=label, xlabel="atom" if axes is rows[-1] else "")
        use_whole_ticks(axes)
    return figure


def _variable_curves(run: RunView) -> dict[str, Array]:
    """By its label, each atom's value of each variable that is free or varies.

    Along a row y always varies, so it is shown only where it is free, and then as the shift from the start.
    """
    layout = run.layout
    if not len(layout):
        return {}
    free = {name for group in run.config.meta_atoms for name in group.free}
    # With a "group" column the search has added or removed atoms, so they cannot be matched with the start's.
    has_start = "history/parameters" in run and "group" not in layout.columns
    curves = {}
    for name, values in zip(layout.columns, layout.variables.T, strict=True):
        varies = name not in ("y", "group") and differs_between_atoms(name, values)
        if not (name in free or varies):
            continue
        if name != "y" or len(layout) == 1:
            curves[variable_label(name)] = in_shown_unit(name, values)
        elif has_start:
            curves["y − start (nm)"] = values - run["history/parameters"][0, :, Y]
    return curves


def _close_view(axes: Axes, config: ConfigModel, layout: Layout) -> None:
    """An upright view of a few periods, or of as much of the row of atoms as can be seen in detail."""
    boxes = _boxes(config, layout)
    size = (boxes[:, 2:] - boxes[:, :2]).max()  # of the largest atom
    if config.period:
        middle = 0.0
        reach = sketches.PERIODS_SHOWN / 2 * max(config.period, size)
        is_whole = True
    else:
        middle, reach, is_whole = _middle_of_row(boxes, size)
    across = np.array([middle - reach, middle + reach])
    heights = _heights_round_atoms(config, boxes, size)
    axes.set(xlim=across / NM_PER_UM, ylim=heights / NM_PER_UM, aspect="equal")
    nearest_first = np.argsort(np.abs(layout.centers.imag - middle))
    _fill(axes, config, layout.subset(nearest_first[:_MOST_IN_DETAIL]), upright=True)
    if config.period:
        for edge in (-config.period / 2, config.period / 2):
            axes.axvline(edge / NM_PER_UM, color="0.4", linestyle=":", linewidth=0.8)
    axes.set(xlabel="y (µm)", ylabel="x (µm)", title="the atoms" if is_whole else "the atoms in the middle")


def _middle_of_row(boxes: Array, size: float) -> tuple[float, float, bool]:
    """The close view's centre along y and its reach to each side, in nm; and whether it then holds all atoms."""
    ends = boxes[:, 1::2]
    middle = np.median(ends.mean(axis=1))
    whole_reach = np.abs(ends - middle).max() + size / 4  # with a margin
    depth = np.ptp(boxes[:, ::2])
    detailed_reach = max(_CLOSE_VIEW * size, 2 * depth)  # the panel is about four times as wide as high
    return middle, min(whole_reach, detailed_reach), whole_reach <= detailed_reach


def _heights_round_atoms(config: ConfigModel, boxes: Array, size: float) -> Array:
    """The close view's limits along x, in nm: the atoms and any face within two atoms' sizes, with a margin."""
    base = boxes[:, 0].min()
    top = boxes[:, 2].max()
    near_faces = [face for face in config.coated_faces if base - 2 * size < face < top + 2 * size]
    heights = [base, top, *near_faces]
    margin = size / 3
    return np.array([min(heights) - margin, max(heights) + margin])


def _boxes(config: ConfigModel, layout: Layout) -> Array:
    """Each atom's bounding box in nm, as in `Layout.boxes`. With no atoms, one box round the films stands for them."""
    if len(layout):
        return outlines_of(config, layout).outer.boxes if is_compound(config) else layout.boxes
    faces = config.coated_faces or (0.0,)
    reach = max(faces[-1] - faces[0], config.incident.wavelength / 2)
    return np.array([[faces[0], -reach, faces[-1], reach]])


def _fill(axes: Axes, config: ConfigModel, layout: Layout, upright: bool) -> None:
    """Colours the layers and atoms within the axes' limits. An atom of a layer's material has that layer's colour."""
    colours = sketches.fill_layers(axes, config, config.coated_faces, upright)
    polygons = _polygons_in_view(axes, config, layout, upright)
    materials = dict.fromkeys(polygon.material for polygon in polygons)
    new_materials = [material for material in materials if material not in colours]
    for number, material in enumerate(new_materials):
        colours[material] = f"C{number}"
        sketches.add_to_legend(axes, material, colours[material])
    atoms = PolyCollection(
        [polygon.vertices for polygon in polygons],
        facecolors=[colours[polygon.material] for polygon in polygons],
        edgecolors="face" if config.coating else "0.2",  # a coat's pieces would show their seams
        linewidths=0.2,
    )
    axes.add_collection(atoms, autolim=False)


def _polygons_in_view(axes: Axes, config: ConfigModel, layout: Layout, upright: bool) -> list[_Polygon]:
    """The atoms' polygons in the axes' own coordinates. A period's copies fill the axes' limits."""
    if config.period:
        limits = axes.get_xlim() if upright else axes.get_ylim()
        layout = layout.repeated(config.period, NM_PER_UM * np.abs(limits).max())
    columns = [1, 0] if upright else [0, 1]
    return [_Polygon(vertices[:, columns] / NM_PER_UM, material) for vertices, material in _polygons(config, layout)]


def _polygons(config: ConfigModel, layout: Layout) -> list[_Polygon]:
    """The atoms' polygons in nm, in the order in which to draw them: each covers those before it."""
    are_few = len(layout) < _MOST_OUTLINES
    if are_few and is_compound(config):
        return [_Polygon(region.vertices, str(region.material)) for region in painted(config, layout)]
    materials = [group.material_name for group in config.meta_atoms]
    groups = layout.config_groups
    boxes = layout.boxes[:, _BOX_CORNERS]
    polygons = []
    for atom in np.argsort(-layout.radii, kind="stable").tolist():  # a small atom may lie inside a large one
        vertices = to_xy(layout.polygon(atom)) if are_few else boxes[atom]
        polygons.append(_Polygon(vertices, materials[groups[atom]]))
    return polygons


def draw_outlines(axes: Axes, config: ConfigModel, layout: Layout, **style: Any) -> None:
    """Draws the edges of the atoms and layers within the axes' limits. `style` is that of a `LineCollection`."""
    polygons = _polygons_in_view(axes, config, layout, upright=False)
    low, high = axes.get_ylim()
    faces = np.array(config.coated_faces) / NM_PER_UM
    if is_compound(config) and len(polygons) <= _MOST_IN_DETAIL:
        layers = _layer_areas(config, faces, low - 1, high + 1)  # their ends lie outside the view
        lines = _borders([*layers, *map(_atom_area, polygons)])
    else:
        lines = [np.vstack([vertices, vertices[:1]]) for vertices, _ in polygons]
        lines += [np.array([(face, low), (face, high)]) for face in faces]
    axes.add_collection(LineCollection(lines, **style), autolim=False)


def _layer_areas(config: ConfigModel, faces: Array, low: float, high: float) -> list[tuple[shapely.Geometry, str]]:
    """Each layer as a rectangle between those values of y, with its material."""
    layers = zip([_FAR_BELOW, *faces], faces, sketches.layer_names(config), strict=False)
    return [(shapely.box(bottom, low, top, high), material) for bottom, top, material in layers]


def _atom_area(polygon: _Polygon) -> tuple[shapely.Geometry, str]:
    area = shapely.make_valid(shapely.polygons(polygon.vertices))
    return area.buffer(_SEAM, join_style="mitre"), polygon.material


def _borders(areas: list[tuple[shapely.Geometry, str]]) -> list[Array]:
    """The lines between different materials, where each area covers those before it.

    A coat so merges with its film and with its neighbours' coats.
    """
    visible: dict[str, shapely.Geometry] = {}  # by material
    for area, material in areas:
        visible = {other: earlier - area for other, earlier in visible.items()}
        visible[material] = shapely.union(visible.get(material, area), area)
    borders = shapely.union_all(shapely.boundary(list(visible.values())))
    return [np.array(line.coords) for line in shapely.get_parts(borders) if line.length]
