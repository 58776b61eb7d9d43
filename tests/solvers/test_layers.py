"""Layered hosts against closed formulas, conservation laws and the uniform solver."""

import numpy as np
import pytest
from scenes import POLARIZATIONS, on_glass, relative, ridge, run_of

pytestmark = pytest.mark.parametrize("polarization", POLARIZATIONS)
AROUND = [(-400, 130), (-90, -700), (45, 500), (700, -60), (2500, 1800)]
GUIDE = {"material": {"n": 1.45}, "films": [{"material": {"n": 2.2}, "thickness": 180}]}
ROD = {"shape": {"kind": "ellipse", "width": 200, "height": 120}, "material": {"n": 2, "k": 0.1}, "theta": 30}


def fields(config):
    run = run_of(config)
    assert run.summary["warnings"] == []
    return run["fields/probes/E"][0]


def airy(polarization, indices, thickness, angle):
    """r and t of Ez or Hz, through one film."""
    along = indices[0] * np.sin(np.radians(angle))
    across = np.sqrt(np.square(indices) - along**2 - 1e-30j)
    first, film, last = across / (np.square(indices) if polarization == "TE" else 1)
    entering = (first - film) / (first + film)
    leaving = (film - last) / (film + last)
    delay = np.exp(-2j * np.pi / 600 * across[1] * thickness)
    echoes = 1 + entering * leaving * delay**2
    reflection = (entering + leaving * delay**2) / echoes
    transmission = (1 + entering) * (1 + leaving) * delay / echoes
    return reflection, transmission


@pytest.mark.parametrize("angle", [0, 33.69, 60], ids=["normal", "Brewster", "total reflection"])
@pytest.mark.parametrize("film", [1.5, 2.1, 0.2 - 3j], ids=["Fresnel", "film", "metal"])
def test_a_ridge_of_the_background_leaves_the_bare_stack(polarization, film, angle):
    """The field below the film and above it is that of Airy's formulas."""
    layer = {"material": {"n": film.real, "k": -film.imag + 0.0}, "thickness": 40}
    substrate = {"material": {"n": 1.5}, "films": [layer]}
    points = [(-200, 0), (140, 0)]
    scene = on_glass(
        ridge(material={"n": 1}), polarization=polarization, angle=angle, substrate=substrate, probes=points
    )
    back, through = airy(polarization, np.array([1.5, film, 1]), 40, angle)
    k = 2 * np.pi / 600
    sine = np.sin(np.radians(angle))
    cosine = np.cos(np.radians(angle))
    arriving = np.exp(1j * k * 1.5 * cosine * 200)
    onward = np.sqrt(1 - (1.5 * sine) ** 2 - 1e-30j)
    through *= np.exp(-1j * k * onward * 100)
    expected = [[0, 0, arriving + back / arriving], [0, 0, through]]
    if polarization == "TE":
        below = [-sine * (arriving + back / arriving), cosine * (arriving - back / arriving), 0]
        expected = [below, [-(1.5**2) * sine * through, 1.5 * onward * through, 0]]
    assert relative(fields(scene), np.array(expected)) < 1e-4


def test_a_substrate_of_the_backgrounds_index_is_no_substrate(polarization):
    rods = ROD | {"x": 130, "count": 3, "pitch": 260}
    layered, uniform = (
        fields(on_glass(rods, polarization=polarization, angle=20, probes=AROUND, background={"n": 1.5}, **sections))
        for sections in ({}, {"substrate": None})
    )
    assert relative(layered, uniform) < 1e-4


def test_reciprocity_across_the_stack(polarization):
    places = [(-250, 300), (800, -400)]
    turns = [40, 110]

    def reaction(source, receiver):
        light = {"kind": "dipole", "wavelength": 600, "polarization": polarization, "position": list(places[source])}
        scene = on_glass(
            ridge(sidewall=[80, 95]), ROD | {"x": 400, "y": 300}, substrate=GUIDE, probes=[places[receiver]]
        )
        scene["incident"] = light | ({"direction": turns[source]} if polarization == "TE" else {})
        return fields(scene)[0] @ [np.cos(np.radians(turns[receiver])), np.sin(np.radians(turns[receiver])), 1]

    assert reaction(0, 1) == pytest.approx(reaction(1, 0), rel=3e-4)


@pytest.mark.parametrize("angle", [10, 200])
def test_the_energy_balance_counts_the_guided_modes(polarization, angle):
    atoms = ridge(count=3, pitch=330, thickness=120), ROD | {"x": 500}
    (case,) = run_of(on_glass(*atoms, polarization=polarization, angle=angle, substrate=GUIDE)).summary["cases"]
    assert min(case["guided_width_nm"], case["absorption_width_nm"]) > 0.01 * case["scattering_width_nm"]
    assert case["energy_imbalance"] < 1e-4


def test_two_ridges_that_span_a_film_are_the_slot_between_them(polarization):
    """One structure, described as silicon in a film of air, and as air in a film of silicon."""

    def grating(film, filling, linewidth, y):
        substrate = {"material": {"n": 1.5}, "films": [{"material": {"n": film}, "thickness": 200}]}
        atom = ridge(linewidth, 200, x=0, y=y, material={"n": filling})
        return fields(
            on_glass(atom, polarization=polarization, angle=15, substrate=substrate, period=500, probes=AROUND)
        )

    assert relative(grating(1, 3.4, 180, 0), grating(3.4, 1, 320, 250)) < 2e-4
