"""Real MPI ranks share a run, and it does not depend on their number."""

import itertools
import os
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
