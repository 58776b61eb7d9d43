"""What a cost may ask about the inside of an atom. Each is a function of its body's traces t = B a, and of its mesh.

So δF = (∂F/∂t) B δa, which is a weight on its readings a, plus (∂F/∂t) δB a + ∂F/∂mesh, which is a slope of its own.
"""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.errors import ComputationError
from metadesign.physics.traced import Traced, total
from metadesign.solvers.interface import AdjointSource
from metadesign.solvers.layered.panels.frame import FamilyFrame
from metadesign.solvers.layered.panels.mesh import Panels
from metadesign.solvers.layered.panels.nearfield import OUTSIDE, near_jets, outlines_of

if TYPE_CHECKING:
    from metadesign.solvers.layered.row.field import RowField

_CLEAR_LOSS = 0.03  # -Im ε / |ε| above which the absorbed power is far larger than the solver's error in it
_PROBING_LOSS = 1e-4  # small enough to leave the field alone, and large enough to stand out from rounding


class _Filled(NamedTuple):
    """One region of one member, with a material in it. That may differ from its own by a little loss."""

    member: int
    region: int
    permittivity: complex


def _frame(field: "RowField", member: int) -> FamilyFrame:
    return field.scene.mount(member).family.frame


def _nodes(field: "RowField", filled: _Filled) -> slice:
    """The region's nodes among those of its member's whole rim."""
    _, nodes = _frame(field, filled.member).wiring.whole_slices(filled.region)
    return nodes


def _regions(field: "RowField", atoms: Array | None) -> Iterator[_Filled]:
    """The regions of these atoms; or, for None, all regions, with the scene's coats."""
    wanted = None if atoms is None else set(atoms.tolist())
    for member in range(len(field.scene.atoms)):
        permittivities = _frame(field, member).permittivities
        for region, atom in enumerate(field.scene.region_atoms(member)):
            if wanted is None or atom in wanted:
                yield _Filled(member, region, permittivities[region])


def _of_traces(
    field: "RowField", member: int, permittivities: tuple[complex, ...], measure: Callable[[Array], Array]
) -> Traced:
    """A leaf for a linear `measure` of a member's traces, which have shape (2, nodes).

    The traces are those that the member would have with these materials in its regions, if it still read the same.
    """
    scene = field.scene
    rows = scene.cloud.rows(member)
    family = scene.mount(member).family
    terms = scene.terms[member][None]
    readings = field.readings[rows][None]

    def deposit(weights: Array, source: AdjointSource) -> None:
        """Adds the weight on a, from the columns of B; and then the slope from δB a, for each change of the body."""

        def weighted(traces: Array) -> complex:
            return np.sum(weights * measure(traces))

        table, slopes = family.trace_table(permittivities, with_slopes=True)
        unit_readings = np.eye(readings.size, dtype=complex)
        columns = family.traces(np.tile(terms, (readings.size, 1)), unit_readings, table)
        if source.on_readings is None:
            source.on_readings = np.zeros(scene.cloud.size, complex)
        source.on_readings[rows] += np.array([weighted(traces) for traces in columns]) / 2

        changed = {change: family.traces(terms, readings, series)[0] for change, series in slopes.items()}
        for change, amplitudes in family.moved_through(family.amplitudes(readings)):
            changed[change] = family.traces_of(terms, amplitudes, table)[0]
        for change, traces in changed.items():
            source.by_changes.append((member, change, float(weighted(traces).real)))

    table = family.trace_table(permittivities, with_slopes=False).traces
    return Traced(measure(family.traces(terms, readings, table)[0]), deposit=deposit)


def _of_mesh(field: "RowField", member: int, measure: Callable[[Panels], Array]) -> Traced:
    """A leaf for a `measure` of the mesh of a member's whole rim. Its slopes are differences, from nudged outlines."""
    scene = field.scene
    mount = scene.mount(member)

    def placed_measure(mesh: Panels) -> Array:
        return measure(mount.placed(mesh, scene.cloud.y[member]))

    def deposit(weights: Array, source: AdjointSource) -> None:
        shaped = scene.shaped(member)
        before = placed_measure(mount.family.frame.wiring.whole(shaped.rim))
        for change, (mesh, step) in mount.family.nudged_outlines(shaped).items():
            slope = np.sum(weights * (placed_measure(mesh) - before)).real / step
            source.by_changes.append((member, change, float(slope)))

    return Traced(measure(scene.mesh(member)), deposit=deposit)


