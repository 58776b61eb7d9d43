"""Submits a sweep as a Slurm job array, through submitit."""

import math
import os
import re
import shutil
import signal
import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from metadesign.errors import ComputationError, InputError
from metadesign.runtime.files import write_atomically
from metadesign.sweep.local import outcome_of
from metadesign.sweep.plan import Task
from metadesign.sweep.sbatch import MEMORY_OPTIONS, Resources, options_from_environment

_JOB_NAME = "metadesign"
_JOB_FILE = (
    "slurm-job"  # beside a staged point: the job that it was last submitted as, and on a second line its clusters
)
_LARGEST_ARRAY = 1000  # Slurm's default MaxArraySize
_MOST_REQUEUES = 200  # so that a task that never gets anywhere does not come back for ever
# Slurm warns a task this long before its time limit, as is submitit's default, but no sooner than its last quarter.
_WARNING_SECONDS = 90
_WARNING_SHARE = 0.25
_SECOND_SIGNAL_SECONDS = 3  # how long a stopped task waits for that warning, which may still be on its way
# Slurm kills a task that outgrows its request, so the default request has a margin over the estimate.
_MEMORY_MARGIN = 1.6
_COMPILER_BYTES = 500e6  # on top of the run's, when the compile cache is empty
_FINDS_THE_CONTROLLER = ("SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_JWT")


class SlurmJob(NamedTuple):
    number: str  # such as 1234_5 for a task of an array
    clusters: str = ""  # as sbatch's --clusters was given them; empty for the local one


def _slurm(*command: str) -> str:
    """The output of one of Slurm's commands. The user's defaults for squeue are left out, since they may hide jobs."""
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith(("SQUEUE_", "SLURM_CLUSTERS"))
    }
    done = subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL, env=environment)
    if done.returncode:
        raise ComputationError(f"{command[0]} failed: {done.stderr.strip()}")
    return done.stdout


def _requeue_if_preempted() -> None:
    """Requeues this job after a SIGTERM. One that `scancel` ended gets the same signal, but is no longer running."""
    job = os.environ["SLURM_JOB_ID"]
    if "SLURM_ARRAY_TASK_ID" in os.environ:  # the last task's own number names the whole array
        job = f"{os.environ['SLURM_ARRAY_JOB_ID']}_{os.environ['SLURM_ARRAY_TASK_ID']}"
    with suppress(ComputationError, OSError):
        running = _slurm("squeue", "--noheader", "--jobs", job, "--format", "%T").split() == ["RUNNING"]
        if running and int(os.environ.get("SLURM_RESTART_COUNT", 0)) < _MOST_REQUEUES:
            _slurm("scontrol", "requeue", job)


class ResumableTask:
    """What a Slurm task runs: one point's command, in a process of its own.

    submitit calls `checkpoint` when Slurm warns of the time limit or of pre-emption, and then requeues the job.
    """

    def __init__(self, arguments: list[str]) -> None:
        self.arguments = arguments
        self._process: subprocess.Popen[bytes] | None = None

    def _wait(self, seconds: float = math.inf) -> int | None:
        """The command's exit code, or None if it has not ended within that time."""
        # Polls, because `checkpoint` runs in a signal handler that would deadlock inside a blocking wait.
        deadline = time.monotonic() + seconds
        while self._process and self._process.poll() is None and time.monotonic() < deadline:
            time.sleep(0.2)
        return self._process.returncode if self._process else None

    def __call__(self) -> None:
        process = subprocess.Popen(self.arguments)
        self._process = process
        # With proctrack/cgroup, Slurm's SIGTERM reaches this process alone, and submitit has set it to be ignored.
        signal.signal(signal.SIGTERM, lambda *_: process.terminate())
        outcome = outcome_of(self._wait() or 0)
        if outcome == "stopped":
            time.sleep(_SECOND_SIGNAL_SECONDS)
            _requeue_if_preempted()
        if outcome != "finished":
            raise SystemExit(process.returncode)

    def checkpoint(self) -> Any:
        """Stops the command, and returns the task that resumes it."""
        from submitit.helpers import DelayedSubmission

        if self._process:
            self._process.terminate()
            self._wait(_WARNING_SECONDS / 2)  # the other half is left for the requeue
        return DelayedSubmission(ResumableTask(self.arguments))


def check_slurm(folder: Path, resources: Resources) -> None:
    """Refuses a sweep that cannot be submitted from here, before any of its points is staged."""
    partition = resources.options.get("partition")
    if partition and not re.fullmatch(r"[\w.,+-]+", str(partition)):
        raise InputError(f"--partition {partition!r} is not a partition's name")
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


def queued_jobs(tasks: Sequence[Task]) -> dict[int, SlurmJob]:
    """By the tasks' indices, the jobs that an earlier submission still has in Slurm's queue."""
    jobs = {}
    for task in tasks:
        with suppress(OSError):
            number, _, clusters = (task.staged / _JOB_FILE).read_text(errors="replace").partition("\n")
            jobs[task.index] = SlurmJob(number, clusters)
    if shutil.which("squeue") is None:
        return {}
    queues = {clusters: _queue(clusters) for clusters in {job.clusters for job in jobs.values()}}
    return {index: job for index, job in jobs.items() if job.number in queues[job.clusters]}


