"""Slurm's spellings and limits. Some tests need a real Slurm; the others use a script that stands in for it."""

import math
import os
import re
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pytest
from scenes import command_line

from metadesign.cli.options import parse_megabytes, parse_time_limit
from metadesign.runtime import machine
from metadesign.sweep import slurm
from metadesign.sweep.grid import make_grid

STAND_IN = """#!/bin/sh
number=$(( $(ls submitted | wc -l) + 101 ))
[ -e "refuse-$number" ] && echo "sbatch: error: QOSMaxSubmitJobPerUserLimit" >&2 && exit 1
cp "$1" "submitted/$number"
env > environment
echo "Submitted batch job $number"
"""
QUEUE = """#!/bin/sh
case "$* $SQUEUE_PARTITION" in
    *debug) ;;
    *--clusters=far*) printf '%s\\n' "CLUSTER: far" 101_0 ;;
    *) printf '%s\\n' 101_0 101_1 102_0 102_1 ;;
esac
"""


@pytest.mark.parametrize(
    ("text", "minutes"),
    [
        ("30", 30),
        ("30:00", 30),
        ("1:30:00", 90),
        ("2-12", 3600),
        ("3-00:05", 4325),
        ("1-0:0:30", 1440.5),
        ("2h", 120),
        ("0", math.inf),
    ],
)
def test_times(text, minutes):
    assert parse_time_limit(text) == 60 * minutes


def test_memories():
    assert [parse_megabytes(text) for text in ("0", "4000", "1.5G", "2048K", "500MB")] == [0, 4000, 1536, 2, 500]


def test_limits_of_version_1_control_groups(monkeypatch):
    files = {
        "member": "5:memory:/slurm/job_1/step_0\n3:cpu,cpuacct:/slurm/job_1\n",
        "memory/slurm/job_1/step_0/memory.limit_in_bytes": "9223372036854771712",
        "memory/slurm/job_1/memory.limit_in_bytes": "123000000",
        "cpu,cpuacct/slurm/job_1/cpu.cfs_quota_us": "50000",
        "cpu,cpuacct/slurm/job_1/cpu.cfs_period_us": "100000",
    }
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    monkeypatch.setattr(machine, "_MEMBERSHIP", Path("member"))
    monkeypatch.setattr(machine, "_CONTROL_GROUPS", Path())
    assert (machine.available_memory(), machine.available_threads()) == (123e6, 1)


@pytest.fixture
def stand_in(monkeypatch):
    """Puts scripts in the place of Slurm's commands. The one for sbatch keeps what it is given in submitted/."""
    if os.name != "posix":
        pytest.skip("needs a shell")
    for folder in ("bin", "submitted"):
        Path(folder).mkdir()
    for name, text in {"sbatch": STAND_IN, "srun": "", "squeue": QUEUE}.items():
        Path("bin", name).write_text(text)
        Path("bin", name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{Path('bin').resolve()}:{os.environ['PATH']}")


def test_several_arrays_and_a_refusal_on_the_way(cli, config, monkeypatch, stand_in):
    monkeypatch.setattr("metadesign.sweep.slurm._LARGEST_ARRAY", 2)
    sweep = "sweep", config(), "--vary", "incident.angle=0:5:1", "--slurm", "--jobs", 1, "--cores", 2
    assert "use --time" in cli(*sweep, "--sbatch", "time=5", code=2).err
    sweep += "--account", "optics", "--qos", "long", "--sbatch", "--mail-type=END", "--sbatch", "exclusive"
    Path("refuse-103").touch()
    assert "took 4 points, as jobs 101_0 to 102_1, but refused the other 2" in cli(*sweep, code=1).err
    Path("refuse-103").unlink()
    assert "2 of 6 points to optimize; 4 are queued" in cli(*sweep).out
    first, second, third = (Path("submitted", number).read_text() for number in ("101", "102", "103"))
    assert "dependency" not in first and "=afterany:101\n" in second and "=afterany:101:102\n" in third
    assert "wckey" not in first
    assert all(f"#SBATCH --{own}\n" in first for own in ("account=optics", "qos=long", "mail-type=END", "exclusive"))
    assert re.search(r"srun .*--cpus-per-task=2", first) and int(re.search(r"--mem=(\d+)M", first)[1]) > 850


@pytest.fixture
def submit(cli, config, stand_in):
    """Submits a sweep of two points to the stand-in."""
    sweep = "sweep", config(), "--vary", "incident.angle=0,5", "--slurm"
    return lambda *options, code=0: cli(*sweep, *options, code=code)


def test_a_job_inherits_nothing_of_the_job_that_submits_it(submit, monkeypatch):
    inherited = {"SLURM_MEM_PER_CPU": "100", "SBATCH_MEM_PER_GPU": "1G", "SLURM_CONF": "my.conf"}
    for name, value in (inherited | {"SBATCH_ACCOUNT": "optics", "SBATCH_PARTITION": "usual"}).items():
        monkeypatch.setenv(name, value)
    submit("--partition", "main")
    assert re.findall("^(?:SLURM|SBATCH)_.*", Path("environment").read_text(), re.MULTILINE) == ["SLURM_CONF=my.conf"]
    script = Path("submitted/101").read_text()
    assert "--account=optics\n" in script and "--partition=main\n" in script
    assert os.environ["SLURM_MEM_PER_CPU"] == "100"


@pytest.mark.parametrize("option", ["mem-per-cpu=1G", "mem-per-gpu=1G", "--mem-per-g=1G"])
def test_the_memory_is_asked_for_in_one_way(submit, option):
    assert "only one" in submit("--sbatch", option, "--memory", "2G", code=2).err
    submit("--sbatch", option)
    assert Path("submitted/101").read_text().count("#SBATCH --mem") == 1


@pytest.mark.parametrize("option", ["parsable", "pars", "quiet", "test-only", "ntasks-per-node=2"])
def test_an_option_that_would_break_the_sweep_is_refused_before_anything_is_submitted(submit, option):
    assert f"--sbatch {option}:" in submit("--sbatch", option, code=2).err
    assert not os.listdir("submitted")


def test_a_job_is_looked_for_on_the_cluster_that_it_went_to(submit, monkeypatch):
    submit("--sbatch", "clusters=far")
    monkeypatch.setenv("SQUEUE_PARTITION", "debug")
    assert "1 of 2 points to optimize; 1 are queued" in submit().out


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_a_sigterm_that_reaches_only_the_parent_stops_the_run_and_requeues_it(monkeypatch):
    """As under proctrack/cgroup. submitit has set the signal to be ignored by then."""
    asked = []
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    monkeypatch.setattr(slurm, "_slurm", lambda *command: asked.append(command) or "RUNNING")
    child = f"trap 'exit 75' TERM; sleep 0.5; kill {os.getpid()}; for _ in $(seq 100); do sleep 0.1; done"
    before = signal.signal(signal.SIGTERM, lambda *_: None)
    try:
        with pytest.raises(SystemExit, match="75"):
            slurm.ResumableTask(["sh", "-c", child])()
    finally:
        signal.signal(signal.SIGTERM, before)
    assert asked[-1] == ("scontrol", "requeue", "7")


def slurm_answers():
    return bool(shutil.which("sbatch")) and (
        bool(os.environ.get("SLURM_CONF")) or Path("/etc/slurm/slurm.conf").exists()
    )


def wait_for(condition, seconds=270):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.2)
    return found


