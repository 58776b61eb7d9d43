"""The commands for many runs."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

from metadesign.cli import options as o
from metadesign.errors import EXIT_CODES, ComputationError, InputError

if TYPE_CHECKING:
    from metadesign.sweep.collect import Collection
    from metadesign.sweep.grid import SweepPoint
    from metadesign.sweep.plan import Sweep, Task

_SLURM = "Slurm"  # the heading of its options in --help
_MOST_IN_A_TABLE = 500  # points; more are listed with tabs, which is far quicker
_MOST_EXTRA_COLUMNS = 8  # of orders, modes and free numbers, in the terminal's table
_SHOWN = ("status", "cost", "iterations", "efficiency", "steering_efficiency", "transmitted")
_CHECK_ALL_UP_TO = 200  # points; beyond it, each --task checks only its own


class Command(StrEnum):
    """What a sweep runs at each point."""

    optimize = "optimize"
    solve = "solve"


def sweep(
    config: o.ConfigPath,
    vary: o.Vary,
    ties: o.Ties = None,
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
    from metadesign.config.document import Document
    from metadesign.runtime.machine import available_threads
    from metadesign.sweep import slurm as cluster
    from metadesign.sweep.grid import make_grid
    from metadesign.sweep.plan import Sweep, default_command, default_folder
    from metadesign.sweep.sbatch import Resources, parse_options

    if slurm and (task is not None or max_time or threads):
        raise InputError("--slurm goes with --time and --cores, not with --task, --max-time or --threads")
    if not slurm and (account or qos or sbatch or partition or memory):
        raise InputError("--memory, --partition, --account, --qos and --sbatch go with --slurm; add it")
    points = make_grid(vary, ties or [])
    document = Document.read(config)
    settings = settings or []
    if task is not None and task >= len(points):
        raise InputError(f"--task {task}: the sweep's points are numbered from 0 to {len(points) - 1}")
    folder = out or default_folder(config, points[0], [*settings, *(ties or [])])

    named = {"partition": partition, "account": account, "qos": qos}
    options = parse_options([f"{name}={value}" for name, value in named.items() if value] + (sbatch or []))
    resources = Resources(o.parse_time_limit(time), cores, o.parse_megabytes(memory), jobs, options)
    if slurm and not dry_run:
        cluster.check_slurm(folder, resources)

    name = command.value if command else default_command(document.with_settings([*settings, *points[0].settings]))
    all_threads = threads or available_threads()
    threads_each = cores if slurm else max(1, all_threads // (jobs or 1))
    plan = Sweep(document, settings, design, name, folder, threads_each)
    tasks = _check_points(plan, points, task, sized=not dry_run)
    if dry_run:
        _list(tasks)
        return
    queued = cluster.queued_jobs(tasks) if task is None else {}
    due = _stage_what_is_due(plan, tasks, set(queued))
    if slurm and due:
        submitted = cluster.submit(due, folder, resources, list(queued.values()))
        numbers = f"{submitted[0].number} to {submitted[-1].number}"
        print(f"submitted Slurm jobs {numbers}; follow them with: metadesign collect {folder}")
    elif due:
        _run_here(due, jobs or 1, all_threads, o.parse_duration(max_time, "--max-time"))


def _check_points(plan: "Sweep", points: list["SweepPoint"], only: int | None, sized: bool) -> list["Task"]:
    """The tasks of all points, or of the one with the index `only`. Of a small sweep, even then all are checked."""
    tasks = []
    for index, point in enumerate(points):
        if only in (None, index):
            tasks.append(plan.check(index, point, with_run=True, sized=sized))
        elif len(points) <= _CHECK_ALL_UP_TO:
            plan.check(index, point, with_run=False, sized=False)
    return tasks


def _stage_what_is_due(plan: "Sweep", tasks: list["Task"], queued: set[int]) -> list["Task"]:
    """Stages and returns the tasks that are not finished, running or among the indices in Slurm's queue."""
    unfinished = [task for task in tasks if task.state != "finished"]
    due = [task for task in unfinished if task.state != "running" and task.index not in queued]
    for task in due:
        plan.stage(task)
    text = f"{plan.folder}: {len(due)} of {len(tasks)} points to {plan.command}"
    if len(due) < len(unfinished):
        text += f"; {len(unfinished) - len(due)} are queued or running elsewhere"
    print(text, flush=True)
    return due


