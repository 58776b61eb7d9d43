"""Submits a sweep as a Slurm job array, through submitit."""

import math
import os
import re
import shutil
import signal
import subprocess
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from metadesign.errors import ComputationError, InputError
from metadesign.runtime.files import write_atomically
from metadesign.sweep.local import outcome_of
from metadesign.sweep.plan import Task

_LARGEST_ARRAY = 1000  # Slurm's default MaxArraySize
_MOST_REQUEUES = 200
_GRACE_SECONDS = 90
_COMPILER_BYTES = 500e6  # on top of the run's, when the compile cache is empty
_OWN_OPTIONS = dict.fromkeys(("array", "job_name", "output", "error", "signal", "no_requeue", "ntasks", "nodes"), "")
_OWN_OPTIONS |= {"time": "; use --time", "cpus_per_task": "; use --cores", "mem": "; use --memory"}
_JOB = "slurm-job"  # beside a staged point: the job that it was last submitted as


def _slurm(*command: str) -> str:
    done = subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL)
    if done.returncode:
        raise ComputationError(f"{command[0]} failed: {done.stderr.strip()}")
    return done.stdout


def _requeue_if_preempted() -> None:
    """A job that `scancel` ended gets the same SIGTERM, but no longer counts as running."""
    job = os.environ["SLURM_JOB_ID"]
    if "SLURM_ARRAY_TASK_ID" in os.environ:  # the last task's own number names the whole array
        job = f"{os.environ['SLURM_ARRAY_JOB_ID']}_{os.environ['SLURM_ARRAY_TASK_ID']}"
    with suppress(ComputationError, OSError):
        running = _slurm("squeue", "--noheader", "--jobs", job, "--format", "%T").split() == ["RUNNING"]
        if running and int(os.environ.get("SLURM_RESTART_COUNT", 0)) < _MOST_REQUEUES:
            _slurm("scontrol", "requeue", job)


@dataclass(frozen=True)
class Resources:
    seconds: float
    cores: int
    megabytes: int | None
    partition: str | None
    at_once: int | None
    options: dict[str, str | bool]  # further ones of sbatch; True for one that takes no value


class ResumableTask:
    """submitit calls `checkpoint` when Slurm warns of the time limit or of pre-emption, and then requeues the job."""

    def __init__(self, arguments: list[str]) -> None:
        self.arguments = arguments
        self._process: subprocess.Popen[bytes] | None = None

    def _wait(self, seconds: float = math.inf) -> int | None:
        # Polls, because `checkpoint` runs in a signal handler that would deadlock inside a blocking wait.
        deadline = time.monotonic() + seconds
        while self._process and self._process.poll() is None and time.monotonic() < deadline:
            time.sleep(0.2)
        return self._process.returncode if self._process else None

    def __call__(self) -> None:
        self._process = process = subprocess.Popen(self.arguments)
        # With proctrack/cgroup, Slurm's SIGTERM reaches this process alone, and submitit has set it to be ignored.
        signal.signal(signal.SIGTERM, lambda *_: process.terminate())
        outcome = outcome_of(self._wait() or 0)
        if outcome == "stopped":
            time.sleep(3)  # a warning of the time limit may still be on its way to this process
            _requeue_if_preempted()
        if outcome != "finished":
            raise SystemExit(self._process.returncode)

    def checkpoint(self) -> Any:
        from submitit.helpers import DelayedSubmission

        if self._process:
            self._process.terminate()
            self._wait(_GRACE_SECONDS / 2)
        return DelayedSubmission(ResumableTask(self.arguments))


def sbatch_options(texts: Sequence[str]) -> dict[str, str | bool]:
    """From texts such as `constraint=epyc`, `--mail-type=END` or `exclusive`."""
    options: dict[str, str | bool] = {}
    for text in texts:
        found = re.fullmatch(r"(?:--)?([a-z][a-z0-9_-]+)(?:[= ]([^\x00-\x1f]+))?", text.strip())
        if not found:
            raise InputError(f"--sbatch {text!r}: give one long option of sbatch, as in --sbatch constraint=epyc")
        name = found[1].replace("-", "_")  # as submitit spells them
        if name in _OWN_OPTIONS:
            raise InputError(f"--sbatch {text}: the sweep sets this itself{_OWN_OPTIONS[name]}")
        options[name] = found[2] or True
    return options


