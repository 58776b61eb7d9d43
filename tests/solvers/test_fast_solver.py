"""The uniform solver's trees, chains and fast sums, against a dense solve and direct sums."""

from types import SimpleNamespace

import numpy as np
import pytest
from dense import DenseSolver
from scenes import BAR, CROSS, OVAL, POLARIZATIONS, WORKERS, chain, relative, ring, solved, wave
from scipy import special

from metadesign.errors import ComputationError
from metadesign.geometry import shapes
from metadesign.geometry.layout import Layout
from metadesign.physics import bessel
from metadesign.physics.sources import PlaneWave
from metadesign.runtime.threads import Workers, serial_blas
from metadesign.solvers.uniform import solver as uniform
from metadesign.solvers.uniform.body.harmonics import harmonics_of, regular_waves
from metadesign.solvers.uniform.fields.summation import Summation
from metadesign.solvers.uniform.solver import UniformSolver
from metadesign.solvers.uniform.tree import chain as chains
from metadesign.solvers.uniform.tree import links, nodes, tree

ANGLES = np.random.default_rng(0).uniform(0, 3, 300)


def grid(side):
    rows, columns = np.divmod(np.arange(side**2), side)
    ones = np.ones(side**2)
    return Layout(
        (OVAL,), np.zeros(side**2, int), np.column_stack([ANGLES[: side**2], ones, ones, 600.0 * rows, 600.0 * columns])
    )


def resized(layout):
    parameters = layout.parameters.copy()
    parameters[:, 1:3] *= 0.6 + 0.13 * ANGLES[: 2 * len(layout)].reshape(-1, 2)
    return layout.moved(parameters)


SCENES = {
    "pair": chain(2, theta=ANGLES[:2]),
    "resized strip": resized(chain(7, theta=ANGLES[:7], x=60 * ANGLES[7:14])),
    "strip along x": chain(5, OVAL, pitch=0, theta=ANGLES[:5], x=600 * np.arange(5)),
    "resized grid": resized(grid(3)),
    "strip": chain(7, theta=ANGLES[:7]),
    "close bars": chain(4, pitch=240, x=[0, 90, -60, 0]),
    "grid": grid(4),
    "in a notch": Layout(
        (CROSS, shapes.ellipse(90, 90), BAR),
        np.arange(3),
        np.array([[0, 1, 1, 0, 0], [0, 1, 1, 160, 160], [1, 1, 1, -900, 0.0]]),
    ),
    "far apart": chain(3, pitch=3e5, x=[0, 2e5, 0]),
    "tiny": chain(9, shapes.ellipse(12, 4), pitch=7),
}


@pytest.mark.parametrize("polarization", POLARIZATIONS)
@pytest.mark.parametrize("name", SCENES)
def test_fast_agrees_with_dense(name, polarization):
    layout = SCENES[name]
    light = wave(polarization, groups=len(layout.shapes))
    points = ring(4000)
    fast, dense = (
        solved(layout, light, 1e-5, solver=solver).jets(points, scattered=True)[0]
        for solver in (UniformSolver, DenseSolver)
    )
    assert relative(fast, dense) < 1e-5


@pytest.mark.parametrize("name", ["resized strip", "close bars", "in a notch", "tiny"])
def test_a_plane_wave_acts_alike_through_harmonics_and_at_the_nodes(name):
    layout = SCENES[name]
    source = PlaneWave(0.7)
    system = UniformSolver(wave(groups=len(layout.shapes)), 1e-6, WORKERS).factorise(layout)
    with serial_blas():
        ours, theirs = (system.solve(own).on_outlines()[2] for own in (source, SimpleNamespace(jets=source.jets)))
    assert relative(ours, theirs) < 1e-7


def counted(monkeypatch, module, name):
    calls = []
    function = getattr(module, name)
    monkeypatch.setattr(module, name, lambda *arguments: calls.append(1) or function(*arguments))
    return calls


@pytest.fixture
def trees_only(monkeypatch):
    monkeypatch.setattr(uniform, "suits_chain", lambda *_: False)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-7])
def test_errors_do_not_pile_up_along_a_chain(tolerance, monkeypatch):
    layout = chain(600, OVAL, pitch=800, theta=np.tile(ANGLES, 2))
    points = 900 + 1j * np.linspace(-3e5, 3e5, 200)
    chained = UniformSolver(wave(), tolerance, WORKERS).factorise(layout)
    assert isinstance(chained.exchange.__self__, links.ChainFactorisation)
    monkeypatch.setattr(uniform, "suits_chain", lambda *_: False)
    exact = UniformSolver(wave(), tolerance / 30, WORKERS).factorise(layout)
    for source in (PlaneWave(0.0), PlaneWave(1.55)):  # a grazing wave passes every link
        with serial_blas():
            ours, theirs = (own.solve(source).jets(points, scattered=True)[0] for own in (chained, exact))
        assert relative(ours, theirs) < tolerance


