"""Shares of the power and cross-sections, in two and three dimensions, against what is known without a solver."""

import numpy as np
import pytest
import random_figures
from random_pillars import GLASS, group, scene
from scenes import POLARIZATIONS, on_glass, ridge, run_of
from scipy import special

from metadesign.solvers.choice import LAYERED

LOSSY = {"n": 2.4, "k": 0.1}
GUIDE = GLASS | {"films": [{"material": {"n": 2.2}, "thickness": 180}]}
LOSSY_FILM = GLASS | {"films": [{"material": {"n": 2.2, "k": 0.05}, "thickness": 80}]}
MIRROR = {"material": {"n": 0.2, "k": 4}, "films": [{"material": {"n": 1.46}, "thickness": 90}]}
HOSTS = {"alone": None, "glass": GLASS, "guide": GUIDE, "lossy film": LOSSY_FILM, "mirror": MIRROR}
LIGHTS = {"beam": {"kind": "gaussian", "waist": 900}, "aperture": {"aperture": 1300}}


def case_of(content):
    return run_of(content).summary["cases"][0]


@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize(("host", "light"), list(zip(HOSTS, ["aperture", "beam"] * 3, strict=False)))
def test_the_shares_of_a_bounded_light_add_up(host, light, dimensions):
    light = {"wavelength": 600, "angle": 165} | LIGHTS[light]
    if dimensions == 2:
        atoms = ridge(count=3, pitch=300, material=LOSSY)
        content = on_glass(atoms, substrate=HOSTS[host], incident=light, exit_plane={"x": 900, "y": [-600, 600]})
    else:
        atoms = group(material=LOSSY, grid={"pitch": 300, "size": [2, 2]})
        content = scene(atoms, light=light, substrate=HOSTS[host], tolerance=3e-3)
    summary = run_of(content).summary
    shares = [summary["cases"][0].get(name) or 0 for name in random_figures.SHARES]
    assert min(shares) >= 0 and sum(shares) == pytest.approx(1, abs=summary["tolerance"])
    assert summary["warnings"] == []


@pytest.mark.parametrize("dimensions", [2, 3])
def test_a_wide_aperture_on_bare_glass_follows_fresnel(dimensions):
    content = {"dimensions": dimensions, "substrate": {"material": {"n": 1.5}}, "output": {"plots": False}}
    case = case_of(content | {"incident": {"wavelength": 600, "from": "background", "aperture": 30000}})
    assert case["reflected"] == pytest.approx(0.04, abs=2e-3)


@pytest.mark.parametrize("polarization", POLARIZATIONS)
def test_the_widths_of_a_cylinder_follow_its_series(polarization):
    index = 2.4 - 0.2j
    size = 2 * np.pi * 200 / 600
    n = np.arange(-20, 21)
    inner = special.jvp(n, index * size) / special.jv(n, index * size) * index ** (1 if polarization == "TM" else -1)
    t = (inner * special.jv(n, size) - special.jvp(n, size)) / (
        special.h2vp(n, size) - inner * special.hankel2(n, size)
    )
    scattering, extinction = 4 * 600 / (2 * np.pi) * np.array([np.sum(np.abs(t) ** 2), -np.sum(t.real)])
    rod = {"shape": {"kind": "circle", "radius": 200}, "material": {"n": 2.4, "k": 0.2}}
    case = case_of(on_glass(rod, substrate=None, polarization=polarization))
    assert case["scattering_width_nm"] == pytest.approx(scattering, rel=1e-4)
    assert case["absorption_width_nm"] == pytest.approx(extinction - scattering, rel=1e-4)


@pytest.mark.parametrize("k", [1e-6, 0.01])
def test_the_areas_of_a_needle_follow_rayleigh(k):
    """Along E it has no depolarisation: it scatters k⁴ |Δε V|² / 6π, and absorbs k |Im ε| V."""
    needle = group({"kind": "circle", "radius": 1}, thickness=40, material={"n": 1.1, "k": k})
    case = case_of(scene(needle, substrate=None, light={"angle": 89}))
    wavenumber = 2 * np.pi / 532
    polarisability = ((1.1 + 1j * k) ** 2 - 1) * np.pi * 40
    assert case["scattering_area_nm2"] == pytest.approx(
        wavenumber**4 * abs(polarisability) ** 2 / (6 * np.pi), rel=0.03
    )
    assert case["absorption_area_nm2"] == pytest.approx(wavenumber * polarisability.imag, rel=0.02)


