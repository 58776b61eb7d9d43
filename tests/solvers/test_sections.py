"""Atoms of several regions: slices, shells, coats, nesting, shared walls and profiles."""

import numpy as np
import pytest
from scenes import POLARIZATIONS, WORKERS, on_glass, problem_of, relative, ridge, run_of
from scipy import special

from metadesign.design.gradcheck import check_gradient
from metadesign.design.objective import Objective

each_polarization = pytest.mark.parametrize("polarization", POLARIZATIONS)
each_host = pytest.mark.parametrize("period", [None, 520], ids=["alone", "in a period"])
POINTS = np.array([700 + 40j, -260 - 130j, 150 + 20j, 40 + 200j, 310 - 15j])
GOLD = {"n": 0.25, "k": 3.0}


def solved(*groups, tolerance=1e-7, **sections):
    """Tightly, since some of the points are within 10 nm of an outline and no check refines the mesh for them."""
    problem = problem_of(on_glass(*groups, angle=20, solver={"tolerance": tolerance}, **sections))
    return Objective(problem, WORKERS)(problem.layout.variables, False).cases[0].forward


def field(*groups, **sections):
    return solved(*groups, **sections).electric(POINTS)


def film(n, thickness=None):
    return {"material": n if isinstance(n, dict) else {"n": n}} | ({"thickness": thickness} if thickness else {})


def profile(points, n=2.4, **more):
    return {
        "shape": {"kind": "profile", "points": points, "smooth": more.pop("smooth", False)},
        "material": {"n": n},
    } | more


def sinusoid(thickness=180, **more):
    return {"shape": {"kind": "sinusoid", "thickness": thickness}, "material": {"n": 2.4}} | more


def sinusoid_heights(y):
    """Those of the default `sinusoid`, in a period of 520 nm."""
    return 90 * (1 + np.cos(2 * np.pi * y / 520))


@each_polarization
@each_host
def test_a_ridge_cut_into_slices_of_one_material_is_the_whole_one(polarization, period):
    """Their indices differ in the last digits, so that the slices are not merged."""
    slices = [film(2.4 + 1e-9, 60), film(2.4), film(2.4 - 1e-9, 3)]
    whole, cut = (
        solved(ridge(sidewall=84, **more), polarization=polarization, period=period)
        for more in ({}, {"material": slices})
    )
    assert len(cut.outlines(0)) == 3
    assert relative(cut.electric(POINTS), whole.electric(POINTS)) < 2e-5


@each_polarization
@each_host
@pytest.mark.parametrize("where", ["group", "scene"])
def test_a_coat_of_the_backgrounds_material_changes_nothing(polarization, period, where):
    coat = film(1 + 1e-9, 25)
    sections = {"polarization": polarization, "period": period}
    coated = solved(ridge(coating=coat), **sections) if where == "group" else solved(ridge(), coating=coat, **sections)
    assert len(coated.outlines(0)) > 1
    assert relative(coated.electric(POINTS), field(ridge(), **sections)) < 2e-5


@each_polarization
@pytest.mark.parametrize("material", [{"n": 2.4}, GOLD], ids=["clear", "gold"])
@pytest.mark.parametrize("widths", [[520], [200, 320]], ids=["one", "two"])
def test_ridges_that_fill_their_period_are_a_film(polarization, material, widths):
    ridges = [ridge(width, 60, material=material, y=y) for width, y in zip(widths, (0, 260), strict=False)]
    layered = {"material": {"n": 1.5}, "films": [film(material, 60)]}
    full = solved(*ridges, polarization=polarization, period=520)
    bare = solved(polarization=polarization, period=520, substrate=layered)
    assert relative(full.electric(POINTS), bare.electric(POINTS)) < 2e-5


def cylinders(radii, indices, polarization, k, points):
    """u outside concentric cylinders, for a unit wave along x."""
    total = np.exp(-1j * k * points.real)
    indices = [*indices, 1]
    for order in range(-25, 26):
        echo = 0
        for radius, inner, outer in zip(radii, indices, indices[1:], strict=False):
            z = k * inner * radius
            beyond = k * outer * radius
            admittance = (special.jvp(order, z) + echo * special.h2vp(order, z)) / (
                special.jv(order, z) + echo * special.hankel2(order, z)
            )
            admittance *= (outer / inner) if polarization == "TE" else (inner / outer)
            echo = (admittance * special.jv(order, beyond) - special.jvp(order, beyond)) / (
                special.h2vp(order, beyond) - admittance * special.hankel2(order, beyond)
            )
        outgoing = special.hankel2(order, k * np.abs(points)) * np.exp(1j * order * np.angle(points))
        total += (-1j) ** order * echo * outgoing
    return total