def _inflow(field: "RowField", filled: _Filled) -> Traced:
    """The power that a region absorbs: Im ∮ p ū ∂u/∂n dl, which is -Im ε ∫ |E|² dA. Lengths are in 1/k."""
    frame = _frame(field, filled.member)
    materials = list(frame.permittivities)
    materials[filled.region] = filled.permittivity
    traces = _of_traces(field, filled.member, tuple(materials), lambda traces: traces)
    nodes = _nodes(field, filled)
    u = traces[0, nodes]
    flux = traces[1, nodes]
    outline = field.outlines(filled.member)[filled.region]
    weights = frame.stack.weights[outline.layer] * outline.mesh.weights
    return (u.conj() * flux * weights).sum().imag


def absorbed_by(field: "RowField", atoms: Array | None = None) -> Traced:
    """The power that atoms absorb, in nm as in `physics.outflow`. By default all count, and the coat over them."""
    lossy = (filled for filled in _regions(field, atoms) if filled.permittivity.imag)
    return total(_inflow(field, filled) for filled in lossy) / field.wave.k


def _intensity_integral(field: "RowField", filled: _Filled) -> Traced:
    """∫ |E|² dA over a region, as its inflow over its loss -Im ε.

    In a nearly clear region the inflow is mostly the solver's error. That is what it seems to absorb with no loss at
    all, and is subtracted. With less loss than `_PROBING_LOSS`, the ratio is extrapolated from that and twice as much.
    """
    permittivity = filled.permittivity
    loss = -permittivity.imag
    is_lossy_metal = loss != 0 and permittivity.real < 0
    if loss > _CLEAR_LOSS * abs(permittivity) or is_lossy_metal:
        return _inflow(field, filled) / loss

    def inflow_with(other_loss: float) -> Traced:
        return _inflow(field, filled._replace(permittivity=permittivity.real - 1j * other_loss))

    error = inflow_with(0.0)

    def integral_with(other_loss: float) -> Traced:
        return (inflow_with(other_loss) - error) / other_loss

    probe = _PROBING_LOSS * abs(permittivity)
    if loss >= probe:
        return integral_with(loss)
    at_probe = integral_with(probe)
    at_twice = integral_with(2 * probe)
    share = loss / probe
    return at_probe * (2 - share) + at_twice * (share - 1)


def _area(field: "RowField", filled: _Filled) -> Traced:
    """A region's area, ½ ∮ r·n dl, in 1/k²."""
    nodes = _nodes(field, filled)

    def measure(mesh: Panels) -> Array:
        offsets = mesh.points[nodes] - mesh.points[nodes].mean()
        return mesh.weights[nodes] @ (offsets.conj() * mesh.normals[nodes]).real / 2

    return _of_mesh(field, filled.member, measure)


def mean_intensity(field: "RowField", atoms: Array) -> Traced:
    """The mean of |E|² over those atoms."""
    regions = list(_regions(field, atoms))
    integral = total(_intensity_integral(field, filled) for filled in regions)
    return integral / total(_area(field, filled) for filled in regions)


def jets_inside(field: "RowField", atom: int, point: complex) -> tuple[Traced, complex]:
    """The jets at a point in nm that lies in the atom, or in one of its copies; and the permittivity there."""
    scene = field.scene
    member = next(number for number, atoms in enumerate(scene.atoms) if atom in atoms)
    frame = _frame(field, member)
    mesh = scene.mesh(member)
    traces = field.traces[member]
    place = field.wave.k * point
    layer = int(frame.stack.layer_of(place.real))

    def by_greens_formula(rim: Panels, values: Array, points: Array) -> tuple[Array, Array]:
        outlines = outlines_of(frame.wiring, rim, values)
        return near_jets(outlines, frame.kernels.__getitem__, points, layer, scene.accuracy.quadrature)

    phase = 1 + 0j
    if bloch := field.bloch:  # the copy that holds the point is the nearest one, or a neighbour of that
        nearest_cell = np.round((place.imag - mesh.points.imag.mean()) / bloch.period)
        cells = nearest_cell + np.array([0, -1, 1])
        _, holders = by_greens_formula(mesh, traces, place - 1j * bloch.period * cells)
        cell = cells[np.argmax(holders != OUTSIDE)]
        place = place - 1j * bloch.period * cell
        phase = complex(bloch.phases(cell))

    points = np.array([place])
    _, (region,) = by_greens_formula(mesh, traces, points)
    if region == OUTSIDE:
        cause = f"the point ({point.real:g}, {point.imag:g}) nm of the formula lies on an outline; move it"
        raise ComputationError(cause)

    def jets(rim: Panels, values: Array) -> Array:
        return phase * by_greens_formula(rim, values, points)[0][0]

    by_traces = _of_traces(field, member, frame.permittivities, lambda values: jets(mesh, values))
    by_mesh = _of_mesh(field, member, lambda rim: jets(rim, traces))
    # Both leaves have the whole value, and each has one part of the derivative.
    return by_traces + by_mesh - by_mesh.value, frame.permittivities[region]
