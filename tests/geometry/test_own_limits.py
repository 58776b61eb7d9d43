"""Widths and gaps within one outline, against KLayout's design-rule checks and against plane geometry."""

import klayout.db
import numpy as np
import pytest
from random_pillars import group, scene
from scenes import chain, on_glass, problem_of, ring, run_of

import metadesign
from metadesign.geometry import profiles, shapes
from metadesign.geometry.facing import INSIDE, OUTSIDE
from metadesign.geometry.gaps import smallest_gap
from metadesign.geometry.pieces import from_xy, to_xy
from metadesign.geometry.widths import caliper_widths, facing_widths, narrowest_slots, narrowest_widths
from metadesign.optimise.limits.space import Space
from metadesign.store.loading import load_setup
from metadesign.store.run import RunView

U = [[0, 0], [500, 0], [500, 300], [300, 300], [300, 150], [200, 150], [200, 300], [0, 300]]
# The two lips of its mouth are offset, so that only their corners face each other: 30 by 40 nm apart.
KEYHOLE = [[0, 0], [600, 0], [600, 360], [330, 360], [330, 260], [500, 260], [500, 100], [100, 100], [100, 400]]
KEYHOLE += [[300, 400], [300, 500], [0, 500]]
TAPERED = [[0, 0], [600, 0], [600, 400], [420, 400], [320, 150], [280, 150], [180, 400], [0, 400]]
HORSESHOE = [[200, -120], [200, 60], [130, 170], [50, 130], [60, 20], [0, -40], [-60, 20], [-50, 130], [-130, 170]]
HORSESHOE += [[-200, 60], [-200, -120], [0, -210]]
MOUND = [[-400, 200], [-300, 210], [-200, 220], [-100, 230], [0, 240], [100, 245], [200, 245], [300, 235], [400, 220]]
GRATING = {"period": 1000, "target": {"kind": "order", "order": 1}, "cost": {"kind": "order_efficiency"}}


def region_of(vertices):
    """In KLayout's integers, at 0.001 nm."""
    points = [klayout.db.Point(*point) for point in np.rint(1000 * to_xy(vertices)).astype(int).tolist()]
    return klayout.db.Region(klayout.db.Polygon(points))


def fails(vertices, check, limit, **options):
    return not getattr(region_of(vertices), check)(round(1000 * limit), **options).is_empty()


def least_found(vertices, check):
    """The least distance that one of KLayout's checks finds below 900 nm."""
    return min((pair.distance() / 1000 for pair in getattr(region_of(vertices), check)(900_000).each()), default=np.inf)


def on_substrate(vertices):
    """A profile's outline, with a deep substrate under its base."""
    base_start, base_end = vertices[:2]
    return np.concatenate([[base_start - 5000, base_end - 5000], vertices[1:], [base_start]])


def profile(points, **shape):
    return {"shape": {"kind": "profile", "points": points, **shape}, "material": {"n": 2.2}, "free": ["outline"]}


def rod(shape, free, **constraints):
    return {
        "incident": {"wavelength": 660},
        "meta_atoms": [{"shape": shape, "material": {"n": 1.3}, "free": free}],
        "constraints": constraints,
        "cost": {"minimize": "intensity(1200, 0)"},
        "optimizer": {"max_iterations": 4},
        "solver": {"tolerance": 1e-2},
        "output": {"plots": False},
    }


def pushed(config, step, repeats=8):
    """The layout after the same step, again and again, as far as the limits can be restored after each."""
    space = Space(problem_of(config), load_setup(config).limits())
    variables = space.layout.variables
    assert space.allows(variables, 0.2)
    for _ in range(repeats):
        repaired = space.repaired(space.moved(variables, step(space.size)), 0.3, 12)
        variables = variables if repaired is None else repaired
    return space.layout.moved(variables)


@pytest.mark.parametrize(
    ("shape", "scales", "slot"),
    [
        (shapes.polygon(from_xy(U), 15), (0.3, 1), 30),
        (shapes.polygon(from_xy(U), 0), (1, 2), 100),
        (shapes.polygon(from_xy(KEYHOLE), 0), (1, 1), 50),
        (shapes.polygon(from_xy(KEYHOLE), 10), (1, 1), np.hypot(50, 60) - 20),
        (shapes.polygon(ring(100, 6), 10), (1, 1), np.inf),
    ],
)
def test_the_gap_of_one_atom_is_its_slot(shape, scales, slot):
    assert smallest_gap(chain(1, shape, scale_x=scales[0], scale_y=scales[1])) == pytest.approx(slot, abs=0.05)


