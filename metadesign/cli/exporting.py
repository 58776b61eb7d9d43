"""The `export` command."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from metadesign.cli import options as o
from metadesign.errors import InputError


class Kind(StrEnum):
    section = "section"
    mask = "mask"


def export(
    run: o.RunPath,
    to: Annotated[
        Path, typer.Option("--to", metavar="FILE", help="Ending in .gds, .dxf, .svg or .csv.", show_default=False)
    ],
    force: o.Force = False,
    view: Annotated[Kind, typer.Option(help="The atoms' cross-section, or the ridges seen from +x.")] = Kind.section,
    length: Annotated[str | None, typer.Option(metavar="L", help="Of a mask's lines, such as 100um.")] = None,
    periods: Annotated[
        int | None, typer.Option(min=1, max=10**7, metavar="N", help="Of a grating or cell, each way. Default: 1.")
    ] = None,
) -> None:
    """Write a run's best design, or the mask that makes it, as GDSII, DXF, SVG or CSV."""
    import numpy as np

    from metadesign.config.layouts.files import GDS_ENDINGS
    from metadesign.report import views
    from metadesign.report.export import export_table, export_view, grid_period
    from metadesign.store.run import RunView

    stored = RunView(run)
    is_table = to.suffix.lower() == ".csv"
    config = stored.config
    layout = stored.layout
    o.refuse_to_overwrite(to, force)
    is_solid = config.dimensions == 3
    if is_solid and length:
        raise InputError("in three dimensions the atoms' outlines are the mask, so there is no --length; leave it out")
    if not is_solid and (view == Kind.mask) != (length is not None):
        raise InputError("a mask needs the length of its lines, and nothing else does: --view mask --length 100um")
    if periods and not config.repeat:
        raise InputError("--periods repeats a grating, but this run has no `period`")
    if is_table and (length or periods):
        raise InputError("a CSV holds the design's variables alone; write masks and periods as .gds, .dxf or .svg")
    count = len(layout)
    if is_table:
        export_table(layout, to)
    else:
        if length:
            shown = views.mask(layout, config, o.parse_length(length, "--length", config.incident.wavelength))
        else:
            shown = (views.pillars if is_solid else views.section)(layout, config)
        if periods and config.repeat:
            once = shown
            shown = shown.repeated(config.repeat, periods)
            count *= len(shown.shifts) * len(shown.columns) * len(shown.polygons) // max(len(once.polygons), 1)
        export_view(shown, to)
        for layer, name in enumerate(shown.legend):
            print(f"layer {layer + 1}: {name}")
        for shifts in (shown.columns, shown.shifts) if to.suffix.lower() in GDS_ENDINGS else ():
            if abs(grid_period(shifts) - np.ptp(shifts[:2])) > 1e-6:
                print(
                    f"warning: on the file's grid of 0.1 nm the period is {grid_period(shifts):.1f} nm", file=sys.stderr
                )
    if stored.status != "finished":
        print(f"warning: the run is {stored.status}; this is its best design so far", file=sys.stderr)
    print(f"wrote {count:,} atoms to {to}")
