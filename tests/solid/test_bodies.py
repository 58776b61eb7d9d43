"""Finite arrays of etched atoms, against stored answers, the solver for cells, and laws that any right solver keeps."""

import json

import numpy as np
import pytest
from lattice_closure import closed_cell
from random_bodies import ROUND, central_slopes, examined, random_array
from random_cells import amplitudes
from random_pillars import CIRCLE, ELLIPSE, group, objective, scene, solved
from scenes import DATA, relative

import metadesign
from metadesign.errors import InputError
from metadesign.runtime.threads import Workers
from metadesign.solvers.choice import PERIODIC
from metadesign.solvers.interface import LightPart
from metadesign.solvers.pillars.array.mirrors import MirrorSymmetry
from metadesign.solvers.pillars.array.system import ArraySystem
from metadesign.solvers.pillars.body.kinds import Bodies
from metadesign.solvers.pillars.grading import Slab
from metadesign.store.loading import load_setup

OBLIQUE = {"angle": 20, "azimuth": 30}
FOCUS = {"target": {"kind": "foci", "points": [[300, 200, 1300]]}, "cost": {"kind": "point_intensity"}}
FAR = np.array([[0, 0, 1400], [500, 200, 1150], [200, 100, -900.0]])
NEAR = np.array([[0, 0, 100], [30, 40, 120], [120, 20, 50], [200, 100, 300], [10, 10, -60.0]])
COAT = {"material": {"n": 1.7}, "thickness": 15}
CHAMFERED = [[-90, -60], [90, -60], [90, 55], [85, 60], [-90, 60]]
SHARP_FIN = {"kind": "rounded_rectangle", "width": 170, "height": 70}


def scattered(field):
    return field.traced_electric(FAR, LightPart.SCATTERED).value


def in_two_slices(atoms):
    """The same atoms, described so that they are solved by finite elements."""
    material = atoms["material"]
    return atoms | {"material": [{"material": material, "thickness": 60}, {"material": material}]}


@pytest.mark.parametrize("name", ["etched-pillar", "etched-two-heights"])
def test_reference(name):
    truth = json.loads((DATA / "solid" / f"{name}.json").read_text())
    run = metadesign.solve(metadesign.load_config(DATA / "solid" / f"{name}.yaml"))
    assert relative(run["fields/probes/E"][0], np.array(truth["E_real"]) + 1j * np.array(truth["E_imag"])) < 1e-4
    assert run.summary["warnings"] == []


@pytest.mark.parametrize(("shape", "tolerance"), [(CIRCLE, 1e-3), (ELLIPSE, 1e-2)], ids=["circle", "ellipse"])
def test_finite_elements_agree_with_the_walls_modes(shape, tolerance):
    atoms = group(shape, thickness=150, material={"n": 2.43, "k": 0.1}, theta=20, count=2, pitch=260)
    by_wall, by_mesh = (
        (evaluate := objective(scene(each, light=OBLIQUE, tolerance=own, **FOCUS)))(evaluate.problem.layout.variables)
        for each, own in ((atoms, tolerance / 10), (in_two_slices(atoms), tolerance))
    )
    truth, field = by_wall.solutions[0], by_mesh.solutions[0]
    assert relative(scattered(field), scattered(truth)) < tolerance
    assert relative(field.electric(NEAR), truth.electric(NEAR)) < 5 * tolerance
    assert float(field.budget().in_atoms) == pytest.approx(float(truth.budget().in_atoms), rel=tolerance)
    per_nm = field.layout.motions
    assert relative(by_mesh.gradient / per_nm, by_wall.gradient / per_nm) < 2 * tolerance


@pytest.mark.parametrize(
    ("atom", "pitch", "tolerance"),
    [
        (group(thickness=300, sidewall=85, coating=COAT), 260, 1e-3),
        (group({"kind": "cross", "width": 260, "height": 220, "linewidth": 90}, thickness=150), 300, 1e-2),
        (group({"kind": "square", "width": 240}, thickness=150), 300, 1e-2),
    ],
    ids=["sloped pillar", "sharp cross", "squares whose circles overlap"],
)
def test_an_array_closed_by_lattice_sums_is_the_cell(atom, pitch, tolerance):
    cell = scene(
        atom, period=[pitch, pitch], light={"wavelength": 633, "angle": 10, "azimuth": 30}, tolerance=tolerance
    )
    truth = solved(cell | {"solver": {"tolerance": tolerance / 10}}, PERIODIC)
    assert relative(amplitudes(closed_cell(cell)), amplitudes(truth)) < tolerance


