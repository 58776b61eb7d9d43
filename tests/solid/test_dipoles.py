"""A dipole in a finite array, against closed forms, Sommerfeld's integrals written out, reciprocity and energy."""

import numpy as np
import pytest
from random_pillars import ELLIPSE, GLASS, group, objective, scene, solved
from scenes import relative
from scipy import integrate

import metadesign
from metadesign.errors import ComputationError, InputError
from metadesign.physics.solid import frame
from metadesign.physics.stack import DOWN, UP

K = 2 * np.pi / 532
GUIDE = GLASS | {"films": [{"material": {"n": 2.2}, "thickness": 180}]}
METAL = {"material": {"n": 0.3, "k": 4.5}}
ATOMS = group(thickness=150, count=2, x=[0, 280], y=[0, 40])
SLANTED = np.array([1, 0.5, 1]) / 1.5
# Atoms, the layers and the dipole's place. Each takes another way to the atoms.
SCENES = {
    "in a guide under an atom": (ATOMS, GUIDE, [30, 20, -70]),
    "between atoms": (ATOMS, GLASS, [140, -30, 60]),
    "far above": (group(thickness=150), None, [-200, 100, 1500]),
    "beside a sloped atom": (group(thickness=150, sidewall=82), GLASS, [150, 0, 40]),
}


def dipole(position, direction=SLANTED):
    return {"kind": "dipole", "position": list(position), "direction": np.asarray(direction).tolist()}


def purcell_factor(field):
    return float(field.budget().whole) / field.source.power_alone(field.wave)


def test_it_has_the_closed_form_in_a_uniform_medium():
    """Two faces between like layers make the field beyond them Sommerfeld's integral."""
    air = {"material": {"n": 1}}
    field = solved(scene(light=dipole([10, 20, -40]), substrate=air | {"films": [air | {"thickness": 30}]}))
    offsets = np.array([[0, 0, 50], [300, -100, 45], [4000, 0, 55], [20, 5, -10], [-700, 900, 3000.0]])
    distances = np.linalg.norm(offsets, axis=1, keepdims=True)
    x = K * distances
    radial = offsets * (offsets @ SLANTED)[:, None] / distances**2
    expected = np.exp(-1j * x) * ((SLANTED - radial) / x + (3 * radial - SLANTED) * (1 / x**3 + 1j / x**2))
    assert max(map(relative, field.electric(offsets + [10, 20, -40]), expected)) < 1e-4
    assert purcell_factor(field) == pytest.approx(1, abs=1e-6)
    pattern = field.far_fields()["total"]
    squared_sines = 1 - (frame(pattern.angles[:, None], pattern.azimuths)[2] @ SLANTED) ** 2
    assert pattern.density * K**2 == pytest.approx(squared_sines, abs=1e-5)


@pytest.mark.parametrize(("substrate", "index"), [(GLASS, 1.46), (METAL, 0.3 + 4.5j)], ids=["glass", "metal"])
@pytest.mark.parametrize("height", [5, 120])
def test_the_decay_rate_over_a_substrate(substrate, index, height):
    """Chance, Prock and Silbey's integrals, in their own convention of exp(-iωt), on a path below the real axis."""

    def integrand(t):
        s = t - 0.2j * np.sin(np.pi * min(t / 3, 1))
        ds = 1 - 0.2j * np.pi / 3 * np.cos(np.pi * t / 3) * (t < 3)
        above, below = (1j * np.sqrt(s**2 - n**2 + 0j) for n in (1, index))
        r_s = (above - below) / (above + below)
        r_p = (index**2 * above - below) / (index**2 * above + below)
        upright, level = 1.5 * s**2 * r_p, 0.75 * (r_s - above**2 * r_p)
        mixed = SLANTED[2] ** 2 * upright + (1 - SLANTED[2] ** 2) * level
        return (mixed * s / above * np.exp(2j * K * height * above) * ds).real

    expected = 1 + integrate.quad(integrand, 0, 3)[0] + integrate.quad(integrand, 3, np.inf)[0]
    field = solved(scene(light=dipole([0, 0, height]), substrate=substrate))
    assert purcell_factor(field) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("name", SCENES)
def test_it_conserves_energy_and_is_reciprocal_to_a_plane_wave(name):
    """Its power per steradian is Σ |p·E|² / k² over two polarisations of a unit wave that comes from there."""
    atoms, substrate, position = SCENES[name]
    field = solved(scene(atoms, light=dipole(position), substrate=substrate))
    assert field.imbalance < 1e-3
    assert (float(field.budget().guided) > 0) == (substrate is GUIDE)

    pattern = field.far_fields()["total"]
    row, column = 25, 20
    back = {"angle": 180 - np.degrees(pattern.angles[row]), "azimuth": 180 + np.degrees(pattern.azimuths[column])}
    light = {key: float(value) for key, value in back.items()} | {"polarization": "unpolarized"}
    reverse = objective(scene(atoms, light=light, substrate=substrate, output={"probes": [position]}))
    solutions = reverse(reverse.problem.layout.variables, gradient=False).solutions
    expected = sum(abs(each.electric(np.array([position], float))[0] @ SLANTED) ** 2 for each in solutions) / K**2
    assert pattern.density[row, column] == pytest.approx(expected, rel=3e-3)


