"""`--tie`."""

import math

import pytest
from scenes import on_glass, ridge, run_of

import metadesign
from metadesign.sweep.grid import make_grid

WIDTH = "meta_atoms.0.shape.linewidth"
THICKNESS = "meta_atoms.0.shape.thickness"


def test_formulas_take_nm_and_degrees_and_earlier_ties():
    varied = [f"{WIDTH}=0.11um", "incident.angle=0.5rad", "meta_atoms.0.material=TiO2"]
    ties = [f"{THICKNESS}=0.3*linewidth", "period=max(meta_atoms[0].shape.thickness, 1e1) / cos(angle*pi/180)"]
    (point,) = make_grid(varied, [*ties, "substrate.material=meta_atoms.0.material"])
    assert point.tied == {THICKNESS: "33", "period": f"{33 / math.cos(0.5):.12g}", "substrate.material": "TiO2"}


def test_a_scan_solves_and_lists_the_tied_values(cli, write):
    path = write(on_glass(ridge(), period=400))
    printed = cli(
        "scan", path, "--vary", f"{WIDTH}=100,0.15um,200", "--tie", f"{THICKNESS}=350-2*linewidth", "--out", "s", code=1
    )
    scan = metadesign.open_run("s")
    assert scan[f"tied/{THICKNESS}"].tolist() == [row[THICKNESS] for row in scan.rows] == [150, 50, -50]
    alone = run_of(on_glass(ridge(150, 50), period=400)).summary["cases"][0]
    assert scan.rows[1]["transmitted"] == pytest.approx(alone["transmitted"])
    assert "thickness" in printed.out and f"--tie {THICKNESS}=-50" in scan.rows[2]["note"]


def test_a_sweep_takes_ties_too(cli, write):
    options = "--vary", f"{WIDTH}=100,150", "--tie", f"{THICKNESS}=2*linewidth", "--dry-run"
    assert "linewidth=150" in (listed := cli("sweep", write(on_glass(ridge(), period=400)), *options).out)
    assert [line.split()[:3] for line in listed.splitlines()[2:]] == [["0", "100", "200"], ["1", "150", "300"]]


@pytest.mark.parametrize(
    "tie, cause",
    [
        ("period=2*widht", "'widht' is not a varied or tied key; those are a.width"),
        ("period=2*width", "could be a.width or b.width"),
        ("period=400", "names no varied key"),
        ("period=a.width + 50 nm", "take no unit"),
        ("period=a.width^2", "write a power as"),
        ("period=1/a.width", "at a.width=0, the formula has no finite real value"),
        ("period=2*b.width", "`lambda` cannot enter"),
        ("period=2*material", "is not a number"),
        ("a.width=b.width", "already varied"),
        ("period", "write KEY=VALUE"),
    ],
)
def test_a_bad_tie_is_refused(tie, cause):
    with pytest.raises(metadesign.InputError, match=cause):
        make_grid(["a.width=0", "b.width=0.2 lambda", "material=Si"], [tie])
