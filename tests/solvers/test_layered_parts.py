"""Each part of the layered solver against something that it does not share."""

import numpy as np
import pytest
from scenes import POLARIZATIONS, WORKERS, on_glass, problem_of, relative, ridge
from scipy import integrate, linalg

from metadesign.geometry import shapes
from metadesign.geometry.makeup import Atom, Makeup
from metadesign.geometry.strokes import Pose
from metadesign.physics.green import make_poles
from metadesign.physics.kernel import Kernel, Region
from metadesign.physics.modes import Modes, Strip
from metadesign.physics.stack import Stack
from metadesign.solvers.layered.panels.accuracy import Accuracy
from metadesign.solvers.layered.panels.body import Body
from metadesign.solvers.layered.panels.frame import FamilyFrame, FamilySpec
from metadesign.solvers.layered.panels.nearfield import OUTSIDE, near_jets, outlines_of
from metadesign.solvers.layered.panels.pivoting import pivoted_qr
from metadesign.solvers.layered.row.sweep import RowFactors
from metadesign.solvers.layered.solver import LayeredSolver

STACKS = {
    "glass": ((0.0,), (2.25, 1)),
    "guiding film": ((-1.5, 0.0), (2.1, 12, 1)),
    "film on gold": ((-0.4, 0.0), (-24 - 1.5j, 2.1, 1)),
    "film on a conductor": ((-1.2, 0.0), (-2e5j, 2.3, 1)),
}
each_stack = pytest.mark.parametrize(
    "stack",
    [Stack(*STACKS[name], polarization) for name in STACKS for polarization in POLARIZATIONS],
    ids=[f"{name}, {polarization}" for name in STACKS for polarization in POLARIZATIONS],
)


def spectrum(stack, beta, x, source):
    """g(x, source, β) for a source in the background, from one linear system of all layers' two waves."""
    faces = stack.faces
    count = len(faces)
    rates = np.sqrt(beta**2 - np.array(stack.permittivities, complex))

    def waves(layer, at):
        """Values and fluxes of the two that decay away from the layer's faces. A half-space lacks one."""
        rising = np.exp(-rates[layer] * (at - faces[layer - 1])) if layer else 0
        falling = np.exp(-rates[layer] * (faces[layer] - at)) if layer < count else 0
        flux = stack.weights[layer] * rates[layer]
        return np.array([[rising, falling], [-flux * rising, flux * falling]])

    matrix = np.zeros((2 * count, 2 * count + 2), complex)
    drive = np.zeros(2 * count, complex)
    for number, face in enumerate(faces):
        matrix[2 * number : 2 * number + 2, 2 * number : 2 * number + 4] = np.hstack(
            [waves(number, face), -waves(number + 1, face)]
        )
    drive[-2:] = np.exp(-rates[-1] * (source - faces[-1])) / (2 * rates[-1]) * np.array([1, rates[-1]])
    amplitudes = np.pad(linalg.solve(matrix[:, 1:-1], drive), 1).reshape(-1, 2)
    layer = int(stack.layer_of(x))
    direct = np.exp(-rates[-1] * abs(x - source)) / (2 * rates[-1]) if layer == count else 0
    return waves(layer, x)[0] @ amplitudes[layer] + direct


def by_quadrature(stack, point, source):
    """Sommerfeld's integral, on a path that rises above the poles of guided modes and sinks back to the real axis."""

    def integrand(t):
        rise = np.tanh(t)
        height = 0.6j / (1 + t / 20)
        beta = t + height * rise
        slope = 1 + height * (1 - rise**2 - rise / (20 + t))
        return spectrum(stack, beta, point.real, source.real) * np.cos(beta * (point - source).imag) * slope / np.pi

    return integrate.quad(integrand, 0, 25 / abs((point - source).real), complex_func=True, limit=400, epsabs=1e-10)[0]


def monopole(place):
    return make_poles(np.array([place]), 1, 0)


@each_stack
@pytest.mark.parametrize("point", [0.02 + 0.3j, 2 + 3j, -0.3 - 1j], ids=["on the face", "above", "below"])
def test_the_greens_function_against_direct_integration(stack, point):
    kernel = Kernel(stack, len(stack.faces), Region.around(-0.5, 2.5, 4), 1e-8)
    source = 0.7 + 0j
    ours = kernel.coupling(monopole(point), int(stack.layer_of(point.real)), monopole(source))[0, 0]
    assert ours == pytest.approx(by_quadrature(stack, point, source), abs=1e-7)


