"""Real MPI ranks share a run, and it does not depend on their number."""

import itertools
import os
import shlex
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scenes import command_line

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


def ranks_run(*words):
    done = subprocess.run(
        [MPIEXEC, *map(str, words)], stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=200
    )
    assert done.returncode == 0, done.stderr
    return done


def test_commands_in_a_ranks_script_keep_out_of_mpi(config):
    line = shlex.join(command_line("optimize", config(), "--set", "optimizer.max_iterations=1"))
    sweep = shlex.join(command_line("sweep", config(), "--vary", "incident.angle=0,5", "--out", "s"))
    done = ranks_run("-n", 2, "sh", "-c", f"{line} && {line} && exec {sweep} --task $PMI_RANK")
    assert done.stdout.count("finished") == 6 and done.stderr.count("start it with `exec`") == 4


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


def test_srun_without_a_way_to_the_other_ranks_says_so(config):
    environment = os.environ | {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"}
    done = subprocess.run(
        command_line("optimize", config()), env=environment, capture_output=True, text=True, check=True
    )
    assert "each of the 4 ranks runs on its own" in done.stderr and "--mpi=pmi2" in done.stderr
