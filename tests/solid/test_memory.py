"""The estimate of memory in three dimensions, against the arrays that a solve really holds."""

import tracemalloc

import numpy as np
import pytest
from random_pillars import ELLIPSE, FIN, SPLINE, group, pillars_solved, scene

from metadesign.jobs.sizing import estimate_size
from metadesign.solvers.choice import PILLARS
from metadesign.solvers.sizing import Load
from metadesign.store.loading import load_setup

RADII = np.random.default_rng(0).uniform(45, 100, 144).tolist()


@pytest.mark.parametrize(
    "content",
    [
        scene(group(FIN), period=[300, 300], light={"wavelength": 541}, tolerance=3e-4),
        scene(group(SPLINE), period=[300, 300], light={"wavelength": 542}),
        scene(group(grid={"pitch": 250, "size": [4, 4]}), period=[1000, 1000], light={"wavelength": 543}),
        scene(group({"kind": "circle", "radius": RADII}, grid={"pitch": 250, "size": [12, 12]})),
    ],
    ids=["fin", "spline", "full cell", "array"],
)
def test_the_estimate_is_within_a_factor_of_two_of_the_arrays(content):
    """The wavelengths are those of no other test, so that no cache holds these pillars."""
    pillars_solved(
        scene(group(ELLIPSE, grid={"pitch": 250, "size": [7, 7]}, x=9, y=9), tolerance=1e-2)
    )  # loads all the code
    setup = load_setup(content)
    need = PILLARS.need(Load(setup.layout, setup.wave(0), setup.config.solver.tolerance, False, np.inf, False))
    tracemalloc.start()
    try:
        coarser = pillars_solved(content | {"solver": {"tolerance": 10 * setup.config.solver.tolerance}})
        checked = pillars_solved(content)
        assert checked.ensemble.size > coarser.ensemble.size
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak / 2 < need.kept + need.passing < 2 * peak


def test_discs_of_two_groups_count_as_round():
    gold = {"thickness": 60, "material": "Au"}
    discs = [group({"kind": "circle", "radius": radius}, x=x, **gold) for radius, x in ((60, -110), (90, 110))]
    setup = load_setup(scene(*discs, period=[500, 400], light={"wavelength": 800}, tolerance=1e-4))
    measured = 0.29e9  # by benchmarks/memory.py
    assert estimate_size(setup, False, 1).memory_bytes == pytest.approx(measured, rel=0.3)
