"""A stack's modes against the equations of the slab and the plasmon."""

import numpy as np
import pytest
from scenes import POLARIZATIONS
from scipy.optimize import brentq

from metadesign.physics.guided import guided_modes
from metadesign.physics.quadrature import gauss_panels
from metadesign.physics.stack import DOWN, UP, Outgoing, Stack, wronskian


def slab_indices(thickness, below, core, above, polarization):
    def phase(beta, number):
        across = np.sqrt(core - beta**2)
        ratios = [
            (core / eps if polarization == "TE" else 1) * np.sqrt(abs(beta**2 - eps)) / across for eps in (below, above)
        ]
        return across * thickness - np.arctan(ratios).sum() - number * np.pi

    ends = np.sqrt(max(below, above)), np.sqrt(core) - 1e-12
    return [brentq(phase, *ends, args=(number,), xtol=1e-14) for number in range(200) if phase(ends[0], number) > 0]


@pytest.mark.parametrize("polarization", POLARIZATIONS)
@pytest.mark.parametrize("seed", range(12))
def test_every_mode_of_a_random_slab(seed, polarization):
    random = np.random.default_rng(seed)
    thickness = 10 ** random.uniform(-0.5, 1.6)
    below = random.uniform(1, 3)
    core = below + 10 ** random.uniform(-1, 1)
    modes = guided_modes(Stack((0.0, thickness), (below + 0j, core + 0j, 1 + 0j), polarization))
    assert [mode.beta for mode in modes] == pytest.approx(slab_indices(thickness, below, core, 1, polarization))
    assert [mode.power for mode in modes] == pytest.approx([0.5] * len(modes), rel=1e-5)


def test_a_plasmon():
    metal = -24 - 1.5j
    (mode,) = guided_modes(Stack((0.0,), (metal, 1 + 0j), "TE"))
    assert mode.beta == pytest.approx(np.sqrt(metal / (metal + 1)))
    assert not guided_modes(Stack((0.0,), (metal, 1 + 0j), "TM"))


@pytest.mark.parametrize("buffer", [2.0, 12.0])
def test_a_mode_that_leaks_into_the_wafer(buffer):
    mode = guided_modes(Stack((-buffer, 0.0, 1.3), (5.8 + 0j, 1 + 0j, 5.8 + 0j, 1 + 0j), "TM"))[0]
    decay = np.exp(-2 * buffer * np.sqrt(mode.beta.real**2 - 1))
    assert abs(mode.beta - slab_indices(1.3, 1, 5.8, 1, "TM")[0]) < decay + 1e-12
    assert -mode.beta.imag > decay / 30 - 1e-12


def test_each_side_of_an_opaque_film_has_its_plasmon():
    metal = -24 - 1.5j
    modes = guided_modes(Stack((-900.0, 0.0), (1 + 0j, metal, 1 + 0j), "TE"))
    assert [mode.beta for mode in modes] == pytest.approx([np.sqrt(metal / (metal + 1))] * 2)
    assert [mode.peak for mode in modes] == [0, -900]
    assert modes[0].power == pytest.approx(guided_modes(Stack((0.0,), (metal, 1 + 0j), "TE"))[0].power)


def zeros_at_cut_off(stack):
    """Sturm's count of the bound modes: the zeros of the finely sampled field at the higher light line."""
    permittivities = np.real(stack.permittivities)
    weights = stack.weights.real
    rates = np.sqrt(permittivities[[0, -1]].max() - permittivities + 1e-30 + 0j)
    value = 1.0
    flux = (weights[0] * rates[0]).real
    count = 0
    for rate, weight, thickness in zip(rates[1:-1], weights[1:-1], stack.thicknesses, strict=True):
        phases = rate * np.linspace(0, thickness, 2000)
        values = (value * np.cosh(phases) + flux / (weight * rate) * np.sinh(phases)).real
        count += np.count_nonzero(np.diff(np.sign(values)))
        flux = (value * weight * rate * np.sinh(phases[-1]) + flux * np.cosh(phases[-1])).real
        value, flux = np.array([values[-1], flux]) / np.hypot(values[-1], flux)
    return count + (value * (flux + weights[-1] * rates[-1].real * value) < 0)


def bound_modes(stack):
    return [mode for mode in guided_modes(stack) if mode.beta.real > stack.k[[0, -1]].real.max()]


def overlaps(stack, modes):
    """2jβ ∫ p φ φ' dx for each pair of modes, which should be the unit matrix."""
    faces = np.array(stack.faces)
    tail = np.geomspace(1e-2, 1e9, 60)
    films = np.linspace(faces[:-1], faces[1:], 60).ravel()
    x, weights = gauss_panels(np.unique(np.concatenate([faces[0] - tail, films, faces[-1] + tail])))
    layers = stack.layer_of(x)
    profiles = np.array([mode.profile(x, layers)[0][:, 0] * np.sqrt(2j * mode.beta) for mode in modes])
    profiles = profiles.reshape(len(modes), len(x))
    return (profiles * weights * stack.weights[layers]) @ profiles.T


