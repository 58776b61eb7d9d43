"""Pictures of the pillars and layers in three dimensions. The wafer is the plane of x and y, and z points up."""

import itertools

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from metadesign.arrays import Array
from metadesign.config.build import build_problem
from metadesign.config.document import Key
from metadesign.config.makeups import materials_of
from metadesign.config.setup import Setup
from metadesign.config.solid.light import FromAfar, SolidDipoleIncident, SolidFociTarget, SolidGaussianIncident
from metadesign.config.solid.model import SolidConfig, solid_config
from metadesign.design.problem import Problem
from metadesign.design.pupil import Pupil
from metadesign.geometry.etching import rings_of
from metadesign.geometry.lattice import Lattice
from metadesign.geometry.layout import SCALE_X, SCALE_Y, Layout
from metadesign.geometry.pieces import stretch, to_xy, with_cuts
from metadesign.geometry.storeys import TOP, Storey, leans
from metadesign.physics.solid import SolidWave
from metadesign.report import sketches
from metadesign.report.figures import NM_PER_UM, differs_between_atoms, in_shown_unit, panels, variable_label
from metadesign.report.regions import numbered_makeups
from metadesign.report.solid_cuts import upright_cut
from metadesign.store.run import RunView

_VERTICES_IN_ALL = 2_000_000  # about; it bounds the time to draw a large lens, whose atoms are each a few pixels wide
_LEAST_VERTICES = 8  # of an atom
_MOST_VERTICES = 64  # with which a circle looks smooth at any size
_FEW_ATOMS = 8  # up to so many, their outlines show the differences better than a colour scale would
_MOST_GROUPS_NAMED = 4  # in the legend, which must keep room for the layers and marks
_MOST_LAYERS = 4  # that get a view from above each; more share them
_PART_COLOURS = "#e7ba52", "#9c9ede", "#b5cf6b", "#d6616b", "#6b6ecf", "#8c6d31"  # of slices and shells; no group's
_COPIES_REACH = 2.5  # in spans of the lattice, which fills the corners of a view of a few cells
_PLAN_MARGIN = 1.03  # the view's size over that of what it shows
_WIDEST_RIM = 4  # in radii of the lens; a view that held a wider aperture or exit plane would lose the atoms
_SIDE_MARGIN = 0.3  # above and below the side view, as a share of its height; the light's arrow lies in it
_SLIMMEST_SIDE = 0.4  # the side view's shorter side over its longer one, so that it is no sliver


def _with_copies(config: SolidConfig, layout: Layout) -> Layout:
    """The atoms, and with a lattice enough of their copies to fill a view of a few cells."""
    if config.repeat and len(layout):
        return layout.repeated(config.repeat, _COPIES_REACH * config.repeat.span)
    return layout


def _contours_by_atom(layout: Layout) -> list[list[Array]]:
    """For each atom its outline from above, and then its holes; in µm, each with the shape (points, 2)."""
    count = int(np.clip(_VERTICES_IN_ALL / max(len(layout), 1), _LEAST_VERTICES, _MOST_VERTICES))
    chord_error = 1 - np.cos(np.pi / count)  # of a circle of unit size with so many vertices; no corner is lost
    unscaled = [[line.vertices(chord_error * line.size) for line in shape.contours] for shape in layout.shapes]
    outlines = []
    for group, pose, center, turn in zip(layout.groups, layout.parameters, layout.centers, layout.turns, strict=True):
        lines = (center + turn * stretch(vertices, pose[SCALE_X], pose[SCALE_Y]) for vertices in unscaled[group])
        outlines.append([to_xy(line) / NM_PER_UM for line in lines])
    return outlines


def _filled(area: shapely.Geometry) -> list[Array]:
    """A closed line round each part of an area and its holes; in µm, each with the shape (points, 2)."""
    parts = shapely.get_parts(area)
    all_rings = [rings_of(polygon) for polygon in parts[shapely.area(parts) > 0]]
    return [to_xy(with_cuts([outer, *(hole[::-1] for hole in holes)])) / NM_PER_UM for outer, *holes in all_rings]


def _layers(layout: Layout) -> list[tuple[str, Array]]:
    """A title and the atoms for each view from above, the lowest first. Atoms with one base share a view."""
    bases = layout.heights[0].round(3)
    distinct = np.unique(bases)
    if len(distinct) < 2:
        return [("", np.arange(len(layout)))]
    layers = []
    for own in np.array_split(distinct, min(len(distinct), _MOST_LAYERS)):
        heights = " to ".join(f"{height:zg}" for height in np.unique(own[[0, -1]]))
        layers.append((f"bases at z = {heights} nm", np.flatnonzero(np.isin(bases, own))))
    return layers