@each_polarization
@pytest.mark.parametrize("as_atoms", [False, True], ids=["shells", "nested"])
def test_a_coated_cylinder_against_its_series(polarization, as_atoms):
    circles = [
        {"shape": {"kind": "circle", "radius": radius}, "material": material}
        for radius, material in ((60, {"n": 3}), (75, GOLD), (78, {"n": 1.7}))
    ]
    groups = circles if as_atoms else [circles[0] | {"coating": [film(GOLD, 15), film(1.7, 3)]}]
    problem = problem_of(on_glass(*groups, polarization=polarization, substrate=None, solver={"tolerance": 1e-6}))
    ours = Objective(problem, WORKERS)(problem.layout.variables, False).cases[0].forward.jets(POINTS)[0][:, 0]
    assert relative(ours, cylinders([60, 75, 78], [3, 0.25 - 3j, 1.7], polarization, 2 * np.pi / 600, POINTS)) < 2e-6


@each_polarization
def test_a_ridge_through_a_face_is_two_ridges_that_meet_there(polarization):
    sections = {"polarization": polarization, "substrate": {"material": {"n": 1.5}, "films": [film(1.9, 80)]}}
    halves = ridge(thickness=80, x=0), ridge(thickness=220, x=80)
    assert relative(field(ridge(x=0), **sections), field(*halves, **sections)) < 2e-5


@each_polarization
def test_a_coat_is_a_film_with_a_wider_ridge_on_it(polarization):
    """Of the ridge's own material, so that the same scene can be made of plain atoms."""
    layered = {"material": {"n": 1.5}, "films": [film(2.4, 30)]}
    coated = field(ridge(), coating=film(2.4, 30), polarization=polarization, period=520)
    assert relative(coated, field(ridge(180), substrate=layered, polarization=polarization, period=520)) < 2e-5


@each_polarization
def test_coats_that_merge_fill_the_gaps(polarization):
    layered = {"material": {"n": 1.5}, "films": [film(2.4, 150)]}
    coated = field(ridge(450, 100), coating=film(2.4, 50), polarization=polarization, period=520)
    assert relative(coated, field(substrate=layered, polarization=polarization, period=520)) < 2e-5


@each_polarization
def test_a_profile_is_the_same_wherever_its_period_is_cut(polarization):
    """Once as a ridge with sloped walls on a film, and once across the trough."""
    trough = profile([[0, 200], [60, 200], [130, 40], [390, 40], [460, 200], [520, 200]])
    layered = {"material": {"n": 1.5}, "films": [film(2.4, 40)]}
    trapezoid = ridge(260, 160, sidewall=np.degrees(np.arctan2(160, 70)))
    sections = {"polarization": polarization, "period": 520}
    assert relative(field(trough, **sections), field(trapezoid, substrate=layered, **sections)) < 2e-5


def test_a_narrowing_gap_tends_to_a_shared_wall():
    def at(gap):
        return field(
            ridge(200, 150, y=-100 - gap / 2), ridge(150, 250, y=75 + gap / 2, material={"n": 1.8}), polarization="TM"
        )

    touching, narrow, wider = map(at, (0, 0.01, 0.02))
    assert 1e-5 < relative(narrow, touching) < 1e-3
    assert relative(2 * narrow - wider, touching) < 2e-5


@each_polarization
def test_a_smooth_profile_through_a_sinusoids_points_is_that_sinusoid(polarization):
    y = np.linspace(-260, 260, 41)
    points = np.column_stack([y, sinusoid_heights(y)]).tolist()
    sections = {"polarization": polarization, "period": 520}
    assert relative(field(profile(points, smooth=True), **sections), field(sinusoid(), **sections)) < 5e-5


def test_the_plasmon_that_runs_into_the_cusp_of_a_gold_sinusoid_on_glass():
    rough, fine = (solved(sinusoid(120, material=GOLD), period=800, tolerance=tolerance) for tolerance in (1e-4, 1e-5))
    assert fine.imbalance < 3e-5
    assert rough.orders[0].amplitude == pytest.approx(fine.orders[0].amplitude, abs=1e-4)


@pytest.mark.parametrize("is_smooth", [True, False], ids=["wavy", "blazed"])
def test_thousands_of_noisy_points_are_fitted_and_the_summary_says_so(is_smooth, tmp_path):
    """A scan with 0.4 nm of noise scatters as the clean profile does."""
    y = np.linspace(-260, 260, 3000)
    corners = [[-260, 20], [150, 190], [260, 20]]
    heights = 20 + sinusoid_heights(y) if is_smooth else np.interp(y, *np.transpose(corners))
    noisy = np.column_stack([y / 1000, heights + np.random.default_rng(0).normal(0, 0.4, len(y))])
    np.savetxt(tmp_path / "scan.csv", noisy, delimiter=",", header="y_um,height_nm", comments="")
    measured = {"shape": {"kind": "profile", "file": "scan.csv"}, "material": {"n": 2.4}}
    clean = profile(
        np.column_stack([y, heights])[np.linspace(0, 2999, 31).astype(int)].tolist() if is_smooth else corners,
        smooth=is_smooth,
    )
    run = run_of(on_glass(measured, period=520, angle=20, probes=[[700, 40]]))
    assert ("a spline of" if is_smooth else "2 straight pieces") in run.summary["warnings"][0]
    assert relative(run["fields/probes/E"][0], field(clean, period=520)[:1]) < 5e-3


