"""A slip of units puts all atoms in a heap. It is refused without listing every pair."""

import numpy as np
import pytest
from random_pillars import group, scene
from scenes import small

from metadesign.geometry.gaps import touching_discs, touching_discs_in_batches

HEAP = {"pitch": 0.25, "size": [160, 160]}


@pytest.mark.parametrize(
    "config",
    [
        scene(group(grid=HEAP)),
        scene(group(grid={"pitch": 300, "size": [32, 32]}, x=20000), group(grid=HEAP)),
        small({"count": 20000, "pitch": 0.01, "theta": 0}),
    ],
    ids=["pillars", "pillars after a sound group", "rods"],
)
def test_a_pitch_in_microns_is_refused(cli, write, config):
    assert "overlap" in cli("validate", write(config), code=2).err


def test_a_gap_of_millimetres_in_a_cell_is_refused(cli, write):
    cell = {"period": [300, 300], "cost": {"maximize": "reflected"}, "constraints": {"min_gap": "50 mm"}}
    assert "nm apart" in cli("optimize", write(scene(group(free=["radius"]), **cell)), code=2).err


def test_batches_hold_every_pair_that_meets():
    random = np.random.default_rng(0)
    centers = random.uniform(0, 10, (300, 2)) @ [1, 1j]
    radii = random.uniform(0, 1, 300)
    meet = np.triu(np.abs(centers[:, None] - centers) <= radii[:, None] + radii, 1)
    assert np.array_equal(np.hstack(list(touching_discs_in_batches(centers, radii))), np.nonzero(meet))
    assert np.array_equal(touching_discs(centers, radii), np.nonzero(meet))
