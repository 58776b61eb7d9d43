"""Options that several commands share, and the readers of their values."""

import math
import re
from pathlib import Path
from typing import Annotated

import typer

from metadesign.errors import InputError

ConfigPath = Annotated[Path, typer.Argument(metavar="CONFIG", help="A YAML config.", show_default=False)]
RunPath = Annotated[Path, typer.Argument(metavar="RUN", help="A run directory.", show_default=False)]
Out = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="The run directory. Default: a new one under runs/.")
]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a config value; repeatable.")
]
Design = Annotated[
    Path | None,
    typer.Option("--design", metavar="PATH", help="Take the atoms' parameters from a run, a design.csv or an export."),
]
Threads = Annotated[
    int | None,
    typer.Option("--threads", min=1, max=4096, metavar="N", help="Default: the cores given to this process."),
]
Json = Annotated[bool, typer.Option("--json", help="Print only the result, as JSON.")]
Force = Annotated[bool, typer.Option("--force", help="Overwrite what is there.")]
Resume = Annotated[
    bool,
    typer.Option(
        "--resume", help="Continue the run in --out; start it if there is none; do nothing if it is finished."
    ),
]
Vary = Annotated[
    list[str],
    typer.Option(metavar="KEY=A,B,C", help="Values, or START:STOP:STEP. Repeat it for a grid.", show_default=False),
]
Ties = Annotated[
    list[str] | None,
    typer.Option("--tie", metavar="KEY=FORMULA", help="A key that follows the varied ones, as in ...height=0.5*width."),
]
MaxTime = Annotated[
    str | None,
    typer.Option("--max-time", metavar="TIME", help="Stop resumably, with exit 75, after 90, 90s, 10m, 2h or 1:30:00."),
]

_LEAST_BARE_MEGABYTES = 200  # no run fits in less, so gigabytes were meant
_MEGABYTES = {"k": 1 / 1024, "m": 1, "g": 1024, "t": 1024**2}
_SECONDS = {"s": 1, "sec": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_LONGEST_SECONDS = 1e9  # some thirty years; a longer time is a slip
# The forms of a time that Slurm takes, and a number with or without a unit. The groups are named after their units.
_CLOCKS = (r"(?P<d>\d+)-(?P<h>\d+)(?::(?P<m>\d+))?(?::(?P<s>\d+))?", r"(?:(?P<h>\d+):)?(?P<m>\d+):(?P<s>\d+)")
_PLAIN_TIME = r"(?P<number>\d+\.?\d*|\.\d+)\s*(?P<unit>s|sec|m|min|h|d|)"


def finite(value: float | None) -> float | None:
    """Refuses `nan` and `inf` for an option. Python reads both as numbers, and `nan` passes every test of a range."""
    if value is not None and not math.isfinite(value):
        raise typer.BadParameter(f"{value} is not a finite number")
    return value


def _seconds(text: str, bare_unit: str) -> float:
    """The time that a text gives, or 0 if it gives none."""
    for pattern in _CLOCKS:
        if clock := re.fullmatch(pattern, text):
            return sum(float(count) * _SECONDS[unit] for unit, count in clock.groupdict(default="0").items())
    if plain := re.fullmatch(_PLAIN_TIME, text):
        return float(plain["number"]) * _SECONDS[plain["unit"] or bare_unit]
    return 0.0


def parse_duration(text: str | None, option: str, bare_unit: str = "s") -> float:
    """The seconds of an option such as 90s, 2h or 1:30:00; infinite if it was not given."""
    if text is None:
        return math.inf
    seconds = _seconds(text.strip().lower(), bare_unit)
    if not 0 < seconds < _LONGEST_SECONDS:
        raise InputError(f"{option} {text}: give a time above zero, such as 90s, 10m, 2h or 1:30:00")
    return seconds


def parse_time_limit(text: str) -> float:
    """The seconds of --time. As in Slurm, a bare number is minutes, and 0 is no limit."""
    if text.strip().lower() in ("0", "unlimited", "infinite"):
        return math.inf
    return parse_duration(text, "--time", bare_unit="m")


def parse_megabytes(text: str | None) -> int | None:
    """The megabytes of --memory. As in Slurm, a bare number is megabytes, and 0 is all of a node's."""
    if text is None:
        return None
    size = re.fullmatch(r"(?P<number>\d{1,12}\.?\d*)\s*(?:(?P<unit>[kmgt])i?b?)?", text.strip().lower())
    if size:
        megabytes = math.ceil(float(size["number"]) * _MEGABYTES[size["unit"] or "m"])
        if size["unit"] or not 0 < megabytes < _LEAST_BARE_MEGABYTES:
            return megabytes
    raise InputError(f"--memory {text}: give a size with its unit, such as 4G or 500M, or 0 for a whole node")


def refuse_to_overwrite(path: Path, force: bool) -> None:
    if path.exists() and not force:
        raise InputError(f"{path} exists; choose another name, or overwrite it with --force")


def parse_length(text: str, option: str, wavelength: float | None, zero_allowed: bool = False) -> float:
    """An option's length in nm. `wavelength` is the value of the unit `lambda`."""
    from metadesign.config import units

    try:
        length = units.parse_length(text, wavelength)
    except ValueError as error:
        raise InputError(f"{option} {text}: {error}") from None
    if length < 0 or (length == 0 and not zero_allowed):
        raise InputError(f"{option} {text}: give a length {'of 0 or more' if zero_allowed else 'above zero'}")
    return length


def parse_window(text: str, option: str) -> tuple[float, float]:
    """Two wavelengths in nm, the shorter first. A unit after either one holds for both."""
    from metadesign.config import units

    try:
        if text.count(":") != 1:
            raise ValueError("write two wavelengths as A:B, such as 1500:1600")
        numbers, given = zip(*map(units.split_quantity, text.split(":")), strict=True)
        shared_unit = given[0] or given[1]
        ends = [f"{number:f} {unit or shared_unit}" for number, unit in zip(numbers, given, strict=True)]
        low, high = sorted(units.parse_wavelength(end, None) for end in ends)
        if not 0 < low < high * (1 - 1e-9):  # two that differ only by rounding are the same
            raise ValueError("give two different wavelengths above zero")
    except ValueError as error:
        raise InputError(f"{option} {text}: {error}") from None
    return low, high
