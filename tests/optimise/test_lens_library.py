"""The library of periodic cells, which rows of ridges and grids of pillars share."""

import itertools

import numpy as np
import pytest
from random_pillars import FIN, group, scene
from scenes import WORKERS, problem_of

from metadesign.optimise.lenses.cells import CellTable
from metadesign.optimise.lenses.grid import grid_library
from metadesign.optimise.lenses.library import LensLibrary
from metadesign.store.loading import load_setup


def library_of(couplings, amplitudes, case_weights=(1.0,)):
    """Each atom's one variable is the number of its entry."""
    goals, atoms = couplings.shape
    table = CellTable(np.arange(atoms), [0], np.arange(len(amplitudes))[:, None], np.tile(amplitudes, (goals, 1)))
    return LensLibrary(np.zeros((atoms, 1)), [table], couplings, np.arange(goals), np.resize(case_weights, goals))


def test_one_goal_gets_the_best_of_all_designs():
    random = np.random.default_rng(0)
    couplings, amplitudes = (random.normal(size=(size, 2)) @ [1, 1j] for size in (5, 4))
    library = library_of(couplings[None], amplitudes)
    entries = library.design(library.best_phase(), random)[:, 0].astype(int)
    best = max(abs(couplings @ amplitudes[list(each)]) for each in itertools.product(range(4), repeat=5))
    assert abs(couplings @ amplitudes[entries]) == pytest.approx(best, rel=5e-3)


@pytest.mark.parametrize("weight", [1, 2])
def test_goals_share_the_power_by_their_weights(weight):
    random = np.random.default_rng(0)
    couplings = np.exp(2j * np.pi * random.random((3, 400)))
    amplitudes = np.exp(2j * np.pi * np.arange(32) / 32)
    entries = library_of(couplings, amplitudes, [1, 1, weight]).design(0.0, random)[:, 0].astype(int)
    powers = np.abs(couplings @ amplitudes[entries] / 400) ** 2
    assert powers.sum() > 0.8 and powers / powers[0] == pytest.approx([1, 1, weight], rel=0.15)


@pytest.mark.parametrize("height", [1500, -1500], ids=["transmitted", "reflected"])
def test_a_round_pillar_has_one_table_for_any_polarisation(height):
    def amplitudes(polarization):
        atoms = group(grid={"pitch": 250, "diameter": 1000}, free=["x"])  # so that it has one cell
        focus = {"target": {"points": [[0, 0, height]]}, "cost": {"kind": "point_intensity"}}
        config = scene(atoms, light={"polarization": polarization}, tolerance=1e-2, **focus)
        return grid_library(problem_of(config), load_setup(config).limits(), WORKERS).tables[0].amplitudes

    linear = amplitudes("p")
    assert np.abs(linear).min() > 0.02 and amplitudes("left") == pytest.approx(linear, abs=1e-3)


def test_turned_fins_undo_the_delay_to_the_focus():
    atoms = group(FIN, thickness=600, grid={"pitch": 330, "diameter": 1700}, free=["theta"])
    focus = {"target": {"points": [[0, 0, 2000]]}, "cost": {"kind": "point_intensity"}}
    config = scene(atoms, light={"polarization": "left"}, tolerance=1e-2, **focus)
    problem = problem_of(config)
    angles = grid_library(problem, load_setup(config).limits(), WORKERS).design(0.0, np.random.default_rng(0))[:, 0]
    delays = 2 * np.pi / 532 * np.hypot(np.abs(problem.layout.centers), 2000 - 600)
    assert abs(np.mean(np.exp(-1j * (2 * angles + delays)))) > 0.999
