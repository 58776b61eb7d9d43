"""The commands that solve."""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

from metadesign.cli import options as o
from metadesign.errors import EXIT_CODES, InputError

if TYPE_CHECKING:
    from metadesign.arrays import Array
    from metadesign.config.setup import Setup
    from metadesign.jobs.gradcheck import ParameterScan
    from metadesign.jobs.monitor import Monitor
    from metadesign.runtime.team import Team

Summary = dict[str, Any]

# Each parameter that gradcheck checks costs two solves or more, so by default it checks fewer on a large lens.
_SAMPLES = 20
_SAMPLES_OF_A_LARGE_LENS = 5
_MOST_ATOMS_OF_A_SMALL_LENS = 30
_OUTLINE_ERROR = 1e-7  # nm, of the polygon whose width or height gradcheck's --scan measures


def show_summary(summary: Summary, as_json: bool) -> None:
    """Prints a run's summary to standard output."""
    from metadesign.report.tables import make_console, print_summary
    from metadesign.runtime.files import to_json

    if as_json:
        sys.stdout.write(to_json(summary))
    else:
        print_summary(make_console(), summary)


def run_job(
    job: Callable[["Monitor", "Team"], Summary],
    show: Callable[[Summary], None],
    out: Path | None,
    max_time: str | None = None,
    shares_work: bool = False,
) -> NoReturn:
    """Runs a command's job once, however many ranks were launched, shows its summary, and exits with its status.

    A job imports the solver only once it runs, so that a signal in those seconds already finds its handler.
    """
    from metadesign.cli.progress import monitored
    from metadesign.runtime.ranks import ranks

    def report(summary: Summary) -> None:
        show(summary)
        if summary["status"] == "stopped" and summary["command"] != "gradcheck":
            print(f"to go on, repeat the command with: --out {summary['directory']} --resume", file=sys.stderr)
        sys.stdout.flush()

    with ranks(shares_work, has_own_folder=out is not None) as team:
        with monitored(o.parse_duration(max_time, "--max-time"), report) as monitor:
            summary = job(monitor, team)
        report(summary)  # before the other ranks are awaited, which may have to be cut short
    raise typer.Exit(EXIT_CODES[summary["status"]])


def solve(
    config: o.ConfigPath,
    out: o.Out = None,
    settings: o.Settings = None,
    design: o.Design = None,
    threads: o.Threads = None,
    as_json: o.Json = False,
    force: o.Force = False,
    resume: o.Resume = False,
) -> None:
    """Solve one design: its fields, and its cost and gradient if the config has a cost."""

    def job(monitor: "Monitor", _: "Team") -> Summary:
        from metadesign.jobs.start import start_solve
        from metadesign.store.directory import Destination
        from metadesign.store.loading import load_setup

        setup = load_setup(config, settings or [], design)
        return start_solve(setup, Destination(out, force, resume), threads, monitor)

    run_job(job, partial(show_summary, as_json=as_json), out)


def optimize(
    config: o.ConfigPath,
    out: o.Out = None,
    settings: o.Settings = None,
    design: o.Design = None,
    threads: o.Threads = None,
    as_json: o.Json = False,
    force: o.Force = False,
    resume: o.Resume = False,
    max_time: o.MaxTime = None,
) -> None:
    """Find the design that does best, within the limits."""

    def job(monitor: "Monitor", team: "Team") -> Summary:
        from metadesign.jobs.start import start_optimize
        from metadesign.store.directory import Destination
        from metadesign.store.loading import load_setup

        setup = load_setup(config, settings or [], design)
        return start_optimize(setup, Destination(out, force, resume), threads, monitor, team)

    run_job(job, partial(show_summary, as_json=as_json), out, max_time, shares_work=True)


def warm(
    config: Annotated[
        Path | None, typer.Argument(metavar="[CONFIG]", help="Compile only what scenes like this one need.")
    ] = None,
) -> None:
    """Compile the solver now, for a cluster's image or before a sweep. Later runs then start at once."""
    from metadesign.cli.progress import monitored

    with monitored() as monitor:
        from metadesign.jobs.warm import warm_cache
        from metadesign.store.loading import load_setup

        folder = warm_cache(load_setup(config) if config else None, monitor)
    print(f"the compiled loops are in {folder}")


