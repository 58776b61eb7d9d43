"""Each quantity of a formula and each kind of variable, on its own: against differences, and against what it means."""

import numpy as np
import pytest
from scenes import POLARIZATIONS, on_glass, ridge, run_of, small

import metadesign

GOLD, SILICON, OXIDE = {"n": 0.2, "k": 3.4}, {"n": 3.5}, {"n": 1.45}
LOSSY = {"n": 2.4, "k": 0.2}
GUIDE = {"material": OXIDE, "films": [{"material": {"n": 2.2}, "thickness": 260}]}
BEAM = {"kind": "gaussian", "wavelength": 600, "from": "background", "angle": 12, "waist": 700, "center": [260, 0]}
MODE = {"kind": "mode", "wavelength": 600}
DIPOLE = {"kind": "dipole", "wavelength": 600, "position": [200, -330], "direction": 60}
PLANE = {"exit_plane": {"x": 900, "y": [-900, 900]}}


def grating(material=LOSSY, **sections):
    atoms = ridge(170, 220, material=material, count=2, y=[-150, 130], free=["linewidth", "thickness", "y"])
    return on_glass(atoms, **({"angle": -8, "period": 640} | sections))


def row(material=LOSSY, **sections):
    return grating(material, period=None, **sections)


def lit(config, polarization):
    return config | {"incident": config["incident"] | {"polarization": polarization}}


def slope_error(config, formula):
    """Along a random direction, with steps of about 0.02 nm."""
    config = metadesign.load_config(config | {"solver": {"tolerance": 1e-6}})
    function, start = metadesign.differentiable(config, formula, threads=1), config.unknowns
    is_length = [
        name.split("[")[0].split(".")[-1] not in ("slant", "sidewall", "angle", "n", "k", "theta")
        for name in config.unknown_names
    ]
    step = np.random.default_rng(1).uniform(0.5, 1, len(start)) * np.where(is_length, 0.02, 1e-4)
    step *= (-1) ** np.arange(len(start))
    weight, gradient = 0.6 + 0.8j, function(start)[1](0.6 + 0.8j)
    difference = (weight * (function(start + step)[0] - function(start - step)[0])).real / 2
    assert difference != 0
    return abs(gradient @ step - difference) / np.abs(gradient * step).sum()


ON_SILICON = {"angle": 170, "substrate": {"material": {"n": 3.9, "k": 0.1}}}
UNDER_A_LOSSY_FILM = {"material": GOLD, "films": [{"material": LOSSY, "thickness": 40}]}
ROD = {"shape": {"kind": "rounded_rectangle", "width": 200, "height": 150, "radius": 60}, "material": {"n": 2}}
QUANTITIES = {
    "transmitted": grating(),
    "reflected": grating(),
    "absorbed": grating(),
    "absorbed, by layers": grating(**ON_SILICON),
    "into_substrate": grating(**ON_SILICON),
    "into_substrate, through a lossy film": grating(angle=170, substrate=UNDER_A_LOSSY_FILM),
    "T(1)": grating(),
    "R(-1)": grating(),
    "t(0)": grating(),
    "r(1)": grating(),
    "Ey(400,30) + Ez(400,30) + 2*Ex(400,30)": grating(),
    "Ey(-30,700) + Ez(-30,700), in a metal": grating(angle=170, substrate={"material": GOLD}),
    "intensity(100,0), between the atoms": row(),
    "intensity(100,750), inside a copy": grating(),
    "Ey(100,150) + Ez(100,150), inside": row(),
    "mean_intensity(0), lossy": grating(),
    "mean_intensity(0), nearly clear": row({"n": 2, "k": 0.001}),
    "mean_intensity(0), clear": row({"n": 2}),
    "mean_intensity(0) + intensity(20,10), smooth": on_glass(
        ROD | {"theta": 20, "count": 2, "pitch": 300, "free": ["width", "theta", "x"]}, substrate=None
    ),
    "absorbed_in(0)": row(),
    "transmitted, through a plane": row(**PLANE),
    "reflected, with a plane": row(**PLANE),
    "reflected, in one medium": row(substrate=None, **PLANE),
    "transmitted, of a beam": row(substrate=GUIDE, incident=BEAM),
    "guided": row(substrate=GUIDE, incident=BEAM),
    "absorbed, of a beam by layers": row(**ON_SILICON),
    "mode(0,+1)": row(substrate=GUIDE, incident=BEAM),
    "mode(0,-1), lossy": row(substrate={"material": GOLD, "films": GUIDE["films"]}, incident=MODE),
    "transmitted, of a mode": row(substrate=GUIDE, incident=MODE),
    "guided, of a dipole": row(substrate=GUIDE, incident=DIPOLE),
    "reflected, of a dipole": row(substrate=GUIDE, incident=DIPOLE),
    "focus_efficiency(0)": row(target={"points": [[1500, 100]]}),
    "focus_efficiency(1), in one medium": small({"free": ["theta", "y"]}, target={"points": [[4000, 0], [4000, 900]]}),
    "transmitted, under an aperture": row(incident={"wavelength": 600, "aperture": 900}, **PLANE),
    "overlap * point_intensity": small({"free": ["theta", "y"]}),
}


