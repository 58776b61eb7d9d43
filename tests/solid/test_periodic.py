"""The solver for any periodic cell, against films, the other solvers, conservation laws and differences."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from random_cells import GOLD, amplitudes, examined, random_cell, solved

from metadesign.config.build import build_problem
from metadesign.config.loading import read_setup
from metadesign.design.objective import Objective
from metadesign.design.systems import Systems
from metadesign.geometry.etching import grown, true_ring
from metadesign.geometry.pieces import to_xy
from metadesign.geometry.shapes import ellipse, rounded_rectangle
from metadesign.runtime.threads import Workers
from metadesign.solvers.choice import PERIODIC, PILLARS, STEADY
from metadesign.solvers.interface import LightPart

OBLIQUE = {"wavelength": 900, "polarization": [1, 0.5], "angle": 25, "azimuth": 30}
NORMAL = {"wavelength": 900, "polarization": "x"}
GLASS = {"material": {"n": 1.45}}
SILICON = {"n": 3.4}


def problem_of(groups, light=NORMAL, period=(500, 450), substrate=GLASS, **more):
    scene = {"incident": light, "substrate": substrate, "period": period, "meta_atoms": groups}
    return build_problem(read_setup({"dimensions": 3} | scene | more))


def atom(kind, thickness=200, material=SILICON, at=None, **sizes):
    return {"shape": {"kind": kind} | sizes, "thickness": thickness, "material": material} | (at or {})


def solution_of(problem, method=PERIODIC, rung=0, is_moving=False):
    free = np.full(problem.layout.variables.shape, is_moving)
    workers = Workers(1)
    objective = Objective(problem, workers, free, rung, Systems(workers, method=method))
    return objective(problem.layout.variables, gradient=False).solutions[0]


def difference(first, second):
    return np.linalg.norm(amplitudes(first) - amplitudes(second))


@pytest.mark.parametrize("is_moving", [False, True], ids=["panels", "Fourier terms"])
@pytest.mark.parametrize("material", [{"n": 2.5, "k": 0.2}, GOLD])
def test_an_atom_that_fills_its_cell_is_a_film(material, is_moving):
    filled = solution_of(
        problem_of([atom("rounded_rectangle", 40, material, width=500, height=450)], OBLIQUE),
        rung=2,
        is_moving=is_moving,
    )
    film = solution_of(
        problem_of([], OBLIQUE, substrate=GLASS | {"films": [{"material": material, "thickness": 40}]}), PILLARS
    )
    assert difference(filled, film) < 1e-4
    assert float(filled.budget().absorbed.added) == pytest.approx(
        float(film.budget().absorbed.over(film.budget().whole)) * float(film.budget().whole), rel=3e-4
    )
    points = np.array([[30.0, -70, z] for z in (-400, -5, 10, 33, 45, 600)])
    assert filled.electric(points) == pytest.approx(film.electric(points), abs=1e-3)


@pytest.mark.parametrize("polarization, plane", [("y", "TM"), ("x", "TE")])
@pytest.mark.parametrize("material", [SILICON, GOLD])
def test_a_bar_that_joins_its_copies_is_a_ridge_in_two_dimensions(material, polarization, plane):
    bar = atom("rounded_rectangle", 120, material, width=330, height=300)
    cell = solution_of(problem_of([bar], {"wavelength": 900, "polarization": polarization}, (1000, 300)), rung=2)
    ridge = {"shape": {"kind": "ridge", "linewidth": 330, "thickness": 120}, "material": material}
    flat = {
        "incident": {"wavelength": 900, "polarization": plane},
        "substrate": GLASS,
        "period": 1000,
        "meta_atoms": [ridge],
    }
    problem = build_problem(read_setup(flat))
    wanted = Objective(problem, Workers(1))(problem.layout.variables, False).solutions[0].orders
    found = {(order.reflected, order.number[0]): order.efficiency for order in cell.orders}
    assert found == pytest.approx({(order.reflected, order.number): order.efficiency for order in wanted}, abs=3e-4)


@pytest.mark.parametrize(
    "light, period",
    [(OBLIQUE, (500, 450)), (NORMAL | {"from": "background"}, {"hexagonal": 800}), (NORMAL, (900, 450))],
    ids=["oblique", "hexagonal", "Wood anomaly"],
)
def test_it_agrees_with_the_solver_for_pillars(light, period):
    lossy = {"n": 2.6, "k": 0.03}
    substrate = GLASS | {"films": [{"material": {"n": 2.0, "k": 0.02}, "thickness": 80}]}
    groups = [atom("ellipse", 250, lossy, {"theta": 20, "x": 40}, width=300, height=220)]
    problem = problem_of(groups, light, period, substrate)
    ours = solution_of(problem, rung=1)
    theirs = solution_of(problem, PILLARS)
    assert difference(ours, theirs) < 1e-3
    assert ours.imbalance < 2e-4
    assert ours.jones[True] == pytest.approx(theirs.jones[True], abs=1e-3)
    assert float(ours.budget().in_atoms) == pytest.approx(float(theirs.budget().in_atoms), rel=3e-3)
    beyond = np.array([[100.0, 50, 900], [-200, 10, -700]])
    for part in LightPart:
        assert ours.traced_electric(beyond, part).value == pytest.approx(
            theirs.traced_electric(beyond, part).value, abs=2e-3
        )
    among = np.array([[60.0, 20, 200], [240, 200, 180], [0, 0, 40], [30, 0, 400]])
    assert ours.electric(among) == pytest.approx(theirs.electric(among), abs=1e-2)


def test_panels_agree_with_fourier_terms_on_two_layers_of_sharp_corners():
    buried = atom("cross", 150, at={"z": 0}, width=380, height=300, linewidth=120)
    above = atom("square", 100, {"n": 2.0}, {"x": 60, "y": -30}, width=200)
    problem = problem_of(
        [buried, above], OBLIQUE, substrate=GLASS | {"films": [{"material": {"n": 1.5}, "thickness": 150}]}
    )
    assert difference(solution_of(problem), solution_of(problem, is_moving=True)) < 1e-3


@pytest.mark.parametrize("is_moving", [False, True], ids=["panels", "Fourier terms"])
def test_mirrors_change_nothing(is_moving):
    halves = [atom("rounded_rectangle", at={"x": x, "y": 30}, width=100, height=260) for x in (20, 120)]
    light = {"wavelength": 700, "polarization": "left"}
    folded = solution_of(problem_of(halves, light), rung=1, is_moving=is_moving)
    whole = solution_of(problem_of(halves, light | {"angle": 1e-6, "azimuth": 45}), rung=1, is_moving=is_moving)
    assert [axis.plan.has_mirror for axis in (*folded.cell.terms.axes, *whole.cell.terms.axes)] == [True] * 2 + [
        False
    ] * 2
    efficiencies = [[order.efficiency for order in each.orders] for each in (folded, whole)]
    assert efficiencies[0] == pytest.approx(efficiencies[1], abs=2e-4)


def test_a_cone_is_the_limit_of_a_pile_of_discs():
    """Its walls meet at its top. A pile's error falls at least as fast as its discs grow thin."""
    material = {"n": 2.0}
    cone = solution_of(
        problem_of([atom("circle", 300, material, {"sidewall": np.degrees(np.arctan(1.5))}, radius=200)])
    )

    def pile(count):
        middles = (np.arange(count) + 0.5) / count
        discs = [
            atom("circle", 300 / count, material, {"z": 300 * share - 150 / count}, radius=200 * (1 - share))
            for share in middles.tolist()
        ]
        return amplitudes(solution_of(problem_of(discs), rung=1))

    coarse, fine = (np.linalg.norm(pile(count) - amplitudes(cone)) for count in (4, 10))
    assert fine < min(0.4 * coarse, 6e-3)