def parameters_figure(run: RunView) -> Figure:
    """Each layer from above: once for each variable that differs between the atoms, coloured by it."""
    layout = run.layout
    config = solid_config(run.config)
    views = list(itertools.product(_varied_variables(layout).items() or [("", None)], _layers(layout)))
    figure, all_axes = panels(len(views), (7.5, 6.3) if len(views) < 2 else (5.6, 4.7))
    for axes, ((label, values), (title, atoms)) in zip(all_axes, views, strict=False):
        drawn = _draw_from_above(axes, config, layout, atoms, values)
        axes.set_title(title)
        if label:
            figure.colorbar(drawn, ax=axes, label=label, shrink=0.8)
    noun = "atom" if len(layout) == 1 else "atoms"
    where = " in a cell" if config.repeat else ""
    tops = "; the tops of leaning walls are dashed" if leans(layout).any() else ""
    figure.suptitle(f"{len(layout):,} {noun}{where}, from above{tops}")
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


def _draw_from_above(
    axes: Axes, config: SolidConfig, layout: Layout, chosen: Array, values: Array | None = None
) -> PolyCollection:
    """Draws the chosen atoms' bases and frames the view. They are coloured by a value for each, or by their groups."""
    chosen = chosen[np.argsort(-layout.radii[chosen], kind="stable")]  # an atom may lie in another
    shown = _with_copies(config, layout.subset(chosen))
    filled = [[with_cuts(lines)] for lines in _contours_by_atom(shown)]
    for atom, pixels in shown.patterns.items():
        filled[atom] = [line + to_xy(shown.centers[atom]) / NM_PER_UM for line in _filled(pixels.area)]
    owners = np.repeat(np.arange(len(shown)), np.array(list(map(len, filled)), int))
    atoms = PolyCollection(list(itertools.chain(*filled)), linewidths=0)
    if values is None:
        atoms.set_facecolor([_group_colour(group) for group in shown.config_groups[owners]])
    else:
        atoms.set_array(values[chosen][owners % len(chosen)])  # the copies repeat the atoms' order
        atoms.set_norm(Normalize(values.min(), values.max()))
    axes.add_collection(atoms)
    _dash_tops(axes, shown)
    if config.repeat:
        _frame_cells(axes, config.repeat)
    else:
        _frame_square(axes, _atoms_corners(config, layout))
    axes.set(xlabel="x (µm)", ylabel="y (µm)", aspect="equal")
    return atoms


def _dash_tops(axes: Axes, layout: Layout) -> None:
    """Outlines the top of each atom whose walls lean."""
    is_leaning = leans(layout) != 0
    is_leaning[list(layout.patterns)] = False
    tops = layout.heights[TOP]
    for height in np.unique(tops[is_leaning]):
        storey = Storey(layout.subset(np.flatnonzero(is_leaning & (tops == height))), height, TOP)
        lines = [np.vstack([line, line[:1]]) for lines in _contours_by_atom(storey.plan) for line in lines]
        axes.add_collection(LineCollection(lines, colors="k", linewidths=0.7, linestyles="--"))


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
    layers = _layers(setup.layout)
    figure, (*from_above, side) = panels(len(layers) + 1, (6, 6.2))
    for above, (title, atoms) in zip(from_above, layers, strict=True):
        _draw_from_above(above, config, setup.layout, atoms)
        if not config.repeat:
            _draw_rims(above, config, problem)
        above.set_title(f"from above, {title}" if title else "from above")
    _draw_from_side(side, config, problem, from_above[0].get_xlim())
    handles, labels = sketches.legend_entries(side)
    if handles:
        figure.legend(handles, labels, loc="outside lower center", ncols=6, fontsize=8, markerscale=0.6)
    figure.suptitle(sketches.scene_title(setup.labels))
    return figure


