"""Pictures of the pillars and layers in three dimensions. The wafer is the plane of x and y, and z points up."""

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from metadesign.arrays import Array
from metadesign.config.build import build_problem
from metadesign.config.setup import Setup
from metadesign.config.solid.light import SolidFociTarget, SolidGaussianIncident, SolidIncident
from metadesign.config.solid.model import SolidConfig, solid_config
from metadesign.design.problem import Problem
from metadesign.geometry.gaps import polygons
from metadesign.geometry.lattice import Lattice
from metadesign.geometry.layout import SCALE_X, SCALE_Y, Layout
from metadesign.geometry.pieces import stretch, to_xy, with_cuts
from metadesign.physics.solid import SolidWave
from metadesign.report import sketches
from metadesign.report.figures import NM_PER_UM, differs_between_atoms, in_shown_unit, panels, variable_label
from metadesign.store.run import RunView

_VERTICES_IN_ALL = 2_000_000  # about; it bounds the time to draw a large lens, whose atoms are each a few pixels wide
_LEAST_VERTICES = 8  # of an atom
_MOST_VERTICES = 64  # with which a circle looks smooth at any size
_FEW_ATOMS = 8  # up to so many, their outlines show the differences better than a colour scale would
_MOST_GROUPS_NAMED = 4  # in the legend, which must keep room for the layers and marks
_COPIES_REACH = 2.5  # in spans of the lattice, which fills the corners of a view of a few cells
_PLAN_MARGIN = 1.03  # the view's size over that of what it shows
_WIDEST_RIM = 4  # in radii of the lens; a view that held a wider aperture or exit plane would lose the atoms
_SIDE_MARGIN = 0.3  # above and below the side view, as a share of its height; the light's arrow lies in it
_SLIMMEST_SIDE = 0.4  # the side view's shorter side over its longer one, so that it is no sliver


def with_copies(config: SolidConfig, layout: Layout) -> Layout:
    """The atoms, and with a lattice enough of their copies to fill a view of a few cells."""
    if config.repeat and len(layout):
        return layout.repeated(config.repeat, _COPIES_REACH * config.repeat.span)
    return layout


def plan(layout: Layout) -> list[Array]:
    """The outlines of all atoms and of their holes, seen from above; in µm, each with the shape (points, 2)."""
    return [line for lines in _contours_by_atom(layout) for line in lines]


def _contours_by_atom(layout: Layout) -> list[list[Array]]:
    """The lines of `plan`: for each atom its outline, and then its holes."""
    count = int(np.clip(_VERTICES_IN_ALL / max(len(layout), 1), _LEAST_VERTICES, _MOST_VERTICES))
    chord_error = 1 - np.cos(np.pi / count)  # of a circle of unit size with so many vertices; no corner is lost
    unscaled = [[line.vertices(chord_error * line.size) for line in shape.contours] for shape in layout.shapes]
    outlines = []
    for group, pose, center, turn in zip(layout.groups, layout.parameters, layout.centers, layout.turns, strict=True):
        lines = (center + turn * stretch(vertices, pose[SCALE_X], pose[SCALE_Y]) for vertices in unscaled[group])
        outlines.append([to_xy(line) / NM_PER_UM for line in lines])
    return outlines


def elevation(config: SolidConfig, layout: Layout, along: int, through: float) -> tuple[list[Array], Array]:
    """The rectangles in which an upright plane cuts the atoms, in µm; and the config's group of each.

    The plane runs along x if `along` is 0 and along y if it is 1. `through` is its other coordinate, in nm.
    """
    layout = with_copies(config, layout)
    across = 1 - along
    distances = np.abs(to_xy(layout.centers)[:, across] - through)
    near_atoms = np.flatnonzero(distances < layout.radii)
    reach = 2 * (np.abs(layout.centers) + layout.radii).max(initial=1)  # well beyond all atoms
    line = np.full((2, 2), float(through))
    line[:, along] = -reach, reach
    crossings = shapely.intersection(polygons(layout, near_atoms), shapely.linestrings(line))
    chords, owners = shapely.get_parts(crossings, return_index=True)  # a concave atom may have several
    atoms = near_atoms[owners]
    starts, ends = shapely.bounds(chords)[:, along::2].T
    bases, tops = (heights[atoms] for heights in layout.heights)
    corners = np.array([[starts, bases], [ends, bases], [ends, tops], [starts, tops]])
    rectangles = np.moveaxis(corners, -1, 0) / NM_PER_UM
    has_width = ends > starts
    return list(rectangles[has_width]), layout.config_groups[atoms[has_width]]


def parameters_figure(run: RunView) -> Figure:
    """The layout from above: once for each variable that differs between the atoms, coloured by it."""
    layout = run.layout
    config = solid_config(run.config)
    varied = _varied_variables(layout)
    size = (7.5, 6.3) if len(varied) < 2 else (5.6, 4.7)
    figure, all_axes = panels(max(len(varied), 1), size)
    for axes, (label, values) in zip(all_axes, varied.items(), strict=False):
        atoms = _draw_from_above(axes, config, layout, values)
        figure.colorbar(atoms, ax=axes, label=label, shrink=0.8)
    if not varied:
        _draw_from_above(all_axes[0], config, layout)
    noun = "atom" if len(layout) == 1 else "atoms"
    where = " in a cell" if config.repeat else ""
    figure.suptitle(f"{len(layout):,} {noun}{where}, from above")
    return figure