def test_a_shell_of_the_cores_material_is_a_larger_atom_with_round_edges():
    """Its volume lies between those of the two sharp atoms that it lies between, and so does its phase."""
    material = {"n": 1.6}
    coated = atom("circle", 200, material, {"coating": {"material": material, "thickness": 20}}, radius=120)
    scenes = [atom("circle", 200, material, radius=140), coated, atom("circle", 220, material, radius=140)]
    inner, middle, outer = (np.angle(solution_of(problem_of([group])).orders[0].copolar) for group in scenes)
    cap = np.pi * (120**2 * 20 + np.pi * 120 * 20**2 / 2 + 2 * 20**3 / 3)
    assert (middle - inner) / (outer - inner) == pytest.approx(cap / (np.pi * 140**2 * 20), abs=0.02)


def test_an_atom_in_another_is_painted_over_it():
    ring = solution_of(problem_of([atom("ring", radius=180, linewidth=80)]))
    drilled = solution_of(problem_of([atom("circle", material={"n": 1}, radius=100), atom("circle", radius=180)]))
    assert difference(ring, drilled) < 1e-4


SLICES = [{"material": {"n": 2.0}, "thickness": 40}, {"material": SILICON}, {"material": {"n": 1.7}, "thickness": 30}]
ETCHED = {"sidewall": 84, "theta": 15, "coating": {"material": {"n": 2.2}, "thickness": 15}}
FILM = GLASS | {"films": [{"material": {"n": 2.5}, "thickness": 200}]}
DESIGNS = {
    "a coated, sliced and sloped cross": (
        [
            atom(
                "cross",
                200,
                SLICES,
                ETCHED | {"free": ["linewidth", "thickness", "sidewall"]},
                width=300,
                height=260,
                linewidth=110,
            )
        ],
        {"light": OBLIQUE, "cost": {"maximize": "T(0, 0) + real(r(0, 0, p))"}},
    ),
    "a ring that hangs, under a pillar": (
        [
            atom(
                "ring", 120, {"n": 1}, {"z": 80, "free": ["radius", "thickness", "sidewall"]}, radius=190, linewidth=90
            ),
            atom("ellipse", 150, {"n": 3.4, "k": 0.1}, {"x": 20, "free": ["thickness"]}, width=120, height=90),
        ],
        {"period": {"hexagonal": 520}, "substrate": FILM, "cost": {"maximize": "absorbed + intensity(50, 0, 900)"}},
    ),
    "a mirror that the cost does not have": (
        [atom("ellipse", at={"x": x, "free": ["width", "thickness"]}, width=200, height=260) for x in (-200, 200)],
        {"period": (1000, 400), "cost": {"maximize": "T(1, 0)"}},
    ),
}


