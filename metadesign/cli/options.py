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
    Path | None, typer.Option("--design", metavar="PATH", help="Take the atoms' parameters from a run or a design.csv.")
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
MaxTime = Annotated[
    str | None,
    typer.Option("--max-time", metavar="TIME", help="Stop resumably, with exit 75, after 90, 90s, 10m, 2h or 1:30:00."),
]

EXIT_CODES = {"finished": 0, "failed": 1, "stopped": 75}
_SECONDS = {"s": 1, "sec": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


def parse_duration(text: str | None, option: str, bare_unit: str = "s") -> float:
    if text is None:
        return math.inf
    seconds = 0.0
    if clock := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", text.strip()):
        seconds = sum(float(part or 0) * unit for part, unit in zip(clock.groups(), (86400, 3600, 60, 1), strict=True))
    elif plain := re.fullmatch(r"(\d+\.?\d*|\.\d+)\s*(s|sec|m|min|h|d|)", text.strip().lower()):
        seconds = float(plain[1]) * _SECONDS[plain[2] or bare_unit]
    if not 0 < seconds < 1e9:
        raise InputError(f"{option} {text}: give a time above zero, such as 90s, 10m, 2h or 1:30:00")
    return seconds


def parse_megabytes(text: str | None) -> int | None:
    if text is None:
        return None
    size = re.fullmatch(r"(\d{1,9}\.?\d*)\s*([mgt])i?b?", text.strip().lower())
    if not size or not float(size[1]):
        raise InputError(f"--memory {text}: give a size with its unit, such as 4G or 500M")
    return math.ceil(float(size[1]) * 1024 ** "mgt".index(size[2]))
