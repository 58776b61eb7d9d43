"""Finite arrays of pillars, against laws that hold for any right solver, and against a dense solve."""

import numpy as np
import pytest
from random_pillars import ELLIPSE, GLASS, group, objective, random_scene, scene, solved
from scenes import relative
from scipy import linalg

from metadesign.runtime.threads import Workers
from metadesign.solvers.pillars.array.system import ArraySystem
from metadesign.solvers.pillars.bessel import outgoing
from metadesign.solvers.pillars.families import Scatterers
from metadesign.solvers.pillars.graf import couplings, sending

GUIDE = GLASS | {"films": [{"material": {"n": 2.2}, "thickness": 180}]}


def array(size=(7, 6), kind="square", **keys):
    return group(
        {"kind": "circle", "radius": 62}, thickness=150, grid={"pitch": 260, "size": list(size), "kind": kind}, **keys
    )


@pytest.mark.parametrize(
    "sections",
    [
        {"substrate": None},
        {"light": {"angle": 50, "azimuth": 10, "polarization": "left"}},
        {"substrate": GUIDE, "light": {"from": "background", "angle": 20}},
        {"light": {"kind": "gaussian", "waist": 700, "angle": 15, "azimuth": 60, "center": [100, 0, 300]}},
    ],
    ids=["floating", "past the critical angle", "on a guide", "a beam"],
)
def test_the_optical_theorem_holds(sections):
    field = solved(scene(array((3, 2)), **sections))
    assert field.imbalance < 1e-3
    assert (float(field.budget().guided) > 0) == (sections.get("substrate") == GUIDE)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_random_arrays_conserve_energy(seed):
    assert solved(random_scene(seed, 1e-2, is_cell=False)).imbalance < 1e-2


def test_two_waves_are_reciprocal():
    atoms = array((3, 2), x=[0, 20, -10, 5, 0, 30]), group(ELLIPSE, thickness=150, theta=25, y=520)
    first, second = (
        solved(scene(*atoms, light=light))
        for light in ({"angle": 20}, {"angle": 130, "azimuth": 70, "polarization": "left"})
    )
    forth, back = (
        one.incident.excite(other.ensemble) @ other.solved.moments for one, other in ((first, second), (second, first))
    )
    assert forth == pytest.approx(back, rel=1e-3)


def test_a_wide_beam_is_a_plane_wave_near_its_axis():
    light, points = (
        {"angle": 20, "azimuth": 30, "polarization": "left"},
        np.array([[0, 0, 500], [60, 20, 100], [0, 90, -400]]),
    )
    plane, beam = (solved(scene(group(), light=light | keys)) for keys in ({}, {"kind": "gaussian", "waist": 30000}))
    assert relative(beam.electric(points), plane.electric(points)) < 2e-3


@pytest.mark.parametrize(("kind", "shake"), [("square", 0), ("hexagonal", 0), ("square", 25)])
def test_the_fast_path_is_a_dense_solve(kind, shake):
    x, y = np.random.default_rng(0).uniform(-shake, shake, (2, 42)).tolist()
    x = [each + 10 * (kind == "hexagonal") for each in x]  # off its half turn, it has pairs enough for the FFT
    field = solved(scene(array(kind=kind, x=x, y=y), light={"angle": 10, "azimuth": 20}, tolerance=5e-3))
    ensemble, blocks = field.ensemble, []
    for target in ensemble.families:
        row = []
        for source in ensemble.families:
            offsets = np.subtract.outer(target.centers, source.centers)
            kernels = outgoing(ensemble.beta, np.where(offsets == 0, 1, offsets).ravel(), 2 * ensemble.highest)
            pairs = couplings(
                kernels * (offsets != 0).reshape(-1, 1, 1),
                ensemble.from_modes(target.basis),
                sending(ensemble.from_modes(source.basis)),
            )
            scattered = (
                pairs.reshape(*offsets.shape, *pairs.shape[1:])
                @ Scatterers(source, np.arange(len(source.atoms))).matrices()
            )
            row.append(scattered.swapaxes(1, 2).reshape(len(target.atoms) * target.basis.size, -1))
        blocks.append(row)
    dense = linalg.solve(np.eye(ensemble.size) - np.block(blocks), field.incident.excite(ensemble))
    assert relative(field.solved.arriving, dense) < 2e-3


@pytest.mark.parametrize("size", [(4, 4), (5, 3)], ids=["beside the mirrors", "on them"])
@pytest.mark.parametrize(
    "light", [{"polarization": "x"}, {"polarization": "left", "angle": 15, "azimuth": 30}], ids=["one class", "four"]
)
def test_a_symmetric_solve_is_the_full_one(size, light):
    field = solved(scene(array(size), light=light))
    full = ArraySystem(field.ensemble, Workers(1), use_mirrors=False).solve(field.incident.excite(field.ensemble))[1]
    assert relative(field.solved.moments, full) < 5e-4


def test_turned_fins_may_be_mirror_images():
    fins = group(
        ELLIPSE, thickness=150, count=4, x=[-140, 140, -140, 140], y=[-140, -140, 140, 140], theta=[20, -20, 160, 20]
    )
    system = (field := solved(scene(fins))).ensemble, Workers(1)
    assert len(ArraySystem(*system)._mirrors.classes) == 4
    assert (
        relative(
            field.solved.moments,
            ArraySystem(*system, use_mirrors=False).solve(field.incident.excite(field.ensemble))[1],
        )
        < 5e-4
    )


def test_a_table_of_radii_is_each_pillars_own_solve():
    radii = np.linspace(63, 72, 12).tolist()
    atoms = [group({"kind": "circle", "radius": radii}, grid={"pitch": 260, "size": [4, 3]})]
    tabulated, point = solved(scene(*atoms)), np.array([[100, 50, 900]])
    assert min(len(family.samples.solved) - len(family.atoms) for family in tabulated.ensemble.families) < 0
    # Materials that differ by a trace give each pillar a family of its own.
    apart = [
        group(
            {"kind": "circle", "radius": radius}, x=place.real, y=place.imag, material={"n": 2.43 + 1e-9 * (number % 4)}
        )
        for number, (radius, place) in enumerate(zip(radii, tabulated.layout.centers.tolist(), strict=True))
    ]
    assert relative(tabulated.electric(point), solved(scene(*apart)).electric(point)) < 2e-4


def test_the_result_does_not_depend_on_the_threads():
    content = scene(array(), target={"points": [[0, 0, 1500]]}, cost={"kind": "point_intensity"}, tolerance=1e-2)
    problem = objective(content).problem
    first, second = (
        type(objective(content))(problem, Workers(threads))(problem.layout.variables) for threads in (1, 3)
    )
    assert first.cost == second.cost and np.array_equal(first.gradient, second.gradient)