def check_slurm(folder: Path, resources: Resources) -> None:
    if resources.partition and not re.fullmatch(r"[\w.,+-]+", resources.partition):
        raise InputError(f"--partition {resources.partition!r} is not a partition's name")
    if re.search(r"[%\n\\'\"]", str(folder.resolve())):
        raise InputError(
            f"Slurm cannot log to {folder.resolve()}: choose an --out with no %, quote, backslash or line break"
        )
    try:
        import submitit  # noqa: F401
    except ImportError:
        raise InputError("--slurm needs submitit: pip install 'metadesign[slurm]'") from None
    if shutil.which("sbatch") is None:
        raise InputError("--slurm needs Slurm's sbatch, which is not on the PATH; run this on the cluster's login node")


def queued_jobs(tasks: Sequence[Task]) -> dict[int, str]:
    """By index, the tasks that an earlier submission still has in Slurm's queue."""
    jobs = {}
    for task in tasks:
        with suppress(OSError):
            jobs[task.index] = (task.staged / _JOB).read_text(errors="replace")
    if not jobs or shutil.which("squeue") is None:
        return {}
    queue = set(_slurm("squeue", "--noheader", "--array", "--name", "metadesign", "--format", "%i").split())
    return {index: job for index, job in jobs.items() if job in queue}


def submit(tasks: Sequence[Task], folder: Path, resources: Resources, queued: Sequence[str] = ()) -> list[str]:
    """The Slurm job of each task. With `at_once`, each array waits for those before it, `queued` jobs included."""
    import submitit

    minutes = math.ceil(resources.seconds / 60) if resources.seconds < math.inf else 0
    needed = math.ceil((1.6 * max(task.memory_bytes for task in tasks) + _COMPILER_BYTES) / 2**20)
    megabytes = needed if resources.megabytes is None else resources.megabytes
    executor = submitit.SlurmExecutor(folder / ".slurm", max_num_timeout=_MOST_REQUEUES)
    executor.update_parameters(
        job_name="metadesign",
        time=minutes,
        cpus_per_task=resources.cores,
        srun_args=[f"--cpus-per-task={resources.cores}"],  # some versions of srun do not inherit it
        mem=None if "mem_per_cpu" in resources.options else f"{megabytes}M",
        wckey=None,  # submitit would send its own name, which a site that tracks keys refuses
        signal_delay_s=min(_GRACE_SECONDS, 15 * minutes or _GRACE_SECONDS),
        array_parallelism=resources.at_once or _LARGEST_ARRAY,
        **({"partition": resources.partition} if resources.partition else {}),
    )
    jobs: list[str] = []
    for start in range(0, len(tasks), _LARGEST_ARRAY):
        batch = tasks[start : start + _LARGEST_ARRAY]
        ahead = {job.partition("_")[0] for job in jobs[-1:] or queued}
        options = {"requeue": True, **resources.options}
        if resources.at_once and ahead:
            conditions = [":".join(["afterany", *sorted(ahead)]), options.get("dependency")]
            options["dependency"] = ",".join(str(condition) for condition in conditions if condition)
        executor.update_parameters(additional_parameters=options)
        try:
            array = executor.submit_array([ResumableTask(task.arguments(resources.cores)) for task in batch])
        except (submitit.core.utils.FailedSubmissionError, submitit.core.utils.FailedJobError, OSError) as error:
            if not jobs:
                raise ComputationError(f"Slurm refused the sweep: {error}") from None
            raise ComputationError(
                f"Slurm took {len(jobs)} points, as jobs {jobs[0]} to {jobs[-1]}, but refused the other "
                f"{len(tasks) - len(jobs)}; repeat the command later to submit them: {error}"
            ) from None
        for task, job in zip(batch, array, strict=True):
            write_atomically(task.staged / _JOB, job.job_id)
            jobs.append(job.job_id)
    return jobs