def test_it_reaches_an_atom_from_within_its_circle():
    """Through a port, whose nodes turn with the ellipse."""
    turn = np.exp(0.5j)
    place, along = 85j * turn, 1j * turn
    light = dipole([place.real, place.imag, 40], [along.real, along.imag, 0])
    field = solved(scene(group(ELLIPSE, thickness=80, theta=-np.degrees(0.5)), light=light, tolerance=1e-2))
    assert list(field.ensemble.dipole_ports) == [0]
    assert field.imbalance < 1e-2


def test_the_flux_through_a_wide_disc_is_what_its_cone_collects():
    field = solved(scene(ATOMS, light=dipole([140, -30, 60]), tolerance=1e-2))
    offsets, areas = field.wave.wafer.rule(1200, 1.2 * K)
    flux = field.flux(140 + offsets, 4800, areas)
    assert float(flux) == pytest.approx(float(field.collected(UP, 1 / 17**0.5)), rel=0.05)


@pytest.mark.parametrize(
    ("position", "sections"),
    [
        ([30, 20, -70], {"substrate": GUIDE, "cost": {"maximize": "collected(0.7) + guided + purcell_factor"}}),
        ([140, -30, 60], {"substrate": METAL, "cost": {"maximize": "absorbed + 50 * intensity(0, 0, 900)"}}),
    ],
    ids=["on a guide", "on a metal"],
)
def test_the_gradient(position, sections):
    evaluate = objective(scene(ATOMS, light=dipole(position), **sections))
    start = evaluate.problem.layout.variables
    step = np.array([[0, 2e-3, 2e-3, 0.2, -0.3], [0, 1e-3, 1e-3, -0.2, 0.1]])
    ahead, behind = (evaluate(start + sign * step, gradient=False).cost for sign in (1, -1))
    assert np.sum(evaluate(start).gradient * step) == pytest.approx((ahead - behind) / 2, rel=0.02)


def test_a_run_reports_its_shares_and_draws_its_pictures(tmp_path):
    lossy = ATOMS | {"material": {"n": 2.4, "k": 0.2}}
    output = {"plots": True, "map": {"points": [5, 5]}, "probes": [[140, 0, -60]]}
    content = scene(lossy, light=dipole([140, 0, -90], "z"), substrate=GUIDE, tolerance=1e-2, output=output)
    summary = metadesign.solve(metadesign.load_config(content), out=tmp_path / "run").summary
    (case,) = summary["cases"]
    assert sum(case[name] for name in ("transmitted", "reflected", "guided", "absorbed")) == pytest.approx(1)
    assert case["absorbed"] > 0 and summary["estimated_errors"]["purcell_factor"] < 1e-2
    assert not summary["warnings"]
    assert {"far_field", "field", "parameters", "power"} <= {path.stem for path in tmp_path.glob("run/*.png")}


def test_a_bare_guide_conserves_energy():
    field = solved(scene(light=dipole([0, 0, -100]), substrate=GUIDE))
    budget = field.budget()
    shares = [budget.guided, *(budget.leaving(side).added for side in (UP, DOWN))]
    assert sum(map(float, shares)) == pytest.approx(field.incident.bare_power, rel=1e-5)


@pytest.mark.parametrize(
    ("light", "sections", "message"),
    [
        (dipole([10, 0, 50]), {}, "too near atom 0 .* lies in the upright prism"),
        (dipole([85, 0, 50]), {}, "is 5 nm from .* must lie 12 nm"),
        (dipole([0, 500, 0]), {}, "lies on a face"),
        (dipole([0, 500, -50]), {"substrate": METAL}, "in a metal"),
        (dipole([0, 500, -50]), {"substrate": {"material": {"n": 3.5, "k": 0.1}}}, "layer that absorbs"),
        (dipole([0, 500, 50]), {"period": [600, 600]}, "a dipole does not repeat"),
        (dipole([0, 500, 50], [0, 0, 0]), {}, "vector is zero"),
        (dipole([0, 500, 50]) | {"polarization": "p"}, {}, "has a `direction` instead"),
        (dipole([0, 500, 50]), {"output": {"probes": [[0, 500, 50]]}}, "a probe lies on the dipole"),
        (dipole([0, 0, 900]), {"exit_plane": {"z": 950}}, "about level with the dipole"),
        ({}, {"cost": {"maximize": "purcell_factor"}}, "needs `incident: {kind: dipole}`"),
    ],
)
def test_what_cannot_be_solved_is_refused(light, sections, message):
    with pytest.raises(InputError, match=message):
        objective(scene(ATOMS, light=light, **sections))


def test_a_design_that_grows_over_the_dipole_is_not_solved():
    evaluate = objective(scene(ATOMS, light=dipole([120, 0, 50])))
    with pytest.raises(ComputationError, match="too near atom 0"):
        evaluate(evaluate.problem.layout.variables * [1, 1.45, 1.45, 1, 1])