def test_a_faint_loss_absorbs_in_proportion_to_it():
    def area(k):
        pillar = group({"kind": "circle", "radius": 110}, thickness=300, material={"n": 2.2, "k": k})
        return case_of(scene(pillar, light={"wavelength": 600}, substrate={"material": {"n": 1.45}}))

    faint, stronger = area(1e-5), area(1e-4)
    assert faint["absorption_area_nm2"] == pytest.approx(9.59, rel=0.01)
    assert stronger["absorption_area_nm2"] == pytest.approx(10 * faint["absorption_area_nm2"], rel=0.005)


def test_a_uniform_host_guides_nothing():
    pillar = group(thickness=300, material={"n": 2.4, "k": 0.005})
    case = case_of(scene(pillar, light={"wavelength": 600}, substrate=None))
    assert case["guided"] == 0
    assert [case["absorption_area_nm2"], case["scattering_area_nm2"]] == pytest.approx([2173, 132322], rel=2e-3)


def test_a_mode_near_its_cut_off_is_counted_in_full():
    pillar = group({"kind": "circle", "radius": 100}, z=0, thickness=300, material={"n": 2.4})
    film = {"material": "SiO2", "films": [{"material": "PMMA", "thickness": 550}]}
    case = case_of(scene(pillar, light={"wavelength": 633, "polarization": "x"}, substrate=film))
    assert case["guided"] == pytest.approx(0.0169, abs=3e-4) and case["energy_imbalance"] < 1e-3


def test_a_faint_loss_in_the_substrate_hardly_changes_the_scattering():
    def area(k):
        host = {"material": {"n": 3.9, "k": k}}
        return case_of(scene(group(), light={"from": "background"}, substrate=host))["scattering_area_nm2"]

    assert area(1e-3) == pytest.approx(area(0), rel=5e-3)


def test_a_share_with_no_meaning_is_null():
    """At the critical angle, one pillar takes more from the reflected wave than falls on its own disc."""
    light = {"wavelength": 600, "angle": 30}
    case = case_of(scene(group(thickness=300), light=light, substrate={"material": {"n": 2}}))
    assert case["reflected"] is None and case["scattering_area_nm2"] > 0


@pytest.mark.parametrize("seed", [0, 1, 2, 5])
def test_the_figures_of_a_seeded_scene_stay_when_it_is_tighter_or_moved(seed):
    content = random_figures.scene(seed) | {"solver": {"tolerance": 1e-2}}
    elsewhere, take = random_figures.moved(content, seed)
    summary, tighter, moved = (run_of(each).summary for each in (content, random_figures.tighter(content), elsewhere))
    assert random_figures.broken_laws(summary, content) == []
    assert max(random_figures.differences(summary, tighter).values()) < 1
    assert max(random_figures.differences(summary, moved, take).values()) < 1


def test_the_plasmon_of_a_good_conductor_is_counted_in_full():
    """Its effective index lies only 3e-6 above the light line."""
    mirror = {"material": {"permittivity": -2e5}}
    case = case_of(on_glass(ridge(), substrate=mirror, angle=160, solver={"tolerance": 1e-5}))
    assert case["guided"] == pytest.approx(sum(mode["efficiency"] for mode in case["modes"]))
    assert case["guided"] > 0 and case["energy_imbalance"] < 1e-5


@pytest.mark.parametrize("polarization", POLARIZATIONS)
@pytest.mark.parametrize("light", [*LIGHTS.values(), {"kind": "dipole", "position": [-500, 100]}], ids=str)
def test_both_solvers_for_rods_keep_the_optical_theorem_and_agree(light, polarization, monkeypatch):
    rods = {"shape": {"kind": "ellipse", "width": 300, "height": 150}, "material": LOSSY, "count": 3, "pitch": 400}
    light = {"wavelength": 600, "polarization": polarization} | light
    content = on_glass(rods | {"theta": 20}, substrate=None, incident=light, exit_plane={"x": 900, "y": [-600, 600]})
    uniform = case_of(content)
    monkeypatch.setattr("metadesign.design.systems.choose", lambda *_: LAYERED)
    layered = case_of(content)
    assert max(uniform.pop("energy_imbalance"), layered.pop("energy_imbalance")) < 1e-4
    numbers = [name for name, value in layered.items() if isinstance(value, float)]
    assert [uniform[name] for name in numbers] == pytest.approx([layered[name] for name in numbers], rel=3e-4)
