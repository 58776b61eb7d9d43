"""The commands that only read, or write a file from what is there."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from metadesign.cli import options as o
from metadesign.cli.solving import show_summary
from metadesign.errors import InputError


def validate(
    config: o.ConfigPath, settings: o.Settings = None, design: o.Design = None, as_json: o.Json = False
) -> None:
    """Check a config without solving, and print its size and the memory that it needs."""
    from dataclasses import asdict

    from metadesign.config.checks.start import check_optimisable
    from metadesign.jobs.sizing import estimate_size
    from metadesign.machine import available_memory
    from metadesign.report.tables import make_console, print_pairs
    from metadesign.store.files import to_json
    from metadesign.store.loading import load_setup

    setup = load_setup(config, settings or [], design)
    optimising = setup.config.cost is not None and any(group.free for group in setup.config.meta_atoms)
    if optimising and (setup.document.raw(("optimizer",)) or setup.document.raw(("constraints",))):
        check_optimisable(setup)
    elif optimising:
        try:
            check_optimisable(setup)
        except InputError as error:
            setup.notes.append(f"`solve` will run, but not `optimize`: {error}")
    size = estimate_size(setup, optimising)
    if size.memory_bytes > available_memory():
        setup.notes.append(
            f"this machine gives only {available_memory() / 1e9:.3g} GB, so the run would be refused here"
        )
    if as_json:
        sys.stdout.write(to_json({"valid": True, **asdict(size), "warnings": setup.notes}))
        return
    pairs = {
        "config": f"{config} is valid",
        "atoms": f"{size.atoms:,}, over {size.width_in_wavelengths:,.1f} wavelengths",
        "cases": f"{size.cases}, with {size.factorisations} factorisation{'s' * (size.factorisations > 1)}",
        "free parameters": f"{size.free_parameters:,}",
        "unknowns": f"about {float(f'{size.unknowns:.2g}'):,.0f}",
        "peak memory": f"about {size.memory_bytes / 1e9:.2f} GB",
    }
    print_pairs(make_console(), [*pairs.items(), *(("warning", note) for note in setup.notes)])


def show(run: o.RunPath, as_json: o.Json = False) -> None:
    """Print a run's summary, even while it is going."""
    from metadesign.store.run import RunView

    view = RunView(run)
    summary = view.summary | {"directory": str(view.path)}
    if view.status == "running":
        summary |= {"running": True, "stop_reason": None} | ({} if as_json else {"status": "running"})
    show_summary(summary, as_json)


def plot(
    run: o.RunPath,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to put them. Default: the run directory.")
    ] = None,
) -> None:
    """Draw a run's pictures from what it has stored."""
    from metadesign.store.files import writing
    from metadesign.store.run import RunView

    view = RunView(run)
    folder = out or view.path
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)

    from metadesign.report.pictures import draw_run

    for picture in draw_run(view, folder):
        print(picture)
    if "design/parameters" not in view:
        print("the run has stored nothing to draw yet", file=sys.stderr)
    elif "fields/map/E" not in view:
        print(
            "no field map is stored. For one: "
            f"metadesign solve {view.path / 'config.yaml'} --design {view.path} --set output.plots=true",
            file=sys.stderr,
        )


def export(
    run: o.RunPath,
    to: Annotated[
        Path, typer.Option("--to", metavar="FILE", help="Ending in .gds, .dxf, .svg or .csv.", show_default=False)
    ],
    force: o.Force = False,
) -> None:
    """Write a run's best design as GDSII, DXF, SVG or CSV."""
    from metadesign.report.export import export_design
    from metadesign.store.run import RunView

    view = RunView(run)
    _refuse_to_overwrite(to, force)
    export_design(view.layout, to)
    if view.status != "finished":
        print(f"warning: the run is {view.status}; this is its best design so far", file=sys.stderr)
    print(f"wrote {len(view.layout):,} atoms to {to}")


def init(
    path: Annotated[Path, typer.Argument(metavar="[FILE]", help="Where to write it; - for standard output.")] = Path(
        "metadesign.yaml"
    ),
    force: o.Force = False,
) -> None:
    """Write a commented config to start from."""
    from importlib.resources import files

    from metadesign.store.files import write_atomically

    text = files("metadesign.cli").joinpath("starter.yaml").read_text(encoding="utf-8")
    if str(path) == "-":
        sys.stdout.write(text)
        return
    _refuse_to_overwrite(path, force)
    write_atomically(path, text)
    print(f"wrote {path}; next: metadesign optimize {path}")


def schema() -> None:
    """Print the config's JSON Schema, for editors."""
    from metadesign.config.schema import json_schema
    from metadesign.store.files import to_json

    sys.stdout.write(to_json(json_schema()))


def _refuse_to_overwrite(path: Path, force: bool) -> None:
    if path.exists() and not force:
        raise InputError(f"{path} exists; choose another name, or overwrite it with --force")