def stack_of(thicknesses, permittivities, polarization):
    return Stack(tuple(np.cumsum([0.0, *thicknesses])), tuple(map(complex, permittivities)), polarization)


def random_stack(seed, polarization, loss=0.0):
    """Up to three films; for odd seeds they stand twice or three times, with cladding between."""
    random = np.random.default_rng(seed)
    count = random.integers(1, 4)
    thicknesses = list(10 ** random.uniform(-1, 0.9, count))
    films = list(random.uniform(1, 8, count) * (1 - 1j * loss))
    if seed % 2 == 0:
        return stack_of(thicknesses, [random.uniform(1, 3), *films, 1], polarization)
    copies = random.integers(1, 3)
    spacer = 10 ** random.uniform(0.3, 1.7)
    return stack_of(thicknesses + [spacer, *thicknesses] * copies, [1, *films] * (copies + 1) + [1], polarization)


@pytest.mark.parametrize("polarization", POLARIZATIONS)
@pytest.mark.parametrize("seed", range(10))
def test_a_random_stack_has_as_many_modes_as_sturm_counts(seed, polarization):
    stack = random_stack(seed, polarization)
    modes = bound_modes(stack)
    assert len(modes) == zeros_at_cut_off(stack)
    assert overlaps(stack, modes) == pytest.approx(np.eye(len(modes)), abs=1e-5)


@pytest.mark.parametrize("polarization", POLARIZATIONS)
@pytest.mark.parametrize("seed", range(4))
def test_a_trace_of_loss_loses_no_mode(seed, polarization):
    stack = random_stack(seed, polarization, loss=1e-6)
    modes = bound_modes(stack)
    assert len(modes) == zeros_at_cut_off(random_stack(seed, polarization))
    assert overlaps(stack, modes) == pytest.approx(np.eye(len(modes)), abs=1e-5)


@pytest.mark.parametrize("polarization", POLARIZATIONS)
@pytest.mark.parametrize("excess", [1e-2, 1e-3, 1e-5, -1e-5])
@pytest.mark.parametrize("loss", [0, 1e-8])
def test_a_mode_very_near_its_cut_off(loss, excess, polarization):
    below = 2.1
    core = 4.0
    ratio = core if polarization == "TE" else 1
    cut_off = (np.pi + np.arctan(ratio * np.sqrt((below - 1) / (core - below)))) / np.sqrt(core - below)
    stack = stack_of([cut_off + excess], [below, core - 1j * loss, 1], polarization)
    expected = np.array(slab_indices(cut_off + excess, below, core, 1, polarization))
    assert len(expected) == 1 + (excess > 0)
    modes = bound_modes(stack)
    assert [mode.beta.real**2 - below for mode in modes] == pytest.approx(expected**2 - below, rel=1e-2, abs=0)
    assert overlaps(stack, modes) == pytest.approx(np.eye(len(modes)), abs=1e-5)


@pytest.mark.parametrize("polarization", POLARIZATIONS)
@pytest.mark.parametrize("e_folds", [15, 19, 22, 30, 1000])
def test_two_like_films_far_apart_have_two_modes(e_folds, polarization):
    (index,) = slab_indices(1.0, 1, 6, 1, polarization)
    stack = stack_of([1.0, e_folds / np.sqrt(index**2 - 1), 1.0], [1, 6, 1, 6, 1], polarization)
    modes = guided_modes(stack)
    assert [mode.beta for mode in modes] == pytest.approx([index, index])
    assert overlaps(stack, modes) == pytest.approx(np.eye(2), abs=1e-5)


def test_two_like_films_over_a_wafer_have_two_leaky_modes():
    modes = guided_modes(stack_of([14.0, 1.0, 25.0, 1.0], [12, 1, 6, 1, 6, 1], "TM"))
    assert [mode.beta for mode in modes] == pytest.approx(slab_indices(1.0, 1, 6, 1, "TM") * 2)


def test_a_mode_is_the_residue_of_the_greens_function():
    stack = stack_of([0.4, 1.5], [2.1, -20 - 1j, 6 - 0.02j, 1], "TE")
    x = np.array([1.0])
    assert guided_modes(stack)
    for mode in guided_modes(stack):
        circle = 1e-5 * np.array([1, 1j, -1, -1j])
        down, up = (Outgoing(mode.stack, mode.beta + circle, side) for side in (DOWN, UP))
        green = down.state(1.0)[0] * up.state(1.0)[0] / wronskian(down, up, 1.0)
        assert mode.profile(x, stack.layer_of(x))[0][0, 0] ** 2 == pytest.approx(-1j * np.mean(green * circle))


def test_a_film_on_a_good_conductor_guides_the_even_modes_of_one_twice_as_thick():
    modes = guided_modes(stack_of([1.2], [-2e9j, 2.3, 1], "TE"))
    assert [mode.beta for mode in modes] == pytest.approx(slab_indices(2.4, 1, 2.3, 1, "TE")[::2], rel=1e-4)
