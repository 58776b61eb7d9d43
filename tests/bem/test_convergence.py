import numpy as np
import pytest
from scenes import BAR, OVAL, POLARIZATIONS, chain, relative, ring, solved, wave

from metadesign.bem.body.mesh import Grading, make_mesh
from metadesign.bem.body.muller import AtomFactors, strengths


def backscatter(shape, grading):
    light = wave()
    mesh = make_mesh(shape, light.k, light.k, grading)
    incident = np.exp(-1j * mesh.points.real)
    incoming = np.array([[incident, -1j * mesh.normals.real * incident]])
    return np.sum(incoming * strengths(AtomFactors.of(mesh, light.medium(0), symmetric=False).solve(incoming)))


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
    layout, light, points = chain(96), wave(polarization), 1320 + 1j * np.linspace(-4e4, 4e4, 200)
    truth = solved(layout, light, 1e-9).electric(points)
    for tolerance in (1e-2, 1e-3, 1e-5, 1e-7):
        assert relative(solved(layout, light, tolerance).electric(points), truth) < tolerance


def test_the_tolerance_holds_across_three_nanometres():
    layout, light = chain(2, pitch=663, theta=np.pi / 2), wave()
    assert (
        relative(solved(layout, light, 1e-4).electric(ring(1500)), solved(layout, light, 1e-7).electric(ring(1500)))
        < 1e-4
    )
