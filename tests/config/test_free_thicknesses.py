"""In three dimensions, pillars and holes follow a free thickness: their own, or a film's."""

import pytest

import metadesign
from metadesign.config.rewriting import with_numbers
from metadesign.errors import InputError
from metadesign.store.loading import load_setup

FILM = "substrate.films.0.thickness"
OWN = "meta_atoms.0.thickness"


def cell(free, film=200, **pillar):
    """Two groups on a film from z = 0 to 200 nm, or in it."""
    disc = {"shape": {"kind": "circle", "radius": 60}, "material": {"n": 1.5}, "thickness": 200} | pillar
    return {
        "dimensions": 3,
        "incident": {"wavelength": 600},
        "substrate": {"material": {"n": 1.45}, "films": [{"material": {"n": 2}, "thickness": film}]},
        "period": [380, 200],
        "meta_atoms": [disc | {"x": -95}, disc | {"x": 95}],
        "free": dict.fromkeys(free, [50, 500]),
    }


@pytest.mark.parametrize(
    ("name", "pillar", "ends"),
    [
        (OWN, {}, (200, 350)),
        ("meta_atoms.1.thickness", {}, (200, 350)),
        (OWN, {"z": 120, "thickness": 80}, (50, 200)),
        (FILM, {}, (150, 350)),
        (FILM, {"z": 200}, (150, 350)),
        (FILM, {"z": 0}, (0, 150)),
        (FILM, {"z": 120, "thickness": 80}, (70, 150)),
        (FILM, {"z": 20, "thickness": 80}, (20, 100)),
    ],
    ids=["first", "second", "etch depth", "on top", "on top by z", "through", "from the top", "floating"],
)
def test_all_groups_follow(name, pillar, ends):
    setup = load_setup(cell([name], **pillar))
    _, config = with_numbers(setup.document, setup.config, {name: 150.0})
    for group in config.meta_atoms:
        assert (config.base_of(group), config.base_of(group) + group.thickness) == ends


def _ends(content, values):
    setup = load_setup(content)
    _, config = with_numbers(setup.document, setup.config, values)
    return config.extents[:, :2].tolist()


def test_groups_that_differ_have_a_thickness_each():
    content = cell([OWN, "meta_atoms.1.thickness"])
    content["meta_atoms"][1]["thickness"] = 120
    assert _ends(content, {OWN: 150.0}) == [[200, 350], [200, 320]]


@pytest.mark.parametrize(("name", "ends"), [(OWN, [[200, 350], [350, 400]]), (FILM, [[150, 350], [350, 400]])])
def test_a_group_rides_on_the_one_that_it_stands_on(name, ends):
    content = cell([name])
    content["meta_atoms"][1] |= {"x": -95, "z": 400, "thickness": 50}
    assert _ends(content, {name: 150.0}) == ends


def test_a_finite_array_may_have_a_free_film():
    assert load_setup(cell([FILM]) | {"period": None}).layout.scene_values == {FILM: 200}


@pytest.mark.parametrize(
    ("content", "cause"),
    [(cell([OWN, "meta_atoms.1.thickness"]), "share one thickness"), (cell([OWN], z=0), "free that film's")],
)
def test_a_thickness_that_cannot_move_is_refused_at_once(content, cause):
    with pytest.raises(InputError, match=cause):
        load_setup(content)


def test_the_slope_by_a_film_with_holes_is_that_between_two_configs():
    def transmitted(thickness):
        content = cell([FILM], film=thickness, z=0, thickness=thickness)
        return metadesign.differentiable(metadesign.load_config(content), "transmitted")([thickness])

    slope = transmitted(200)[1](1.0)[0]
    assert slope == pytest.approx((transmitted(202)[0] - transmitted(198)[0]) / 4, rel=0.02)