def gradcheck(
    config: o.ConfigPath,
    out: o.Out = None,
    settings: o.Settings = None,
    design: o.Design = None,
    threads: o.Threads = None,
    as_json: o.Json = False,
    force: o.Force = False,
    samples: Annotated[
        int | None,
        typer.Option(min=0, metavar="N", help="Parameters to check one by one. Default: 20, or 5 on a large lens."),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="Picks the sample and the random direction.")] = 0,
    threshold: Annotated[
        float,
        typer.Option(min=0, max=1, metavar="ERROR", callback=o.finite, help="The largest relative error that passes."),
    ] = 1e-3,
    scan: Annotated[
        str | None,
        typer.Option(
            metavar="NAME=START:STOP:STEP", help="Step one parameter and plot both curves, as in theta=0:90:5."
        ),
    ] = None,
    atom: Annotated[
        int | None, typer.Option(min=0, metavar="I", help="The atom to scan. Default: the middle one.")
    ] = None,
    costs: Annotated[str | None, typer.Option(metavar="A,B", help="The costs to scan. Default: the config's.")] = None,
) -> None:
    """Compare the adjoint gradient with finite differences. Exits 1 on a mismatch."""
    if scan is None and (atom is not None or costs):
        raise InputError("--atom and --costs belong to --scan; add it, as in --scan theta=0:90:5")

    def job(monitor: "Monitor", _: "Team") -> Summary:
        """Checks the config before it loads the solver, so that a mistake is reported at once."""
        from metadesign.config.checks.start import check_has_cost
        from metadesign.jobs.sizing import check_fits
        from metadesign.store.loading import load_setup

        setup = load_setup(config, settings or [], design)
        check_has_cost(setup)
        if not len(setup.layout):
            raise setup.document.error(("meta_atoms",), "there is no atom, so there is no gradient to check; add one")
        check_fits(setup, optimising=False)

        from metadesign.jobs.gradcheck import GradcheckOptions, run_gradcheck
        from metadesign.store.directory import Destination

        default_samples = _SAMPLES if len(setup.layout) <= _MOST_ATOMS_OF_A_SMALL_LENS else _SAMPLES_OF_A_LARGE_LENS
        parameter_scan = _read_scan(setup, scan, atom, costs) if scan else None
        options = GradcheckOptions(default_samples if samples is None else samples, seed, threshold, parameter_scan)
        return run_gradcheck(setup, Destination(out, force), threads, monitor, options)

    run_job(job, partial(show_summary, as_json=as_json), out)


def _read_scan(setup: "Setup", scan: str, atom: int | None, costs: str | None) -> "ParameterScan":
    """Reads gradcheck's options --scan, --atom and --costs."""
    from metadesign.config.fields import pick
    from metadesign.design.costs import COSTS
    from metadesign.jobs.gradcheck import ParameterScan

    assert setup.cost is not None
    if atom is None:
        atom = len(setup.layout) // 2
    if atom >= len(setup.layout):
        raise InputError(f"--atom {atom}: the atoms are numbered from 0 to {len(setup.layout) - 1}")
    try:
        kinds = [COSTS[pick(kind, COSTS)] for kind in costs.split(",")] if costs else [setup.cost]
    except ValueError as error:
        raise InputError(f"--costs {costs}: {error}") from None
    try:
        name, values = _scanned_values(setup, scan, atom)
    except ValueError as error:
        raise InputError(f"--scan {scan}: {error}") from None
    return ParameterScan(atom, name, values, list(dict.fromkeys(kinds)))


def _scanned_values(setup: "Setup", scan: str, atom: int) -> tuple[str, "Array"]:
    """The variable that NAME=START:STOP:STEP names, and its values in rad or nm.

    Where the shape has no `width` or `height` of its own, that word stands for the scale that gives it this size.
    """
    import numpy as np

    from metadesign.config import units
    from metadesign.config.fields import pick
    from metadesign.config.ranges import expand_values
    from metadesign.geometry.layout import ANGLES

    layout = setup.layout
    given_name, _, text = scan.partition("=")
    atom_variables = np.delete(layout.columns, layout.scene_columns).tolist()
    name = pick(given_name, (*atom_variables, "width", "height"))
    texts = expand_values(text)
    if name in ("theta", *ANGLES):
        values = np.radians([units.parse_angle(value) for value in texts])
    elif name.startswith("scale"):
        values = np.array([units.parse_number(value) for value in texts])
    else:
        values = np.array([units.parse_length(value, setup.config.incident.wavelength) for value in texts])
    if name not in layout.columns:
        outline = layout.shape(atom).vertices(_OUTLINE_ERROR)
        values = values / np.ptp(outline.real if name == "width" else outline.imag)
        name = "scale_x" if name == "width" else "scale_y"
    if np.ptp(values) == 0 or (name.startswith("scale") and values.min() <= 0):
        raise ValueError("give at least two values, and sizes above zero, as in theta=0:90:5")
    return name, values