@each_stack
@pytest.mark.parametrize("nearest", [0.25, 4.0])
def test_the_modes_against_the_greens_function(stack, nearest):
    layer = len(stack.faces)
    x = np.linspace(0, 2, 5)
    senders, receivers = (make_poles(x + 1j * y, 1, 0.3 - 0.2j) for y in (0, 2 * nearest))  # dipoles need more room
    modes = Modes(stack, Strip.around(stack, 0, 2, nearest, 8), 1e-8)
    layers = np.full(len(x), layer)
    _, forward = modes.emitters(senders, layers, (0, 0))
    backward, _ = modes.emitters(receivers, layers, (0, 9))
    exact = Kernel(stack, layer, Region.around(0, 2, 5), 1e-9).coupling(receivers, layer, senders)
    assert np.abs(backward.T @ forward - exact).max() < 2e-7


@each_stack
def test_greens_identity_on_the_panels_of_a_ridge(stack):
    """An atom of the host's own material changes nothing, and its traces radiate nothing but the field inside it."""
    layer = len(stack.faces)
    source = monopole(2.6 + 0.9j)
    kernel = Kernel(stack, layer, Region.around(0, 3, 4), 1e-9)
    atom = Atom(shapes.ridge(shapes.Ridge(1.4, 1.5, (1.3, 1.7), 0.2)), Pose(), Makeup(1 + 0j))
    frame = FamilyFrame(FamilySpec(Body((atom,)), 0.0, 0.9, (), ()), stack, Accuracy(1e-8))
    mesh = frame.rim
    jets = kernel.jets(mesh.points, layer, source)[:, 0]
    traces = np.array([jets[:, 0], jets[:, 1] * mesh.normals.real + jets[:, 2] * mesh.normals.imag])
    matrix = frame.equations.assemble(mesh, frame.permittivities, keep=False).matrices[0]
    assert relative(matrix @ traces.ravel(), traces.ravel()) < 1e-6
    points = np.array([0.7 + 0.1j, 0.01 + 0.6j, 0.01 + 0.75j, 1.6 + 0j])
    found, holders = near_jets(outlines_of(frame.wiring, mesh, traces), lambda _: kernel, points, layer, 20)
    assert holders.tolist() == [0, 0, OUTSIDE, OUTSIDE]
    assert found == pytest.approx(kernel.jets(points, layer, source)[:, 0] * (holders[:, None] == 0), abs=1e-6)


@pytest.mark.parametrize("polarization", POLARIZATIONS)
def test_the_sweep_against_a_dense_solve(polarization, monkeypatch):
    """Two sweeps, with atoms that meet by modes, across a narrow gap, and side by side."""
    # The dense matrix has all that a single pole sends.
    monkeypatch.setattr(Accuracy, "cutoff", Accuracy.modes)
    y = np.cumsum(np.tile([190, 130, 260], 6)).tolist()
    rods = {
        "shape": {"kind": "circle", "radius": 50},
        "material": {"n": 2},
        "count": 2,
        "x": 420,
        "y": [y[1], y[9] + 40],
    }
    problem = problem_of(on_glass(ridge(count=18, y=y), rods, polarization=polarization))
    scene = LayeredSolver(problem.cases[0].wave, 1e-4, WORKERS).factorise(problem.layout).scene
    cloud = scene.cloud
    kernel = cloud.kernel(1, 0.0, np.ptp(cloud.y), 1e-7)
    coupling = np.zeros((cloud.size, cloud.size), complex)
    for first, second in zip(*np.triu_indices(len(cloud), 1), strict=True):
        rows = cloud.rows(first)
        columns = cloud.rows(second)
        coupling[rows, columns] = kernel.coupling(cloud.poles[:, rows], 1, cloud.poles[:, columns])
    scattering = linalg.block_diag(*(scene.mount(m).family.t_matrix(scene.terms[m]) for m in range(len(cloud))))
    readings = kernel.coupling(cloud.poles, 1, monopole(cloud.left + 5.4 + 20j))
    dense = linalg.solve(np.eye(cloud.size) - (coupling + coupling.T) @ scattering, readings)
    assert relative(RowFactors(scene).solve(readings), dense) < 1e-5


def test_pivoting_in_blocks_finds_the_rank():
    random = np.random.default_rng(0)
    left, right = (linalg.qr(random.normal(size=(size, 520)) + 0j, mode="economic")[0] for size in (520, 700))
    matrix = (left * np.geomspace(1, 1e-20, 520)) @ right.T
    q, r, columns = pivoted_qr(matrix, 1e-8)
    assert np.abs(q @ r - matrix[:, columns]).max() < 1e-14 and 170 < len(columns) < 215
    assert np.linalg.norm(matrix - q @ (q.conj().T @ matrix), axis=0).max() < 3e-8