def test_a_scenes_coat_on_an_array_is_that_of_its_cell():
    cell = scene(group(thickness=150, sidewall=85), period=[330, 330], coating=COAT, light=OBLIQUE)
    assert relative(amplitudes(closed_cell(cell)), amplitudes(solved(cell, PERIODIC))) < 2e-3


def test_a_cell_of_gold_cones_keeps_the_tolerance():
    cones = group(thickness=60, sidewall=70, material={"n": 0.2, "k": 3.4})
    coarse, fine = (solved(scene(cones, period=[330, 330], light=OBLIQUE, tolerance=each)) for each in (1e-3, 1e-4))
    assert relative(amplitudes(coarse), amplitudes(fine)) < 1e-3
    assert coarse.imbalance < 1e-3


def test_two_layers_couple_across_a_spacer_as_one_body_does(monkeypatch):
    content = scene(
        group(z=0, thickness=120), group({"kind": "circle", "radius": 60}, z=200, thickness=100), light=OBLIQUE
    )
    apart = solved(content)
    monkeypatch.setattr("metadesign.solvers.pillars.body.kinds._THIN_SPACER", 2.0)
    joined = solved(content)
    assert (apart.ensemble.count, joined.ensemble.count) == (2, 1)
    assert relative(scattered(apart), scattered(joined)) < 1e-3
    assert relative(apart.electric(NEAR + 30), joined.electric(NEAR + 30)) < 1e-2


def test_a_doublet_on_two_grids_conserves_energy():
    """It has atoms enough for the far coupling, and every distance between its two layers."""
    lower = group(thickness=120, z=-400, grid={"pitch": 260, "size": [5, 5]})
    upper = group(thickness=150, grid={"pitch": 280, "size": [5, 4]}, x=20)
    assert solved(scene(lower, upper, light=OBLIQUE, tolerance=1e-2)).imbalance < 3e-3


@pytest.mark.parametrize("seed", [6, 7])
def test_seeded_round_atoms_keep_the_laws(seed):
    found = examined(random_array(seed, 1e-3, ROUND))  # coarser solves change in steps, which differences magnify
    assert max(found.energy, found.reciprocity) < 1e-3
    assert max(found.gradients.values()) < 0.03


def test_close_sharp_fins_keep_the_laws_and_have_their_gradients():
    fins = group(SHARP_FIN, thickness=80, sidewall=85, count=2, pitch=130, theta=[0, 8], free=["width", "thickness"])
    evaluate = objective(scene(fins, light=OBLIQUE, tolerance=1e-2, **FOCUS))
    layout = evaluate.problem.layout
    evaluation = evaluate(layout.variables)
    field = evaluation.solutions[0]
    assert field.ensemble.close.size and field.imbalance < 3e-3
    moves = np.zeros((4, *layout.variables.shape))
    moves[0, 1, layout.columns.index("theta")] = 0.002
    moves[1, 0, layout.columns.index("y")] = 0.2
    moves[2, :, layout.columns.index("width")] = 0.2
    moves[3, :, layout.columns.index("thickness")] = 0.2
    slopes, differences = central_slopes(evaluate, evaluation.gradient, moves)
    assert slopes == pytest.approx(differences, abs=0.03 * np.abs(differences).max())


def test_a_round_stack_has_the_gradient_that_takes_it_off_its_axis():
    """The differences are those of a mesh with one mirror, and the slope is that of harmonics that neighbour."""
    stack = group(thickness=80), group({"kind": "circle", "radius": 40}, z=80, thickness=60)
    evaluate = objective(scene(*stack, light=OBLIQUE, tolerance=1e-2, **FOCUS))
    variables = evaluate.problem.layout.variables
    move = np.zeros(variables.shape)
    move[1, 3] = 4.0
    (slope,), (difference,) = central_slopes(evaluate, evaluate(variables).gradient, [move])
    assert slope == pytest.approx(difference, rel=0.05)


def test_a_table_of_etched_pillars_is_their_own_solves(monkeypatch):
    radii = {"kind": "circle", "radius": np.linspace(70, 78, 12).tolist()}
    content = scene(group(radii, sidewall=93, count=12, pitch=260), tolerance=3e-3)
    tabulated = solved(content)
    monkeypatch.setattr("metadesign.solvers.pillars.cylinders.FEW", 20)
    assert sum(len(family.samples.solved) for family in tabulated.ensemble.families) < 12
    assert relative(scattered(tabulated), scattered(solved(content))) < 1e-3


