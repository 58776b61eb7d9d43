"""The commands that solve one design many times."""

import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from metadesign.cli import options as o
from metadesign.cli.solving import Summary, run_job, show_summary
from metadesign.errors import EXIT_CODES, InputError

if TYPE_CHECKING:
    from metadesign.jobs.monitor import Monitor
    from metadesign.runtime.team import Team

_MOST_TILT = 20  # degrees; a larger --sidewall is the angle itself, given by mistake for its deviation
# How much of a scan the terminal shows: about one screen. Its columns are the first of `_SHOWN` that the scan has.
_MOST_ROWS = 40
_MOST_COLUMNS = 6
_MOST_FAILURES = 5
_SHOWN = (
    "cost",
    "transmitted",
    "past_the_disc",
    "reflected",
    "absorbed",
    "efficiency",
    "scattering_width_nm",
    "transmitted_0_phase_deg",
    "transmitted_0_0_phase_deg",
)
_SHOWN_DELAYS = {  # with their headings; they follow the phase
    **dict.fromkeys(("transmitted_0_group_delay_fs", "transmitted_0_0_group_delay_fs"), "group delay (fs)"),
    **dict.fromkeys(("transmitted_0_gdd_fs2", "transmitted_0_0_gdd_fs2"), "GDD (fs²)"),
}


def scan(
    config: o.ConfigPath,
    vary: o.Vary,
    ties: o.Ties = None,
    out: o.Out = None,
    settings: o.Settings = None,
    design: o.Design = None,
    threads: o.Threads = None,
    as_json: o.Json = False,
    force: o.Force = False,
    resume: o.Resume = False,
    max_time: o.MaxTime = None,
) -> None:
    """Solve a range or a grid of values in one process: a spectrum, an angle scan or a library of atoms."""
    from metadesign.config.document import Document
    from metadesign.store.directory import Destination
    from metadesign.sweep.grid import make_grid

    points = make_grid(vary, ties or [])

    def job(monitor: "Monitor", team: "Team") -> Summary:
        document = Document.read(config)
        from metadesign.sweep.scan import Scan, run_scan

        plan = Scan(document, settings or [], design)
        return run_scan(plan, points, Destination(out, force, resume), threads, monitor, team)

    keys = [*points[0].values, *points[0].tied]
    show = partial(show_summary, as_json=True) if as_json else partial(_print_scan, keys=keys)
    run_job(job, show, out, max_time, shares_work=True)


def _print_scan(summary: Summary, keys: list[str]) -> None:
    """Prints a scan's status, its table if that is short, and what went wrong."""
    from metadesign.report.tables import make_console, print_pairs, table_of

    console = make_console()
    rows = summary["rows"]
    overview = ("status", "directory", "points", "failed", "seconds", "error")
    print_pairs(console, ((key, summary[key]) for key in overview if key in summary))
    if len(rows) <= _MOST_ROWS:
        figures = [name for name in _SHOWN if name in rows[0]][:_MOST_COLUMNS]
        headings = {key: key.rpartition(".")[2] for key in keys} | {"label": "case"} | {name: name for name in figures}
        console.print(table_of(rows, headings | _SHOWN_DELAYS))
    causes = list(dict.fromkeys(row["note"] for row in rows if row["status"] == "failed"))
    print_pairs(console, (("failed", cause) for cause in causes[:_MOST_FAILURES]))
    print_pairs(console, (("some delays are blank", cause) for cause in summary.get("blank_delays", ())))
    print_pairs(console, (("warning", warning) for warning in summary["warnings"]))


def resonances(
    config: o.ConfigPath,
    between: Annotated[str, typer.Option(metavar="A:B", help="Two wavelengths, as in 1500:1600.", show_default=False)],
    out: o.Out = None,
    settings: o.Settings = None,
    design: o.Design = None,
    threads: o.Threads = None,
    as_json: o.Json = False,
    force: o.Force = False,
    resume: o.Resume = False,
) -> None:
    """Find the resonances between two wavelengths, however narrow, with their Q and a spectrum that resolves them."""
    from metadesign.config.document import Document
    from metadesign.store.directory import Destination

    def job(monitor: "Monitor", _: "Team") -> Summary:
        window = o.parse_window(between, "--between")
        document = Document.read(config)
        from metadesign.sweep.resonances import run_resonances
        from metadesign.sweep.scan import Scan

        plan = Scan(document, settings or [], design)
        return run_resonances(plan, window, Destination(out, force, resume), threads, monitor)

    def show(summary: Summary) -> None:
        show_summary(summary, as_json)
        if not as_json and not summary["resonances"]:
            print("\nthis light excites no resonance there")

    run_job(job, show, out)


def _deviation(what: str) -> Any:
    return typer.Option(metavar="LENGTH", help=f"The standard deviation of {what}.")


def _parse_tilt(text: str) -> float:
    """The degrees of --sidewall."""
    from metadesign.config import units

    try:
        degrees = units.parse_angle(text)
    except ValueError as error:
        raise InputError(f"--sidewall {text}: {error}") from None
    if not 0 <= degrees <= _MOST_TILT:
        raise InputError(f"--sidewall {text}: give the angle's standard deviation, from 0 to {_MOST_TILT} degrees")
    return degrees


