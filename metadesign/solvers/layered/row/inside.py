"""What a cost may ask about the inside of an atom. Each is a function of the atom's traces t = B a, and of its mesh.

So δF = (∂F/∂t) B δa, which is a weight on its readings a, plus (∂F/∂t) δB a + ∂F/∂mesh, which is a slope of its own.
"""

from collections.abc import Callable

import numpy as np

from metadesign.arrays import Array
from metadesign.physics.traced import Traced, total
from metadesign.solvers.interface import AdjointSource
from metadesign.solvers.layered.panels.mesh import Panels
from metadesign.solvers.layered.panels.nearfield import near_jets
from metadesign.solvers.layered.row.field import RowField

_CLEAR_LOSS = 0.03  # -Im ε / |ε| above which the absorbed power is far larger than the solver's error in it
_PROBING_LOSS = 1e-4  # small enough to leave the field alone, and large enough to stand out from rounding


def _traces(field: RowField, member: int, permittivity: complex) -> Traced:
    """As they would be for that material, if the atom still read the same; shape (2, nodes)."""
    scene, rows = field.scene, field.scene.cloud.rows(member)
    family, terms, readings = scene.mount(member).family, scene.terms[member], field.readings[rows]

    def deposit(weights: Array, source: AdjointSource) -> None:
        response, slopes = family.trace_table(permittivity, with_slopes=True)
        if source.on_readings is None:
            source.on_readings = np.zeros(scene.cloud.size, complex)
        source.on_readings[rows] += terms @ (weights.ravel() @ response) / 2
        for change, series in slopes.items():
            source.by_changes.append((member, change, float((terms @ (series @ readings) @ weights.ravel()).real)))

    response = family.trace_table(permittivity, with_slopes=False).response
    return Traced((terms @ (response @ readings)).reshape(2, -1), deposit=deposit)


def _of_mesh(field: RowField, member: int, measure: Callable[[Panels], Array]) -> Traced:
    value = measure(field.scene.mesh(member))

    def deposit(weights: Array, source: AdjointSource) -> None:
        for change, (mesh, step) in field.scene.nudged(member).items():
            source.by_changes.append((member, change, float(np.sum(weights * (measure(mesh) - value)).real / step)))

    return Traced(value, deposit=deposit)


def _inflow(field: RowField, member: int, permittivity: complex) -> Traced:
    """Im ∮ p ū ∂u/∂n dl, which is -Im ε ∫ |E|² dA. Lengths are in 1/k."""
    family, traces = field.scene.mount(member).family, _traces(field, member, permittivity)
    return (traces[0].conj() * traces[1] * (family.kernel.weight * family.weights)).sum().imag


def absorbed_by(field: RowField, atoms: Array) -> Traced:
    """In nm, as in `physics.outflow`."""
    members = np.flatnonzero(np.isin(field.scene.atoms, atoms)).tolist()
    materials = {member: field.scene.mount(member).family.spec.permittivity for member in members}
    return total(_inflow(field, *item) for item in materials.items() if item[1].imag) / field.wave.k


def _energy(field: RowField, member: int) -> Traced:
    """∫ |E|² dA. In a clear atom it is found from what a trace of loss would absorb."""
    permittivity = field.scene.mount(member).family.spec.permittivity
    loss, probe = -permittivity.imag, _PROBING_LOSS * abs(permittivity)
    if loss > _CLEAR_LOSS * abs(permittivity) or loss and permittivity.real < 0:
        return _inflow(field, member, permittivity) / loss
    error = _inflow(field, member, complex(permittivity.real))  # all that a lossless atom seems to absorb

    def by_loss(probing: float) -> Traced:
        return (_inflow(field, member, complex(permittivity.real, -probing)) - error) / probing

    if loss >= probe:
        return by_loss(loss)
    return by_loss(probe) * (2 - loss / probe) + by_loss(2 * probe) * (loss / probe - 1)  # extrapolated to its own


def mean_intensity(field: RowField, atoms: Array) -> Traced:
    def area(mesh: Panels) -> Array:
        return mesh.weights @ ((mesh.points - mesh.points.mean()).conj() * mesh.normals).real / 2

    members = np.flatnonzero(np.isin(field.scene.atoms, atoms)).tolist()
    return total(_energy(field, member) for member in members) / total(_of_mesh(field, m, area) for m in members)


def jets_inside(field: RowField, atom: int, point: complex) -> Traced:
    """At a point in nm that lies in the atom, or in one of its copies."""
    scene, place, phase = field.scene, field.wave.k * point, 1 + 0j
    member = int(np.flatnonzero(scene.atoms == atom)[0])
    family, mesh, rows = scene.mount(member).family, scene.mesh(member), scene.cloud.rows(member)
    terms, readings = scene.terms[member], field.readings[rows]

    def near(outline: Panels, traces: Array, points: Array) -> tuple[Array, Array]:
        material, layer, precision = family.spec.permittivity, family.spec.layer, scene.accuracy.quadrature
        return near_jets(outline, traces.reshape(2, -1), material, family.kernel, points, layer, precision)

    if field.bloch:
        cells = np.round((place.imag - mesh.points.imag.mean()) / field.bloch.period) + np.array([0, -1, 1])
        cell = cells[np.argmax(near(mesh, field.traces[member], place - 1j * field.bloch.period * cells)[1])]
        place, phase = place - 1j * field.bloch.period * cell, complex(field.bloch.phases(cell))

    def jets(traces: Array, outline: Panels = mesh) -> Array:
        return phase * near(outline, traces, np.array([place]))[0][0]

    def deposit(weights: Array, source: AdjointSource) -> None:
        response, slopes = family.trace_table(family.spec.permittivity, with_slopes=True)
        if source.on_readings is None:
            source.on_readings = np.zeros(scene.cloud.size, complex)
        source.on_readings[rows] += [weights @ jets(column) / 2 for column in np.tensordot(terms, response, 1).T]
        for change, series in slopes.items():
            source.by_changes.append((member, change, float((weights @ jets(terms @ (series @ readings))).real)))

    by_mesh = _of_mesh(field, member, lambda outline: jets(field.traces[member], outline))
    return by_mesh + Traced(np.zeros(3, complex), deposit=deposit)
