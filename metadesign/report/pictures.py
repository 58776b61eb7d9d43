"""Draws every picture that a run has the data for."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from metadesign.errors import ComputationError
from metadesign.report.drawing import draw
from metadesign.store.designs import PIXELS
from metadesign.store.run import RunView


class _Picture(NamedTuple):
    name: str  # of its file, without the ending
    figure: str  # the function that makes it, as `draw` names it
    arguments: tuple[str, ...] = ()  # that follow the run


def draw_run(run: RunView, folder: Path) -> tuple[list[Path], list[str]]:
    """Returns the paths of the pictures that were drawn, and a message for each one that failed."""
    paths = []
    failures = []
    for picture in (*_pictures_of_light(run), *_pictures_of_design(run)):
        try:
            paths.append(draw(picture.figure, folder / f"{picture.name}.png", run, *picture.arguments))
        except ComputationError as error:
            failures.append(str(error))
    return paths, failures


def _pictures_of_light(run: RunView) -> Iterator[_Picture]:
    """Those of the fields and the power. A run that was stopped has none."""
    if run.has_field("fields/map/E"):
        yield _Picture("field", "maps.field_figure")
    if run.has_field("fields/cuts/xz/E"):
        yield _Picture("field", "solid_fields.field_figure")
    if run.has_field("fields/map/H"):
        yield _Picture("field_H", "maps.field_figure", ("H",))
    if "fields/map/absorption" in run:
        yield _Picture("absorption", "maps.field_figure", ("absorption",))
    if run.summary.get("foci") and "fields/foci/0/0/cut_points" in run:
        yield _Picture("foci", "foci.foci_figure")
    if run.has_field("fields/exit_plane/E"):
        yield _Picture("exit_plane", "curves.exit_plane_figure")
    if "far_field/0/scattered/power" in run:
        yield _Picture("far_field", f"{'far_fields' if _has_3d_design(run) else 'curves'}.far_field_figure")
    if "orders/0/number" in run:
        yield _Picture("orders", "bars.orders_figure")
    if run.summary.get("cases") and _has_3d_design(run) and not run.config.repeat:
        yield _Picture("power", "bars.power_figure")


def _pictures_of_design(run: RunView) -> Iterator[_Picture]:
    """Those of the atoms, the search and the gradient."""
    is_gradient_scan = any("value" in check for check in run.summary.get("checks") or [])
    if PIXELS in run:
        yield _Picture("pattern", "patterns.pattern_figure")
    if "history/pixels" in run and len(run["history/cost"]) > 1 and _frees_pixels(run):
        yield _Picture("evolution", "patterns.evolution_figure")
    has_only_patterns = PIXELS in run and len(run[PIXELS]) == len(run["design/parameters"])
    if "design/parameters" in run and not (is_gradient_scan or has_only_patterns):
        module = "solid_scenes" if _has_3d_design(run) else "scenes"
        yield _Picture("parameters", f"{module}.parameters_figure")
    if "history/cost" in run and len(run["history/cost"]) > 1:
        yield _Picture("convergence", "curves.convergence_figure")
    if is_gradient_scan:
        yield _Picture("gradcheck", "curves.gradcheck_figure")


def _frees_pixels(run: RunView) -> bool:
    return any(group.shape.kind == "freeform" and "outline" in group.free for group in run.config.meta_atoms)


def _has_3d_design(run: RunView) -> bool:
    return "design/parameters" in run and run.config.dimensions == 3
