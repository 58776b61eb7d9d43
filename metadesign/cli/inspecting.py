"""The commands that only read, or write a file from what is there."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from metadesign.cli import options as o
from metadesign.cli.solving import show_summary
from metadesign.errors import ComputationError, InputError

if TYPE_CHECKING:
    from metadesign.config.setup import Setup


def validate(
    config: o.ConfigPath,
    settings: o.Settings = None,
    design: o.Design = None,
    as_json: o.Json = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the layers, atoms, source, exit plane and foci.")
    ] = None,
) -> None:
    """Check a config without solving, and print its size and the memory that it needs."""
    from dataclasses import asdict

    from metadesign.jobs.sizing import estimate_size
    from metadesign.report.tables import make_console, material_pairs, print_pairs
    from metadesign.runtime.files import to_json
    from metadesign.runtime.machine import available_memory
    from metadesign.store.loading import load_setup

    setup = load_setup(config, settings or [], design)
    optimising = setup.config.cost is not None and bool(setup.limits().free.any())
    if optimising:
        _check_start(setup)
    else:
        _note_grey_pixels(setup)
    size = estimate_size(setup, optimising)
    if size.memory_bytes > available_memory():
        setup.notes.append(
            f"this machine gives only {available_memory() / 1e9:.3g} GB, so the run would be refused here"
        )
    if plot:
        _draw_scene(setup, plot)
    if as_json:
        report = {"valid": True, **asdict(size), "materials": setup.materials, "warnings": setup.notes}
        sys.stdout.write(to_json(report))
        return
    rounded_unknowns = float(f"{size.unknowns:.2g}")
    pairs = {
        "config": f"{config} is valid",
        "atoms": f"{size.atoms:,}, over {size.width_in_wavelengths:,.1f} wavelengths",
        "cases": f"{size.cases}, with {size.factorisations} factorisation{'s' * (size.factorisations > 1)}",
        "free parameters": f"{size.free_parameters:,}",
        "unknowns": f"about {rounded_unknowns:,.0f}",
        "peak memory": f"about {size.memory_bytes / 1e9:.2f} GB",
    }
    warnings = [("warning", note) for note in setup.notes]
    print_pairs(make_console(), [*pairs.items(), *material_pairs(setup.materials), *warnings])


def _check_start(setup: "Setup") -> None:
    """Refuses a start that `optimize` would refuse, if the config is clearly meant for it. Otherwise it adds a note."""
    from metadesign.config.checks.start import check_optimisable

    try:
        check_optimisable(setup)
    except InputError as error:
        if setup.document.raw(("optimizer",)) or setup.document.raw(("constraints",)):
            raise
        setup.notes.append(f"`solve` will run, but not `optimize`: {error}")


def _note_grey_pixels(setup: "Setup") -> None:
    """They are no mistake, since `gradcheck` and `differentiable` take them."""
    from metadesign.config.checks.patterns import check_binary

    try:
        check_binary(setup)
    except InputError as error:
        setup.notes.append(f"`solve` will not run: {error}")


def _draw_scene(setup: "Setup", path: Path) -> None:
    from metadesign.report.drawing import draw

    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot {path}: the ending says the format; use .png, .svg or .pdf")
    figure = "solid_scenes.scene_figure" if setup.config.dimensions == 3 else "scenes.scene_figure"
    print(f"drew {draw(figure, path, setup)}", file=sys.stderr)


def show(run: o.RunPath, as_json: o.Json = False) -> None:
    """Print a run's summary, even while it is going."""
    from metadesign.store.run import RunView

    view = RunView(run)
    summary = view.summary | {"directory": str(view.path)}
    if view.status == "running":
        summary |= {"running": True, "stop_reason": None}
        if not as_json:  # for programs, `status` keeps to the three values of summary.json
            summary["status"] = "running"
    show_summary(summary, as_json)


def plot(
    run: o.RunPath,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to put them. Default: the run directory.")
    ] = None,
) -> None:
    """Draw a run's pictures from what it has stored."""
    from metadesign.runtime.files import writing
    from metadesign.store.run import RunView

    view = RunView(run)
    folder = out or view.path
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)

    from metadesign.report.pictures import draw_run

    pictures, failures = draw_run(view, folder)
    for picture in pictures:
        print(picture)
    if failures:
        raise ComputationError("\n".join(failures))
    if "design/parameters" not in view:
        print("the run has stored nothing to draw yet", file=sys.stderr)
    elif not (view.has_field("fields/map/E") or view.has_field("fields/cuts/xz/E")):
        print(
            "no field map is stored. For one: "
            f"metadesign solve {view.path / 'config.yaml'} --design {view.path} --set output.plots=true",
            file=sys.stderr,
        )


class Starter(StrEnum):
    """The configs that `init` can write, each in a file starter-NAME.yaml beside this one."""

    floating = "floating"
    glass = "glass"
    metalens = "metalens"


def init(
    path: Annotated[Path, typer.Argument(metavar="[FILE]", help="Where to write it; - for standard output.")] = Path(
        "metadesign.yaml"
    ),
    force: o.Force = False,
    example: Annotated[
        Starter,
        typer.Option(help="A small lens of atoms that float, of ridges on glass, or of pillars in three dimensions."),
    ] = Starter.floating,
) -> None:
    """Write a commented config to start from. `--example glass` gives a lens that a mask can make."""
    from importlib.resources import files

    from metadesign.runtime.files import write_atomically

    text = files("metadesign.cli").joinpath(f"starter-{example}.yaml").read_text(encoding="utf-8")
    if str(path) == "-":
        sys.stdout.write(text)
        return
    o.refuse_to_overwrite(path, force)
    write_atomically(path, text)
    print(f"wrote {path}; next: metadesign optimize {path}")


def materials(as_json: o.Json = False) -> None:
    """List the materials that a config may name, with their sources and ranges."""
    from metadesign.config.materials.named import catalogue, named_dispersions
    from metadesign.report.tables import make_console, table_of
    from metadesign.runtime.files import to_json

    rows = []
    for name, entry in catalogue().items():
        curves = [data.n for data in named_dispersions(name).values()]
        source = entry["source"]
        if len(curves) > 1:
            source += f"; beyond {curves[0].high:g} nm, {entry['longer']['source']}"
        ends = {"from_nm": round(curves[0].low, 1), "to_nm": round(curves[-1].high, 1)}
        rows.append({"name": name, "what": entry["what"], **ends, "source": source})
    if as_json:
        sys.stdout.write(to_json(rows))
        return
    make_console().print(table_of(rows, {key: key.replace("_nm", " (nm)") for key in rows[0]}))
    print("\nThe figures are from the refractiveindex.info database (CC0). Deposited films vary: measure your own.")


def schema() -> None:
    """Print the config's JSON Schema, for editors."""
    from metadesign.config.schema import json_schema
    from metadesign.runtime.files import to_json

    sys.stdout.write(to_json(json_schema()))
