"""The gradient of a real function F of a solved row.

With a the forward field's readings and λ the adjoint's, δF = 2 Re λ·δT a, plus what F gains from the outlines' motion
while the readings stay as they are.

Where a step would open a contact, as between two ridges that share a wall, T has no difference. The integral of the
pressure over the outline (`physics.pressure`) then gives the derivative for a gap that is filled by the host. It also
gives those by the variables of smooth shapes.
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
from metadesign.solvers.layered.panels.slopes import t_matrix_slopes

if TYPE_CHECKING:
    from metadesign.solvers.layered.row.field import RowField


def row_gradient(forward: "RowField", adjoint: "RowField") -> Array:
    """The derivatives of the F whose source the `adjoint` has, per rad and nm; shape (atoms, variables)."""
    layout = forward.layout
    by_parameters = np.zeros(layout.parameters.shape)
    by_shape_variables = []
    for batch, slopes in zip(forward.scene.batches, _slopes_by_batch(forward, adjoint), strict=True):
        for (place, variable), values in slopes.items():
            if isinstance(variable, Reshaping):
                by_shape_variables.append((batch.atoms[:, place], variable.column, values))
            else:
                by_parameters[batch.atoms[:, place], variable] = values
        atoms = batch.atoms.ravel()
        in_family_frame = from_xy(by_parameters[atoms, X:])
        by_parameters[atoms, X:] = to_xy(batch.mount.turn * in_family_frame)
    by_parameters[:, SCALE_X:] *= forward.wave.k  # the families measure scales and places in 1/k
    gradient = by_variables(layout, by_parameters, lambda: _pressures(forward, adjoint))
    for atoms, column, values in by_shape_variables:  # at a sharp corner, the pressure's integral may diverge
        gradient[atoms, column] = values
    return gradient + adjoint.origin.by_variables


def _slopes_by_batch(forward: "RowField", adjoint: "RowField") -> list[dict[Change, Array]]:
    """For each batch and each change of its family, the derivative of F for each member."""
    scene = forward.scene
    cloud = scene.cloud
    readings = cloud.shares(forward.readings)
    multipliers = cloud.shares(adjoint.multipliers)

    def slopes_of(kind: int) -> dict[Change, Array]:
        batch = scene.batches[kind]
        family = batch.mount.family
        products = t_matrix_slopes(family, batch.terms, readings[kind], multipliers[kind])
        slopes = {change: 2 * product.real for change, product in products.items()}
        members = range(len(cloud))[cloud.members_of(kind)]
        for change in family.contact_changes:
            slopes[change] = np.array([_by_pressure(forward, adjoint, member, change) for member in members])
        return slopes

    by_batch = scene.workers.map(slopes_of, range(len(scene.batches)), "differentiating")
    for member, change, slope in adjoint.origin.by_changes:
        kind = cloud.kinds[member]
        by_batch[kind][change][member - cloud.members_of(kind).start] += slope
    return by_batch


def _gains(field: "RowField", forward: Outline, adjoint: Outline) -> Array:
    """What F gains if each node's share of a region's outline moves out into the host by 1 nm."""
    mesh = forward.mesh
    host = field.wave.stack.permittivities[forward.layer]
    speeds = np.abs(mesh.normals)
    forward_traces, adjoint_traces = ((u, flux / speeds) for u, flux in (forward.traces, adjoint.traces))
    pressures = pressure(
        field.wave, forward.permittivity, host, forward_traces, adjoint_traces, lambda u: mesh.changes(u) / speeds
    )
    return pressures * speeds * mesh.weights


def _pressures(forward: "RowField", adjoint: "RowField") -> Pressures:
    """For the nodes of all atoms: the atom, the offset in nm from its centre, the unit normal, and the gain."""
    scene = forward.scene
    by_region = []
    for member in range(len(scene.cloud)):
        frame = scene.mount(member).family.frame
        regions = zip(scene.region_atoms(member), forward.outlines(member), adjoint.outlines(member), strict=True)
        for region, (atom, outline, adjoint_outline) in enumerate(regions):
            if atom == NO_ATOM:
                continue
            mesh = outline.mesh
            center_y = scene.cloud.y[member] + frame.center_of(region)
            offsets = (mesh.points - 1j * center_y) / forward.wave.k - forward.layout.centers[atom].real
            normals = mesh.normals / np.abs(mesh.normals)
            by_region.append((np.full(len(mesh), atom), offsets, normals, _gains(forward, outline, adjoint_outline)))
    return Pressures(*map(np.concatenate, zip(*by_region, strict=True)))


def _by_pressure(forward: "RowField", adjoint: "RowField", member: int, change: Change) -> float:
    """The derivative by a change that opens a contact: each node's gain times its own region's normal motion."""
    frame = forward.scene.mount(member).family.frame
    wiring = frame.wiring
    section = frame.section
    rim = frame.rim
    body, step = frame.spec.body.nudged(change, frame.motion)
    looks_inside = adjoint.origin.on_readings is not None
    if looks_inside or not (strokes := frame.strokes(body)):
        raise ComputationError(
            f"atom {forward.scene.atoms[member][change.atom]} has a contact that a free variable would open, and this "
            "cost has no derivative there; start with a gap, or fix that variable"
        )
    spans = wiring.spans[rim.owners]
    edges = wiring.plan.spans["edge"][spans]
    shares = wiring.plan.shares_at(section, spans, rim.parameters)
    halves = 2 if wiring.mirrored else 1  # which move alike
    total = 0.0
    for region, outlines in enumerate(zip(forward.outlines(member), adjoint.outlines(member), strict=True)):
        nodes = wiring.nodes_of(region)
        gains = _gains(forward, *outlines).reshape(halves, -1).sum(axis=0)
        normals = rim.normals[nodes] / np.abs(rim.normals[nodes])
        for edge in np.unique(edges[nodes]).tolist():
            on_edge = edges[nodes] == edge
            moves = section.displacements(strokes, region, edge, shares[nodes][on_edge])
            total += gains[on_edge] @ dot(moves, normals[on_edge])
    return total / (step * forward.wave.k)
