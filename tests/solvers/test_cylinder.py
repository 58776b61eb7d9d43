"""Against the series solution for one circular cylinder."""

import numpy as np
import pytest
from scenes import POLARIZATIONS, chain, relative, ring, solved, wave
from scipy import special

from metadesign.geometry import shapes
from metadesign.physics.sources import Dipole, PlaneWave

RADIUS = 210.0
ORDERS = np.arange(-60, 61)


def series(light, radius, incoming, points):
    """The scattered u outside and the total u inside, from the coefficients of the incoming J_n exp(jnφ)."""
    medium = light.medium(0)
    x = light.k * radius
    n = ORDERS
    ratio = medium.k / medium.flux_ratio * special.jvp(n, medium.k * x) / special.jv(n, medium.k * x)
    outgoing = (
        -incoming
        * (special.jvp(n, x) - ratio * special.jv(n, x))
        / (special.h2vp(n, x) - ratio * special.hankel2(n, x))
    )
    within = (incoming * special.jv(n, x) + outgoing * special.hankel2(n, x)) / special.jv(n, medium.k * x)
    r = light.k * np.abs(points)[:, None]
    turn = np.exp(1j * n * np.angle(points)[:, None])
    return np.where(
        r[:, 0] < x, (special.jv(n, medium.k * r) * turn) @ within, (special.hankel2(n, r) * turn) @ outgoing
    )


def plane_wave_error(shape, light, radius, points, tolerance):
    field = solved(chain(1, shape), light, tolerance, PlaneWave(0.4))
    return relative(
        field.jets(points, scattered=True)[0][:, 0], series(light, radius, (-1j * np.exp(-0.4j)) ** ORDERS, points)
    )


@pytest.mark.parametrize("polarization", POLARIZATIONS)
@pytest.mark.parametrize(("index", "host"), [(2.4, 1), (3.5 - 0.2j, 1.33), (0.05 - 4.4j, 1), (-3j, 1), (1, 1.5)])
def test_far_near_and_inside(polarization, index, host):
    light = wave(polarization, index, host)
    circle = shapes.ellipse(2 * RADIUS, 2 * RADIUS)
    assert plane_wave_error(circle, light, RADIUS, ring(1500), 1e-7) < 1e-7
    beside = np.concatenate([ring(RADIUS + step) for step in (-150, -1, -1e-3, 1e-3, 1, 100, RADIUS)])
    assert plane_wave_error(circle, light, RADIUS, beside, 1e-7) < 1e-6


@pytest.mark.parametrize("polarization", POLARIZATIONS)
@pytest.mark.parametrize("zero", [special.jn_zeros(0, 1)[0], special.jnp_zeros(2, 1)[0]])
def test_no_spurious_resonance_where_the_hollow_cylinder_rings(polarization, zero):
    light = wave(polarization)
    radius = zero / light.k
    assert plane_wave_error(shapes.ellipse(2 * radius, 2 * radius), light, radius, ring(1500), 1e-8) < 1e-8


@pytest.mark.parametrize(
    "shape",
    [
        shapes.spline(ring(RADIUS, 32)),
        shapes.polygon(ring(RADIUS / np.cos(np.pi / 5), 5), RADIUS),
        shapes.rounded_rectangle(2 * RADIUS, 2 * RADIUS, RADIUS),
    ],
    ids=["spline", "polygon", "rounded_rectangle"],
)
def test_other_shapes_that_make_a_circle(shape):
    assert plane_wave_error(shape, wave(), RADIUS, ring(1500), 1e-6) < 1e-6


def test_a_line_current_beside_the_cylinder():
    light = wave("TM")
    position = 300 + 90j
    circle = chain(1, shapes.ellipse(2 * RADIUS, 2 * RADIUS))
    field = solved(circle, light, 1e-7, Dipole(position), obstacles=((position, position),))
    incoming = -special.hankel2(ORDERS, light.k * abs(position)) * np.exp(-1j * ORDERS * np.angle(position))
    assert relative(field.jets(ring(900), scattered=True)[0][:, 0], series(light, RADIUS, incoming, ring(900))) < 1e-7
