"""A focus's figures in two and three dimensions, against beams whose foci are known; and where there is no focus."""

import numpy as np
import pytest
from random_pillars import group, scene
from scenes import on_glass, ridge, run_of
from scipy import special

import metadesign

WAVELENGTH = 500
CLEAR = {"n": 1.0001}  # such atoms mark where a lens is, and leave the light as it was


def marked(dimensions, radius, light, targets, **sections):
    """A scene with no more than the rim of a lens. A target is a place across the axis, and a distance along it."""
    speck = {"shape": {"kind": "circle", "radius": 10}, "material": CLEAR, "count": 2, "pitch": 2 * radius - 20}
    content = {"incident": {"wavelength": WAVELENGTH} | light, "meta_atoms": [speck], "output": {"plots": False}}
    if dimensions == 2:
        content["incident"]["polarization"] = "TM"
        return content | {"target": {"points": [[along, y] for y, along in targets]}} | sections
    speck["thickness"] = 20
    return content | {"dimensions": 3, "target": {"points": [[0, y, along] for y, along in targets]}} | sections


def waist_at(dimensions, waist, along, y=0):
    return {"kind": "gaussian", "waist": waist, "center": [along, y] if dimensions == 2 else [0, y, along]}


@pytest.mark.parametrize("dimensions", [2, 3])
def test_the_waist_of_a_gaussian_beam(dimensions):
    """Its intensity is exp(-2 r² / w²), whose Fourier transform is exp(-(π w f)² / 2)."""
    waist = 1200
    content = marked(dimensions, 9000, waist_at(dimensions, waist, 30000, y=400), [(0, 28000)], output={"plots": True})
    content["output"]["map"] = {"points": [16, 16]}
    run = run_of(content)
    (focus,) = run.summary["foci"]
    assert focus["y_nm"] == pytest.approx(400, abs=2)
    assert focus["x_nm" if dimensions == 2 else "z_nm"] == pytest.approx(30000, abs=50)
    assert focus["intensity"] == pytest.approx(1, rel=0.02)
    assert focus["fwhm_nm"] == pytest.approx(waist * np.sqrt(2 * np.log(2)), rel=0.01)
    assert focus["efficiency"] == pytest.approx(0.9996 if dimensions == 2 else 0.9980, abs=3e-4)
    gaussian = np.exp(-((np.pi * waist * run["fields/foci/0/0/frequency"]) ** 2) / 2)
    assert np.abs(run["fields/foci/0/0/mtf"] - gaussian).max() < 0.01


@pytest.mark.parametrize("dimensions", [2, 3])
def test_a_formula_takes_the_power_in_a_perfect_lens_window(dimensions):
    waist = 2500
    cost = {"maximize": "focus_efficiency(0)"}
    summary = run_of(marked(dimensions, 3000, waist_at(dimensions, waist, 10000), [(0, 10000)], cost=cost)).summary
    numerical_aperture = np.sin(np.arctan(3000 / 10000))
    window = 1.5 * (0.443 if dimensions == 2 else 0.5145) * WAVELENGTH / numerical_aperture
    inside = special.erf(2**0.5 * window / waist) if dimensions == 2 else 1 - np.exp(-2 * (window / waist) ** 2)
    assert summary["cost"] == pytest.approx(inside, abs=3e-3)


def test_the_bright_spot_behind_a_round_stop():
    """By the scalar angular spectrum, summed here. At these angles, E along the axis adds less than 1%."""
    radius = 2500
    (focus,) = run_of(marked(3, radius, {"aperture": 2 * radius}, [(0, 11000)])).summary["foci"]
    k = 2 * np.pi / WAVELENGTH
    kappa = k * (np.arange(4000) + 0.5) / 4000
    spectrum = radius * special.j1(kappa * radius) * (k / 4000)

    def intensity(r, z):
        return np.abs(special.j0(np.outer(r, kappa)) @ (spectrum * np.exp(-1j * np.sqrt(k**2 - kappa**2) * z))) ** 2

    heights = np.linspace(9000, 16000, 701)
    on_axis = np.concatenate([intensity([0], z) for z in heights])
    assert focus["z_nm"] == pytest.approx(heights[np.argmax(on_axis)], rel=0.01)
    assert focus["intensity"] == pytest.approx(on_axis.max(), rel=0.02)
    r = np.linspace(0, 1.5 * focus["fwhm_nm"], 601)
    across = intensity(r, focus["z_nm"])
    assert focus["fwhm_nm"] == pytest.approx(2 * r[np.argmax(across < across[0] / 2)], rel=0.02)
    travelling = 1 - special.j0(k * radius) ** 2 - special.j1(k * radius) ** 2  # Rayleigh's share within κ < k
    assert focus["efficiency"] == pytest.approx(np.trapezoid(2 * r * across, r) / radius**2 / travelling, rel=0.02)


@pytest.mark.parametrize("dimensions", [2, 3])
def test_a_focus_that_has_moved_far_is_found(dimensions):
    (focus,) = run_of(marked(dimensions, 6000, waist_at(dimensions, 500, 9000, y=3500), [(0, 6000)])).summary["foci"]
    assert focus["y_nm"] == pytest.approx(3500, abs=5)
    assert focus["x_nm" if dimensions == 2 else "z_nm"] == pytest.approx(9000, abs=50)


