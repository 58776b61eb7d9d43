"""The commands that solve one design many times."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from metadesign.cli import options as o
from metadesign.errors import EXIT_CODES, ComputationError, InputError

_MOST_ROWS = 40  # of a scan, in the terminal
_MOST_COLUMNS = 6
_MOST_FAILURES = 5
_SHOWN = (
    "cost",
    "transmitted",
    "reflected",
    "absorbed",
    "efficiency",
    "scattering_width_nm",
    "transmitted_0_phase_deg",
    "transmitted_0_0_phase_deg",
)


def scan(
    config: o.ConfigPath,
    vary: o.Vary,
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
    from metadesign.cli.progress import monitored
    from metadesign.config.document import Document
    from metadesign.report.tables import make_console, print_pairs, table_of
    from metadesign.runtime.files import to_json
    from metadesign.runtime.ranks import ranks
    from metadesign.store.directory import Destination
    from metadesign.sweep.grid import make_grid

    with ranks() as team, monitored(o.parse_duration(max_time, "--max-time")) as monitor:
        points = make_grid(vary)
        document = Document.read(config)
        from metadesign.sweep.scan import Scan, run_scan

        plan = Scan(document, settings or [], design)
        table, summary = run_scan(plan, points, Destination(out, force, resume), threads, monitor, team)
    rows = table.rows()
    console = make_console()
    if as_json:
        sys.stdout.write(to_json(summary | {"rows": rows}))
    else:
        print_pairs(console, ((key, summary[key]) for key in ("status", "directory", "points", "failed", "seconds")))
        columns = [*table.keys, "label", *[name for name in _SHOWN if name in rows[0]][:_MOST_COLUMNS]]
        if len(rows) <= _MOST_ROWS:
            console.print(table_of(rows, {name: name.rpartition(".")[2] for name in columns} | {"label": "case"}))
        failures = dict.fromkeys(row["note"] for row in rows if row["status"] == "failed")
        print_pairs(console, (("failed", note) for note in list(failures)[:_MOST_FAILURES]))
        print_pairs(console, (("warning", warning) for warning in summary["warnings"]))
    if summary["status"] == "stopped":
        print(f"to go on, repeat the command with: --out {summary['directory']} --resume", file=sys.stderr)
    raise typer.Exit(EXIT_CODES[summary["status"]])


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
    from metadesign.cli.progress import monitored
    from metadesign.cli.solving import show_summary
    from metadesign.config.document import Document
    from metadesign.store.directory import Destination

    with monitored() as monitor:
        window = o.parse_window(between, "--between")
        document = Document.read(config)
        from metadesign.sweep.resonances import run_resonances
        from metadesign.sweep.scan import Scan

        plan = Scan(document, settings or [], design)
        summary = run_resonances(plan, window, Destination(out, force, resume), threads, monitor)
    show_summary(summary, as_json)
    if not as_json and not summary["resonances"]:
        print("\nthis light excites no resonance there")
    raise typer.Exit(EXIT_CODES[summary["status"]])


def _deviation(what: str) -> Any:
    return typer.Option(metavar="LENGTH", help=f"The standard deviation of {what}.")


def robustness(
    run: o.RunPath,
    samples: Annotated[int, typer.Option(min=1, max=100_000, metavar="N", help="Designs with random errors.")] = 49,
    seed: Annotated[int, typer.Option(min=0, metavar="N")] = 0,
    linewidth: Annotated[str, _deviation("each atom's width")] = "2nm",
    place: Annotated[str, _deviation("each atom's place along y, and in three dimensions along x")] = "2nm",
    thickness: Annotated[str, _deviation("the thickness, which all atoms share")] = "5nm",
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
    from metadesign.store.inputs import CONFIG
    from metadesign.store.loading import load_setup
    from metadesign.store.run import Run

    folder = Run(run).path
    setup = load_setup(folder / CONFIG, settings or [], folder)
    check_has_cost(setup)
    wavelength = setup.config.incident.wavelength
    given = {"linewidth": linewidth, "place": place, "thickness": thickness}
    deviations = [o.parse_length(text, f"--{name}", wavelength, zero_allowed=True) for name, text in given.items()]
    try:
        biases = [units.parse_length(text, wavelength) for text in expand_values(bias)]
    except ValueError as error:
        raise InputError(f"--bias {bias}: {error}") from None
    with writing(out or folder):
        (out or folder).mkdir(parents=True, exist_ok=True)
    with monitored() as monitor:
        from metadesign.jobs.robustness import Process, study_robustness

        summary = study_robustness(setup, Process(*deviations), biases, samples, seed, threshold, threads, monitor)
    _report_robustness(plain(summary), out or folder, as_json)
    raise typer.Exit(EXIT_CODES["failed" if summary["unsolved"] else "finished"])


def _report_robustness(summary: dict[str, Any], folder: Path, as_json: bool) -> None:
    from metadesign.report.drawing import draw
    from metadesign.report.tables import make_console, print_pairs, table_of
    from metadesign.runtime.files import csv_text, to_json, write_atomically

    lines: list[list[Any]] = [
        ["kind", "sample", "bias_nm", "cost", "status"],
        *(["bias", None, *row.values()] for row in summary["bias"]),
    ]
    samples = zip(summary["samples"], summary["sample_statuses"], strict=True)
    lines += [["random", number, None, *sample] for number, sample in enumerate(samples)]
    write_atomically(folder / "robustness.csv", csv_text(lines))
    try:
        print(f"drew {draw('grids.robustness_figure', folder / 'robustness.png', summary)}", file=sys.stderr)
    except ComputationError as error:
        print(f"warning: {error}", file=sys.stderr)
    if as_json:
        sys.stdout.write(to_json(summary))
        return
    pairs = {f"{summary['cost_kind']}": summary["nominal"], "mean with errors": summary["mean"]}
    pairs |= {"standard deviation": summary["deviation"], "worst": summary["worst"], "threshold": summary["threshold"]}
    judged = len(summary["samples"]) - summary["sample_statuses"].count("unsolved")
    pairs["yield"] = f"{summary['yield']:.0%} of {judged} samples" if judged else None
    if summary["broken"]:
        pairs["broken"] = f"{summary['broken']} samples, in which atoms merge or vanish; they count as lost"
    if summary["unsolved"]:
        pairs["unsolved"] = f"{summary['unsolved']} designs, on which the solver failed; they are left out of the yield"
    print_pairs(console := make_console(), [*pairs.items(), *(("warning", text) for text in summary["warnings"])])
    console.print()
    console.print(table_of(summary["bias"], {"bias_nm": "bias (nm)", "cost": "cost", "status": "status"}))
