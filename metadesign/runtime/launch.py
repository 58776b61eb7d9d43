"""What a parallel launcher, such as mpiexec or srun, tells a process: through its environment, and by its parent."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

SWITCH = "METADESIGN_MPI"  # 0 keeps a process out of MPI, and 1 takes it in
# For each kind of launcher: its number of ranks, this one's rank, and the number of ranks on this machine.
_VARIABLES = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_LOCAL_SIZE"),
    ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_LOCAL_SIZE"),
    ("PMI_SIZE", "PMI_RANK", "MPI_LOCALNRANKS"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID", "SLURM_STEP_TASKS_PER_NODE"),
)
_WIRING = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK", "MV2_COMM_WORLD_RANK")  # with none, MPI finds no others
_LAUNCHERS = re.compile("hydra|pmi_proxy|orted|prte|mpiexec|mpirun|mpispawn|slurmstepd|palsd")


def _number(name: str) -> int:
    """The number that starts a variable's value, or 0. Slurm lists the numbers of all machines, as in 4(x2),3."""
    found = re.match(r"\d{1,9}", os.environ.get(name, ""))
    return int(found[0]) if found else 0


def launch_size() -> int:
    """How many ranks were launched together; 1 without a launcher."""
    return next((size for name, _, _ in _VARIABLES if (size := _number(name))), 1)


def launch_rank() -> int:
    """This process's rank, as the launcher that gives `launch_size` numbers it."""
    return next((_number(rank) for size, rank, _ in _VARIABLES if _number(size)), 0)


def ranks_here() -> int:
    """How many ranks of this launch share the machine."""
    return next((count for _, _, name in _VARIABLES if (count := _number(name))), 1)


def is_wired() -> bool:
    """Whether the launcher offers MPI a way to reach the other ranks."""
    return any(name in os.environ for name in _WIRING)


def _words(process: int, file: str) -> list[str]:
    """The strings in a file of /proc that separates them by null bytes."""
    return os.fsdecode(Path(f"/proc/{process}/{file}").read_bytes()).rstrip("\0").split("\0")


def _ancestors_in_rank() -> Iterator[int]:
    """The ids of the processes between this one and its launcher, from the parent upwards.

    They are known by having the launcher's variables too. Without /proc there are none.
    """
    marks = {f"{name}={os.environ[name]}" for row in _VARIABLES for name in row[:2] if name in os.environ}
    process = os.getppid()
    with suppress(OSError, ValueError):
        while marks and marks <= set(_words(process, "environ")) and not _LAUNCHERS.search(_words(process, "comm")[0]):
            yield process
            process = _parent_of(process)


def _parent_of(process: int) -> int:
    after_name = Path(f"/proc/{process}/stat").read_text().rpartition(")")[2]
    _state, parent, *_ = after_name.split()
    return int(parent)


def is_the_rank() -> bool:
    """Whether this command is what was launched, rather than one of perhaps many that a rank's script runs.

    A wrapper such as `time` or `singularity exec` ends in the command's own words, and runs nothing else.
    """
    words = sys.argv[1:]
    with suppress(OSError):
        return all(_words(process, "cmdline")[-len(words) :] == words for process in _ancestors_in_rank())
    return True


def launcher_cores() -> int:
    """How many cores the launcher may use, which all ranks on this machine have between them."""
    with suppress(OSError, AttributeError):
        ancestors = list(_ancestors_in_rank())
        launcher = _parent_of(ancestors[-1]) if ancestors else os.getppid()
        return len(os.sched_getaffinity(launcher))
    return os.cpu_count() or 1