def test_a_chain_redoes_only_what_follows_a_change(monkeypatch):
    layout = chain(128, theta=ANGLES[:128])
    solver = UniformSolver(wave(), 1e-4, WORKERS)
    solver.factorise(layout)
    selections = counted(monkeypatch, chains, "select")
    parts = counted(monkeypatch, links, "_carry")
    parameters = layout.parameters.copy()
    parameters[50, 0] += 0.3
    solver.factorise(layout.moved(parameters))
    assert (len(selections), len(parts)) == (0, 1)
    parameters[50, 4] += 2
    solver.factorise(layout.moved(parameters))
    assert len(selections) == 64 - 49


def test_a_tree_redoes_only_what_it_changed(monkeypatch, trees_only):
    layout = chain(64, theta=ANGLES[:64])
    solver = UniformSolver(wave(), 1e-4, WORKERS)
    solver.factorise(layout)
    compressions = counted(monkeypatch, tree, "compress")
    merges = counted(monkeypatch, nodes, "merge")
    parameters = layout.parameters.copy()
    parameters[20, 0] += 0.3
    solver.factorise(layout.moved(parameters))
    assert (len(compressions), len(merges)) == (0, 4)  # its subtree, and the three branches above
    parameters[20, 4] += 2
    solver.factorise(layout.moved(parameters))
    assert 0 < len(compressions) < 35


@pytest.mark.parametrize("layout", [chain(40, theta=ANGLES[:40]), resized(chain(40)), grid(4)])
def test_results_depend_on_neither_history_nor_threads(layout):
    used = UniformSolver(wave(), 1e-5, Workers(3))
    used.factorise(chain(40, theta=ANGLES[:40], x=np.arange(40) == 7))
    with serial_blas():
        again = used.factorise(layout).solve(PlaneWave(0.3))
        fresh = solved(layout, wave(), 1e-5)
        assert np.array_equal(again.moments, fresh.moments)


def test_ranks_grow_only_slowly_along_a_strip(trees_only):
    def largest_rank(count):
        skeletons = UniformSolver(wave(), 1e-4, WORKERS).factorise(chain(count)).exchange.__self__.tree.skeletons
        return max(skeleton.rank for skeleton in skeletons.values())

    assert largest_rank(512) < 1.5 * largest_rank(32)


def test_overlapping_atoms_are_never_solved():
    with pytest.raises(ComputationError, match="atoms 0 and 1 overlap"):
        solved(chain(2, pitch=150), wave())


@pytest.mark.parametrize("width", [24.0, 96.0])
def test_the_fast_multipole_sums_agree_with_direct_ones(width):
    field = solved(chain(300, theta=ANGLES), wave(), 1e-6)
    random = np.random.default_rng(1)
    points = random.uniform(-30, 900, 1500) + 1j * random.uniform(-1200, 1200, 1500)
    fast = Summation(field.scene, points, width)
    direct = Summation(field.scene, points, np.inf)
    assert relative(fast.jets(field.moments), direct.jets(field.moments)) < 1e-6
    weights = random.normal(size=(1500, 3)) + 0j
    assert np.sum(fast.local_coefficients(weights) * field.moments) == pytest.approx(
        np.sum(weights * direct.jets(field.moments)), rel=1e-6
    )


def test_bessel_functions_agree_with_scipy():
    for x in np.geomspace(1e-3, 1e5, 60):
        assert np.allclose(
            bessel.hankel_orders(bessel.hankel_table(), x, 12), special.hankel2(np.arange(13), x), rtol=1e-10, atol=0
        )
    points = ring(1) * np.geomspace(1e-3, 40, 24)
    n = np.arange(-30, 31)
    expected = special.jv(n, np.abs(points)[:, None]) * np.exp(1j * n * np.angle(points)[:, None])
    harmonics = harmonics_of(30, half_turn=True, mirror=True)
    standing = harmonics.traces(points[None], points[None], np.ones((1, 1), complex))[0, :, 0]
    assert np.allclose((regular_waves(harmonics, 30) @ standing).T, expected, rtol=1e-9, atol=1e-200)