@pytest.mark.parametrize("name", DESIGNS)
def test_the_gradient_agrees_with_differences(name):
    groups, settings = DESIGNS[name]
    problem = replace(problem_of(groups, **settings), tolerance=4e-5)
    layout = problem.layout
    objective = Objective(
        problem, Workers(1), np.ones(layout.variables.shape, bool), -4, Systems(Workers(1), method=STEADY)
    )
    per_nm = objective(layout.variables).gradient / layout.motions
    random = np.random.default_rng(0)
    is_upright = np.isin(layout.columns, ["thickness", "sidewall"])
    for columns in (~is_upright, is_upright):
        direction = random.choice([-1, 1], per_nm.shape) * columns * (layout.variables != 0)
        direction[:, :5] = random.choice([-1, 1], (len(layout), 5)) * columns[:5]
        ahead, behind = (
            objective(layout.variables + step * direction / layout.motions, False).cost for step in (0.1, -0.1)
        )
        assert np.sum(per_nm * direction) == pytest.approx(
            (ahead - behind) / 0.2, abs=3e-3 * np.abs(per_nm * direction).sum()
        )


@pytest.mark.parametrize("seed", [4, 7, 16])
def test_random_cells_keep_their_promises(seed):
    """benchmarks/cells.py runs a hundred."""
    _, problem = random_cell(seed)
    findings = examined(problem, finer_by=2)
    assert not (findings.failure or findings.warnings)
    assert findings.true < max(findings.stated, 5e-5) <= problem.tolerance
    assert max(findings.energy, findings.reciprocity) < problem.tolerance


