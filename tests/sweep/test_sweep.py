import csv
import io
import json
import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest
from scenes import command_line, on_glass

from metadesign.errors import InputError
from metadesign.sweep.grid import expand_values, make_grid


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1, 2,3", ["1", "2", "3"]),
        ("0:0.3:0.1", ["0", "0.1", "0.2", "0.3"]),
        ("700nm:600:-50,1 um", ["700 nm", "650 nm", "600 nm", "1 um"]),
        ("[theta,x],{n: 2, k: 1},'a,b'", ["[theta,x]", "{n: 2, k: 1}", "'a,b'"]),
    ],
)
def test_values(text, values):
    assert expand_values(text) == values


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["a=1:10"], "START:STOP:STEP"),
        (["a=1:9:0"], "step"),
        (["a=0:1e9:1"], "limit"),
        (["a=0:200:1", "b=0:200:1"], "limit"),
        (["a=1,,2"], "empty"),
        (["a=1", "a=2"], "twice"),
    ],
)
def test_bad_grids(options, cause):
    with pytest.raises(InputError, match=cause):
        make_grid(options)


def test_all_points_are_checked_before_any_starts(cli, config):
    assert (
        "point 1 (meta_atoms.0.pitch=100)" in cli("sweep", config(), "--vary", "meta_atoms.0.pitch=700,100", code=2).err
    )
    assert (
        cli(
            "sweep", config(), "--vary", "incident.angle=0:10:5", "--vary", "incident.polarization=TE,TM", "--dry-run"
        ).out.count("pending")
        == 6
    )
    assert os.listdir() == ["lens.yaml"]


def test_a_sweep_survives_a_failure_and_redoes_only_what_is_unfinished(cli, config):
    sweep = ("sweep", config(), "--vary", "incident.angle=10,0,5", "--out", "s")
    cli(*sweep, "--task", 1)
    assert [row["incident.angle"] for row in cli("collect", "s", "--json").json] == [0]
    obstacle = Path("s", make_grid(["incident.angle=10"])[0].name)
    obstacle.write_text("in the way")
    assert "1 finished, 1 failed" in cli(*sweep, "--jobs", 2, code=1).out
    obstacle.unlink()
    assert "1 of 3 points" in cli(*sweep).out
    assert "0 of 3 points" in cli(*sweep).out
    rows = cli("collect", "s", "--json", "--csv", "all.csv").json
    assert [(row["incident.angle"], row["status"], row["iterations"]) for row in rows] == [
        (angle, "finished", 6) for angle in (0, 5, 10)
    ]
    assert [float(row["cost"]) for row in csv.DictReader(io.StringIO(Path("all.csv").read_text()))] == [
        row["cost"] for row in rows
    ]
    assert Path("s/collect.png").exists()
    assert "incident.wavelength" in cli(*sweep, "--set", "incident.wavelength=600", code=2).err


def test_users_text_stays_text(cli, config):
    name = "=[red]$(touch x) é$_$.csv"
    Path(name).write_text("wavelength_nm,n,k\n400,2,0\n900,2.6,0\n")
    cli(
        "sweep",
        config({"material": {"file": name}}),
        "--vary",
        f"meta_atoms.0.material.file={name}",
        "--command",
        "solve",
        "--out",
        "s",
    )
    assert all(re.fullmatch(r"[\w.=+-]+", entry, re.ASCII) for entry in os.listdir("s"))
    assert name in cli("collect", "s").out
    assert (
        next(csv.DictReader(io.StringIO(cli("collect", "s", "--csv", "-").out)))["meta_atoms.0.material.file"]
        == f"'{name}"
    )


@pytest.mark.skipif(shutil.which("bash") is None, reason="needs bash")
def test_twenty_runs_from_a_shell_loop_and_two_damaged_ones(cli, config):
    cli("optimize", config(), "--out", "warm")  # fills the compiler's cache
    run = shlex.join(command_line("optimize", config(optimizer={"max_iterations": 2}), "--threads", 1))
    subprocess.run(
        ["bash", "-c", f'for a in $(seq 20); do {run} --set "incident.angle=$a" & done; wait'],
        capture_output=True,
        timeout=280,
    )
    rows = cli("collect", "runs", "--json").json
    assert [(row["incident.angle"], row["status"]) for row in rows] == [(angle, "finished") for angle in range(1, 21)]
    os.truncate(Path("runs", rows[0]["run"], "run.h5"), 500)
    Path("runs", rows[1]["run"], "summary.json").write_text("{")
    assert [row["status"] for row in cli("collect", "runs", "--json").json[:3]] == ["damaged", "damaged", "finished"]


def test_collect_overwrites_only_when_told(cli, write):
    cli("solve", write(on_glass(period=300)), "--out", "runs/a")
    Path("mine.csv").write_text("measured")
    assert "--force" in cli("collect", "runs", "--csv", "mine.csv", code=2).err
    assert "--force" in cli("collect", "runs", "--plot", "mine.csv", code=2).err
    assert Path("mine.csv").read_text() == "measured"
    cli("collect", "runs", "--csv", "mine.csv", "--force")
    assert Path("mine.csv").read_text().startswith("run,")


def test_collect_does_not_average_over_only_the_foci_that_were_found(cli, write):
    summary = cli("solve", write(on_glass(period=300)), "--out", "runs/a", "--json").json
    foci = [{"efficiency": 0.4, "intensity": 9.0}, {"efficiency": None, "intensity": 1.0}]
    Path("runs/a/summary.json").write_text(json.dumps(summary | {"foci": foci}))
    (row,) = cli("collect", "runs", "--json").json
    assert (row["efficiency"], row["intensity"]) == (None, 5)
