"""The commands for many runs."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from metadesign.cli import options as o
from metadesign.errors import EXIT_CODES, ComputationError, InputError

if TYPE_CHECKING:
    from metadesign.jobs.monitor import Monitor
    from metadesign.sweep.plan import Task

_SLURM = "Slurm"
_MOST_IN_A_TABLE = 500  # points; more are listed with tabs, which is far quicker
_MOST_ORDERS = 8  # in the terminal's table
_CHECK_ALL_UP_TO = 200  # points; beyond it, each --task checks only its own


class Command(StrEnum):
    optimize = "optimize"
    solve = "solve"


def sweep(
    config: o.ConfigPath,
    vary: o.Vary,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Default: under runs/, named after the config and the keys.")
    ] = None,
    command: Annotated[
        Command | None, typer.Option(help="Default: optimize if the config has a cost and something free.")
    ] = None,
    settings: o.Settings = None,
    design: o.Design = None,
    jobs: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Points at once; they share the cores. Default: 1, or all on Slurm."),
    ] = None,
    threads: o.Threads = None,
    task: Annotated[
        int | None, typer.Option(min=0, metavar="I", help="Run only point I, counted from 0, for a job array.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Check and list the points, and run nothing.")] = False,
    max_time: o.MaxTime = None,
    slurm: Annotated[bool, typer.Option("--slurm", help="Submit a job array.", rich_help_panel=_SLURM)] = False,
    time: Annotated[
        str,
        typer.Option(
            "--time", metavar="TIME", help="For each task: 2h, or as sbatch takes it.", rich_help_panel=_SLURM
        ),
    ] = "1h",
    cores: Annotated[int, typer.Option(min=1, metavar="N", help="For each task.", rich_help_panel=_SLURM)] = 1,
    memory: Annotated[
        str | None, typer.Option(metavar="SIZE", help="Such as 4G. Default: from the estimate.", rich_help_panel=_SLURM)
    ] = None,
    partition: Annotated[str | None, typer.Option(metavar="NAME", rich_help_panel=_SLURM)] = None,
    account: Annotated[str | None, typer.Option(metavar="NAME", rich_help_panel=_SLURM)] = None,
    qos: Annotated[str | None, typer.Option(metavar="NAME", rich_help_panel=_SLURM)] = None,
    sbatch: Annotated[
        list[str] | None,
        typer.Option(metavar="OPTION[=VALUE]", help="Any other of sbatch's; repeatable.", rich_help_panel=_SLURM),
    ] = None,
) -> None:
    """Run a config at each point of a grid. Running it again does only what is unfinished."""
    from metadesign.cli.progress import monitored
    from metadesign.config.document import Document
    from metadesign.runtime.machine import available_threads
    from metadesign.sweep import slurm as cluster
    from metadesign.sweep.grid import make_grid
    from metadesign.sweep.plan import Sweep, default_command, default_folder

    if slurm and (task is not None or max_time or threads):
        raise InputError("--slurm goes with --time and --cores, not with --task, --max-time or --threads")
    points = make_grid(vary)
    document = Document.read(config)
    settings = settings or []
    if task is not None and task >= len(points):
        raise InputError(f"--task {task}: the sweep's points are numbered from 0 to {len(points) - 1}")
    folder = out or default_folder(config, points[0], settings)
    named = [f"{name}={value}" for name, value in (("account", account), ("qos", qos)) if value]
    options = cluster.sbatch_options([*named, *(sbatch or [])])
    if options and not slurm:
        raise InputError("--account, --qos and --sbatch go with --slurm; add it")
    resources = cluster.Resources(o.parse_time_limit(time), cores, o.parse_megabytes(memory), partition, jobs, options)
    if slurm and not dry_run:
        cluster.check_slurm(folder, resources)
    name = command.value if command else default_command(document.with_settings([*settings, *points[0].settings]))
    threads_each = cores if slurm else max(1, (threads or available_threads()) // (jobs or 1))
    plan = Sweep(document, settings, design, name, folder, threads_each)
    checked = [
        plan.check(i, point, task in (None, i), sized=not dry_run)
        for i, point in enumerate(points)
        if task in (None, i) or len(points) <= _CHECK_ALL_UP_TO
    ]
    tasks = [each for each in checked if task in (None, each.index)]
    if dry_run:
        _list(tasks)
        return
    queued = cluster.queued_jobs(tasks) if task is None else {}
    due = [each for each in tasks if each.state in ("pending", "unfinished") and each.index not in queued]
    for each in due:
        plan.stage(each)
    running = sum(each.state == "running" or each.state != "finished" and each.index in queued for each in tasks)
    print(
        f"{folder}: {len(due)} of {len(tasks)} points to {name}"
        + (f"; {running} are queued or running elsewhere" if running else ""),
        flush=True,
    )
    if slurm and due:
        submitted = cluster.submit(due, folder, resources, list(queued.values()))
        print(f"submitted Slurm jobs {submitted[0]} to {submitted[-1]}; follow them with: metadesign collect {folder}")
    elif due:
        with monitored(o.parse_duration(max_time, "--max-time")) as monitor:
            outcomes = _run_here(due, jobs or 1, threads, monitor)
        print(
            ", ".join(f"{outcomes.count(kind)} {kind}" for kind in EXIT_CODES if kind in outcomes)
            + f"; see: metadesign collect {folder}"
        )
        raise typer.Exit(EXIT_CODES[next(kind for kind in ("failed", "stopped", "finished") if kind in outcomes)])


def _list(tasks: list["Task"]) -> None:
    from metadesign.report.tables import make_console, printable, table_of

    rows = [
        {"task": each.index, **each.point.values, "state": each.state, "directory": str(each.folder)} for each in tasks
    ]
    if len(rows) <= _MOST_IN_A_TABLE:
        make_console().print(table_of(rows, {key: key for key in rows[0]}))
    else:
        print("\n".join("\t".join(map(printable, line)) for line in (rows[0], *(row.values() for row in rows))))


def _run_here(tasks: list["Task"], jobs: int, threads: int | None, monitor: "Monitor") -> list[str]:
    from metadesign.runtime.machine import available_memory, available_threads
    from metadesign.sweep.local import run_locally

    jobs = min(jobs, len(tasks))
    needed = sum(sorted(task.memory_bytes for task in tasks)[-jobs:])
    if needed > available_memory() and jobs > 1:
        raise InputError(
            f"{jobs} points at once need about {needed / 1e9:.3g} GB, "
            f"but there are {available_memory() / 1e9:.3g} GB; lower --jobs"
        )
    return run_locally(tasks, jobs, max(1, (threads or available_threads()) // jobs), monitor)


def collect(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A sweep, or any folder of runs.", show_default=False)],
    as_json: o.Json = False,
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write the table as CSV; - prints only that.")
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The PNG of cost against the swept key. Default: DIR/collect.png."),
    ] = None,
) -> None:
    """Make one table of the settings, status, cost and metrics of many runs."""
    from metadesign.report.tables import make_console, table_of
    from metadesign.runtime.files import to_json, write_atomically
    from metadesign.sweep import collect as collecting

    table = collecting.collect(folder)
    if csv and str(csv) != "-":
        write_atomically(csv, table.csv())
    if str(csv) == "-":
        sys.stdout.write(table.csv())
    elif as_json:
        sys.stdout.write(to_json(table.rows))
    else:
        brief = (
            "run",
            *table.keys,
            "status",
            "cost",
            "iterations",
            "efficiency",
            "steering_efficiency",
            "transmitted",
            *table.orders[:_MOST_ORDERS],
            "note",
        )
        make_console().print(table_of(table.rows, {column: column for column in brief}))
    finished = [row for row in table.rows if row["status"] == "finished" and row["cost"] is not None]
    if table.keys and finished:
        from metadesign.report.drawing import draw

        try:
            picture = draw("grids.sweep_figure", plot or folder / "collect.png", finished, table.keys)
            print(f"drew {picture}", file=sys.stderr)
        except ComputationError as error:
            if plot:
                raise
            print(f"warning: {error}", file=sys.stderr)