def robustness(
    run: o.RunPath,
    samples: Annotated[int, typer.Option(min=1, max=100_000, metavar="N", help="Designs with random errors.")] = 49,
    seed: Annotated[int, typer.Option(min=0, metavar="N")] = 0,
    linewidth: Annotated[str, _deviation("each atom's width")] = "2nm",
    place: Annotated[str, _deviation("each atom's place along y, and in three dimensions along x")] = "2nm",
    thickness: Annotated[str, _deviation("the thickness, which all atoms share")] = "5nm",
    sidewall: Annotated[
        str | None,
        typer.Option(
            metavar="ANGLE",
            help="The standard deviation of the walls' angle in three dimensions, which all atoms share. "
            "Default: 0.5 degrees if any wall leans, and else 0.",
        ),
    ] = None,
    bias: Annotated[str, typer.Option(metavar="START:STOP:STEP", help="The biases to scan.")] = "-10:10:2.5",
    threshold: Annotated[
        float | None,
        typer.Option(metavar="COST", callback=o.finite, help="For the yield. Default: 10% worse than as designed."),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Default: the run directory.")] = None,
    settings: o.Settings = None,
    threads: o.Threads = None,
    as_json: o.Json = False,
) -> None:
    """Solve a run's design with random errors and over a range of biases, and give the spread and the yield."""
    from metadesign.cli.progress import monitored
    from metadesign.config import units
    from metadesign.config.checks.start import check_has_cost
    from metadesign.config.ranges import expand_values
    from metadesign.runtime.files import plain, writing
    from metadesign.runtime.ranks import ranks
    from metadesign.store.inputs import CONFIG
    from metadesign.store.loading import load_setup
    from metadesign.store.run import Run

    folder = Run(run).path
    setup = load_setup(folder / CONFIG, settings or [], folder)
    check_has_cost(setup)
    if not len(setup.layout):
        raise InputError(f"{folder} has no atoms, so no error of fabrication can change its cost")
    wavelength = setup.config.incident.wavelength
    given = {"linewidth": linewidth, "place": place, "thickness": thickness}
    lengths = {name: o.parse_length(text, f"--{name}", wavelength, zero_allowed=True) for name, text in given.items()}
    tilt = None if sidewall is None else _parse_tilt(sidewall)
    try:
        biases = [units.parse_length(text, wavelength) for text in expand_values(bias)]
    except ValueError as error:
        raise InputError(f"--bias {bias}: {error}") from None
    out = out or folder
    with writing(out):
        out.mkdir(parents=True, exist_ok=True)
    with ranks(shares_work=False), monitored() as monitor:
        from metadesign.jobs.robustness import Process, study_robustness

        process = Process(**lengths, sidewall=tilt)
        summary = study_robustness(setup, process, biases, samples, seed, threshold, threads, monitor)
    summary = plain(summary)
    if as_json:
        show_summary(summary, as_json)
    else:
        _print_robustness(summary)
    _write_robustness(summary, out)
    raise typer.Exit(EXIT_CODES["failed" if summary["unsolved"] else "finished"])


def _print_robustness(summary: Summary) -> None:
    """Prints the spread of the cost, the yield, and the cost at each bias."""
    from metadesign.report.tables import make_console, print_pairs, table_of

    pairs = {
        str(summary["cost_kind"]): summary["nominal"],
        "mean with errors": summary["mean"],
        "standard deviation": summary["deviation"],
        "worst": summary["worst"],
        "threshold": summary["threshold"],
        "yield": None if summary["yield"] is None else f"{summary['yield']:.0%} of {len(summary['samples'])} samples",
    }
    if summary["sidewall_error_deg"]:
        pairs["sidewall's deviation (deg)"] = summary["sidewall_error_deg"]
    if summary["broken"]:
        pairs["broken"] = f"{summary['broken']} samples, in which atoms merge or vanish; they count as lost"
    if summary["unsolved"]:
        pairs["unsolved"] = f"{summary['unsolved']} designs, on which the solver failed; such samples count as lost"
    console = make_console()
    print_pairs(console, pairs.items())
    print_pairs(console, (("warning", text) for text in summary["warnings"]))
    console.print()
    console.print(table_of(summary["bias"], {"bias_nm": "bias (nm)", "cost": "cost", "status": "status"}))


def _write_robustness(summary: Summary, folder: Path) -> None:
    """Writes robustness.csv and robustness.png."""
    from metadesign.report.drawing import draw
    from metadesign.runtime.files import csv_text, write_atomically

    lines: list[list[Any]] = [["kind", "sample", "bias_nm", "cost", "status"]]
    for row in summary["bias"]:
        lines.append(["bias", None, row["bias_nm"], row["cost"], row["status"]])
    for number, (cost, status) in enumerate(zip(summary["samples"], summary["sample_statuses"], strict=True)):
        lines.append(["random", number, None, cost, status])
    write_atomically(folder / "robustness.csv", csv_text(lines))
    picture = draw("grids.robustness_figure", folder / "robustness.png", summary)
    print(f"drew {picture}", file=sys.stderr)
