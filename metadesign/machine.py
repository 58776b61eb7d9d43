"""What this process was really given: cores and memory."""

import math
import os
from contextlib import suppress
from pathlib import Path


def _positive_variable(name: str) -> float:
    value = os.environ.get(name, "").split(",")[0].strip()
    return int(value) if value.isdecimal() and int(value) > 0 else math.inf


def _control_group_files(name: str) -> list[Path]:
    """The file `name` of this process's control group and of each group above it."""
    root = Path("/sys/fs/cgroup")
    with suppress(OSError, StopIteration):
        lines = Path("/proc/self/cgroup").read_text().splitlines()
        group = Path(next(line[4:] for line in lines if line.startswith("0::/")))
        return [root / folder / name for folder in (group, *group.parents)]
    return []


def available_threads() -> int:
    limits: list[float] = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    limits += [_positive_variable("OMP_NUM_THREADS"), _positive_variable("SLURM_CPUS_PER_TASK")]
    for file in _control_group_files("cpu.max"):
        with suppress(OSError, ValueError):
            quota, period = file.read_text().split()
            limits.append(math.ceil(int(quota) / int(period)))
    return int(min(limits))


def available_memory() -> float:
    """Bytes, or infinity where the system does not tell."""
    per_core = _positive_variable("SLURM_MEM_PER_CPU") * _positive_variable("SLURM_CPUS_ON_NODE")
    limits = [2**20 * _positive_variable("SLURM_MEM_PER_NODE"), 2**20 * per_core]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for file in [*_control_group_files("memory.max"), Path("/sys/fs/cgroup/memory/memory.limit_in_bytes")]:
        with suppress(OSError, ValueError):
            limits.append(int(file.read_text()))
    with suppress(ImportError):
        import resource

        address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
        limits.append(address_space if address_space > 0 else math.inf)
    return min(limits)
