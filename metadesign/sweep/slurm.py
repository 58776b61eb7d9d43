"""Submits a sweep as a Slurm job array, through submitit."""

import math
import re
import shutil
import subprocess
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from metadesign.errors import ComputationError, InputError
from metadesign.sweep.local import outcome_of
from metadesign.sweep.plan import Task

_LARGEST_ARRAY = 1000  # Slurm's default MaxArraySize
_MOST_REQUEUES = 200
_GRACE_SECONDS = 90


@dataclass(frozen=True)
class Resources:
    seconds: float
    cores: int
    megabytes: int | None
    partition: str | None
    at_once: int | None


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
        self._process = subprocess.Popen(self.arguments)
        outcome = outcome_of(self._wait() or 0)
        if outcome == "stopped":
            time.sleep(10)  # the signal that stopped it may still be on its way to this process
        if outcome != "finished":
            raise SystemExit(self._process.returncode)

    def checkpoint(self) -> Any:
        from submitit.helpers import DelayedSubmission

        if self._process:
            self._process.terminate()
            self._wait(_GRACE_SECONDS / 2)
        return DelayedSubmission(ResumableTask(self.arguments))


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


def submit(tasks: Sequence[Task], folder: Path, resources: Resources) -> list[str]:
    """The Slurm job of each task."""
    import submitit

    minutes = math.ceil(resources.seconds / 60)
    megabytes = resources.megabytes or math.ceil(1.6 * max(task.memory_bytes for task in tasks) / 2**20)
    executor = submitit.SlurmExecutor(folder / ".slurm", max_num_timeout=_MOST_REQUEUES)
    executor.update_parameters(
        job_name="metadesign",
        time=minutes,
        cpus_per_task=resources.cores,
        mem=f"{megabytes}M",
        signal_delay_s=min(_GRACE_SECONDS, 15 * minutes),
        array_parallelism=resources.at_once or _LARGEST_ARRAY,
        additional_parameters={"requeue": True},
        **({"partition": resources.partition} if resources.partition else {}),
    )
    jobs = []
    try:
        for start in range(0, len(tasks), _LARGEST_ARRAY):
            jobs += executor.submit_array(
                [ResumableTask(task.arguments(resources.cores)) for task in tasks[start : start + _LARGEST_ARRAY]]
            )
    except (submitit.core.utils.FailedSubmissionError, submitit.core.utils.FailedJobError, OSError) as error:
        raise ComputationError(f"Slurm refused the sweep: {error}") from None
    return [job.job_id for job in jobs]
