"""The limits of a scene in three dimensions: what lies within them solves, and the rest is refused with its cause."""

import numpy as np
import pytest
from random_pillars import group, order_of, pillars_solved, scene
from scenes import run_of

from metadesign.errors import InputError
from metadesign.store.loading import load_setup

FROM_ABOVE = {"from": "background"}
GOLD = {"material": "Au"}
BEAM = {"kind": "gaussian", "waist": "2 um"}
CONDUCTOR = {"permittivity": "-4e4+1e6j"}  # a metal at 0.5 THz


def refusal(content):
    with pytest.raises(InputError) as caught:
        load_setup(content)
    return str(caught.value)


@pytest.mark.parametrize(
    ("content", "key"),
    [
        (scene(group(), output={"map": {"x": ["-5 mm", "5 mm"]}}), "output.map.x"),
        (scene(group(), output={"map": {"y": [0, "5 mm"]}}), "output.map.y"),
        (scene(group(), output={"map": {"z": ["-5 mm", 0]}}), "output.map.z"),
        (scene(group(), output={"probes": [[0, 0, "5 mm"]]}), "output.probes"),
        (scene(group(), exit_plane={"diameter": "1 m"}), "exit_plane.diameter"),
        (scene(group(), exit_plane={"z": "1 m"}), "exit_plane.z"),
        (scene(group(), light=BEAM | {"center": [0, 0, "-5 mm"]}), "incident.center"),
        (scene(group(), light=BEAM | {"waist": "5 mm"}), "incident.waist"),
        (scene(group(), group(y="5 mm")), "meta_atoms.1"),
        (scene(group(z="5 mm"), substrate=None), "meta_atoms.0.z"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_whatever_lies_too_far_is_refused(content, key):
    message = refusal(content)
    assert f"{key}:" in message and "the limit is 2000" in message


@pytest.mark.parametrize(
    "sections",
    [
        {"target": {"kind": "foci", "points": [[0, 0, "-2 um"]]}, "cost": {"kind": "point_intensity"}},
        {"cost": {"maximize": "intensity(0, 0, -2000)"}},
        {"cost": {"maximize": "intensity(0, 0, -20)"}},
        {"exit_plane": {"z": "-2 um"}},
    ],
)
def test_a_point_in_a_metal_is_refused(sections):
    assert "lies in a metal" in refusal(scene(group(), substrate=GOLD, light=FROM_ABOVE, **sections))


@pytest.mark.parametrize(("thickness", "has_hint"), [("0.01 nm", False), (0.01, True), (0.25, True)])
def test_a_thin_atom_gets_the_hint_at_units_only_for_a_bare_number(thickness, has_hint):
    message = refusal(scene(group(thickness=thickness)))
    assert ("a bare number" in message) == has_hint
    assert ("the limit is 0.0001" in message) == (thickness != 0.25)


def test_a_metal_is_as_wide_as_it_is_in_the_background():
    def disc(radius, material):
        return scene(group({"kind": "circle", "radius": radius}, material=material), light={"wavelength": "4 um"})

    assert len(load_setup(disc("10 um", "Au")).layout) == 1
    assert "in the background; the limit is 8" in refusal(disc("17 um", "Au"))
    assert "in its material; the limit is 8" in refusal(disc("10 um", {"n": 2}))


def test_thin_conducting_discs_and_holes_obey_babinets_principle():
    """Complementary perfect screens have t + t′ = 1. This film is 1/3000 of a wavelength thick, and nearly perfect."""
    shape = {"kind": "circle", "radius": "100 um"}
    cell = {"period": ["400 um", "400 um"], "light": {"wavelength": "0.5 THz"}}
    film = {"material": {"n": 1}, "films": [{"material": CONDUCTOR, "thickness": "200 nm"}]}
    discs = scene(group(shape, thickness="200 nm", material=CONDUCTOR), substrate=None, **cell)
    holes = scene(group(shape, thickness="200 nm", material={"n": 1}, z=0), substrate=film, **cell)
    fields = [
        [pillars_solved(each | {"solver": {"tolerance": tolerance}}) for each in (discs, holes)]
        for tolerance in (1e-3, 1e-4)
    ]
    coarse, fine = np.array([[order_of(field, (0, 0)).amplitude[0] for field in pair] for pair in fields])
    assert fine.sum() == pytest.approx(1, abs=6e-3)
    assert coarse == pytest.approx(fine, abs=2e-4)


def test_the_faintest_pillars_scatter_as_in_borns_approximation():
    """No mode couples them. A thin sheet has t - 1 = -jk Δε × its volume / (2 × the area of the cell)."""
    pillars = group(thickness="0.1 nm", material={"n": 1.01})
    field = pillars_solved(scene(pillars, period=[300, 300], substrate=None, tolerance=1e-2))
    expected = -1j * np.pi / 532 * (1.01**2 - 1) * 0.1 * np.pi * 80**2 / 300**2
    assert order_of(field, (0, 0)).amplitude[0] - 1 == pytest.approx(expected, rel=1e-2)


def test_an_edge_that_no_mesh_resolves_is_refused_until_a_film_lies_under_it():
    silver = group(thickness=50, material={"n": 0.15, "k": 4.5})
    content = scene(silver, light={"from": "background"}, substrate={"material": {"n": 3.9}}, period=[350, 350])
    with pytest.raises(InputError, match="base edge of atom 0.*too singular.*put a film"):
        load_setup(content)
    content["substrate"]["films"] = [{"material": "SiO2", "thickness": 2}]
    assert run_of(content).summary["warnings"] == []
