"""The `export` command."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from metadesign.cli import options as o
from metadesign.errors import InputError

if TYPE_CHECKING:
    from metadesign.geometry.pixels import Pixels


class ViewKind(StrEnum):
    section = "section"
    mask = "mask"


def _described(pixels: "Pixels") -> str:
    """A freeform pattern's design rules, as its run's summary has them."""
    from metadesign.geometry.pixel_widths import least_length

    counts = "{} by {} pixels".format(*pixels.densities.shape)
    if not pixels.is_binary:
        return f"{counts}, of which some are still grey"
    gap, feature = (least_length(pixels, is_solid) for is_solid in (False, True))
    return f"{counts}; the smallest gap is {gap:.4g} nm, and the smallest feature {feature:.4g} nm"


def export(
    run: o.RunPath,
    to: Annotated[
        Path, typer.Option("--to", metavar="FILE", help="Ending in .gds, .dxf, .svg or .csv.", show_default=False)
    ],
    force: o.Force = False,
    view: Annotated[
        ViewKind, typer.Option(help="The atoms' cross-section, or the ridges seen from +x.")
    ] = ViewKind.section,
    length: Annotated[str | None, typer.Option(metavar="L", help="Of a mask's lines, such as 100um.")] = None,
    periods: Annotated[
        int | None, typer.Option(min=1, max=10**7, metavar="N", help="Of a grating or cell, each way. Default: 1.")
    ] = None,
) -> None:
    """Write a run's best design, or the mask that makes it, as GDSII, DXF, SVG or CSV."""
    from metadesign.report.export import export_table, export_view
    from metadesign.report.views import chosen_view
    from metadesign.store.run import RunView

    stored = RunView(run)
    config = stored.config
    layout = stored.layout
    o.refuse_to_overwrite(to, force)
    if periods and not config.repeat:
        raise InputError("--periods repeats a grating, but this run has no `period`")
    atoms = len(layout)
    if to.suffix.lower() == ".csv":
        if view == ViewKind.mask or length or periods:
            raise InputError("a CSV holds the design's variables alone; write masks and periods as .gds, .dxf or .svg")
        export_table(layout, to)
    else:
        line_length = o.parse_length(length, "--length", config.incident.wavelength) if length else None
        shown = chosen_view(layout, config, view == ViewKind.mask, line_length)
        if periods and config.repeat:
            shown = shown.repeated(config.repeat, periods)
        export_view(shown, to)
        atoms *= shown.tiling.count
        for number, description in enumerate(shown.legend, start=1):
            print(f"layer {number}: {description}")
    for atom, pixels in layout.patterns.items():
        print(f"layer {layout.config_groups[atom] + 1}: {_described(pixels)}")
    if stored.status != "finished":
        print(f"warning: the run is {stored.status}; this is its best design so far", file=sys.stderr)
    print(f"wrote {atoms:,} atoms to {to}")
