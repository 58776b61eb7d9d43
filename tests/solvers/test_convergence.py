"""One smooth atom's equations: their symmetries and their rates of convergence."""

import numpy as np
import pytest
from scenes import BAR, OVAL, POLARIZATIONS, chain, relative, ring, solved, wave

from metadesign.geometry.shapes import polygon
from metadesign.solvers.uniform.body.atom import RingPort
from metadesign.solvers.uniform.body.harmonics import harmonics_of
from metadesign.solvers.uniform.body.mesh import Grading, make_meshes
from metadesign.solvers.uniform.body.muller import AtomFactors, strengths
from metadesign.solvers.uniform.body.symmetry import Symmetry, symmetry_of


def backscatter(shape, grading):
    light = wave()
    mesh = make_meshes(shape, np.full((1, 2), light.k), grading)
    incident = np.exp(-1j * mesh.points.real)
    incoming = np.stack([incident, -1j * mesh.normals.real * incident], axis=1)[None]
    return np.sum(
        incoming * strengths(AtomFactors(mesh, light.medium(0), Symmetry.none(len(mesh))).make().solve(incoming))
    )


@pytest.mark.parametrize(
    ("shape", "grading", "maps"),
    [
        (OVAL, Grading((24,), 0, 0), 4),
        (OVAL, Grading((26,), 0, 0), 4),  # with nodes on an axis
        (BAR, Grading((10, 7, 10, 19) * 2, 4.0, 2), 4),
        (BAR, Grading((10, 8, 12, 18) * 2, 4.0, 2), 2),
        (polygon(np.array([150, -90 + 120j, -90 - 120j]), 0), Grading((21, 21, 21), 4.0, 3), 2),
        (polygon(np.array([150, -90 + 120j, -70 - 120j]), 0), Grading((21, 21, 21), 4.0, 3), 1),
    ],
)
def test_symmetries_leave_the_answer_as_it_is(shape, grading, maps):
    light = wave()
    symmetry = symmetry_of(shape, grading)
    mesh = make_meshes(shape, light.k * np.array([[0.8, 1.1], [1.0, 0.7]]), grading)
    split, plain = (AtomFactors(mesh, light.medium(0), own).make() for own in (symmetry, Symmetry.none(len(mesh))))
    assert len(symmetry.images) == maps
    local = np.tile(np.arange(1, 8) + 1j, (2, 1, 1))
    results = []
    for factors in (split, plain):
        own = factors.symmetry
        port = RingPort(harmonics_of(3, own.half_turn, own.mirror), mesh, factors, np.array([3.0, 3.5]))
        port.basis.make()
        port.make()
        parts = factors.solve_parts(port.basis.incoming(local))
        read = port.from_poles(np.eye(7, dtype=complex))
        excited = port.receive(np.tile(read, (2, 1, 1)))
        results.append((own.join(parts), port.basis.moments(parts, 3), own.join(excited), port.emit(excited) @ read.T))
    for ours, theirs in zip(*results, strict=True):
        assert relative(ours, theirs) < 1e-8


def test_a_smooth_outline_converges_exponentially():
    values = np.array([backscatter(OVAL, Grading((count,), 0, 0)) for count in (16, 24, 32, 96)])
    errors = np.abs(values[:-1] / values[-1] - 1)
    assert np.all(errors[1:] < errors[:-1] / 100)
    assert errors[-1] < 1e-7


def test_an_outline_with_joints_converges_at_sixth_order_or_better():
    values = np.array(
        [backscatter(BAR, Grading(tuple(m * np.array([5, 4, 5, 9] * 2)), 2.0 * m, 2)) for m in (2, 4, 16)]
    )
    errors = np.abs(values[:-1] / values[-1] - 1)
    assert np.log2(errors[0] / errors[1]) > 6
    assert errors[1] < 1e-7


@pytest.mark.parametrize("polarization", POLARIZATIONS)
def test_the_tolerance_holds_on_a_resonant_chain(polarization):
    layout = chain(96)
    light = wave(polarization)
    points = 1320 + 1j * np.linspace(-4e4, 4e4, 200)
    truth = solved(layout, light, 1e-9).electric(points)
    for tolerance in (1e-2, 1e-3, 1e-5, 1e-7):
        assert relative(solved(layout, light, tolerance).electric(points), truth) < tolerance


def test_the_tolerance_holds_across_three_nanometres():
    layout = chain(2, pitch=663, theta=np.pi / 2)
    light = wave()
    assert (
        relative(solved(layout, light, 1e-4).electric(ring(1500)), solved(layout, light, 1e-7).electric(ring(1500)))
        < 1e-4
    )