def _draw_rims(axes: Axes, config: SolidConfig, problem: Problem) -> None:
    """Draws the exit plane and each aperture as circles, and any dipole. It widens the view to those not vast."""
    lens = problem.lens
    rims = []
    for diameter in _apertures(config):
        rims.append(_circle(lens.center / NM_PER_UM, diameter / 2))
        axes.plot(*rims[-1].T, color=sketches.APERTURE_COLOUR, linewidth=2)
    if len(dipoles := _dipoles(config)):
        sketches.mark_dipoles(axes, dipoles[:, :2])
    if disc := _used_exit(problem):
        rims.append(_circle(disc.center / NM_PER_UM, disc.radius / NM_PER_UM))
        sketches.mark_exit_plane(axes, rims[-1])
    widest = 2 * _WIDEST_RIM * lens.radius / NM_PER_UM
    in_view = [rim for rim in rims if np.ptp(rim[:, 0]) <= widest]
    _frame_square(axes, np.vstack([_atoms_corners(config, problem.layout), *in_view, dipoles[:, :2]]))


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
    through = _draw_middle_row(axes, config, problem, x_limits)
    _mark_targets_and_exit(axes, config, problem)

    near_zone = np.array(wave.near_zone(problem.layout)) / NM_PER_UM
    marks = [np.asarray(line.get_xydata()) for line in axes.lines]
    heights = np.concatenate([near_zone, *(mark[:, 1] for mark in marks)])
    rays = [_ray(case.incident, lens_x, heights) for case in config.all_cases if isinstance(case.incident, FromAfar)]
    places = np.concatenate([x_limits, _targets(config)[:, 0], _dipoles(config)[:, 0], [tip[0] for tip, _ in rays]])
    margin = _frame_side_view(axes, places, heights, can_widen=not config.repeat)

    sketches.fill_layers(axes, config, config.coated_levels, upright=True)
    for diameter in _apertures(config):
        sketches.mark_aperture(axes, diameter, center=lens_x, height=problem.lens.base / NM_PER_UM, upright=True)
    for tip, direction in rays:
        sketches.draw_light_arrow(axes, tip, 0.9 * margin * direction)
    axes.set(xlabel="x (µm)", ylabel="z (µm)", title=f"cut at y = {through:zg} nm")


def _draw_middle_row(axes: Axes, config: SolidConfig, problem: Problem, x_limits: tuple[float, float]) -> float:
    """Draws the atoms that the side view cuts, and returns the cut's y in nm."""
    layout = problem.layout
    through = 0.0
    if len(layout):
        through = layout.centers[np.argmin(np.abs(layout.centers - problem.lens.center))].imag
    colours = _part_colours(config)
    ends = NM_PER_UM * (np.array(x_limits) + np.ptp(x_limits) * np.array([-1, 1]))  # the view may yet widen
    for area, key in upright_cut(config, layout, 0, through, ends):
        axes.add_collection(PolyCollection(_filled(area), facecolors=colours[key], linewidths=0, zorder=2))
    for key, material in materials_of(config):
        if key[0] == "meta_atoms" and int(key[1]) < _MOST_GROUPS_NAMED:
            name = f"group {key[1]}" if len(config.meta_atoms) > 1 else "atoms"
            sketches.add_to_legend(axes, f"{name}{', shell' * (key[2] == 'coating')}: {material}", colours[key])
    return through


def _part_colours(config: SolidConfig) -> dict[Key, str]:
    """By the key of each material. A core has its group's colour, and a coat that of its film."""
    materials = list(materials_of(config))
    colours = dict(zip((key for key, _ in materials), itertools.cycle(_PART_COLOURS)))
    for group, makeup in enumerate(numbered_makeups(config)):
        key, _ = materials[int(makeup.permittivity.real)]
        colours[key] = _group_colour(group)
    of_layers = sketches.layer_colours(config)
    return colours | {key: of_layers[str(material)] for key, material in materials if key[0] == "coating"}


def _targets(config: SolidConfig) -> Array:
    """The (x, z) of all cases' foci, in µm."""
    targets = [case.target for case in config.all_cases if isinstance(case.target, SolidFociTarget)]
    points = [(x, z) for target in targets for x, _, z in target.points]
    return np.reshape(points, (-1, 2)) / NM_PER_UM


def _dipoles(config: SolidConfig) -> Array:
    """The (x, y, z) of all cases' dipoles, in µm."""
    places = [case.incident.position for case in config.all_cases if isinstance(case.incident, SolidDipoleIncident)]
    return np.reshape(places, (-1, 3)) / NM_PER_UM


def _used_exit(problem: Problem) -> Pupil | None:
    """A dipole's light is measured on an exit plane only if the config gives one."""
    is_unused = problem.exit and problem.exit.is_implied and not any(case.source.heading for case in problem.cases)
    return None if is_unused else problem.exit


def _mark_targets_and_exit(axes: Axes, config: SolidConfig, problem: Problem) -> None:
    """In the side view. An exit plane with no z of its own lies where the first case's light puts it."""
    targets = _targets(config)
    if len(targets):
        sketches.mark_targets(axes, targets)
    if len(dipoles := _dipoles(config)):
        sketches.mark_dipoles(axes, dipoles[:, ::2])
    if disc := _used_exit(problem):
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


def _ray(incident: FromAfar, lens_x: float, heights: Array) -> tuple[Array, Array]:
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
