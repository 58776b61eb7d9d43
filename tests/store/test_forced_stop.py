"""A signal ends a run within seconds, even in a call that never returns to Python, and the run then resumes."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from stuck import stuck_command_line

import metadesign

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs POSIX signals and /proc")


def stop_when_stuck(solves, *arguments):
    """Sends SIGTERM once the program is stuck after that many solves. Returns its summary, and its child processes."""
    command = stuck_command_line(solves, *arguments, "--out", "run", "--json")
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert "stuck\n" in iter(process.stderr.readline, "")
            children = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
            process.send_signal(signal.SIGTERM)
            output, log = process.communicate(timeout=60)
        finally:
            process.kill()
    assert process.returncode == 75 and "--resume" in log and not list(Path("run").glob(".lock*"))
    summary = json.loads(output)
    assert (summary["status"], summary["stop_reason"]) == ("stopped", "received SIGTERM")
    return summary, children


def test_an_optimisation_resumes_to_the_result_of_an_unbroken_one(cli, config):
    summary, _ = stop_when_stuck(4, "optimize", config(), "--threads", 1)
    assert summary["iterations"] > 0 and cli("show", "run", "--json").json["stop_reason"] == "received SIGTERM"
    assert "resuming after" in cli("optimize", config(), "--out", "run", "--resume").err
    cli("optimize", config(), "--out", "unbroken")
    assert np.array_equal(*(metadesign.open_run(name)["history/parameters"] for name in ("run", "unbroken")))
    assert sorted(os.listdir("run")) == sorted(os.listdir("unbroken"))


def test_a_scan_keeps_its_points_and_leaves_no_helper_behind(cli, config):
    scan = "scan", config({"count": 1, "theta": 0}), "--vary", "incident.angle=0:23:1"
    summary, helpers = stop_when_stuck(4, *scan, "--threads", 2)
    assert {row["status"] for row in summary["rows"]} == {"finished", "pending"}
    assert "finished" in Path("run/scan.csv").read_text()
    (helper,) = helpers
    status = Path(f"/proc/{helper}/status")
    assert not status.exists() or "zombie" in status.read_text()
    assert "point 1 of" not in cli(*scan, "--out", "run", "--resume", "--threads", 1).err