def test_close_squares_are_solved_on_a_quarter_as_on_the_whole():
    squares = group({"kind": "square", "width": 120}, thickness=60, grid={"pitch": 170, "size": [3, 2]})
    symmetric, shifted = (solved(scene(squares | {"x": x, "y": x}, tolerance=1e-2)) for x in (0, 1e-3))
    assert relative(scattered(symmetric), scattered(shifted)) < 3e-3


def test_a_mirror_that_one_body_has_by_chance_is_not_its_kinds():
    tops = {"kind": "rounded_rectangle", "width": [70, 150], "height": 70}
    pair = {"count": 2, "y": [-200, 200]}
    problem = objective(scene(group(thickness=30, **pair), group(tops, thickness=80, z=30, theta=45, **pair))).problem
    (bodies,) = Bodies(problem.layout, problem.cases[0].wave).sets
    assert bodies.kind.body(bodies.sizes[0]).mirrors == (1, -1)
    assert bodies.kind.mirrors(bodies.sizes) == ()


def test_close_atoms_off_their_grid_are_coupled_once():
    """Their diagonal neighbours have ports, and lie just beyond where the far coupling would begin."""
    fins = {"kind": "rounded_rectangle", "width": 200, "height": 100}
    shifts = np.eye(49)[17].tolist()
    content = scene(group(fins, thickness=60, grid={"pitch": 220, "size": [7, 7]}, x=shifts), tolerance=1e-2)
    assert solved(content).imbalance < 3e-3


def test_a_thickness_has_its_slope_where_a_slice_ends_in_a_face():
    slices = [{"material": {"n": 2.4}}, {"material": {"n": 3}, "thickness": 30}]
    evaluate = objective(scene(group(z=-100, thickness=130, material=slices, free=["thickness"]), **FOCUS))
    start = evaluate.problem.layout.variables
    move = 0.3 * np.equal(evaluate.problem.layout.columns, "thickness")
    here = evaluate(start)
    assert np.sum(here.gradient * move) == pytest.approx(evaluate(start + move, False).cost - here.cost, rel=0.05)


def test_a_thin_spacer_stays_among_atoms_of_many_heights():
    others = [group(thickness=105 + 7 * number, y=500 + 300 * number) for number in range(10)]
    content = scene(group(z=0, thickness=100), group(z=115, thickness=90, x=30), *others)
    problem = objective(content).problem
    wave = problem.cases[0].wave
    breaks = np.array(Slab.of(problem.layout, wave, 0.1, 8.0).breaks) / wave.k
    assert np.abs(np.subtract.outer(breaks, [100, 115])).min(axis=0).max() < 1e-6


def test_layers_on_two_grids_stay_apart_though_two_atoms_share_an_axis():
    lower = group({"kind": "circle", "radius": 120}, thickness=100, grid={"pitch": 300, "size": [3, 3]})
    upper = group(z=140, thickness=100, grid={"pitch": 200, "size": [5, 5]})
    problem = objective(scene(lower, upper)).problem
    assert len(Bodies(problem.layout, problem.cases[0].wave).firsts) == 34


def test_turned_fins_are_solved_on_the_half_that_a_half_turn_leaves():
    fins = group(ELLIPSE, thickness=100, grid={"pitch": 260, "size": [3, 3]}, theta=[10, 50, 20, 70, 5, 70, 20, 50, 10])
    field = solved(scene(fins, light=OBLIQUE))
    half, whole = (ArraySystem(field.ensemble, Workers(1), use_mirrors) for use_mirrors in (True, False))
    incident = field.incident.excite(field.ensemble)
    assert len(MirrorSymmetry(field.ensemble).kept) == 5
    assert relative(half.solve(incident)[1], whole.solve(incident)[1]) < 1e-3


@pytest.mark.parametrize(
    ("groups", "cause"),
    [
        ([group(count=2, pitch=150)], "overlap in part"),
        ([group(count=2, pitch=180, coating=COAT)], "with their coatings"),
        ([group(count=2, pitch=180, sidewall=95)], "seen from above"),
        ([group(sidewall=60)], "the walls meet"),
        ([group({"kind": "polygon", "vertices": CHAMFERED}, sidewall=86)], "on the way up"),
        ([group(SHARP_FIN, coating=COAT), group(SHARP_FIN, z=250, theta=90)], "run into each other"),
    ],
)
def test_what_an_array_cannot_take_is_refused_with_the_cause(groups, cause):
    with pytest.raises(InputError, match=cause):
        load_setup(scene(*groups))