def _varied_variables(layout: Layout) -> dict[str, Array]:
    """By its label, each atom's value of each variable that is worth a colour scale."""
    if len(layout) <= _FEW_ATOMS:
        return {}
    return {
        variable_label(name): in_shown_unit(name, values)
        for name, values in zip(layout.columns, layout.variables.T, strict=True)
        if name not in ("x", "y") and differs_between_atoms(name, values)
    }


def _draw_from_above(axes: Axes, config: SolidConfig, layout: Layout, values: Array | None = None) -> PolyCollection:
    """Draws the atoms and fits the view to them. They are coloured by a value for each, or else by their groups."""
    shown = with_copies(config, layout)
    atoms = PolyCollection([with_cuts(lines) for lines in _contours_by_atom(shown)], linewidths=0)
    if values is None:
        atoms.set_facecolor([_group_colour(group) for group in shown.config_groups])
    else:
        atoms.set_array(np.resize(values, len(shown)))  # the copies repeat the atoms' order
    axes.add_collection(atoms)
    if config.repeat:
        _frame_cells(axes, config.repeat)
    else:
        _frame_square(axes, _atoms_corners(config, layout))
    axes.set(xlabel="x (µm)", ylabel="y (µm)", aspect="equal")
    return atoms


def _group_colour(group: int) -> str:
    return f"C{group % 10}"  # matplotlib's cycle has ten


def _frame_cells(axes: Axes, lattice: Lattice) -> None:
    """Dots the edge of the cell at the origin, and fits the view to a few cells."""
    corners = lattice.site(np.array([-1, 1, 1, -1, -1]) / 2, np.array([-1, -1, 1, 1, -1]) / 2) / NM_PER_UM
    axes.plot(corners.real, corners.imag, ":", color="0.3", linewidth=0.9)
    periods = np.array([lattice.first.real, lattice.second.imag])
    half_x, half_y = np.maximum(sketches.PERIODS_SHOWN * periods, lattice.span) / 2 / NM_PER_UM
    axes.set(xlim=(-half_x, half_x), ylim=(-half_y, half_y))


def _atoms_corners(config: SolidConfig, layout: Layout) -> Array:
    """Points that span the atoms, and at least half a wavelength; in µm, with the shape (points, 2)."""
    centers = to_xy(layout.centers) if len(layout) else np.zeros((1, 2))
    radii = layout.radii[:, None] if len(layout) else 0
    middle = centers.mean(axis=0)
    least_reach = config.incident.wavelength / 4
    return np.vstack([centers - radii, centers + radii, middle - least_reach, middle + least_reach]) / NM_PER_UM


def _frame_square(axes: Axes, points: Array) -> None:
    """Fits a square view to the points, which have the shape (points, 2)."""
    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    reach = _PLAN_MARGIN * np.ptp(points, axis=0).max() / 2
    x, y = middle
    axes.set(xlim=(x - reach, x + reach), ylim=(y - reach, y + reach))


def scene_figure(setup: Setup) -> Figure:
    """For `validate --plot`: the scene from above, and a cut through it with the light and the targets."""
    config = solid_config(setup.config)
    problem = build_problem(setup)
    figure, (above, side) = panels(2, (6, 5.8))
    _draw_from_above(above, config, setup.layout)
    if not config.repeat:
        _draw_rims(above, config, problem)
    above.set_title("from above")
    _draw_from_side(side, config, problem, above.get_xlim())
    handles, labels = sketches.legend_entries(side)
    if handles:
        figure.legend(handles, labels, loc="outside lower center", ncols=6, fontsize=8, markerscale=0.6)
    figure.suptitle(sketches.scene_title(setup.labels))
    return figure


def _draw_rims(axes: Axes, config: SolidConfig, problem: Problem) -> None:
    """Draws the exit plane and each aperture as circles from above, and widens the view to those that are not vast."""
    lens = problem.lens
    rims = []
    for diameter in _apertures(config):
        rims.append(_circle(lens.center / NM_PER_UM, diameter / 2))
        axes.plot(*rims[-1].T, color=sketches.APERTURE_COLOUR, linewidth=2)
    if disc := problem.exit:
        rims.append(_circle(disc.center / NM_PER_UM, disc.radius / NM_PER_UM))
        sketches.mark_exit_plane(axes, rims[-1])
    widest = 2 * _WIDEST_RIM * lens.radius / NM_PER_UM
    in_view = [rim for rim in rims if np.ptp(rim[:, 0]) <= widest]
    _frame_square(axes, np.vstack([_atoms_corners(config, problem.layout), *in_view]))


def _apertures(config: SolidConfig) -> list[float]:
    """The different diameters that the cases' apertures have, in µm."""
    diameters = [sketches.aperture_of(case) for case in config.all_cases]
    return sorted({diameter for diameter in diameters if diameter})