@pytest.mark.parametrize("polarization", POLARIZATIONS)
@pytest.mark.parametrize("name", QUANTITIES)
def test_the_slope_of_each_quantity(name, polarization):
    assert slope_error(lit(QUANTITIES[name], polarization), name.split(", ")[0]) < 3e-4


def test_the_slope_through_every_function():
    formula = "abs(t(0))**T(1) * sin(angle(r(0))) / sqrt(2 + imag(t(1))) + log(R(0)) - log10(exp(1j*pi*T(0)) + 3)"
    assert slope_error(grating(), formula + " + cos(conj(t(0))) * min(T(0), T(1), 1) - max(real(r(0)), -R(1))") < 3e-4


def leaning(radius=0, **group):
    atom = ridge(200, 200, 85, radius, **group)
    return atom | {"shape": atom["shape"] | {"slant": 15}}


SLOT = ridge(200, 260, 80, material={"n": 1}, x=0)
VARIABLES = {
    "slant": on_glass(leaning(free=["slant"]), period=640),
    "slant, from upright": on_glass(ridge(200, 200, free=["slant"]), period=640),
    "sidewall": on_glass(leaning(free=["sidewall"]), period=640),
    "sidewall, rounded": on_glass(leaning(30, free=["sidewall"]), period=640),
    "period": on_glass(ridge(), period=640, free={"period": [400, 900]}),
    "substrate.films.0.thickness": on_glass(
        ridge(y=250), SLOT, period=640, substrate=GUIDE, free={"substrate.films.0.thickness": [100, 400]}
    ),
    "incident.angle": on_glass(ridge(), period=640, angle=-5, free={"incident.angle": [-9, 9]}),
    "meta_atoms.0.pitch": on_glass(ridge(count=2, pitch=250), period=640, free={"meta_atoms.0.pitch": [200, 300]}),
    "meta_atoms.0.material.k": on_glass(
        ridge(material={"n": 2, "k": 0}), period=640, free={"meta_atoms.0.material.k": [0, 1]}
    ),
}


@pytest.mark.parametrize("name", list(VARIABLES)[:-1])
def test_each_new_variable_passes_gradcheck(cli, write, name):
    summary = cli("gradcheck", write(VARIABLES[name] | {"cost": {"maximize": "T(1)"}}), "--json").json
    (row,) = (row for row in summary["checks"] if row["parameter"] == name.split(",")[0])
    assert row["adjoint"] == pytest.approx(row["difference"], rel=2e-4) and row["difference"]


def test_a_number_at_the_end_of_its_range_takes_a_one_sided_difference():
    config = VARIABLES["meta_atoms.0.material.k"] | {"cost": {"maximize": "absorbed"}}
    slope = run_of(config).summary["scene_gradient"]["meta_atoms.0.material.k"]
    lossy = on_glass(ridge(material={"n": 2, "k": 1e-3}), period=640, solver={"tolerance": 1e-7})
    assert slope == pytest.approx(run_of(lossy).summary["cases"][0]["absorbed"] / 1e-3, rel=1e-2)