needs_slurm = pytest.mark.skipif(not slurm_answers(), reason="there is no Slurm here: it needs sbatch and a slurm.conf")


@needs_slurm
@pytest.mark.parametrize("name", ["USR2", "TERM"], ids=["time limit", "pre-emption"])
def test_a_slurm_task_that_is_stopped_is_requeued_and_resumed(cli, config, name):
    path = config({"free": ["theta", "scale_y", "y"], "count": 40, "theta": 20}, optimizer={"max_iterations": 40})
    output = cli(
        "sweep", path, "--vary", "incident.angle=0,5", "--out", "my sweep", "--slurm", "--time", 10, "--memory", "1G"
    ).out
    job, log = re.search(r"jobs (\S+)", output)[1], Path("my sweep", make_grid(["incident.angle=0"])[0].name, "run.log")
    wait_for(lambda: log.exists() and "iteration 2 " in log.read_text())
    subprocess.run(["scancel", f"--signal={name}", job], check=True)
    wait_for(lambda: b"PENDING" in subprocess.check_output(["squeue", "-h", "-j", job, "-o", "%T"]))
    time.sleep(3)  # Slurm fails a job that starts again within a second of its end
    subprocess.run(["scontrol", "update", f"jobid={job}", "StartTime=now"], check=True)  # skips the requeue's delay
    wait_for(lambda: [row["status"] for row in cli("collect", "my sweep", "--json").json] == ["finished"] * 2)
    assert "stopped after" in log.read_text() and "resuming after iteration" in log.read_text()
    assert cli("show", log.parent, "--json").json["cost"] == cli("optimize", path, "--json").json["cost"]


@needs_slurm
def test_queued_points_are_not_submitted_twice_and_a_cancelled_task_stays_cancelled(cli, config):
    path = config({"free": ["theta", "scale_y", "y"], "count": 40, "theta": 20}, optimizer={"max_iterations": 900})
    sweep = "sweep", path, "--vary", "incident.angle=0,5,9", "--out", "s", "--slurm", "--jobs", 1
    array = re.search(r"jobs (\d+)", cli(*sweep, "--time", "2-12", "--memory", 0).out)[1]
    assert subprocess.check_output(["squeue", "-h", "-j", array, "-o", "%l"], text=True).split()[0] == "2-12:00:00"
    assert "0 of 3 points" in cli(*sweep).out
    wait_for(lambda: any("iteration 2 " in log.read_text() for log in Path("s").glob("*/run.log")))
    subprocess.run(["scancel", array], check=True)
    wait_for(lambda: not subprocess.check_output(["squeue", "-h", "-j", array]), 60)
    assert sorted(row["status"] for row in cli("collect", "s", "--json").json) == ["pending", "pending", "stopped"]


@needs_slurm
def test_srun_shares_one_run_between_its_tasks(cli, config):
    path = config(cases=[{}, {"incident": {"wavelength": 600}}])
    command = ["srun", "--mpi=pmi2", "-n", "2", *command_line("optimize", path, "--out", "run")]
    assert "2 ranks" in subprocess.run(command, capture_output=True, text=True, timeout=200, check=True).stderr
    assert cli("show", "run", "--json").json["cost"] == cli("optimize", path, "--json").json["cost"]


@needs_slurm
def test_a_sweep_is_submitted_from_within_a_job(cli, config, monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "100")
    cli("sweep", config(), "--vary", "incident.angle=0", "--out", "s", "--slurm", "--memory", "1G")
    wait_for(lambda: not subprocess.check_output(["squeue", "-h"]))
    assert cli("collect", "s", "--json").json[0]["status"] == "finished"


@needs_slurm
def test_srun_without_mpi_runs_nothing_twice(config):
    command = ["srun", "--mpi=none", "-n", "2", *command_line("optimize", config())]
    done = subprocess.run(command, capture_output=True, text=True, timeout=200)
    assert done.returncode == 2 and "--mpi=pmi2" in done.stderr and not Path("runs").exists()