def _circle(center: complex, radius: float) -> Array:
    angles = np.radians(np.arange(361))
    return to_xy(center + radius * np.exp(1j * angles))


def _draw_from_side(axes: Axes, config: SolidConfig, problem: Problem, x_limits: tuple[float, float]) -> None:
    """The cut along x through the atom nearest to the lens's centre. The marks are projected onto it."""
    lens_x = problem.lens.center.real / NM_PER_UM
    wave = problem.cases[0].wave
    assert isinstance(wave, SolidWave)
    through = _draw_middle_row(axes, config, problem)
    _mark_targets_and_exit(axes, config, problem)

    near_zone = np.array(wave.near_zone(problem.layout)) / NM_PER_UM
    marks = [np.asarray(line.get_xydata()) for line in axes.lines]
    heights = np.concatenate([near_zone, *(mark[:, 1] for mark in marks)])
    rays = [_ray(case.incident, lens_x, heights) for case in config.all_cases]
    places = np.concatenate([x_limits, _targets(config)[:, 0], [tip[0] for tip, _ in rays]])
    margin = _frame_side_view(axes, places, heights, can_widen=not config.repeat)

    sketches.fill_layers(axes, config, config.levels, upright=True)
    for diameter in _apertures(config):
        sketches.mark_aperture(axes, diameter, center=lens_x, height=problem.lens.base / NM_PER_UM, upright=True)
    for tip, direction in rays:
        sketches.draw_light_arrow(axes, tip, 0.9 * margin * direction)
    axes.set(xlabel="x (µm)", ylabel="z (µm)", title=f"cut at y = {through:zg} nm")


def _draw_middle_row(axes: Axes, config: SolidConfig, problem: Problem) -> float:
    """Draws the atoms that the side view cuts, and returns the cut's y in nm."""
    layout = problem.layout
    through = 0.0
    if len(layout):
        through = layout.centers[np.argmin(np.abs(layout.centers - problem.lens.center))].imag
    rectangles, groups = elevation(config, layout, 0, through)
    colours = [_group_colour(group) for group in groups]
    axes.add_collection(PolyCollection(rectangles, facecolors=colours, edgecolors="face", zorder=2))
    for number, group in enumerate(config.meta_atoms[:_MOST_GROUPS_NAMED]):
        name = f"group {number}" if len(config.meta_atoms) > 1 else "atoms"
        sketches.add_to_legend(axes, f"{name}: {group.material_name}", _group_colour(number))
    return through


def _targets(config: SolidConfig) -> Array:
    """The (x, z) of all cases' foci, in µm."""
    targets = [case.target for case in config.all_cases if isinstance(case.target, SolidFociTarget)]
    points = [(x, z) for target in targets for x, _, z in target.points]
    return np.reshape(points, (-1, 2)) / NM_PER_UM


def _mark_targets_and_exit(axes: Axes, config: SolidConfig, problem: Problem) -> None:
    """In the side view. An exit plane with no z of its own lies where the first case's light puts it."""
    targets = _targets(config)
    if len(targets):
        sketches.mark_targets(axes, targets)
    if disc := problem.exit:
        case = problem.cases[0]
        z = disc.height_for(case.wave, problem.layout, case.source.heading)
        ends = np.array([(disc.center.real - disc.radius, z), (disc.center.real + disc.radius, z)])
        sketches.mark_exit_plane(axes, ends / NM_PER_UM)


def _frame_side_view(axes: Axes, places: Array, heights: Array, can_widen: bool) -> float:
    """Fits the view to those values of x and z, to scale. Returns the margin that it leaves above and below."""
    width = np.ptp(places)
    depth = np.ptp(heights)
    margin = max(_SIDE_MARGIN * depth, (_SLIMMEST_SIDE * width - depth) / 2)
    beside = 0.0  # a lattice's copies are drawn only so far
    if can_widen:
        beside = max(0.05 * width, (_SLIMMEST_SIDE * (depth + 2 * margin) - width) / 2)  # room for a target's ring
    axes.set_xlim(places.min() - beside, places.max() + beside)
    axes.set_ylim(heights.min() - margin, heights.max() + margin)
    axes.set_aspect("equal")
    return margin


def _ray(incident: SolidIncident, lens_x: float, heights: Array) -> tuple[Array, Array]:
    """The point at which the light's arrow ends, just where the `heights` begin, and its direction; both as (x, z).

    A Gaussian beam's arrow lies on the beam's axis, and any other's tip is in line with the lens's centre.
    """
    polar = np.radians(incident.travel)
    along_x = np.sin(polar) * np.cos(np.radians(incident.azimuth))
    along_z = np.cos(polar)
    x = lens_x
    z = heights.min() if along_z > 0 else heights.max()
    if isinstance(incident, SolidGaussianIncident):
        waist_x, _, waist_z = np.divide(incident.center, NM_PER_UM)
        x = waist_x + sketches.drift_of_ray(along_z, along_x, z - waist_z)
    return np.array([x, z]), np.array([along_x, along_z])