def values_of(config, *formulas):
    config = metadesign.load_config(config)
    return metadesign.differentiable(config, formulas, threads=1)(config.unknowns)[0]


@pytest.mark.parametrize("polarization", POLARIZATIONS)
@pytest.mark.parametrize("k", [0, 1e-5, 0.01, 0.5])
def test_mean_intensity_against_a_sum_over_the_inside(k, polarization):
    (nodes, weights), angles = np.polynomial.legendre.leggauss(10), np.exp(2j * np.pi * np.arange(24) / 24)
    points = (300 + 60 * np.outer(nodes + 1, angles)).ravel()
    rod = {"shape": {"kind": "circle", "radius": 120}, "material": {"n": 2.5, "k": k}, "x": 300, "free": ["y"]}
    config = on_glass(rod, polarization=polarization, probes=[(z.real, z.imag) for z in points.tolist()])
    intensities = np.sum(np.abs(run_of(config)["fields/probes/E"][0]) ** 2, axis=1)
    expected = (weights * (nodes + 1) / 2) @ intensities.reshape(10, -1).mean(axis=1)
    inside = f"intensity({points[0].real}, 0)"
    assert values_of(config, "mean_intensity(0)", inside) == pytest.approx([expected, intensities[0]], rel=3e-4)


@pytest.mark.parametrize("polarization", POLARIZATIONS)
def test_what_enters_the_substrate_by_flux_and_by_balance(polarization):
    def entering(k):
        substrate = {"material": GOLD, "films": [{"material": {"n": 1.5, "k": k}, "thickness": 40}]}
        return values_of(grating(angle=170, substrate=substrate, polarization=polarization), "into_substrate")

    assert entering(1e-7) == pytest.approx(entering(0), abs=1e-4)


@pytest.mark.parametrize("polarization", POLARIZATIONS)
@pytest.mark.parametrize("incident", [BEAM, MODE, DIPOLE], ids=["beam", "mode", "dipole"])
def test_the_shares_of_a_whole_power_add_up(incident, polarization):
    case = run_of(lit(row(substrate=GUIDE, incident=incident), polarization)).summary["cases"][0]
    assert sum(case[name] for name in ("transmitted", "reflected", "absorbed", "guided")) == pytest.approx(1, abs=3e-4)
    assert sum(mode["efficiency"] for mode in case["modes"]) == pytest.approx(case["guided"], abs=1e-4)


@pytest.mark.parametrize("polarization", POLARIZATIONS)
def test_a_mode_as_source_and_as_target_agree_by_reciprocity(polarization):
    """Between two modes; and between a mode and a dipole, whose power in it is set by the mode's field there."""
    substrate = {"material": OXIDE, "films": [{"material": {"n": 2.6}, "thickness": 320}]}

    def scene(incident):
        return lit(row(substrate=substrate, incident=incident), polarization)

    forth = values_of(scene(MODE | {"number": 0, "direction": "+y"}), "mode(1, +1)")
    assert forth == pytest.approx(values_of(scene(MODE | {"number": 1, "direction": "-y"}), "mode(0, -1)"), rel=1e-3)
    component = "Ez" if polarization == "TM" else "Ey"
    places, dipole = [[700, 0], [640, -500]], {"kind": "dipole", "wavelength": 600}
    received = values_of(scene(MODE), *(f"abs({component}({x}, {y}))**2" for x, y in places))
    # A dipole's whole power changes with its place, so the power in the mode is measured against what is absorbed.
    cases = [run_of(scene(dipole | {"position": place})).summary["cases"][0] for place in places]
    powers = [own["modes"][1]["efficiency"] * own["absorption_width_nm"] / own["absorbed"] for own in cases]
    assert powers[0] / powers[1] == pytest.approx(received[0] / received[1], rel=2e-3)
