"""A row's gradient: δF = 2 Re λ·δT a, with a the forward readings and λ the adjoint's; and what F gains by itself.

Where a step would open a contact, as between two ridges that share a wall, T has no difference. The paper's integral
(`physics.pressure`) then gives the derivative for a gap that is filled by the host.
"""

from typing import TYPE_CHECKING

import numpy as np

from metadesign.arrays import Array
from metadesign.errors import ComputationError
from metadesign.geometry.drawing import Reshaping
from metadesign.geometry.layout import SCALE_X, X
from metadesign.geometry.pieces import dot, from_xy, to_xy
from metadesign.geometry.strokes import NO_ATOM
from metadesign.physics.pressure import pressure
from metadesign.solvers.gradients import Pressures, by_variables
from metadesign.solvers.layered.panels.body import Change
from metadesign.solvers.layered.panels.nearfield import Outline

if TYPE_CHECKING:
    from metadesign.solvers.layered.row.field import RowField


def row_gradient(forward: "RowField", adjoint: "RowField") -> Array:
    scene = forward.scene
    layout = forward.layout
    firsts = np.searchsorted(scene.cloud.kinds, np.arange(len(scene.batches))).tolist()
    readings = zip(scene.cloud.parts(forward.readings), scene.cloud.parts(adjoint.multipliers), strict=True)

    def slopes_of(job: tuple) -> dict[Change, Array]:
        batch, first, ((_, _, read), (_, _, read_back)) = job
        family = batch.mount.family
        members = range(first, first + len(batch.atoms))
        slopes = {
            change: 2 * products.real for change, products in family.derivatives(batch.terms, read, read_back).items()
        }
        for change in family.broken:
            slopes[change] = np.array([_by_pressure(forward, adjoint, member, change) for member in members])
        return slopes

    found = scene.workers.map(slopes_of, zip(scene.batches, firsts, readings, strict=True), "differentiating")
    for member, change, slope in adjoint.origin.by_changes:
        kind = scene.cloud.kinds[member]
        found[kind][change][member - firsts[kind]] += slope
    by_parameters = np.zeros((len(layout), 5))
    reshaped = []
    for batch, slopes in zip(scene.batches, found, strict=True):
        for (place, variable), values in slopes.items():
            if isinstance(variable, Reshaping):
                reshaped.append((batch.atoms[:, place], variable.column, values))
            else:
                by_parameters[batch.atoms[:, place], variable] = values
        atoms = batch.atoms.ravel()
        by_parameters[atoms, X:] = to_xy(batch.mount.turn * from_xy(by_parameters[atoms, X:]))
    by_parameters[:, SCALE_X:] *= forward.wave.k
    gradient = by_variables(layout, by_parameters, lambda: _pressures(forward, adjoint))
    for atoms, column, values in reshaped:  # at a sharp corner, the pressure's integral may diverge
        gradient[atoms, column] = values
    return gradient + adjoint.origin.by_variables


def _gains(field: "RowField", forward: Outline, adjoint: Outline) -> Array:
    """Of F, when each node's share of the outline moves out into the host by 1 nm."""
    mesh = forward.mesh
    host = field.wave.stack.permittivities[forward.layer]
    speeds = np.abs(mesh.normals)
    there, back = ((u, flux / speeds) for u, flux in (forward.traces, adjoint.traces))
    pressures = pressure(field.wave, forward.permittivity, host, there, back, lambda u: mesh.changes(u) / speeds)
    return pressures * speeds * mesh.weights


def _pressures(forward: "RowField", adjoint: "RowField") -> Pressures:
    scene = forward.scene
    layout = forward.layout
    each = []
    for member in range(len(scene.cloud)):
        frame = scene.mount(member).family.frame
        regions = zip(forward.outlines(member), adjoint.outlines(member), strict=True)
        for region, (atom, (outline, back)) in enumerate(zip(scene.region_atoms(member), regions, strict=True)):
            if atom != NO_ATOM:
                mesh = outline.mesh
                y = scene.cloud.y[member] + frame.center_of(region)
                offsets = (mesh.points - 1j * y) / forward.wave.k - layout.centers[atom].real
                normals = mesh.normals / np.abs(mesh.normals)
                each.append((np.full(len(mesh), atom), offsets, normals, _gains(forward, outline, back)))
    return Pressures(*map(np.concatenate, zip(*each, strict=True)))


def _by_pressure(forward: "RowField", adjoint: "RowField", member: int, change: Change) -> float:
    frame = forward.scene.mount(member).family.frame
    wiring = frame.wiring
    section = frame.section
    rim = frame.rim
    body, step = frame.spec.body.nudged(change, frame.motion)
    if adjoint.origin.on_readings is not None or not (strokes := frame.strokes(body)):
        raise ComputationError(
            f"atom {forward.scene.atoms[member][change.atom]} has a contact that a free variable would open, and this "
            "cost has no derivative there; start with a gap, or fix that variable"
        )
    spans = wiring.spans[rim.owners]
    edges = wiring.plan.spans["edge"][spans]
    shares = wiring.plan.places(section, spans, rim.parameters)
    total = 0.0
    for region, outlines in enumerate(zip(forward.outlines(member), adjoint.outlines(member), strict=True)):
        nodes = wiring.nodes_of(region)
        gains = _gains(forward, *outlines).reshape(1 + wiring.mirrored, -1).sum(axis=0)
        normals = rim.normals[nodes] / np.abs(rim.normals[nodes])
        for edge in np.unique(edges[nodes]).tolist():
            on_edge = edges[nodes] == edge
            moves = section.displacements(strokes, region, edge, shares[nodes][on_edge])
            total += gains[on_edge] @ dot(moves, normals[on_edge])
    return total / (step * forward.wave.k)