def _queue(clusters: str) -> set[str]:
    """The lines that squeue prints: our jobs' numbers, and with --clusters a heading for each cluster."""
    command = ["squeue", "--noheader", "--all", "--array", "--name", _JOB_NAME, "--format", "%i"]
    if clusters:
        command.append(f"--clusters={clusters}")
    return {line.strip() for line in _slurm(*command).splitlines()}


@contextmanager
def _clean_environment() -> Iterator[None]:
    """Hides the variables of any job that this command runs in. A new job would inherit them.

    An inherited SLURM_MEM_PER_CPU, for one, is fatal to srun beside --mem. But submitit also hides the variables by
    which sbatch finds Slurm's controller, so those are put back.
    """
    from submitit.helpers import clean_env

    needed = {name: os.environ[name] for name in _FINDS_THE_CONTROLLER if name in os.environ}
    with clean_env():
        os.environ.update(needed)
        yield


def _memory_request(tasks: Sequence[Task], resources: Resources) -> str | None:
    """The value of sbatch's --mem, or None where the memory is asked for in another way."""
    if any(name in resources.options for name in MEMORY_OPTIONS):
        return None
    if resources.megabytes is not None:
        return f"{resources.megabytes}M"
    needed_bytes = _MEMORY_MARGIN * max(task.memory_bytes for task in tasks) + _COMPILER_BYTES
    return f"{math.ceil(needed_bytes / 2**20)}M"


def _executor(tasks: Sequence[Task], folder: Path, resources: Resources) -> Any:
    """submitit's executor, set up with all that the sweep's arrays have in common."""
    import submitit

    if math.isfinite(resources.seconds):
        minutes = math.ceil(resources.seconds / 60)
        warning_seconds = min(_WARNING_SECONDS, round(_WARNING_SHARE * 60 * minutes))
    else:
        minutes = 0  # Slurm's word for no limit
        warning_seconds = _WARNING_SECONDS
    executor = submitit.SlurmExecutor(folder / ".slurm", max_num_timeout=_MOST_REQUEUES)
    executor.update_parameters(
        job_name=_JOB_NAME,
        time=minutes,
        cpus_per_task=resources.cores,
        srun_args=["--ntasks=1", f"--cpus-per-task={resources.cores}"],  # some versions of srun do not inherit these
        mem=_memory_request(tasks, resources),
        wckey=None,  # submitit would send its own name, which a site that tracks keys refuses
        signal_delay_s=warning_seconds,
        array_parallelism=resources.at_once or _LARGEST_ARRAY,
    )
    return executor


def _waiting_for(jobs: Sequence[SlurmJob], own_dependency: object) -> str:
    """The value of --dependency that waits for the whole arrays of these jobs, and for what the user asked."""
    arrays = sorted({job.number.partition("_")[0] for job in jobs})
    condition = ":".join(["afterany", *arrays])
    return f"{condition},{own_dependency}" if own_dependency else condition


def submit(tasks: Sequence[Task], folder: Path, resources: Resources, queued: Sequence[SlurmJob]) -> list[SlurmJob]:
    """Submits the tasks, in as many arrays as they need, and returns the job of each.

    Slurm limits the tasks that run at once only within one array. So where `resources.at_once` is set, each array waits
    for the one before it, and the first for the `queued` jobs of an earlier submission.
    """
    from submitit.core.utils import FailedJobError, FailedSubmissionError

    executor = _executor(tasks, folder, resources)
    options = {"requeue": True} | options_from_environment() | resources.options
    clusters = str(options.get("clusters", ""))
    ahead = [job for job in queued if job.clusters == clusters]  # a job cannot wait for one on another cluster
    jobs: list[SlurmJob] = []
    for start in range(0, len(tasks), _LARGEST_ARRAY):
        batch = tasks[start : start + _LARGEST_ARRAY]
        if resources.at_once and ahead:
            options["dependency"] = _waiting_for(ahead, resources.options.get("dependency"))
        executor.update_parameters(additional_parameters=options)
        try:
            with _clean_environment():
                array = executor.submit_array([ResumableTask(task.arguments(resources.cores)) for task in batch])
        except FailedSubmissionError as error:
            raise ComputationError(
                f"sbatch ended well but named no job, so look in squeue before you repeat the command: {error}"
            ) from None
        except (FailedJobError, OSError) as error:
            raise ComputationError(f"{_refusal(jobs, len(tasks))}: {error}") from None
        ahead = [SlurmJob(job.job_id, clusters) for job in array]
        for task, job in zip(batch, ahead, strict=True):
            write_atomically(task.staged / _JOB_FILE, "\n".join(job))
        jobs += ahead
    return jobs


def _refusal(taken: Sequence[SlurmJob], wanted: int) -> str:
    if not taken:
        return "Slurm refused the sweep"
    return (
        f"Slurm took {len(taken)} points, as jobs {taken[0].number} to {taken[-1].number}, but refused the other "
        f"{wanted - len(taken)}; repeat the command later to submit them"
    )