def test_the_result_does_not_depend_on_the_threads():
    problem = problem_of([atom("ellipse", at={"theta": 20}, width=300, height=220)], OBLIQUE)
    shared = Objective(problem, Workers(3), None, 1)(problem.layout.variables, False).solutions[0]
    assert np.array_equal(amplitudes(shared), amplitudes(solved(problem, 1)))


def test_a_polygon_of_a_curve_has_its_area():
    assert shapely.Polygon(to_xy(true_ring(ellipse(300, 200)))).area == pytest.approx(np.pi * 150 * 100, rel=1e-7)
    box = shapely.Polygon(to_xy(true_ring(rounded_rectangle(200, 160, 30))))
    assert box.area == pytest.approx(200 * 160 - (4 - np.pi) * 30**2, rel=3e-6)


@pytest.mark.parametrize(
    "distance, is_round, area",
    [
        (-10, False, 180 * 140 - (4 - np.pi) * 20**2),
        (-45, False, 110 * 70),
        (25, True, 250 * 210 - (4 - np.pi) * 55**2),
    ],
)
def test_walls_move_by_just_the_distance(distance, is_round, area):
    box = shapely.Polygon(to_xy(true_ring(rounded_rectangle(200, 160, 30))))
    assert grown(box, distance, is_round).area == pytest.approx(area, rel=2e-5)


def square(width, thickness, index, **at):
    return atom("square", thickness, {"n": index}, at, width=width)


SHELL = {"coating": {"material": {"n": 3.5}, "thickness": 30}}
HOLLOW = [square(260, 300, 3), square(160, 150, 1, z=150)]
ALIKE = {
    "a hollow pillar through two layers": (
        [square(360, 50, 1.5), square(360, 50, 1.5, z=50), *HOLLOW],
        [square(360, 100, 1.5), *HOLLOW],
    ),
    "a core that is written a period away": tuple(
        [square(300, 200, 2), square(100, 100, 1, z=50, x=x, **SHELL)] for x in (0, 400)
    ),
    "a floating shell at another atom's height": tuple(
        [square(100, 100, 1.5, z=100, **SHELL), square(40, thickness, 1.01, x=200, y=200)] for thickness in (100, 99.9)
    ),
    "a hole on the edge of a slab": tuple([square(400, 100, 3), square(100, 100, 1, x=x)] for x in (0, 200)),
    "an atom far from the origin": tuple([square(150.3, 300, 3, x=x)] for x in (0, 131000.3)),
    "walls that nearly coincide": tuple(
        [square(200, 100, 3), square(width, 100, 2, z=100)] for width in (200, 200.000002)
    ),
    "a thin gap, by panels and by Fourier terms": tuple(
        [atom("rounded_rectangle", 60, {"n": 3.5}, {"theta": theta}, width=399, height=300)] for theta in (0, 1e-3)
    ),
}


@pytest.mark.parametrize("name", ALIKE)
def test_two_descriptions_of_one_cell_agree(name):
    light = {"wavelength": 800, "polarization": "x"}
    problems = (problem_of(groups, light, (400, 400), solver={"tolerance": 1e-2}) for groups in ALIKE[name])
    first, second = (solution_of(problem, rung=1).orders[0].efficiency for problem in problems)
    assert first == pytest.approx(second, abs=6e-3)


def test_a_staircase_is_not_the_smooth_wall_through_it(tmp_path):
    """Its check must resolve the steps, and so agree with the polygon of the same pixels."""
    x = np.arange(56) - 27.5
    table = np.abs(x[:, None]) + np.abs(x) < 20
    np.savetxt(tmp_path / "pixels.csv", table, "%d", ",")
    pixels = problem_of([atom("freeform", 150, pixels=[56, 56], file=str(tmp_path / "pixels.csv"))], period=(448, 448))
    vertices = shapely.get_coordinates(pixels.layout.patterns[0].area)[:-1].tolist()
    polygon = problem_of([atom("polygon", 150, vertices=vertices)], period=(448, 448))
    resolved = solution_of(polygon, rung=2)
    assert difference(solution_of(pixels, rung=1), resolved) < 1e-3  # the lowest rung that a check reports
    assert difference(solution_of(pixels, is_moving=True), resolved) > 3e-3
