"""The search for a freeform pattern: its brushes, its projection, and whole runs."""

import numpy as np
import pytest

import metadesign
from metadesign.geometry.pixel_widths import least_width
from metadesign.optimise.freeform.brushes import Brushes
from metadesign.optimise.freeform.level_sets import LevelSet, filtered
from metadesign.optimise.freeform.pixel_grid import PixelGrid

GRIDS = [
    PixelGrid((40, 23), (5, 3.2), mirrors=(1,)),
    PixelGrid((30, 30), (4, 6), is_diagonal=True),
    PixelGrid((36, 20), (6, 6), mirrors=(0, 1)),
    PixelGrid((60, 1), (4, 7)),
]


def keeps_limits(pattern, grid):
    table = pattern.reshape(grid.shape) == 1
    is_symmetric = np.array_equal(grid.symmetric(table * 1.0), table)
    return is_symmetric and least_width(~table) >= grid.least[0] and least_width(table) >= grid.least[1]


@pytest.mark.parametrize("grid", GRIDS)
def test_every_painted_or_dabbed_pattern_keeps_the_limits(grid):
    random = np.random.default_rng(1)
    brushes = Brushes(grid)
    dabbed_any = False
    for radius in (1, 3, 8):
        wishes, slopes = (grid.symmetric(filtered(random.normal(size=grid.shape), radius)).ravel() for _ in range(2))
        pattern = brushes.painted(wishes)
        assert keeps_limits(pattern, grid)
        assert np.array_equal(brushes.painted(pattern - 0.5), pattern)
        changed = brushes.changed(pattern, slopes, 10, np.zeros(len(pattern), bool))
        assert keeps_limits(changed, grid)
        assert slopes @ changed <= slopes @ pattern
        dabbed_any |= not np.array_equal(changed, pattern)
    assert dabbed_any


def test_the_projection_and_the_limits_have_their_gradients():
    random = np.random.default_rng(2)
    values, change, weights = 0.5 + filtered(random.normal(size=(3, 1, 24, 18)), 4)
    here, ahead, behind = (LevelSet(values + step * change) for step in (0, 1e-7, -1e-7))
    difference = np.sum(weights * (ahead.densities(0.02, 0.7) - behind.densities(0.02, 0.7))) / 2e-7
    assert np.sum(here.pull(weights, 0.02, 0.7) * change) == pytest.approx(difference, rel=1e-5)
    difference = (ahead.narrowness(4, (3, 4))[0] - behind.narrowness(4, (3, 4))[0]) / 2e-7
    assert np.sum(here.narrowness(4, (3, 4))[1] * change) == pytest.approx(difference, rel=1e-5)


DEFLECTOR = {
    "dimensions": 3,
    "incident": {"wavelength": 900, "polarization": "y"},
    "substrate": {"material": {"n": 1.45}},
    "period": [1100, 300],
    "meta_atoms": [
        {
            "shape": {"kind": "freeform", "pixels": [44, 12]},
            "thickness": 400,
            "material": {"n": 2.3},
            "free": ["outline"],
        }
    ],
    "symmetry": "mirror",
    "constraints": {"min_gap": 75, "min_feature": 100},
    "cost": {"maximize": "T(1, 0)"},
    "solver": {"tolerance": 1e-2},
    "optimizer": {"max_iterations": 40},
    "output": {"plots": False},
}


@pytest.mark.parametrize(
    "more", [{}, {"cases": [{"bias": -10}, {"bias": 10}], "combine": "worst"}], ids=["plain", "bias"]
)
def test_a_grey_start_becomes_a_good_binary_design_within_the_limits(tmp_path, more):
    run = metadesign.optimize(metadesign.load_config(DEFLECTOR | more), out=tmp_path / "run", threads=1)
    summary = run.summary
    assert summary["status"] == "finished"
    assert set(np.unique(run["design/pixels"])) == {0, 1}
    assert summary["min_gap_nm"] >= 75 and summary["min_feature_nm"] >= 100
    assert summary["cost"] > 0.55  # a binary grating that is its own mirror image in x = 0 cannot pass 0.5
    assert summary["cost"] == pytest.approx(run["history/cost"][-1], abs=0.03)
