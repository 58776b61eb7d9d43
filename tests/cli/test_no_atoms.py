"""Every command takes a bare stack with a cost, or refuses it with the cause. The cost is Fresnel's transmittance."""

import numpy as np
import pytest

import metadesign

FRESNEL = 1 - (0.5 / 2.5) ** 2
GLASS = {"incident": {"wavelength": 600}, "substrate": {"material": {"n": 1.5}}, "output": {"plots": False}}
NO_RIDGE = {"shape": {"kind": "ridge", "linewidth": 0, "thickness": 100}, "material": {"n": 2}}
SCENES = {
    "2D": GLASS | {"period": 300, "cost": {"maximize": "transmitted"}},
    "2D, no width": GLASS | {"period": 300, "cost": {"maximize": "T(0)"}, "meta_atoms": [NO_RIDGE]},
    "2D, finite": GLASS | {"target": {"points": [[900, 0]]}, "cost": {"maximize": "transmitted"}},
    "3D cell": GLASS | {"dimensions": 3, "period": [300, 300], "cost": {"maximize": "T(0, 0)"}},
    "3D, finite": GLASS | {"dimensions": 3, "target": {"points": [[0, 0, 900]]}, "cost": {"maximize": "transmitted"}},
}


@pytest.fixture(params=SCENES.values(), ids=SCENES)
def bare(request, write):
    return write(request.param)


def test_a_run_is_stored_and_read(cli, bare):
    assert "is valid" in cli("validate", bare).out
    assert cli("solve", bare, "--out", "runs/a", "--json").json["cost"] == pytest.approx(FRESNEL)
    assert metadesign.open_run("runs/a")["history/cost"] == pytest.approx([FRESNEL])
    assert "already finished" in cli("solve", bare, "--out", "runs/a", "--resume").err
    assert "no atoms" in cli("robustness", "runs/a", code=2).err
    assert "0.96" in cli("show", "runs/a").out
    assert cli("collect", "runs", "--json").json[0]["cost"] == pytest.approx(FRESNEL)
    assert cli("solve", bare, "--design", "runs/a", "--json").json["cost"] == pytest.approx(FRESNEL)


def test_a_scan_follows_fresnel(cli, bare):
    rows = cli("scan", bare, "--vary", "substrate.material.n=1.5,3", "--json").json["rows"]
    assert [row["cost"] for row in rows] == pytest.approx([FRESNEL, 0.75])


def test_there_is_nothing_to_check_or_optimise(cli, bare):
    assert "no atom" in cli("gradcheck", bare, code=2).err
    assert "no atoms" in cli("optimize", bare, code=2).err


def test_the_cost_function_has_an_empty_gradient(bare):
    config = metadesign.load_config(bare)
    cost, gradient = metadesign.cost_function(config)(np.zeros((0, 5)))
    assert cost == pytest.approx(FRESNEL) and gradient.shape == (0, 5)