@pytest.mark.parametrize(
    ("shape", "check", "measure"),
    [
        (shapes.polygon(from_xy(TAPERED), 0), "space_check", narrowest_slots),
        (shapes.polygon(from_xy(KEYHOLE), 0), "width_check", narrowest_widths),
        (shapes.polygon(ring(200, 3), 20), "width_check", narrowest_widths),
        (
            shapes.polygon(np.array([0, 200, 200 + 100j, 115 + 600j, 85 + 600j, 100j]), 0),
            "width_check",
            narrowest_widths,
        ),
        (shapes.spline(from_xy(HORSESHOE)), "space_check", narrowest_slots),
    ],
    ids=["tapered slot", "keyhole", "rounded triangle", "needle", "horseshoe"],
)
def test_klayout_finds_the_same_least_width_and_slot(shape, check, measure):
    layout = chain(1, shape, scale_x=0.9)
    least = measure(layout)[0]
    projection = {"metrics": klayout.db.Metrics.Projection}
    assert not fails(layout.polygon(0), check, least - 0.05, **projection)
    assert fails(layout.polygon(0), check, 1.1 * least)


def test_a_sharp_triangle_has_a_caliper_width_but_fails_any_width_check():
    layout = chain(1, shapes.polygon(ring(100, 3), 0))
    assert caliper_widths(layout).values.min() == pytest.approx(150, rel=1e-4)
    assert narrowest_widths(layout)[0] == 0 and fails(layout.polygon(0), "width_check", 1)