def _list(tasks: list["Task"]) -> None:
    """Prints the table of --dry-run."""
    from metadesign.report.tables import make_console, printable, table_of

    rows = [
        {"task": task.index, **task.point.values, **task.point.tied, "state": task.state, "directory": str(task.folder)}
        for task in tasks
    ]
    if len(rows) <= _MOST_IN_A_TABLE:
        make_console().print(table_of(rows, {key: key for key in rows[0]}))
    else:
        print("\t".join(map(printable, rows[0].keys())))
        for row in rows:
            print("\t".join(map(printable, row.values())))


def _run_here(tasks: list["Task"], jobs: int, threads: int, max_time: float) -> NoReturn:
    """Runs `jobs` tasks at a time, which share the threads, and exits with the code of the worst outcome."""
    from metadesign.cli.progress import monitored
    from metadesign.runtime.machine import available_memory
    from metadesign.sweep.local import run_locally

    jobs = min(jobs, len(tasks))
    largest = sorted(task.memory_bytes for task in tasks)[-jobs:]
    if jobs > 1 and sum(largest) > available_memory():
        raise InputError(
            f"{jobs} points at once need about {sum(largest) / 1e9:.3g} GB, "
            f"but there are {available_memory() / 1e9:.3g} GB; lower --jobs"
        )
    with monitored(max_time) as monitor:
        outcomes = run_locally(tasks, jobs, max(1, threads // jobs), monitor)
    counts = ", ".join(f"{outcomes.count(status)} {status}" for status in EXIT_CODES if status in outcomes)
    print(f"{counts}; see: metadesign collect {tasks[0].sweep}")
    worst = next(status for status in ("failed", "stopped", "finished") if status in outcomes)
    raise typer.Exit(EXIT_CODES[worst])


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
    force: o.Force = False,
) -> None:
    """Make one table of the settings, status, cost and metrics of many runs."""
    from metadesign.report.tables import make_console, table_of
    from metadesign.runtime.files import to_json, write_atomically
    from metadesign.sweep import collect as collecting

    prints_csv = str(csv) == "-"
    csv_file = None if prints_csv else csv
    for path in filter(None, (csv_file, plot)):
        o.refuse_to_overwrite(path, force)
    table = collecting.collect(folder)
    if csv_file:
        write_atomically(csv_file, table.csv())
    if prints_csv:
        sys.stdout.write(table.csv())
    elif as_json:
        sys.stdout.write(to_json(table.rows))
    else:
        columns = ("run", *table.keys, *_SHOWN, *table.extra_columns[:_MOST_EXTRA_COLUMNS], "note")
        make_console().print(table_of(table.rows, {column: column for column in columns}))
    _draw_costs(table, folder, plot)


def _draw_costs(table: "Collection", folder: Path, plot: Path | None) -> None:
    """Draws the cost against the first key. Only a picture that --plot asked for must succeed."""
    from metadesign.report.drawing import draw

    finished = [row for row in table.rows if row["status"] == "finished" and row["cost"] is not None]
    if not table.keys or not finished:
        if plot:
            raise InputError(f"--plot {plot}: a picture needs finished runs that differ and have a cost")
        return
    try:
        picture = draw("grids.sweep_figure", plot or folder / "collect.png", finished, table.keys)
        print(f"drew {picture}", file=sys.stderr)
    except ComputationError as error:
        if plot:
            raise
        print(f"warning: {error}", file=sys.stderr)  # the folder may be someone else's, and read-only
