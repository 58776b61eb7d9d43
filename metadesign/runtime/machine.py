"""What this process was really given, cores and memory, and how it holds on to that memory."""

import ctypes
import math
import os
import sys
from contextlib import suppress
from pathlib import Path

from metadesign.runtime.launch import launcher_cores, ranks_here

# The solver has its own threads, and a BLAS's would only compete. Accelerate can be limited in no other way.
SERIAL_BLAS = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_MEMBERSHIP = Path("/proc/self/cgroup")
_CONTROL_GROUPS = Path("/sys/fs/cgroup")
_MEBIBYTE = 2**20  # Slurm's unit of memory
# The numbers of two parameters of mallopt, from glibc's malloc.h.
_TRIM_THRESHOLD = -1
_MMAP_THRESHOLD = -3


def _positive_variable(name: str) -> float:
    """The positive integer that starts an environment variable's list, or infinity for no limit."""
    value = os.environ.get(name, "").split(",")[0].strip()
    return int(value) if value.isdecimal() and int(value) > 0 else math.inf


def _control_groups(controller: str) -> list[Path]:
    """The folders of this process's control group and of each group above it, in version 2 or 1."""
    folders = [_CONTROL_GROUPS / controller]  # a container may see only its own group, as the root
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                group = Path(path.lstrip("/"))
                folders += [_CONTROL_GROUPS / controllers / folder for folder in (group, *group.parents)]
    return folders


def _numbers(folder: Path, *names: str) -> list[int]:
    """The integers in these files of a control group; an empty list if one is missing or sets no limit."""
    with suppress(OSError, ValueError):
        numbers = [int(word) for name in names for word in (folder / name).read_text().split()]
        return numbers if min(numbers) > 0 else []
    return []


def available_threads() -> int:
    """How many cores this process may keep busy, given its affinity, its quota and the ranks that share the machine."""
    shared = [launcher_cores() if ranks_here() > 1 else math.inf]
    for folder in _control_groups("cpu"):
        quota = _numbers(folder, "cpu.max") or _numbers(folder, "cpu.cfs_quota_us", "cpu.cfs_period_us")
        if len(quota) == 2:
            cpu_time, period = quota
            shared.append(math.ceil(cpu_time / period))
    own_share = max(min(shared) / ranks_here(), 1)
    affinity = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    asked = _positive_variable("OMP_NUM_THREADS"), _positive_variable("SLURM_CPUS_PER_TASK")
    return int(min(affinity, *asked, own_share))


def available_memory(ranks: int = 1) -> float:
    """The bytes that so many of this machine's ranks have together, or infinity where the system does not tell."""
    granted_by_core = _positive_variable("SLURM_MEM_PER_CPU") * _positive_variable("SLURM_CPUS_ON_NODE")
    shared = [_MEBIBYTE * _positive_variable("SLURM_MEM_PER_NODE"), _MEBIBYTE * granted_by_core]
    with suppress(AttributeError, ValueError, OSError):
        shared.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for folder in _control_groups("memory"):
        shared += _numbers(folder, "memory.max") + _numbers(folder, "memory.limit_in_bytes")
    each = min(shared) / ranks_here()
    with suppress(ImportError):
        import resource

        address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
        each = min(each, address_space if address_space > 0 else math.inf)
    return ranks * each


def keep_freed_memory() -> None:
    """Tells glibc to keep the memory of freed arrays for the next ones.

    Otherwise it hands a step's arrays back to the system, and the next step pays a fault for each of their pages. The
    setting holds for the whole process, so the command line makes it and the Python interface does not.
    """
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_MMAP_THRESHOLD, 32 * _MEBIBYTE)  # the most that glibc would choose itself
        mallopt(_TRIM_THRESHOLD, 256 * _MEBIBYTE)  # more would spare few faults, and hold more idle memory
