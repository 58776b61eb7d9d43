"""The `export` command."""

import sys
from dataclasses import replace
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
        int | None, typer.Option(min=1, max=10**7, metavar="N", help="Of a grating. Default: 1.")
    ] = None,
) -> None:
    """Write a run's best design, or the mask that makes it, as GDSII, DXF, SVG or CSV."""
    import numpy as np

    from metadesign.config.layouts.files import GDS_ENDINGS
    from metadesign.report import views
    from metadesign.report.export import export_table, export_view, grid_period
    from metadesign.store.run import RunView

    stored, is_table = RunView(run), to.suffix.lower() == ".csv"
    config, layout = stored.config, stored.layout
    o.refuse_to_overwrite(to, force)
    if (view == Kind.mask) != (length is not None):
        raise InputError("a mask needs the length of its lines, and nothing else does: --view mask --length 100um")
    if periods and not config.period:
        raise InputError("--periods repeats a grating, but this run has no `period`")
    if is_table and (length or periods):
        raise InputError("a CSV holds the design's variables alone; write masks and periods as .gds, .dxf or .svg")
    if is_table:
        export_table(layout, to)
    else:
        shown = views.section(layout, config) if length is None else None
        shown = shown or views.mask(
            layout, config, o.parse_length(length or "", "--length", config.incident.wavelength)
        )
        shown = replace(shown, shifts=(np.arange(periods or 1) - ((periods or 1) - 1) // 2) * (config.period or 0))
        export_view(shown, to)
        for layer, name in enumerate(shown.legend):
            print(f"layer {layer + 1}: {name}")
        if (
            shown.shifts[1:].size
            and to.suffix.lower() in GDS_ENDINGS
            and abs(grid_period(shown) - (config.period or 0)) > 1e-6
        ):
            print(f"warning: on the file's grid of 0.1 nm the period is {grid_period(shown):.1f} nm", file=sys.stderr)
    if stored.status != "finished":
        print(f"warning: the run is {stored.status}; this is its best design so far", file=sys.stderr)
    print(f"wrote {len(layout) * (periods or 1):,} atoms to {to}")
