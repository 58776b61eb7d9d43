"""`robustness` and `export` for etched atoms."""

import csv
from pathlib import Path

import klayout.db
import numpy as np
import pytest
from random_pillars import CIRCLE, group, scene

from metadesign.config.checks.scene import check_places
from metadesign.jobs import robustness
from metadesign.report.export import export_table, export_view
from metadesign.report.views import chosen_view
from metadesign.store.loading import load_setup

FOCUS = {"target": {"points": [[0, 0, 1300]]}, "cost": {"kind": "point_intensity"}}
CELL = {"period": [300, 300], "cost": {"maximize": "reflected"}}
ONLY_THE_WALLS = "--linewidth", 0, "--place", 0, "--thickness", 0, "--bias", 0, "--samples", 2, "--threads", 1, "--json"


@pytest.mark.parametrize("sections", [FOCUS, CELL], ids=["array", "cell"])
def test_an_error_of_the_sidewall_is_a_design_with_other_walls(cli, write, sections):
    path = write(scene(group(sidewall=85, thickness=150), tolerance=1e-2, **sections))
    cli("solve", path, "--out", "run", "--threads", 1)
    study = cli("robustness", "run", "--sidewall", "4 deg", *ONLY_THE_WALLS).json
    cli("scan", path, "--vary", "meta_atoms.0.sidewall=81,89", "--out", "scan", "--threads", 1)
    costs = np.array([float(row["cost"]) for row in csv.DictReader(Path("scan/scan.csv").read_text().splitlines())])
    assert np.subtract(study["samples"], study["nominal"]) == pytest.approx(costs - study["nominal"], rel=0.1)
    assert study["sidewall_error_deg"] == 4
    assert "standard deviation" in cli("robustness", "run", "--sidewall", 87, code=2).err


def test_the_errors_of_thickness_and_sidewall_are_hardly_correlated():
    assert np.cov(robustness._etch_errors(49), ddof=0) == pytest.approx(np.eye(2), abs=1e-3)


@pytest.mark.parametrize(("sidewall", "deviation"), [(90, 0), (87, 0.5)])
def test_by_default_only_walls_that_lean_err(sidewall, deviation):
    layout = load_setup(scene(group(sidewall=sidewall))).layout
    assert robustness._sidewall_deviation(layout, robustness.Process(2, 2, 5)) == deviation


def test_a_stack_stays_on_its_axis_and_errs_in_its_radii_alone():
    level = group(count=3, pitch=300, free=["radius"])
    setup = load_setup(scene(level, level | {"z": 250}))
    (sample,) = robustness._random_samples(setup, robustness.Process(2, 2, 0), 1, 0)
    layout = setup.layout.moved(sample.variables)
    lower, upper = layout.centers.reshape(2, 3)
    assert np.all(lower == upper) and np.all(layout.centers != setup.layout.centers)
    assert np.all(sample.variables[:, 1:3] == 1) and len(np.unique(layout.radii)) == 6


@pytest.mark.parametrize("ending", [".gds", ".dxf", ".csv"])
def test_a_mask_has_the_base_of_each_level_and_reads_back(write, ending):
    grid = {"pitch": 300, "size": [2, 2]}
    radii = [70, 90, 110, 120]
    levels = (
        group(CIRCLE | {"radius": radii}, sidewall=85, grid=grid, free=["radius"]),
        group({"kind": "square", "width": 60}, z=250, thickness=50, sidewall=95, grid=grid),
        group({"kind": "ring", "radius": 120, "linewidth": 60}, z=600, sidewall=88, grid=grid, free=["radius"]),
    )
    path = write(scene(*levels, constraints={"min_gap": 60}))
    setup = load_setup(path)
    mask = path.with_suffix(ending)
    if ending == ".csv":
        export_table(setup.layout, mask)
    else:
        export_view(chosen_view(setup.layout, setup.config, False, None), mask)
    again = load_setup(path, [], mask)
    check_places(again)
    assert again.layout.radii == pytest.approx(setup.layout.radii, abs=0.3)
    assert again.layout.centers == pytest.approx(setup.layout.centers, abs=0.3)
    assert again.layout.extents == pytest.approx(setup.layout.extents)
    if ending == ".gds":
        read = klayout.db.Layout()
        read.read(str(mask))
        regions = [klayout.db.Region(read.top_cell().begin_shapes_rec(read.layer(n, 0))) for n in (1, 2, 3)]
        areas = np.pi * np.sum(np.square(radii)), 4 * 60**2, 4 * np.pi * (120**2 - 60**2)
        assert [region.area() / 100 for region in regions] == pytest.approx(areas, rel=5e-3)
        assert all(region.merged().space_check(600).is_empty() for region in regions)
