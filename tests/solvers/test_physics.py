"""Conservation laws, symmetries and Maxwell's equations."""

from dataclasses import replace

import numpy as np
import pytest
from scenes import BAR, BEAN_POINTS, CROSS, OVAL, POLARIZATIONS, chain, relative, ring, solved, wave
from scipy import special

from metadesign.geometry import shapes
from metadesign.geometry.gaps import smallest_gap
from metadesign.geometry.layout import Layout
from metadesign.geometry.pieces import dot, from_xy
from metadesign.physics.sources import Dipole, GaussianBeam, PlaneWave
from metadesign.physics.wave import Wave


def random_scene(seed):
    """Six atoms of three shapes and materials, with some circumscribed circles overlapping."""
    random = np.random.default_rng(seed)
    while True:
        parameters = random.uniform([0, 0.6, 0.6, -700, -900], [6, 1.1, 1.2, 700, 900], (6, 5))
        layout = Layout((BAR, OVAL, shapes.ellipse(200, 200)), np.arange(6) % 3, parameters)
        if smallest_gap(layout) > 25:
            return layout, Wave(660.0, POLARIZATIONS[seed % 2], 1.2, (5.76, (3.5 - 0.1j) ** 2, (0.1 - 3j) ** 2))


@pytest.mark.parametrize("seed", range(2))
def test_power_that_enters_a_circle_is_absorbed(seed):
    field = solved(*random_scene(seed))
    points = ring(2000, 200)
    jets = field.jets(points)[0]
    poynting = -(jets[:, :1].conj() * jets[:, 1:]).imag @ [1, 1j]
    entering = -np.mean(dot(poynting, points)) * 2 * np.pi
    assert entering > 10
    assert entering == pytest.approx(field.absorbed_power(), rel=2e-5)
    assert field.imbalance < 1e-6


@pytest.mark.parametrize("seed", range(2))
def test_reciprocity(seed):
    layout, light = random_scene(seed)
    here = Dipole(-1500 + 200j, 0.7)
    there = Dipole(1400 - 900j, 2.1)

    def reaction(source, receiver):
        field = solved(layout, light, source=source).electric(np.array([receiver.position]))[0]
        return field @ [np.cos(receiver.direction), np.sin(receiver.direction), 1]

    assert reaction(here, there) == pytest.approx(reaction(there, here), rel=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_moving_turning_reordering_and_scaling_change_nothing(seed):
    layout, light = random_scene(seed)
    random = np.random.default_rng(seed)
    points = ring(1800)
    expected = solved(layout, light).jets(points)[0][:, 0]

    angle = random.uniform(0, 6)
    shift = complex(*random.uniform(-1e5, 1e5, 2))
    centers = layout.centers * np.exp(1j * angle) + shift
    parameters = layout.parameters - [angle, 0, 0, 0, 0]
    parameters[:, 3] = centers.real
    parameters[:, 4] = centers.imag
    source = PlaneWave(0.3 + angle)
    moved = solved(layout.moved(parameters), light, source=source).jets(points * np.exp(1j * angle) + shift)[0][:, 0]
    assert relative(moved / source.jets(light, np.array([shift]))[0, 0], expected) < 2e-6

    assert relative(solved(layout.subset(random.permutation(6)), light).jets(points)[0][:, 0], expected) < 2e-6

    factor = 10 ** random.uniform(-2, 4)
    scaled = solved(layout.moved(layout.parameters * [1, *[factor] * 4]), replace(light, wavelength=660 * factor))
    assert relative(scaled.jets(points * factor)[0][:, 0], expected) < 2e-6


@pytest.mark.parametrize("shape", [BAR, CROSS, shapes.spline(from_xy(BEAN_POINTS))], ids=["bar", "cross", "bean"])
def test_the_field_meets_the_interface_conditions(shape):
    """Inside and outside come from different formulas, which agree only for the true solution."""
    field = solved(chain(1, shape), wave(), 1e-7)
    position, velocity, _ = np.hstack([piece.trace(np.array([0.21, 0.5, 0.83])) for piece in shape.pieces])
    normal = -1j * velocity / np.abs(velocity)
    outer, inner = (field.electric(position + side * 1e-4 * normal) for side in (1, -1))

    def along(direction, values):
        return values[:, 0] * direction.real + values[:, 1] * direction.imag

    assert relative(along(1j * normal, inner), along(1j * normal, outer)) < 1e-4
    assert relative(2.4**2 * along(normal, inner), along(normal, outer)) < 1e-4


def test_points_on_the_outline_and_its_joints_take_the_outer_value():
    field = solved(chain(1), wave(), 1e-7)
    points = np.array([100j, 247.5 + 100j, 330, 330 + 17.5j])
    assert np.abs(field.electric(points) - field.electric(points + 0.1 * np.array([1j, 1j, 1, 1]))).max() < 0.02


@pytest.mark.parametrize("polarization", POLARIZATIONS)
@pytest.mark.parametrize(
    "source", [GaussianBeam(0.5, 400.0, 100 + 50j), Dipole(-300 + 10j, 0.4), PlaneWave(2.0)], ids=repr
)
def test_sources_obey_the_wave_equation(polarization, source):
    light = wave(polarization, host=1.4)
    points = np.concatenate([ring(900), ring(30000)])
    step = 0.02
    jets = source.jets(light, points)
    slopes = [
        (source.jets(light, points + d) - source.jets(light, points - d)) / (2 * step * light.k)
        for d in (step, 1j * step)
    ]
    assert relative(np.column_stack([slope[:, 0] for slope in slopes]), jets[:, 1:]) < 1e-6
    assert relative(slopes[0][:, 1] + slopes[1][:, 2], -jets[:, 0]) < 1e-6


def test_a_wide_beam_is_the_paraxial_gaussian():
    light = wave("TM")
    waist = 30000.0
    rayleigh = light.k * waist**2 / 2
    y = np.linspace(-6e4, 6e4, 31)
    for x in (0, rayleigh):
        q = 1 - 1j * x / rayleigh
        paraxial = np.exp(-1j * light.k * x - y**2 / (waist**2 * q)) / np.sqrt(q)
        assert relative(GaussianBeam(0, waist, 0j).jets(light, x + 1j * y)[:, 0], paraxial) < 1e-4


def test_a_dipole_is_a_hankel_wave():
    x = np.array([300.0, 5e4])
    z = wave().k * x
    assert relative(wave("TM").electric(Dipole(0j).jets(wave("TM"), x + 0j))[:, 2], -special.hankel2(0, z)) < 1e-11
    across = -special.hankel2(0, z) + special.hankel2(1, z) / z
    assert relative(wave().electric(Dipole(0j).jets(wave(), x + 0j))[:, 1], across) < 1e-11
