"""What a sweep asks of Slurm: its resources, and the further options of sbatch that it can pass on."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass

from metadesign.errors import InputError

Options = dict[str, str | bool]  # by long name, as sbatch spells it; True for an option that takes no value

MEMORY_OPTIONS = ("mem-per-cpu", "mem-per-gpu")  # Slurm takes only one of these and --mem

_SET_BY_THE_SWEEP = "the sweep sets this itself"
_ONE_TASK = "each point is one task; for more threads use --cores"
_NO_JOB_NUMBER = "the sweep reads the job's number from the usual answer of sbatch, which this changes"
_REFUSED = {
    "time": f"{_SET_BY_THE_SWEEP}; use --time",
    "cpus-per-task": f"{_SET_BY_THE_SWEEP}; use --cores",
    "mem": f"{_SET_BY_THE_SWEEP}; use --memory",
    **dict.fromkeys(("array", "job-name", "output", "error", "signal", "no-requeue", "wrap"), _SET_BY_THE_SWEEP),
    **dict.fromkeys(("nodes", "ntasks", "tasks-per-node"), _ONE_TASK),
    **dict.fromkeys((f"ntasks-per-{part}" for part in ("node", "socket", "core", "gpu")), _ONE_TASK),
    **dict.fromkeys(("parsable", "quiet", "test-only", "wait", "help", "usage", "version"), _NO_JOB_NUMBER),
}
# Jobs are submitted without Slurm's variables. These few say where a user's jobs go, and are often set in a profile,
# so they become options. Of two variables for one option, the later counts.
_OPTION_OF_VARIABLE = {
    "SLURM_CLUSTERS": "clusters",
    "SBATCH_CLUSTERS": "clusters",
    "SBATCH_ACCOUNT": "account",
    "SBATCH_PARTITION": "partition",
    "SBATCH_QOS": "qos",
    "SBATCH_RESERVATION": "reservation",
    "SBATCH_CONSTRAINT": "constraint",
    "SBATCH_WCKEY": "wckey",
}
_KNOWN = (*_REFUSED, *MEMORY_OPTIONS, *_OPTION_OF_VARIABLE.values(), "dependency")


@dataclass(frozen=True)
class Resources:
    """What each point of a sweep asks of Slurm."""

    seconds: float  # infinite for no limit
    cores: int
    megabytes: int | None  # None to take it from the estimate, and 0 for a whole node
    at_once: int | None  # the most points that may run at one time
    options: Options

    def __post_init__(self) -> None:
        given = [f"--sbatch {name}" for name in MEMORY_OPTIONS if name in self.options]
        if self.megabytes is not None:
            given.append("--memory")
        if len(given) > 1:
            raise InputError(f"{' and '.join(given)} each set the memory, and Slurm takes only one; keep one of them")


def parse_options(texts: Sequence[str]) -> Options:
    """Reads texts such as `constraint=epyc`, `--mail-type=END` or `exclusive`, and refuses what would break a sweep."""
    options: Options = {}
    for text in texts:
        found = re.fullmatch(r"(?:--)?([a-z][a-z0-9_-]+)(?:[= ]([^\x00-\x1f]+))?", text.strip())
        if not found:
            raise InputError(f"--sbatch {text!r}: give one long option of sbatch, as in --sbatch constraint=epyc")
        name = _full_name(found[1].replace("_", "-"))
        if name in _REFUSED:
            raise InputError(f"--sbatch {text}: {_REFUSED[name]}")
        options[name] = found[2] or True
    return options


def _full_name(name: str) -> str:
    """sbatch takes any unambiguous start of an option's name for that option. It refuses an ambiguous one itself."""
    completions = {known for known in _KNOWN if known.startswith(name)}
    return completions.pop() if len(completions) == 1 else name


def options_from_environment() -> Options:
    """The options that the user's variables give. Those of the command line come before them."""
    return {name: os.environ[variable] for variable, name in _OPTION_OF_VARIABLE.items() if os.environ.get(variable)}
