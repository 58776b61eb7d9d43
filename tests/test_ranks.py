"""Real MPI ranks share a run, and it does not depend on their number."""

import itertools
import json
import os
import shlex
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scenes import DATA, command_line
from stuck import stuck_command_line

import metadesign

MPIEXEC = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
pytestmark = pytest.mark.skipif(MPIEXEC is None or sys.platform != "linux", reason="needs mpiexec, on Linux")
BAND = {"cases": [{"incident": {"wavelength": own}} for own in (600, 660, 720)], "optimizer": {"max_iterations": 25}}


def launched(*arguments):
    command = [MPIEXEC, "-n", "2", *command_line(*arguments, "--threads", 1)]
    return subprocess.Popen(
        command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )


def children(process):
    listed = Path(f"/proc/{process}/task").glob("*/children")
    return [int(child) for own in listed for child in own.read_text().split()]


def test_a_run_that_loses_a_rank_resumes_with_any_number(cli, config):
    optimize = "optimize", config({"free": ["theta", "scale_y", "y"]}, solver={"tolerance": 1e-3}, **BAND), "--resume"
    cli(*optimize, "--out", "alone")
    with launched(*optimize, "--out", "run") as first:
        lines = list(itertools.takewhile(lambda line: "iteration 4 " not in line, first.stderr))
        assert first.poll() is None, lines
        os.kill(max(children(children(first.pid)[0])), signal.SIGKILL)
        assert first.wait(60) != 0
    cli(*optimize, "--out", "run", "--max-time", "0.001", code=75)
    last = launched(*optimize, "--out", "run")
    output, log = last.communicate(timeout=200)
    assert last.returncode == 0 and output.count("status") == 1 and "resuming" in log and "2 ranks" in log
    assert np.array_equal(*(metadesign.open_run(name)["history/parameters"] for name in ("run", "alone")))


def test_a_scan_over_two_ranks(cli, config):
    scan = "scan", config(), "--vary", "incident.wavelength=600:700:20"
    cli(*scan, "--out", "alone")
    both = launched(*scan, "--out", "both")
    assert "2 ranks" in both.communicate(timeout=200)[1]
    assert Path("both/scan.csv").read_text() == Path("alone/scan.csv").read_text()


def test_a_cell_in_three_dimensions_on_two_ranks(cli):
    """The reference is NGSolve's. A round pillar treats both polarisations alike, and each rank takes one of them."""
    reference = json.loads((DATA / "solid/cell-round.json").read_text())
    scan = "scan", DATA / "solid/cell-round.yaml", "--vary", "incident.polarization=p,s", "--json"
    scan += "--set", "solver.tolerance=1e-3"
    output, log = launched(*scan).communicate(timeout=200)
    rows = json.loads(output)["rows"]
    assert "2 ranks" in log and rows == cli(*scan, "--threads", 1).json["rows"]
    for order in reference["orders"]:
        efficiencies = [row[f"{order['side']}_0_0"] for row in rows]
        assert efficiencies == pytest.approx([order["efficiency"]] * 2, abs=reference["floor"])


def test_ranks_share_the_cases_of_an_optimisation_in_three_dimensions(cli, write):
    pillar = {"shape": {"kind": "circle", "radius": 70}, "thickness": 150, "material": {"n": 2.4}, "free": ["radius"]}
    scene = {
        "dimensions": 3,
        "incident": {"wavelength": 600},
        "period": [300, 300],
        "meta_atoms": [pillar],
        "cases": [{}, {"incident": {"wavelength": 700}}],
        "cost": {"maximize": "R(0, 0)"},
        "optimizer": {"max_iterations": 2},
        "solver": {"tolerance": 1e-2},
        "output": {"plots": False},
    }
    assert "2 ranks" in launched("optimize", write(scene), "--out", "both").communicate(timeout=200)[1]
    cli("optimize", write(scene), "--out", "alone", "--threads", 1)
    both, alone = map(metadesign.open_run, ("both", "alone"))
    assert both.summary["cost"] > both.summary["initial_cost"]
    assert all(np.array_equal(both[name], alone[name]) for name in ("history/cost", "gradient", "design/shape/radius"))


