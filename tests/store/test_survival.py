"""Real processes are killed, signalled and starved of disk; the resumed run must equal an unbroken one."""

import json
import os
import random
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
from scenes import DATA, command_line, run_process

import metadesign
from metadesign.errors import InputError, StorageError
from metadesign.store import checkpoints, lock

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
GROUP = {"free": ["theta", "x", "y"], "count": 8, "theta": 20}

# Cuts the given write short by half, and dies on the spot.
DIE_WHILE_WRITING = """
import os, signal, sys
from metadesign.cli.app import main
from metadesign.store.checkpoints import _Throttle
_Throttle.run = lambda self, write: write()
left, fsync = int(sys.argv.pop(1)), os.fsync
def dying(file):
    global left
    size = os.fstat(file).st_size
    left -= size > 300
    if left == 0:
        os.ftruncate(file, size - 100)
        os.kill(os.getpid(), signal.SIGKILL)
    fsync(file)
os.fsync = dying
main()
"""


def same_run(first, second):
    a, b = metadesign.open_run(first), metadesign.open_run(second)
    assert all(
        np.array_equal(a[name], b[name])
        for name in ("history/cost", "history/parameters", "design/parameters", "gradient")
    )
    assert all(
        a.summary[key] == b.summary[key] for key in ("status", "cost", "iterations", "evaluations", "stop_reason")
    )
    assert sorted(os.listdir(first)) == sorted(os.listdir(second))


def started(path, *options, lines=2):
    """A run that has made some iterations."""
    process = subprocess.Popen(
        command_line("optimize", path, "--out", "run", "--resume", *options),
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )
    for line in process.stderr:
        lines -= "  cost " in line
        if lines == 0:
            break
    return process


def assert_opens():
    if Path("run/run.h5").exists():
        with h5py.File("run/run.h5") as file:
            assert len(file["history/cost"]) == len(file["history/parameters"]) > 0


@pytest.mark.parametrize("method", ["bfgs", "lbfgs", "global"])
def test_kills_at_random_moments_and_in_the_middle_of_writes(cli, config, method):
    path, chance = (
        config(GROUP, optimizer={"method": method, "max_iterations": 24}, solver={"tolerance": 1e-3}),
        random.Random(method),
    )
    cli("optimize", path, "--out", "unbroken")
    for _ in range(2):
        arguments = [str(chance.randint(3, 14)), "optimize", path, "--out", "run", "--resume"]
        assert (
            subprocess.run([sys.executable, "-c", DIE_WHILE_WRITING, *arguments], capture_output=True).returncode
            == -signal.SIGKILL
        )
        assert_opens()
    for _ in range(2):
        with started(path, lines=chance.randint(2, 6) + 12 * (method == "global")) as process:
            time.sleep(chance.uniform(0, 0.04))
            process.kill()
        assert_opens()
    assert "resuming after iteration" in cli("optimize", path, "--out", "run", "--resume").err
    same_run("run", "unbroken")


def test_signals_and_the_time_limit_stop_cleanly(cli, config):
    path = config(GROUP, optimizer={"max_iterations": 45})
    cli("optimize", path, "--out", "unbroken")
    assert cli("optimize", path, "--out", "run", "--max-time", "0.001s", "--json", code=75).json["iterations"] == 1
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGUSR1, signal.SIGUSR2):
        process = started(path, "--json")
        process.send_signal(number)
        summary = json.loads(process.communicate()[0])
        assert (process.returncode, summary["status"], summary["stop_reason"]) == (
            75,
            "stopped",
            f"received {number.name}",
        )
    cli("optimize", path, "--out", "run", "--resume")
    same_run("run", "unbroken")


def test_a_running_job_can_be_read_but_not_written(cli, config):
    path = config(GROUP, optimizer={"max_iterations": 500})
    with started(path) as process:
        process.send_signal(signal.SIGSTOP)
        try:
            assert "running" in cli("show", "run").out
            assert "parameters.png" in cli("plot", "run", "--out", "pictures").out
            for option in ("--resume", "--force"):
                assert "another job" in cli("optimize", path, "--out", "run", option, code=2).err
        finally:
            process.kill()


