"""Scenes with layers or a period that must be refused, each with its cause."""

import os

import pytest
from scenes import on_glass, ridge

ORDER = {"period": 700, "target": {"kind": "order", "order": 1}, "cost": {"kind": "order_efficiency"}}
PLANE = {"exit_plane": {"x": 900, "y": [-900, 900]}}
FILM = {"material": {"n": 2}, "thickness": 20}


def with_films(*films):
    return {"substrate": {"material": "SiO2", "films": list(films)}}


MISTAKES = {
    "stands on no face": on_glass(ridge(x=30)),
    "theta of 0, or of 180": on_glass(ridge(theta=10)),
    "films.0.thickness": on_glass(ridge(), **with_films(FILM | {"thickness": -1})),
    "400": on_glass(ridge(), **with_films(*[FILM] * 401)),
    "exit plane lies on a face": on_glass(ridge(), exit_plane={"x": 0, "y": [900, 2000]}),
    "dipole lies on a face": on_glass(ridge(), incident={"kind": "dipole", "wavelength": 600, "position": [0, 500]}),
    "out of the substrate": on_glass(ridge(), substrate={"material": "Au"}),
    "off its face": on_glass(ridge(free=["x"])),
    "cross": on_glass(ridge(sidewall=60)),
    "no finite energy": on_glass(ridge(material={"permittivity": -2})),
    "only 0 does": on_glass(ridge(), **ORDER, cases=[{}, {"incident": {"wavelength": 800}}]),
    "next period": on_glass(ridge(800), **ORDER),
    "needs a plane wave": on_glass(ridge(), period=700, incident={"kind": "gaussian", "wavelength": 600, "waist": 900}),
    "needs an exit plane": on_glass(
        ridge(), period=700, target={"points": [[2000, 0]]}, cost={"kind": "overlap"}, **PLANE
    ),
    "leaves nothing": on_glass(ridge(), bias=-70),
    "no variable outline": on_glass(ridge(free=["outline"])),
    "no mirror image": on_glass(ridge(y=90, free=["linewidth"]), symmetry="mirror", optimizer={"seed": 1}, **ORDER),
}


@pytest.mark.parametrize("cause", MISTAKES)
def test_mistakes(cli, write, cause):
    assert cause in cli("validate", write(MISTAKES[cause]), code=2).err
    assert os.listdir() == ["lens.yaml"]