def ranks_run(*words):
    done = subprocess.run(
        [MPIEXEC, *map(str, words)], stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=200
    )
    assert done.returncode == 0, done.stderr
    return done


def test_commands_in_a_ranks_script_keep_out_of_mpi(config):
    line = shlex.join(command_line("optimize", config(), "--set", "optimizer.max_iterations=1"))
    sweep = shlex.join(command_line("sweep", config(), "--vary", "incident.angle=0,5", "--out", "s"))
    script = f"{line} --out own$PMI_RANK && ({line} || true) && exec {sweep} --task $PMI_RANK"
    done = ranks_run("-n", 2, "sh", "-c", script)
    assert done.stdout.count("finished") == 5 and done.stderr.count("start it with `exec`") == 1
    assert len(os.listdir("runs")) == 1


def test_a_command_that_shares_no_work_runs_once(config):
    assert ranks_run("-n", 2, *command_line("solve", config())).stdout.count("finished") == 1


def test_optimize_beside_solve(config):
    done = ranks_run("-n", 1, *command_line("optimize", config()), ":", "-n", 1, *command_line("solve", config()))
    assert done.stdout.count("finished") == 2


def test_a_wrapper_still_shares_the_run(config):
    assert "2 ranks" in ranks_run("-n", 2, "timeout", "200", *command_line("optimize", config())).stderr


def test_a_rank_that_cannot_answer_ends_the_job():
    code = """
import threading
from metadesign.runtime.ranks import ranks
with ranks() as team:
    team.map(lambda item: threading.Lock(), [0, 1], print, pinned=True)
"""
    done = subprocess.run([MPIEXEC, "-n", "2", sys.executable, "-c", code], capture_output=True, text=True, timeout=100)
    assert done.returncode and "pickle" in done.stderr


def refusal(command, **variables):
    done = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True, timeout=100)
    assert done.returncode == 2 and not Path("runs").exists(), done.stderr
    return done.stderr


def test_srun_without_a_way_to_the_other_ranks_is_refused(config):
    optimize = command_line("optimize", config())
    assert "--mpi=pmi2" in refusal(optimize, SLURM_STEP_NUM_TASKS="4", SLURM_PROCID="0")
    assert "METADESIGN_MPI=0" in refusal(command_line("solve", config()), SLURM_STEP_NUM_TASKS="4", SLURM_PROCID="1")


def test_a_missing_library_is_told_from_a_missing_extra(config):
    ranks = {"PMI_SIZE": "2", "PMI_RANK": "0"}
    optimize = command_line("optimize", config())
    message = refusal(optimize, MPI4PY_LIBMPI=os.path.abspath("no-libmpi.so"), **ranks)
    assert "no MPI library" in message and "metadesign[mpi]" not in message
    without_mpi4py = "import sys; sys.modules['mpi4py'] = None; from metadesign.cli.app import main; main()"
    assert "metadesign[mpi]" in refusal([sys.executable, "-c", without_mpi4py, *optimize[3:]], **ranks)


def test_an_mpi_that_threads_may_not_call_is_refused(config):
    command = [MPIEXEC, "-n", "2", *command_line("optimize", config())]
    assert "MPI_THREAD_SERIALIZED" in refusal(command, MPI4PY_RC_THREAD_LEVEL="funneled")


def test_long_messages_go_through_the_communicator_that_has_no_limit_of_2_gb():
    code = """
import numpy as np
from mpi4py.util import pkl5
from metadesign.runtime.ranks import ranks, roll_call
with ranks() as team:
    assert isinstance(roll_call().world, pkl5.Intracomm)
    long = np.arange(1_000_000)
    assert np.array_equal(team.map(np.negative, [0, long], print, pinned=True)[1], -long)
"""
    ranks_run("-n", 2, sys.executable, "-c", code)


def test_a_signal_ends_ranks_that_are_stuck(config):
    command = [MPIEXEC, "-n", "2", *stuck_command_line(4, "optimize", config(**BAND), "--out", "run", "--threads", 1)]
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as launcher:
        try:
            assert any("stuck" in line for line in launcher.stderr)
            launcher.terminate()
            assert launcher.wait(60) == 75
        finally:
            launcher.kill()
    assert metadesign.open_run("run").summary["stop_reason"] == "received SIGTERM"
