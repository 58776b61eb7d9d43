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
from metadesign.solvers.layered.panels.mesh import Panels
from metadesign.solvers.layered.panels.nearfield import OUTSIDE, near_jets, outlines_of

if TYPE_CHECKING:
    from metadesign.solvers.layered.row.field import RowField

_CLEAR_LOSS = 0.03  # -Im ε / |ε| above which the absorbed power is far larger than the solver's error in it
_PROBING_LOSS = 1e-4  # small enough to leave the field alone, and large enough to stand out from rounding


class _Place(NamedTuple):
    member: int
    region: int
    permittivity: complex


def _regions(field: "RowField", atoms: Array | None) -> Iterator[_Place]:
    """Those of these atoms; or all, with the scene's coats."""
    wanted = None if atoms is None else set(atoms.tolist())
    for member in range(len(field.scene.atoms)):
        permittivities = field.scene.mount(member).family.frame.permittivities
        for region, atom in enumerate(field.scene.region_atoms(member)):
            if wanted is None or atom in wanted:
                yield _Place(member, region, permittivities[region])


def _of_traces(
    field: "RowField", member: int, permittivities: tuple[complex, ...], measure: Callable[[Array], Array] | None = None
) -> Traced:
    """The traces, shape (2, nodes), as they would be for those materials if the body still read the same.

    With a `measure`, which is linear in them, its value instead.
    """
    scene = field.scene
    rows = field.scene.cloud.rows(member)
    family = scene.mount(member).family
    terms = scene.terms[member][None]
    readings = field.readings[rows][None]
    measure = measure or (lambda traces: traces)

    def deposit(weights: Array, source: AdjointSource) -> None:
        table, slopes = family.trace_table(permittivities, with_slopes=True)
        each_pole = family.traces(np.tile(terms, (readings.size, 1)), np.eye(readings.size, dtype=complex), table)
        on_readings = np.array([np.sum(weights * measure(traces)) for traces in each_pole])
        if source.on_readings is None:
            source.on_readings = np.zeros(scene.cloud.size, complex)
        source.on_readings[rows] += on_readings / 2
        changed = {change: family.traces(terms, readings, series)[0] for change, series in slopes.items()}
        for change, amplitudes in family.moved_through(family.amplitudes(readings)):
            changed[change] = family.traces_of(terms, amplitudes, table)[0]
        source.by_changes += [
            (member, change, float(np.sum(weights * measure(traces)).real)) for change, traces in changed.items()
        ]

    table = family.trace_table(permittivities, with_slopes=False).traces
    return Traced(measure(family.traces(terms, readings, table)[0]), deposit=deposit)


def _of_mesh(field: "RowField", member: int, measure: Callable[[Panels], Array]) -> Traced:
    """A function of the whole rim."""
    scene = field.scene
    mount = field.scene.mount(member)

    def deposit(weights: Array, source: AdjointSource) -> None:
        frame = mount.family.frame
        shaped = scene.shaped(member)
        before = measure(mount.placed(frame.wiring.whole(shaped.rim), scene.cloud.y[member]))
        for change, (mesh, step) in mount.family.nudged_outlines(shaped).items():
            slope = np.sum(weights * (measure(mount.placed(mesh, scene.cloud.y[member])) - before)).real / step
            source.by_changes.append((member, change, float(slope)))

    return Traced(measure(scene.mesh(member)), deposit=deposit)


def _inflow(field: "RowField", place: _Place) -> Traced:
    """Im ∮ p ū ∂u/∂n dl, which is -Im ε ∫ |E|² dA. Lengths are in 1/k."""
    frame = field.scene.mount(place.member).family.frame
    outline = field.outlines(place.member)[place.region]
    materials = (*frame.permittivities[: place.region], place.permittivity, *frame.permittivities[place.region + 1 :])
    traces = _of_traces(field, place.member, materials)
    nodes = frame.wiring.whole_slices(place.region)[1]
    return (
        (traces[0, nodes].conj() * traces[1, nodes] * (frame.stack.weights[outline.layer] * outline.mesh.weights))
        .sum()
        .imag
    )


def absorbed_by(field: "RowField", atoms: Array | None = None) -> Traced:
    """In nm, as in `physics.outflow`. By default all atoms count, and the coat over them."""
    return total(_inflow(field, place) for place in _regions(field, atoms) if place.permittivity.imag) / field.wave.k


def _energy(field: "RowField", place: _Place) -> Traced:
    """∫ |E|² dA. In a clear region it is found from what a trace of loss would absorb."""
    permittivity = place.permittivity
    loss = -permittivity.imag
    probe = _PROBING_LOSS * abs(permittivity)
    if loss > _CLEAR_LOSS * abs(permittivity) or loss and permittivity.real < 0:
        return _inflow(field, place) / loss
    error = _inflow(field, place._replace(permittivity=complex(permittivity.real)))  # all that it seems to absorb

    def by_loss(probing: float) -> Traced:
        return (_inflow(field, place._replace(permittivity=complex(permittivity.real, -probing))) - error) / probing

    if loss >= probe:
        return by_loss(loss)
    return by_loss(probe) * (2 - loss / probe) + by_loss(2 * probe) * (loss / probe - 1)  # extrapolated to its own


def mean_intensity(field: "RowField", atoms: Array) -> Traced:
    def area(place: _Place) -> Traced:
        nodes = field.scene.mount(place.member).family.frame.wiring.whole_slices(place.region)[1]

        def measure(mesh: Panels) -> Array:
            points = mesh.points[nodes]
            return mesh.weights[nodes] @ ((points - points.mean()).conj() * mesh.normals[nodes]).real / 2

        return _of_mesh(field, place.member, measure)

    places = list(_regions(field, atoms))
    return total(_energy(field, place) for place in places) / total(map(area, places))


def jets_inside(field: "RowField", atom: int, point: complex) -> tuple[Traced, complex]:
    """At a point in nm that lies in the atom, or in one of its copies; and the permittivity there."""
    scene = field.scene
    place = field.wave.k * point
    phase = 1 + 0j
    member = next(number for number, atoms in enumerate(scene.atoms) if atom in atoms)
    frame = scene.mount(member).family.frame
    mesh = scene.mesh(member)
    traces = field.traces[member]
    layer = int(frame.stack.layer_of(place.real))

    def near(rim: Panels, values: Array, points: Array) -> tuple[Array, Array]:
        outlines = outlines_of(frame.wiring, rim, values)
        return near_jets(outlines, frame.kernels.__getitem__, points, layer, scene.accuracy.quadrature)

    if field.bloch:
        cells = np.round((place.imag - mesh.points.imag.mean()) / field.bloch.period) + np.array([0, -1, 1])
        cell = cells[np.argmax(near(mesh, traces, place - 1j * field.bloch.period * cells)[1] != OUTSIDE)]
        place = place - 1j * field.bloch.period * cell
        phase = complex(field.bloch.phases(cell))

    def jets(values: Array, rim: Panels = mesh) -> Array:
        return phase * near(rim, values, np.array([place]))[0][0]

    by_traces = _of_traces(field, member, frame.permittivities, jets)
    by_mesh = _of_mesh(field, member, lambda rim: jets(traces, rim))
    if (region := near(mesh, traces, np.array([place]))[1][0]) == OUTSIDE:
        raise ComputationError(
            f"the point ({point.real:g}, {point.imag:g}) nm of the formula lies on an outline; move it"
        )
    return by_traces + by_mesh - by_mesh.value, frame.permittivities[region]
