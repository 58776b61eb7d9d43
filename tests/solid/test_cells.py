"""Periodic cells by the pillars' solver, against laws that hold for any right solver."""

import numpy as np
import pytest
from random_pillars import CIRCLE, ELLIPSE, FIN, cell_defects, group, order_of, pillars_solved, random_scene, scene
from scenes import relative

from metadesign.solvers.choice import PILLARS

OBLIQUE = {"angle": 25, "azimuth": 40, "polarization": [0.6, "0.8j"]}


def airy(indices, thickness, polar, is_p):
    """The power that one film reflects, at 532 nm."""
    cosines = np.sqrt(1 - (indices[0] * np.sin(polar) / indices) ** 2 + 0j)
    admittances = indices / cosines if is_p else indices * cosines
    first, second = -np.diff(admittances) / (admittances[1:] + admittances[:-1])
    trip = np.exp(-4j * np.pi * indices[1] * cosines[1] * thickness / 532)
    return abs((first + second * trip) / (1 + first * second * trip)) ** 2


@pytest.mark.parametrize("polarization", "sp")
@pytest.mark.parametrize("groups", [[], [group(z=0, material={"n": 2.0})]], ids=["bare", "pillars of the film's own"])
def test_a_film_follows_airys_formula(polarization, groups):
    film = {"material": {"n": 1.46}, "films": [{"material": {"n": 2.0}, "thickness": 250}]}
    field = pillars_solved(
        scene(
            *groups, light={"angle": 30, "azimuth": 20, "polarization": polarization}, substrate=film, period=[200, 200]
        )
    )
    reflected = airy(np.array([1.46, 2.0, 1.0]), 250, np.radians(30), polarization == "p")
    assert order_of(field, (0, 0), reflected=True).efficiency == pytest.approx(reflected, abs=1e-9)
    assert order_of(field, (0, 0)).efficiency == pytest.approx(1 - reflected, abs=1e-9)


def test_fine_pillars_are_the_film_of_maxwell_garnett():
    field = pillars_solved(
        scene(
            group({"kind": "circle", "radius": 4}, thickness=150),
            period=[16, 16],
            tolerance=1e-4,
            substrate=None,
            light={"wavelength": 300},
        )
    )
    share = np.pi / 16
    contrast = (2.43**2 - 1) / (2.43**2 + 1)
    index = np.sqrt((1 + share * contrast) / (1 - share * contrast))
    assert np.angle(order_of(field, (0, 0)).amplitude[0]) == pytest.approx(-np.pi * (index - 1), rel=0.04)


@pytest.mark.parametrize("seed", range(6))
def test_random_cells_conserve_energy_and_are_reciprocal(seed):
    assert max(cell_defects(random_scene(seed, 3e-3, is_cell=True), PILLARS)) < 3 * 3e-3


@pytest.mark.parametrize("substrate", [None, {"material": {"n": 1.46}}], ids=["floating", "on glass"])
def test_on_a_wood_anomaly_the_field_is_that_just_beside_it(substrate):
    on, beside = (
        pillars_solved(scene(group(), period=[period, 300], substrate=substrate, light={"polarization": "s"}))
        for period in (532, 532 - 1e-7)
    )
    assert max(on.imbalance, beside.imbalance) < 1e-3
    assert relative(order_of(on, (0, 0)).amplitude, order_of(beside, (0, 0)).amplitude) < 1e-3


def test_a_doubled_cell_is_the_single_one():
    single = pillars_solved(scene(group(), period=[300, 280], light=OBLIQUE, tolerance=1e-4))
    doubled = pillars_solved(scene(group(), group(x=300), period=[600, 280], light=OBLIQUE, tolerance=1e-4))
    for order in doubled.orders:
        m, n = order.number
        expected = 0 if m % 2 else order_of(single, (m // 2, n), order.reflected).electric
        assert order.electric == pytest.approx(expected, abs=2e-4)


def test_a_hexagonal_cell_is_half_of_its_rectangle():
    hexagonal = pillars_solved(scene(group(), period={"hexagonal": 300}, light=OBLIQUE))
    rectangle = pillars_solved(scene(group(), group(x=150, y=150 * 3**0.5), period=[300, 300 * 3**0.5], light=OBLIQUE))
    points = np.array([[40, 20, 700], [130, -90, 100], [10, 30, 120]])
    assert relative(hexagonal.electric(points), rectangle.electric(points)) < 1e-3


def test_a_circle_may_be_given_as_an_ellipse():
    """The last is a trace from round, and so takes the integral equation in place of Bessel functions."""
    ellipses = [{"kind": "ellipse", "width": 160, "height": height} for height in (160, 160.0001)]
    circle, *others = (
        pillars_solved(scene(group(shape), period=[300, 300], light=OBLIQUE)) for shape in (CIRCLE, *ellipses)
    )
    for other, error in zip(others, (1e-12, 5e-4), strict=True):
        assert relative(order_of(other, (0, 0)).electric, order_of(circle, (0, 0)).electric) < error


def test_a_cell_and_its_light_may_turn_together():
    first = pillars_solved(scene(group(FIN, theta=20, x=15), period=[300, 260], light=OBLIQUE))
    turned = pillars_solved(scene(group(FIN, theta=-70, y=15), period=[260, 300], light=OBLIQUE | {"azimuth": 130}))
    for order in first.orders:
        m, n = order.number
        assert order_of(turned, (-n, m), order.reflected).amplitude == pytest.approx(order.amplitude, abs=1e-6)


def test_the_field_keeps_maxwells_conditions_on_the_wall_and_between_its_two_sums():
    field = pillars_solved(
        scene(group(ELLIPSE), period=[300, 280], light=OBLIQUE, tolerance=1e-4, output={"probes": [[0, 0, 0]]})
    )
    inside, outside = field.electric(np.array([[95 - 1e-3, 0, 110], [95 + 1e-3, 0, 110]]))
    assert relative(inside * [2.43**2, 1, 1], outside) < 3e-3
    for end in field.wave.near_zone(field.layout):
        assert relative(*field.electric(np.array([[40, 70, end - 1e-3], [40, 70, end + 1e-3]]))) < 2e-3


def test_a_negative_angle_is_the_opposite_azimuth():
    lights = {"angle": -20, "polarization": "p"}, {"angle": 20, "azimuth": 180, "polarization": [-1, 0]}
    first, second = (pillars_solved(scene(group(x=30), period=[400, 300], light=light)) for light in lights)
    assert relative(order_of(first, (0, 0)).electric, order_of(second, (0, 0)).electric) < 1e-9
    assert relative(first.jones[False], second.jones[False]) < 1e-9