@pytest.mark.parametrize("method", ["lbfgs", "global"])
def test_resume_refuses_another_problem_and_extends_a_finished_one(cli, config, method):
    path = config(optimizer={"method": method, "max_iterations": 3})
    cli("optimize", path, "--out", "run", "--resume")
    before = Path("run/run.h5").stat().st_mtime_ns
    assert "already finished" in cli("optimize", path, "--out", "run", "--resume").err
    refusal = cli(
        "optimize",
        path,
        "--out",
        "run",
        "--resume",
        "--set",
        "incident.angle=1",
        "--set",
        "meta_atoms.0.pitch=650",
        code=2,
    ).err
    assert "incident.angle, meta_atoms.0.pitch" in refusal
    assert Path("run/run.h5").stat().st_mtime_ns == before
    assert (
        cli("optimize", path, "--out", "run", "--resume", "--set", "optimizer.max_iterations=6", "--json").json[
            "iterations"
        ]
        == 6
    )
    if method == "lbfgs":
        cli("optimize", path, "--out", "unbroken", "--set", "optimizer.max_iterations=6")
        same_run("run", "unbroken")


def test_a_changed_data_file_is_another_problem(cli, config):
    Path("glass.csv").write_text("wavelength_nm,n,k\n400,2,0\n900,2.6,0\n")
    cli("optimize", config({"material": {"file": "glass.csv"}}), "--out", "run")
    Path("glass.csv").write_text("wavelength_nm,n,k\n400,2,0\n900,2.7,0\n")
    assert "meta_atoms.0.material.file" in cli("optimize", "lens.yaml", "--out", "run", "--resume", code=2).err


def test_a_full_disk_leaves_the_last_checkpoint_whole(cli, config):
    import resource

    path = config(GROUP, optimizer={"max_iterations": 8})
    cli("optimize", path, "--out", "unbroken")
    cli("optimize", path, "--out", "run", "--max-time", "0.001", code=75)
    full = run_process(
        "optimize",
        path,
        "--out",
        "run",
        "--resume",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (6000, 6000)),
    )
    assert full.returncode == 1 and "cannot write" in full.stderr and "Traceback" not in full.stderr
    assert_opens()
    cli("optimize", path, "--out", "run", "--resume")
    same_run("run", "unbroken")


def test_a_folder_that_cannot_be_written_is_named(cli, config, monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(lock.os, "open", refuse)  # permissions do not bind root, who may run the tests
    assert "Permission denied" in cli("solve", config(), "--out", "run", code=1).err


def test_a_checkpoint_does_not_grow_with_the_history(config, monkeypatch):
    sizes, write = [], checkpoints.Checkpoints.write_checkpoint

    def measured(self, snapshot):
        write(self, snapshot)
        sizes.append(Path("run/checkpoint.h5").stat().st_size)

    monkeypatch.setattr(checkpoints.Checkpoints, "offer", measured)
    metadesign.optimize(
        metadesign.load_config(config(GROUP, optimizer={"method": "bfgs", "max_iterations": 25})), out="run"
    )
    assert len(sizes) > 20 and max(sizes[3:]) - min(sizes[3:]) < 500


def test_a_lock_from_another_machine_is_judged_by_its_heartbeat(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.02)
    monkeypatch.setattr(lock, "_birth", lambda pid: None)
    first = lock.Lock(tmp_path)
    with pytest.raises(InputError, match="another job"):
        lock.Lock(tmp_path)
    first._released.set()
    first._heart.join()
    monkeypatch.setattr(lock, "SILENCE_SECONDS", 0.3)
    second = lock.Lock(tmp_path)
    with pytest.raises(StorageError, match="taken over"):
        first.check()
    first.release()
    second.check()
    second.release()
    assert not list(tmp_path.glob(".lock*"))


def test_a_version_1_run_opens_and_goes_on(cli):
    shutil.copytree(DATA / "run-v1", "run")
    stored = cli("show", "run", "--json").json
    assert metadesign.open_run("run")["history/cost"][-1] == pytest.approx(stored["cost"], rel=1e-3)
    cli("plot", "run")
    cli("export", "run", "--to", "old.gds")
    assert cli("solve", "run/config.yaml", "--design", "run", "--json").json["cost"] == pytest.approx(
        stored["cost"], rel=1e-2
    )
    assert (
        cli(
            "optimize", "run/config.yaml", "--out", "run", "--resume", "--set", "optimizer.max_iterations=5", "--json"
        ).json["cost"]
        > stored["cost"]
    )


def test_a_newer_format_is_refused(cli):
    shutil.copytree(DATA / "run-v1", "run")
    with h5py.File("run/run.h5", "a") as file:
        file.attrs["format_version"] = 2
    for arguments in (("show", "run"), ("plot", "run"), ("optimize", "run/config.yaml", "--out", "run", "--resume")):
        assert "upgrade metadesign" in cli(*arguments, code=2).err
