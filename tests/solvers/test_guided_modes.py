"""A stack's modes against the equations of the slab and the plasmon."""

import numpy as np
import pytest
from scenes import POLARIZATIONS
from scipy.optimize import brentq

from metadesign.physics.guided import guided_modes
from metadesign.physics.stack import Stack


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
    thickness, below = 10 ** random.uniform(-0.5, 1.6), random.uniform(1, 3)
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
