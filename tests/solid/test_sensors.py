"""`flux(x0, x1, y0, y1)`: the light on a rectangle of a cell's exit plane."""

import numpy as np
import pytest
from random_pillars import ELLIPSE, group, scene, solved

import metadesign
from metadesign.errors import InputError
from metadesign.physics.quadrature import gauss_panels

WHOLE = "flux(-450, 450, -400, 400)"
CORNER = "flux(-450, 20.5, 0, 400)"


def cell(z=-700, light=None, **sections):
    atoms = group(ELLIPSE, thickness=200, x=90, theta=20, free=["width"])
    light = {"wavelength": 600, "polarization": "x", "from": "background"} | (light or {})
    return scene(atoms, light=light, tolerance=1e-2, period=[900, 800], exit_plane={"z": z}, **sections)


def values(content, formulas):
    config = metadesign.load_config(content)
    return metadesign.differentiable(config, formulas, threads=1)(config.unknowns)[0]


@pytest.mark.parametrize(
    "light", [{"polarization": "unpolarized"}, {"from": "substrate", "angle": 20, "polarization": "p"}]
)
def test_the_whole_cell_takes_what_is_transmitted(light):
    z = 700 if "from" in light else -700
    whole, transmitted = values(cell(z, light), [WHOLE, "transmitted"])
    assert whole == pytest.approx(transmitted, abs=1e-4)


def test_on_the_side_of_the_source_it_is_the_net_flux():
    whole, reflected = values(cell(z=700), [WHOLE, "reflected"])
    assert whole == pytest.approx(1 - reflected, abs=1e-4)


@pytest.mark.parametrize("z", [-170, -2000])
def test_the_rule_agrees_with_a_far_finer_one(z):
    field = solved(cell(z))
    x, widths = gauss_panels(np.linspace(-450, 20.5, 5))
    y, lengths = gauss_panels(np.linspace(0, 400, 5))
    power = field.flux(np.add.outer(x, 1j * y).ravel(), z, np.outer(widths, lengths).ravel())
    assert values(cell(z), CORNER) == pytest.approx(-float(power / field.budget().whole), abs=1e-6)


def test_its_slopes_by_a_size_and_by_the_planes_height():
    config = metadesign.load_config(cell(free={"exit_plane.z": [-900, -500]}))
    function = metadesign.differentiable(config, CORNER, threads=1)
    slopes = function(config.unknowns)[1](1.0)
    steps = 0.25 * np.eye(2)
    differences = [2 * (function(config.unknowns + step)[0] - function(config.unknowns - step)[0]) for step in steps]
    assert config.unknown_names == ["width[0]", "exit_plane.z"]
    assert slopes == pytest.approx(differences, rel=2e-2)


@pytest.mark.parametrize(
    "changes, formula, cause",
    [
        ({"exit_plane": None}, CORNER, "add `exit_plane"),
        ({"period": None}, CORNER, "needs a `period`"),
        ({"exit_plane": {"z": 100}}, CORNER, "beside the atoms"),
        ({"exit_plane": {"z": -700, "diameter": 500}}, CORNER, "`z` alone"),
        ({}, "flux(0, -450, 0, 400)", "x0 must be below x1"),
        ({}, "flux(0, 450, -800, 800)", "1600 nm long in y"),
        ({}, "flux(0, 450)", r"flux\(x0, x1, y0, y1\)"),
    ],
)
def test_refusals(changes, formula, cause):
    with pytest.raises(InputError, match=cause):
        metadesign.load_config(cell(cost={"maximize": formula}) | changes)