@pytest.mark.parametrize(("vertices", "side"), [(TAPERED, OUTSIDE), (KEYHOLE, OUTSIDE), (to_xy(ring(200, 3)), INSIDE)])
def test_the_slopes_of_facing_widths_agree_with_differences(vertices, side):
    shape = shapes.polygon(from_xy(vertices), 10)

    def narrowest(scale_x, scale_y):
        widths = facing_widths(chain(1, shape, scale_x=scale_x, scale_y=scale_y), side)
        return widths.values.min(), widths.slopes[widths.values.argmin()]

    width, slopes = narrowest(0.9, 1.1)
    differences = [(narrowest(*np.add((0.9, 1.1), step))[0] - width) / 1e-6 for step in 1e-6 * np.eye(2)]
    assert slopes == pytest.approx(differences, rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_klayout_finds_the_same_fins_and_trenches(seed):
    heights = np.repeat(np.random.default_rng(seed).uniform(50, 400, 5), 2)
    y = np.cumsum(np.random.default_rng(seed).uniform(30, 120, 10))
    layout = chain(1, profiles.polyline_profile(heights + 1j * y))
    outline = on_substrate(layout.polygon(0))
    for check, measure in (("width_check", narrowest_widths), ("space_check", narrowest_slots)):
        assert measure(layout)[0] == pytest.approx(least_found(outline, check), abs=0.01)


def test_a_profile_that_fills_its_period_has_no_walls_and_a_trench_at_the_edge():
    # The sinusoid's slope passes 45° on both sides of a crest or a trough, at k y = ±asin(2 / (k · thickness)).
    k = 2 * np.pi / 500
    width = 2 * np.arcsin(2 / (k * 300)) / k
    layout = chain(1, profiles.sinusoid(500, 300))
    assert width - 4 < narrowest_widths(layout, 500)[0] <= width
    assert width - 4 < smallest_gap(layout, 500) <= width


def test_a_slot_stays_open_while_its_atom_shrinks():
    shape = {"kind": "polygon", "radius": 15, "vertices": U}
    run = metadesign.optimize(metadesign.load_config(rod(shape, ["scale_x"], min_gap=90, min_feature=60)), threads=1)
    assert 90.5 <= run.summary["min_gap_nm"] < 91
    assert run.summary["min_gap_nm"] == pytest.approx(100 * run["design/parameters"][0, 1])


@pytest.mark.parametrize(
    "shape", [{"kind": "spline", "points": HORSESHOE}, {"kind": "polygon", "radius": 10, "vertices": KEYHOLE}]
)
def test_the_slot_of_a_pillar_stays_open(shape):
    atom = group(shape, free=["scale_x", "scale_y"])
    config = scene(atom, period=[1000, 1000], cost={"maximize": "reflected"}, constraints={"min_gap": 45})
    layout = pushed(config, lambda size: np.full(size, -0.3))
    outline = layout.outline(0, 0.01)
    projection = {"metrics": klayout.db.Metrics.Projection}
    assert not fails(outline, "space_check", 45, **projection) and fails(outline, "space_check", 46)


def test_square_corners_do_not_turn_acute():
    diamond = {"kind": "polygon", "vertices": [[200, 0], [0, 200], [-200, 0], [0, -200]]}
    layout = pushed(rod(diamond, ["scale_x", "scale_y"], min_feature=60), lambda _: np.array([0.3, 0.0]), repeats=2)
    scale_x, scale_y = layout.parameters[0, 1:3]
    assert scale_x > 1.1 and scale_x == pytest.approx(scale_y, rel=2e-3)


@pytest.mark.parametrize("smooth", [False, True])
def test_a_free_profile_keeps_both_limits(smooth):
    limits = {"constraints": {"min_gap": 150, "min_feature": 150}, "solver": {"tolerance": 1e-2}}
    config = on_glass(profile(MOUND, smooth=smooth), **GRATING, **limits)
    layout = pushed(config, lambda size: 0.3 * (np.arange(size) % 3 - 1))
    outline = on_substrate(layout.outline(0, 0.01))
    assert np.abs(layout.variables - problem_of(config).layout.variables).max() > 30
    assert min(narrowest_widths(layout)[0], narrowest_slots(layout)[0]) >= 150
    # KLayout's width of a curve is short by the length of a few of its edges.
    least = 145 if smooth else 150
    assert not fails(outline, "width_check", least) and not fails(outline, "space_check", least)


def test_optimising_a_profile_gains_and_tells_its_true_width():
    limits = {"constraints": {"min_gap": 150, "min_feature": 150}, "solver": {"tolerance": 1e-2}}
    config = on_glass(profile(MOUND), polarization="TM", optimizer={"max_iterations": 5}, **GRATING, **limits)
    run = metadesign.optimize(metadesign.load_config(config), threads=1)
    outline = on_substrate(RunView(run.path).layout.polygon(0))
    width = run.summary["min_feature_nm"]
    assert run.summary["cost"] > 1.5 * run.summary["initial_cost"] and width >= 150
    assert width == pytest.approx(least_found(outline, "width_check"), abs=0.01)


def test_a_sinusoid_deepens_only_until_its_trough_is_at_the_limit():
    atom = {"shape": {"kind": "sinusoid", "thickness": 300}, "material": {"n": 2}, "free": ["thickness"]}
    layout = pushed(on_glass(atom, constraints={"min_gap": 200}, **GRATING), lambda size: np.full(size, 0.5))
    k = 2 * np.pi / 1000
    assert layout.shape(0).top * layout.parameters[0, 1] == pytest.approx(2 / (k * np.sin(100 * k)), rel=0.05)


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        (rod({"kind": "polygon", "radius": 15, "vertices": U}, ["theta"], min_gap=101), "is 100 nm wide"),
        (rod({"kind": "polygon", "vertices": to_xy(ring(200, 3)).tolist()}, ["theta"], min_feature=9), "less than 90°"),
        (on_glass(profile([[-300, 100], [300, 200]]), constraints={"min_feature": 50}, **GRATING), "less than 90°"),
        (
            on_glass(profile([[0, 0], [99, 300], [130, 300], [230, 0]]), constraints={"min_feature": 50}, **GRATING),
            "as narrow as 31 nm",
        ),
    ],
)
def test_a_start_that_a_design_rule_check_would_fail_is_refused(cli, write, config, cause):
    assert cause in " ".join(cli("optimize", write(config), code=2).err.split())


def test_the_summary_measures_a_relief_across_its_period():
    points = [[-400, 100], [0, 20], [400, 100]]
    relief = {"shape": {"kind": "profile", "points": points}, "material": {"n": 1.5}}
    summary = run_of(on_glass(relief, period=800)).summary
    assert summary["min_feature_nm"] == pytest.approx(800) and summary["min_gap_nm"] is None
