"""The commands that solve."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from metadesign.cli import options as o
from metadesign.errors import EXIT_CODES, InputError

if TYPE_CHECKING:
    from metadesign.config.setup import Setup
    from metadesign.jobs.gradcheck import Scan


def show_summary(summary: dict[str, Any], as_json: bool) -> None:
    from metadesign.report.tables import make_console, print_summary
    from metadesign.runtime.files import to_json

    if as_json:
        sys.stdout.write(to_json(summary))
    else:
        print_summary(make_console(), summary)


def _finish(summary: dict[str, Any], as_json: bool) -> None:
    show_summary(summary, as_json)
    if summary["status"] == "stopped" and summary["command"] != "gradcheck":
        print(f"to go on, repeat the command with: --out {summary['directory']} --resume", file=sys.stderr)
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
    from metadesign.cli.progress import monitored

    with monitored() as monitor:
        from metadesign.jobs.start import start_solve
        from metadesign.store.directory import Destination
        from metadesign.store.loading import load_setup

        summary = start_solve(
            load_setup(config, settings or [], design), Destination(out, force, resume), threads, monitor
        )
    _finish(summary, as_json)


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
    from metadesign.cli.progress import monitored
    from metadesign.runtime.ranks import ranks

    with ranks() as team, monitored(o.parse_duration(max_time, "--max-time")) as monitor:
        from metadesign.jobs.start import start_optimize
        from metadesign.store.directory import Destination
        from metadesign.store.loading import load_setup

        summary = start_optimize(
            load_setup(config, settings or [], design), Destination(out, force, resume), threads, monitor, team
        )
    _finish(summary, as_json)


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

        print(f"the compiled loops are in {warm_cache(load_setup(config) if config else None, monitor)}")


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
    from metadesign.cli.progress import monitored

    if scan is None and (atom is not None or costs):
        raise InputError("--atom and --costs belong to --scan; add it, as in --scan theta=0:90:5")
    with monitored() as monitor:
        from metadesign.config.checks.start import check_has_cost
        from metadesign.jobs.sizing import check_fits
        from metadesign.store.loading import load_setup

        setup = load_setup(config, settings or [], design)
        check_has_cost(setup)
        check_fits(setup, optimising=False)

        from metadesign.jobs.gradcheck import Check, run_gradcheck
        from metadesign.store.directory import Destination

        samples = (20 if len(setup.layout) <= 30 else 5) if samples is None else samples
        check = Check(samples, seed, threshold, _read_scan(setup, scan, atom, costs) if scan else None)
        summary = run_gradcheck(setup, Destination(out, force), threads, monitor, check)
    _finish(summary, as_json)


def _read_scan(setup: "Setup", scan: str, atom: int | None, costs: str | None) -> "Scan":
    import numpy as np

    from metadesign.config import units
    from metadesign.config.fields import pick
    from metadesign.config.ranges import expand_values
    from metadesign.design.costs import COSTS
    from metadesign.geometry.layout import ANGLES
    from metadesign.jobs.gradcheck import Scan

    assert setup.cost is not None
    atom = len(setup.layout) // 2 if atom is None else atom
    if atom >= len(setup.layout):
        raise InputError(f"--atom {atom}: the atoms are numbered from 0 to {len(setup.layout) - 1}")
    try:
        kinds = [COSTS[pick(kind, COSTS)] for kind in costs.split(",")] if costs else [setup.cost]
    except ValueError as error:
        raise InputError(f"--costs {costs}: {error}") from None
    name, _, text = scan.partition("=")
    of_atoms = np.delete(setup.layout.columns, setup.layout.scene_columns).tolist()
    try:
        name = pick(name, (*of_atoms, "width", "height"))
        texts = expand_values(text)
        if name in ("theta", *ANGLES):
            values = np.radians([units.parse_angle(value) for value in texts])
        elif name.startswith("scale"):
            values = np.array([units.parse_number(value) for value in texts])
        else:
            values = np.array([units.parse_length(value, setup.config.incident.wavelength) for value in texts])
        if name not in setup.layout.columns:
            outline = setup.layout.shape(atom).vertices(1e-7)
            name, values = (
                ("scale_x", values / np.ptp(outline.real))
                if name == "width"
                else ("scale_y", values / np.ptp(outline.imag))
            )
        if np.ptp(values) == 0 or name.startswith("scale") and values.min() <= 0:
            raise ValueError("give at least two values, and sizes above zero, as in theta=0:90:5")
    except ValueError as error:
        raise InputError(f"--scan {scan}: {error}") from None
    return Scan(atom, name, values, list(dict.fromkeys(kinds)))
