"""Fields far from the atoms, and the phases of reflected and of vanishing waves."""

import numpy as np
import pytest
from random_pillars import group, scene
from scenes import relative, run_of

import metadesign

SPECK = group({"kind": "circle", "radius": 20}, thickness=50, material={"n": 1.0001})


def intensities(content, points):
    content["output"]["probes"] = points
    return np.sum(np.abs(run_of(content)["fields/probes/E"][0]) ** 2, axis=1)


def test_a_beam_spreads_as_far_as_it_is_followed():
    """Far from its waist, the intensity on the axis is (Rayleigh's length / z)²."""
    beam = {"wavelength": 600, "kind": "gaussian", "waist": 600, "polarization": "x"}
    content = scene(SPECK, light=beam, substrate=None, cost={"maximize": "intensity(0, 0, 100000)"})
    expected = (np.pi * 600 / 1e5) ** 2
    assert run_of(content).summary["cost"] == pytest.approx(expected, rel=2e-3)
    on_axis, aside = intensities(content, [[0, 0, 50000], [0, 30000, 2000]])
    assert on_axis == pytest.approx(4 * expected, rel=5e-3) and aside < 1e-9


def test_the_scattered_field_falls_as_one_over_the_distance():
    pillar = group({"kind": "circle", "radius": 110}, thickness=300, material={"n": 2.2})
    light = {"wavelength": 600, "polarization": "y"}
    distances = np.array([5e4, 1e6])
    content = scene(pillar, light=light, substrate={"material": {"n": 1.45}})
    content["output"]["probes"] = np.outer(distances, [0.8, 0, 0.6]).tolist()
    fresnel = 2 * 1.45 / 2.45 * np.outer(np.exp(-2j * np.pi * 0.6 * distances / 600), [0, 1, 0])
    scattered = run_of(content)["fields/probes/E"][0] - fresnel
    assert np.linalg.norm(scattered, axis=1) * distances == pytest.approx([260, 260], rel=0.01)


def test_an_atom_far_from_the_axis_scatters_as_one_on_it():
    here, there = (run_of(scene(group(x=x))).summary["cases"][0] for x in (0, 100000))
    for name in ("transmitted", "reflected", "scattering_area_nm2"):
        assert there[name] == pytest.approx(here[name], rel=1e-6)


def test_a_round_pillar_reflects_every_polarisation_with_one_phase():
    mirror = {"material": "Au", "films": [{"material": {"n": 1.45}, "thickness": 100}]}
    pillar = group({"kind": "circle", "radius": 100}, material={"n": 3.5})
    light = {"wavelength": 800, "from": "background"}
    content = scene(pillar, light=light, substrate=mirror, period=[400, 400], tolerance=1e-2)
    cases = run_of(content | {"cases": {"incident.polarization": ["x", "y", "left"]}}).summary["cases"]
    along_x, along_y, circular = (case["orders"][0] for case in cases)
    assert along_x["amplitude"] == pytest.approx(along_x["E"][0])
    assert relative([along_y["amplitude"], circular["amplitude"]], [along_x["amplitude"]] * 2) < 1e-6


@pytest.mark.parametrize("formula", ["angle(t(0, 0, s))", "10 * log10(T(0, 0, s))", "1 / abs(t(0, 0, s))"])
def test_what_is_zero_by_symmetry_has_no_phase_or_logarithm(formula):
    with pytest.raises(metadesign.ComputationError, match="has no (finite )?value"):
        run_of(scene(group(), period=[350, 350], tolerance=1e-2, cost={"maximize": formula}))
