"""The commands, end to end."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from matplotlib.image import imread
from scenes import ROOT, run_process, small

import metadesign
from metadesign.geometry import layout
from metadesign.jobs.sizing import estimate_size
from metadesign.runtime.machine import available_threads
from metadesign.store.loading import load_setup


def test_optimize_leaves_the_documented_run(cli, config):
    summary = cli("optimize", config(output={"probes": [[0, 0], [900, 5]]}), "--out", "run", "--json").json
    assert {
        "status",
        "cost",
        "min_gap_nm",
        "seconds",
        "initial_cost",
        "iterations",
        "evaluations",
        "stop_reason",
    } <= summary.keys()
    assert {"x_nm", "y_nm", "intensity", "fwhm_nm", "efficiency", "strehl"} <= summary["foci"][0].keys()
    assert summary["cost"] > summary["initial_cost"] and summary["evaluations"] > summary["iterations"] == 6
    pictures = {f"{name}.png" for name in ("field", "foci", "exit_plane", "far_field", "parameters", "convergence")}
    assert set(os.listdir("run")) == {"config.yaml", "run.h5", "summary.json", "design.csv", "run.log", *pictures}
    assert all(imread(f"run/{name}").std() > 0.02 for name in pictures)
    with h5py.File("run/run.h5") as file:
        points = len(file["fields/exit_plane/points"])
        shapes = {
            "design/parameters": (5, 5),
            "gradient": (5, 5),
            "fields/probes/E": (1, 2, 3),
            "history/cost": (7,),
            "history/parameters": (7, 5, 5),
        }
        shapes |= {"fields/exit_plane/E": (1, points, 3), "fields/exit_plane/target": (1, points, 3)}
        assert {name: file[name].shape for name in shapes} == shapes
        assert file.attrs["format_version"] == 1
        assert (
            file.visititems(
                lambda name, item: name if isinstance(item, h5py.Dataset) and "units" not in item.attrs else None
            )
            is None
        )
    assert cli("show", "run", "--json").json == summary
    assert "reached max_iterations" in cli("show", "run").out
    cli("plot", "run", "--out", "again")
    assert set(os.listdir("again")) == pictures
    for design in ("run", "run/design.csv"):
        assert cli("solve", config(), "--design", design, "--json").json["cost"] == pytest.approx(
            summary["cost"], rel=1e-9
        )


def test_a_moved_run_reproduces_itself(cli, config):
    Path("glass.csv").write_text("wavelength_nm,n,k\n400,2,0\n900,2.6,0.01\n")
    path = config({"material": {"file": "glass.csv"}, "free": ["theta", "y"], "bounds": {"shift_y": [-9, 9]}})
    cli("optimize", path, "--out", "first")
    cli("optimize", path, "--design", "first", "--out", "second")
    shutil.move("second", "moved")
    shutil.rmtree("first")
    os.remove("glass.csv")
    cli("optimize", "moved/config.yaml", "--out", "again")
    assert Path("again/design.csv").read_text() == Path("moved/design.csv").read_text()
    assert Path("again/config.yaml").read_text() == Path("moved/config.yaml").read_text()


def test_solve_needs_only_light_and_atoms(cli, config):
    summary = cli("solve", config(exit_plane=None, target=None, cost=None, output=None), "--json").json
    assert summary["cost"] is None and summary["directory"].startswith(os.path.join("runs", "lens-"))
    assert Path(summary["directory"], "field.png").exists()


def test_several_cases_get_a_panel_each(cli, config):
    cli("solve", config(output=None), "--out", "one")
    two = config(output=None, cases=[{}, {"incident": {"wavelength": 500}}])
    assert len(cli("solve", two, "--out", "two", "--json").json["foci"]) == 2
    (high, wide), (both_high, both_wide) = (imread(f"{name}/field.png").shape[:2] for name in ("one", "two"))
    assert both_wide / both_high == pytest.approx(2 * wide / high, rel=0.1)
    assert both_wide <= 2100  # it still fits a screen


def test_nothing_is_overwritten_unasked(cli, config):
    cli("solve", config(), "--out", "run")
    Path("run/notes.txt").write_text("mine")
    assert "--force" in cli("solve", config(), "--out", "run", code=2).err
    cli("solve", "run/config.yaml", "--out", "run", "--force")
    assert Path("run/notes.txt").read_text() == "mine"
    assert "not a run" in cli("solve", config(name="config.yaml"), "--out", ".", "--force", code=2).err


@pytest.mark.parametrize(
    ("command", "settings", "cause"),
    [
        ("solve", ["meta_atoms.0.pitch=100"], "overlap"),
        ("gradcheck", ["cost=null"], "no `cost`"),
        ("optimize", ["meta_atoms.0.free=[]"], "nothing is free"),
        ("optimize", ["constraints.min_gap=200"], "atoms 3 .* and 4 .* start 1.* nm apart"),
        ("optimize", ["constraints.min_feature=300"], "atoms 0, 1, 2, 3, 4 as narrow as 240"),
        ("optimize", ["meta_atoms.0.bounds.theta=[10, 70]"], "atoms 0, 4 outside"),
    ],
)
def test_bad_input_leaves_nothing_behind(cli, config, command, settings, cause):
    assert re.search(cause, cli(command, config(), *(f"--set={setting}" for setting in settings), code=2).err)
    assert os.listdir() == ["lens.yaml"]


def test_a_millimetre_of_ridges_is_not_thought_too_large_for_a_laptop():
    settings = ["meta_atoms.0.count=4177", "constraints.region=null", "symmetry=null", "solver.tolerance=1e-4"]
    settings.append(f"meta_atoms.0.scale_y={np.random.default_rng(0).uniform(0.45, 1.7, 4177).round(5).tolist()}")
    size = estimate_size(load_setup(ROOT / "configs/lens-on-glass.yaml", settings), optimising=False)
    assert 3.5e9 / 1.5 < size.memory_bytes < 3.5e9 * 1.5  # as `benchmarks/scale.py ridges` measures


def test_a_run_that_cannot_fit_is_refused(cli, config, monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "1000")
    assert "GB of memory" in cli("solve", ROOT / "configs/wide.yaml", code=2).err
    assert not Path("runs").exists()


def test_gradcheck_passes_and_scans(cli, config):
    assert "the gradient agrees" in cli("gradcheck", config(), "--samples", 5).out
    scan = ("--scan", "width=300:500:100", "--costs", "overlap,point_intensity", "--out", "scan", "--json")
    rows = cli("gradcheck", config(output=None), *scan).json["checks"]
    assert [row["value"] for row in rows] == pytest.approx([0.6, 0.8, 1] * 2, rel=1e-6)
    assert Path("scan/gradcheck.png").exists()
    assert "narrow the range" in cli("gradcheck", config(), "--scan", "y=0:600:300", code=2).err


@pytest.mark.parametrize("column", range(5))
def test_gradcheck_fails_on_a_gradient_that_is_one_percent_wrong(cli, config, monkeypatch, column):
    wrong = 1 + 0.01 * np.eye(5)[column]
    monkeypatch.setattr(
        "metadesign.solvers.uniform.fields.gradient.normal_velocities",
        lambda *arguments: layout.normal_velocities(*arguments) * wrong,
    )
    assert "MISMATCH" in cli("gradcheck", config(), "--samples", 10, code=1).out


def test_from_init_to_gds(cli):
    cli("init")
    cli("init", code=2)
    assert "peak memory" in cli("validate", "metadesign.yaml").out
    summary = cli(
        "optimize",
        "metadesign.yaml",
        "--out",
        "first",
        "--set",
        "optimizer.max_iterations=3",
        "--set",
        "output.plots=no",
        "--json",
    ).json
    assert summary["cost"] > summary["initial_cost"]
    assert "20 atoms" in cli("export", "first", "--to", "lens.gds").out


def test_checking_a_config_loads_no_heavy_library(config):
    script = (
        "import sys; from metadesign.cli.app import app; app(sys.argv[1:], standalone_mode=False); print(*sys.modules)"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", script, "validate", config()], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "pydantic" in loaded and not {"numba", "scipy", "matplotlib", "h5py"} & set(loaded)


def test_no_terminal_display_or_home_is_needed(config):
    Path("home").write_text("a file, so that nothing can be written below it")
    environment = {key: value for key, value in os.environ.items() if not key.startswith(("XDG_", "MPL", "DISPLAY"))}
    environment |= {
        "HOME": str(Path("home").resolve()),
        "HDF5_USE_FILE_LOCKING": "FALSE",
        "LC_ALL": "C",
        "PYTHONIOENCODING": "ascii",
    }
    done = run_process("optimize", config(output=None), "--out", "run", env=environment)
    assert done.returncode == 0 and Path("run/field.png").exists()
    assert all(re.fullmatch(r"\[ *\d+\.\d s\] [ -~]+", line) for line in done.stderr.splitlines()), done.stderr
    assert run_process("export", "run", "--to", "lens.dxf", env=environment).returncode == 0


@pytest.mark.parametrize("variable", ["OMP_NUM_THREADS", "SLURM_CPUS_PER_TASK"])
def test_the_default_threads_follow_the_environment(monkeypatch, variable):
    monkeypatch.setenv(variable, "1")
    assert available_threads() == 1


def test_the_python_interface():
    config = metadesign.load_config(small(), overrides=["incident.angle=5"])
    cost, gradient = metadesign.cost_function(config)(config.parameters)
    run = metadesign.open_run(metadesign.solve(config).path)
    assert cost == run.summary["cost"] and np.allclose(gradient, run["gradient"], rtol=1e-3, atol=1e-9)
    assert "gradient" in run and config.free.sum() == 5
    with pytest.raises(metadesign.InputError, match="overlap"):
        metadesign.cost_function(config)(config.parameters * [1, 1, 1, 1, 0.1])
    assert all(hasattr(metadesign, name) for name in metadesign.__all__)


def test_the_python_example_in_the_docs_runs(capsys):
    example = re.search(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(encoding="utf-8"), re.DOTALL)[1]
    shutil.copytree(ROOT / "configs", "configs")
    exec(example, {})
    before, after = map(float, capsys.readouterr().out.split())
    assert after > 2 * before