@pytest.mark.parametrize("dimensions", [2, 3])
def test_one_spot_serves_only_one_target(dimensions):
    targets = [(0, 8000), (1800, 8000), (-2500, 8000)]
    lit, *dark = run_of(marked(dimensions, 5000, waist_at(dimensions, 500, 8000), targets)).summary["foci"]
    assert lit["efficiency"] > 0.95
    assert all((focus["efficiency"] or 0) < 0.01 for focus in dark)


@pytest.mark.parametrize("dimensions", [2, 3])
def test_a_plane_wave_has_no_focus(dimensions):
    summary = run_of(marked(dimensions, 1500, {}, [(0, 5000)])).summary
    (focus,) = summary["foci"]
    assert [focus[name] for name in ("y_nm", "intensity", "fwhm_nm", "efficiency", "strehl")] == [None] * 5
    assert "no focus" in summary["warnings"][0]


def test_a_weak_lens_has_its_peak_on_the_axis_and_not_in_a_fringe():
    atoms = group({"kind": "circle", "radius": 70}, thickness=600, grid={"pitch": 250, "diameter": 3000})
    content = scene(atoms, light={"polarization": "x"}, tolerance=1e-2, target={"points": [[0, 0, 20000]]})
    heights = np.arange(4600, 5900, 100)
    content["output"]["probes"] = [[0, 0, z] for z in heights.tolist()]
    run = run_of(content)
    on_axis = np.sum(np.abs(run["fields/probes/E"][0]) ** 2, axis=1)
    (focus,) = run.summary["foci"]
    assert [focus["x_nm"], focus["y_nm"]] == pytest.approx([0, 0], abs=1)
    assert focus["z_nm"] == pytest.approx(heights[np.argmax(on_axis)], abs=100)
    assert focus["intensity"] == pytest.approx(on_axis.max(), rel=0.01)


def test_a_focus_before_a_mirror_is_that_of_all_light_that_comes_back():
    mirror = {"material": "Ag", "films": [{"material": {"n": 1.46}, "thickness": 80}]}
    atoms = group(thickness=300, grid={"pitch": 280, "diameter": 1700})
    light = {"wavelength": 600, "polarization": "x", "from": "background"}
    content = scene(atoms, light=light, substrate=mirror, tolerance=1e-2, target={"points": [[0, 0, 1600]]})
    heights = np.arange(1400, 2200, 20)
    content["output"]["probes"] = [[0, 0, z] for z in heights.tolist()]
    run = run_of(content)
    returning = run["fields/probes/E"][0, :, 0] - np.exp(2j * np.pi * heights / 600)
    (focus,) = run.summary["foci"]
    assert focus["z_nm"] == pytest.approx(heights[np.argmax(np.abs(returning))], abs=30)
    assert focus["intensity"] == pytest.approx(np.abs(returning).max() ** 2, rel=0.01)


def test_a_lens_off_the_axis_has_the_figures_of_one_on_it():
    def figures(x):
        atoms = group({"kind": "circle", "radius": 100}, thickness=300, grid={"pitch": 280, "diameter": 1200}, x=x)
        summary = run_of(scene(atoms, tolerance=1e-2, target={"points": [[x, 0, 1200]]})).summary
        return [summary["cases"][0]["transmitted"], *(summary["foci"][0][name] for name in ("strehl", "efficiency"))]

    assert figures(3000) == pytest.approx(figures(0), rel=1e-3)


def test_a_formula_needs_a_focus_to_take_its_efficiency():
    with pytest.raises(metadesign.InputError, match="there is no focus 1"):
        metadesign.load_config(marked(3, 1000, {}, [(0, 3000)], cost={"maximize": "focus_efficiency(1)"}))


def test_a_dipole_is_not_its_own_focus():
    light = {"kind": "dipole", "position": [900, 0]}
    (focus,) = run_of(marked(2, 1000, light, [(300, 3000)])).summary["foci"]
    assert focus["intensity"] is None


@pytest.mark.parametrize("angle", [8, 14, 20])
def test_the_focus_of_a_tilted_lens_is_the_brightest_point_and_no_side_lobe(angle):
    """Each ridge's width gives roughly the phase of a lens with a focal length of 8 um."""
    y = 280 * (np.arange(30) - 14.5)
    delays = -(np.hypot(y, 8000) - 8000) / 633 % 1
    atoms = ridge((45 + 165 * delays**1.4).tolist(), 650, count=30, pitch=280)
    light = {"wavelength": 633, "polarization": "TM", "aperture": 8400, "angle": angle}
    x, y = (grid.ravel() for grid in np.meshgrid(np.arange(3000, 12000, 100), np.arange(-1000, 6000, 50)))
    probes = np.column_stack([x, y]).tolist()
    run = run_of(
        on_glass(atoms, incident=light, target={"points": [[8650, 0]]}, probes=probes, solver={"tolerance": 1e-3})
    )
    intensities = np.sum(np.abs(run["fields/probes/E"][0]) ** 2, axis=1)
    (focus,) = run.summary["foci"]
    assert focus["intensity"] == pytest.approx(intensities.max(), rel=0.02)
    assert focus["y_nm"] == pytest.approx(y[np.argmax(intensities)], abs=100)
