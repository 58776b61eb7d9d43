"""A faint k is left out only where the light's way is too short for it to matter."""

import numpy as np
import pytest
from scenes import ridge

from metadesign.config.materials.loading import check_faint_losses
from metadesign.design.formulas.formula import Quantity
from metadesign.errors import InputError
from metadesign.store.loading import load_setup

PILLAR = {"shape": {"kind": "circle", "radius": 80}, "thickness": 100, "material": {"n": 2}}
DAMP = {"material": {"n": 1.33, "k": 1e-5}}  # it takes 1e-3 of the power in 8 µm, at 1 µm


def load(dimensions=2, **keys):
    content = {"dimensions": dimensions, "incident": {"wavelength": 1000}, "substrate": {"material": {"n": 1.5}}}
    atoms = [ridge() if dimensions == 2 else PILLAR]
    return load_setup(content | {"meta_atoms": atoms, "solver": {"tolerance": 1e-3}} | keys)


READERS = {
    "probe": lambda far: {"output": {"probes": [[far, 0]]}},
    "probe to the side": lambda far: {"output": {"probes": [[500, far]]}},
    "focus": lambda far: {"target": {"points": [[far, 0]]}},
    "formula": lambda far: {"cost": {"maximize": f"intensity({far}, 0)"}},
    "exit plane": lambda far: {"exit_plane": {"x": far, "y": [-500, 500]}},
    "map": lambda far: {"output": {"map": {"x": [0, far]}}},
    "dipole": lambda far: {"incident": {"wavelength": 1000, "kind": "dipole", "position": [far, 0]}},
    "3D probe": lambda far: {"dimensions": 3, "output": {"probes": [[0, 0, far]]}},
    "3D focus": lambda far: {"dimensions": 3, "target": {"points": [[far, 0, 900]]}},
    "3D formula": lambda far: {"dimensions": 3, "cost": {"maximize": f"intensity(0, 0, {far})"}},
    "3D exit plane": lambda far: {"dimensions": 3, "exit_plane": {"z": far}},
}


@pytest.mark.parametrize("name", READERS)
def test_the_backgrounds_loss_is_judged_by_the_distance(name):
    near = load(background=DAMP, **READERS[name](5000))
    assert near.host_indices == [1.33] and "within the tolerance" in near.notes[0]
    with pytest.raises(InputError, match=r"background is solved as clear.* takes 0.0013 .*\{n: 1.33\}"):
        load(background=DAMP, **READERS[name](10000))


def test_a_slanting_wave_goes_farther():
    light = {"wavelength": 1000, "from": "background", "angle": 70}
    with pytest.raises(InputError, match="solved as clear"):
        load(background=DAMP, incident=light, **READERS["probe"](5000))


def test_a_substrates_loss_counts_only_where_the_light_goes_through_it():
    glass = {"substrate": {"material": "N-BK7"}, "solver": {"tolerance": 1e-5}}
    assert load(**glass, **READERS["probe"](5e6)).layers[0][0].imag == 0
    with pytest.raises(InputError, match="substrate is solved as clear"):
        load(**glass, **READERS["probe"](-5e6))


def on_films(*films, **keys):
    return load(substrate={"material": {"n": 1.45}, "films": list(films)}, **{"solver": {"tolerance": 1e-5}} | keys)


def film_k(setup):
    return -np.sqrt(setup.layers[1][0]).imag


def test_a_film_keeps_a_faint_loss_that_matters():
    film = {"material": "N-BK7", "thickness": 500}
    mirror = [{"material": {"n": n}, "thickness": 250 / n} for n in (2.4, 1.45) * 10]
    assert film_k(on_films(film)) == 0
    for setup in (
        on_films(film, **READERS["probe to the side"](1e6)),
        on_films(film, period=900),
        on_films(film, *mirror),
    ):
        assert film_k(setup) == pytest.approx(1e-8, rel=0.1) and film_k(setup) == pytest.approx(
            setup.materials[0]["k"][0]
        )


def test_a_point_that_the_config_does_not_name_is_judged_too():
    setup = load(background=DAMP)
    check_faint_losses(setup, [Quantity("intensity", (5000, 0))])
    with pytest.raises(InputError, match="solved as clear"):
        check_faint_losses(setup, [Quantity("intensity", (10000, 0))])
