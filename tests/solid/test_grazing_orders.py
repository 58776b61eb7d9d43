"""Orders that graze a half-space: Wood anomalies, and the critical angle."""

import numpy as np
import pytest
from random_pillars import group, order_of, pillars_objective, pillars_solved, scene
from scenes import relative

import metadesign

CRITICAL = float(np.degrees(np.arcsin(1 / 1.5)))
GLASS = {"material": {"n": 1.5}}
MEMBRANE = {"material": {"n": 1}, "films": [{"material": {"n": 2}, "thickness": 15}]}
ON_METAL = {"material": {"n": 0.2, "k": 4}, "films": [{"material": {"n": 1.5}, "thickness": 40}]}
POINTS = np.array([[130, 90, 100], [20, 10, 60], [-100, 50, 900]])  # between pillars, in one, and above them


def checked(content):
    """The summary's case, from a solve that has passed its check with no warning."""
    summary = metadesign.solve(metadesign.load_config(content)).summary
    assert not summary["warnings"]
    return summary["cases"][0]


@pytest.mark.parametrize("polarization", "ps")
def test_at_the_critical_angle_a_cell_reflects_all(polarization):
    light = {"wavelength": 600, "angle": CRITICAL, "polarization": polarization}
    case = checked(scene(group(thickness=300), period=[300, 300], substrate=GLASS, light=light))
    assert case["reflected"] == pytest.approx(1, abs=1e-3)
    assert case["transmitted"] == pytest.approx(0, abs=1e-6)


def test_at_the_critical_angle_a_finite_array_has_the_field_just_beside_it():
    pillars = group(grid={"pitch": 300, "size": [2, 1]})
    on, beside = (
        pillars_solved(scene(pillars, substrate=GLASS, light={"angle": CRITICAL + step})) for step in (0, 1e-9)
    )
    assert relative(on.electric(POINTS), beside.electric(POINTS)) < 1e-4


def test_on_a_rayleigh_anomaly_of_a_uniform_host_small_discs_let_the_light_through():
    """The lattice sum diverges there, so a dipole's moment vanishes, and only the higher multipoles scatter."""
    disc = group({"kind": "circle", "radius": 60}, thickness=40, material="Au")
    light = {"wavelength": 900, "polarization": "x"}
    case = checked(scene(disc, period=[600, 600], substrate=None, background={"n": 1.5}, light=light))
    assert case["transmitted"] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    ("substrate", "index"),
    [(None, 1), (GLASS, 1), (GLASS, 1.5), (MEMBRANE, 1), (ON_METAL, 1)],
    ids=["floating", "in the air", "in the glass", "membrane", "on metal"],
)
@pytest.mark.parametrize("distance", [-1e-4, 1e-4])
def test_the_correction_agrees_with_matched_layers_that_are_long_enough(monkeypatch, substrate, index, distance):
    """Order [1, 0] lies that far beyond the light line, where rounding does not yet trouble the longer layers."""
    period = 532 / (index + distance - np.sin(np.radians(10)))
    light = {"angle": 10, "from": "background", "polarization": [0.6, "0.8j"]}
    content = scene(group(x=20), period=[period, 300], substrate=substrate, light=light, tolerance=3e-4)
    content["cost"] = {"maximize": "R(0, 0) + intensity(50, 0, 700)"}

    def evaluated():
        evaluate = pillars_objective(content)
        return evaluate(evaluate.problem.layout.variables)

    corrected = evaluated()
    monkeypatch.setattr("metadesign.solvers.pillars.cell.grazing._PATH_HEIGHTS", (2e-5,))
    plain = evaluated()
    fields = [each.cases[0].forward for each in (corrected, plain)]
    assert [field.column.slab.has_magnetic_top for field in fields] == [True, False]
    assert relative(*(field.electric(POINTS) for field in fields)) < 3e-3
    assert corrected.cost == pytest.approx(plain.cost, rel=1e-3)
    assert relative(corrected.gradient, plain.gradient) < 1e-2


def test_on_an_anomaly_the_field_is_continuous_where_the_column_ends():
    field = pillars_solved(
        scene(group(), period=[532, 532], substrate=None, tolerance=1e-4, output={"probes": [[0, 0, 0]]})
    )
    assert field.imbalance < 1e-4
    for end in field.wave.near_zone(field.layout):
        assert relative(*field.electric(np.array([[40, 70, end - 1e-3], [40, 70, end + 1e-3]]))) < 2e-3


def test_an_order_may_graze_a_substrate_with_a_trace_of_loss():
    clear, lossy = (
        pillars_solved(
            scene(group(), period=[532 / 1.5, 300], substrate={"material": material}, light={"from": "background"})
        )
        for material in ({"n": 1.5}, {"n": 1.5, "k": 1e-10})
    )
    assert relative(order_of(lossy, (0, 0), True).amplitude, order_of(clear, (0, 0), True).amplitude) < 1e-3