SCENES = {
    "slices": (
        [ridge(sidewall=85, material=[film(GOLD, 20), film(2.4), film(1.5, 40)], free=["linewidth", "thickness"])],
        {"free": {"meta_atoms.0.material.2.thickness": [5, 90]}},
    ),
    "shell": (
        [ridge(radius=30, coating=film(1.7, 20), free=["linewidth"])],
        {"free": {"meta_atoms.0.coating.thickness": [5, 90]}},
    ),
    "void": (
        [
            ridge(250),
            {"shape": {"kind": "ellipse", "width": 150, "height": 90}, "material": {"n": 1}, "x": 160, "theta": 15},
        ],
        {},
    ),
    "sinusoid": ([sinusoid(free=["thickness"])], {"free": {"period": [400, 600]}}),
    "profile": ([profile([[-260, 30], [-90, 160], [100, 90], [260, 30]], free=["outline"])], {}),
    "smooth profile": ([profile([[-260, 30], [-90, 160], [100, 90], [260, 30]], smooth=True, free=["outline"])], {}),
    "slit to the next period": ([ridge(516, 200)], {}),
}


@pytest.mark.parametrize("name", SCENES)
def test_gradients_against_differences(name):
    groups, sections = SCENES[name]
    config = on_glass(*groups, angle=20, period=520, cost={"maximize": "T(0) + 0.3 * intensity(600, 30)"}, **sections)
    _, rows = check_gradient(problem_of(config), 4, 0, WORKERS, lambda *_: None)
    assert max(row.error for row in rows) < 1e-3


def test_a_shared_wall_moves_by_the_gradients_of_both_ridges():
    def evaluated(shift, gradient=False):
        groups = (
            ridge(100 + shift, 200, y=-50 + shift / 2),
            ridge(140 - shift, 120, y=70 + shift / 2, material={"n": 1.8}),
        )
        problem = problem_of(on_glass(*groups, period=520, cost={"maximize": "T(0)"}, solver={"tolerance": 1e-6}))
        return Objective(problem, WORKERS)(problem.layout.variables, gradient)

    gradient = evaluated(0, True).gradient
    along = gradient[0, 2] / 100 - gradient[1, 2] / 140 + gradient[:, 4].sum() / 2
    assert along == pytest.approx((evaluated(0.05).cost - evaluated(-0.05).cost) / 0.1, rel=1e-3)


def test_the_gradient_under_coats_that_merge():
    def stretched(scale):
        atoms = ridge(150, 150, sidewall=75, count=2, pitch=190, scale_y=[scale, 1])
        config = on_glass(atoms, angle=20, period=520, coating=film(1.7, 30), cost={"maximize": "T(0)"})
        problem = problem_of(config | {"solver": {"tolerance": 1e-5}})
        return Objective(problem, WORKERS)(problem.layout.variables, scale == 1)

    difference = (stretched(1.005).cost - stretched(0.995).cost) / 0.01
    assert stretched(1).gradient[0, 2] == pytest.approx(difference, rel=1e-3)


def test_flush_ridges_rise_by_the_gradients_of_both():
    def evaluated(thickness, gradient=False):
        groups = ridge(100, thickness, y=-50), ridge(140, thickness, y=70, material={"n": 1.8})
        problem = problem_of(on_glass(*groups, period=520, cost={"maximize": "T(0)"}, solver={"tolerance": 1e-6}))
        return Objective(problem, WORKERS)(problem.layout.variables, gradient)

    along = evaluated(200, True).gradient[:, 1].sum() / 200
    assert along == pytest.approx((evaluated(200.05).cost - evaluated(199.95).cost) / 0.1, rel=1e-3)


def test_what_a_formula_reads_inside_a_sliced_ridge():
    group = ridge(material=[film(GOLD, 40), film(2.4)], free=["linewidth"])
    formula = "absorbed_in(0) + 0.1 * intensity(20, 10) + 0.1 * intensity(200, -20) + 0.1 * mean_intensity(0)"
    problem = problem_of(on_glass(group, angle=20, period=520, polarization="TM", cost={"maximize": formula}))
    evaluation, rows = check_gradient(problem, 3, 0, WORKERS, lambda *_: None)
    case = evaluation.cases[0]
    assert max(row.error for row in rows) < 1e-3
    assert case.readings[0].real == pytest.approx(1 - sum(order.efficiency for order in case.forward.orders), abs=1e-6)
    assert case.readings[1:3].real == pytest.approx(
        np.sum(np.abs(case.forward.electric(np.array([20 + 10j, 200 - 20j]))) ** 2, axis=1)
    )


@each_polarization
def test_a_thick_film_under_a_grating_against_its_modes(polarization, monkeypatch):
    sections = {"substrate": {"material": {"n": 1.5}, "films": [film(2.0, 300), film(1.7, 2500)]}, "period": 900}
    by_orders = field(ridge(), polarization=polarization, **sections)
    monkeypatch.setattr("metadesign.solvers.layered.solver.without_far_layers", lambda stack, *_: stack)
    assert relative(by_orders, field(ridge(), polarization=polarization, **sections)) < 2e-5
