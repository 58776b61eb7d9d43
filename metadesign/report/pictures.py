"""Draws every picture that a run has the data for."""

from pathlib import Path

from metadesign.errors import ComputationError
from metadesign.report.drawing import draw
from metadesign.store.run import RunView


def draw_run(run: RunView, folder: Path) -> tuple[list[Path], list[str]]:
    """The pictures, and why any of them failed."""
    checks = run.summary.get("checks") or [{}]
    drawings: dict[str, tuple] = {
        "field": ("fields/map/E" in run, "maps.field_figure"),
        "field_H": ("fields/map/H" in run, "maps.field_figure", "H"),
        "absorption": ("fields/map/absorption" in run, "maps.field_figure", "absorption"),
        "foci": (run.summary.get("foci") and "fields/foci/0/0/cut_points" in run, "maps.foci_figure"),
        "exit_plane": ("fields/exit_plane/E" in run, "curves.exit_plane_figure"),
        "far_field": ("far_field/0/scattered/power" in run, "curves.far_field_figure"),
        "orders": ("orders/0/number" in run, "curves.orders_figure"),
        "parameters": ("design/parameters" in run and "value" not in checks[0], "scenes.parameters_figure"),
        "convergence": ("history/cost" in run and len(run["history/cost"]) > 1, "curves.convergence_figure"),
        "gradcheck": ("value" in checks[0], "curves.gradcheck_figure"),
    }
    if "design/parameters" in run and run.config.dimensions == 3:
        drawings |= {
            "field": ("fields/cuts/xz/E" in run, "solid_fields.field_figure"),
            "foci": (drawings["foci"][0], "solid_fields.foci_figure"),
            "orders": (drawings["orders"][0], "solid_fields.orders_figure"),
            "power": (run.summary.get("cases") and not run.config.repeat, "solid_fields.power_figure"),
            "parameters": (drawings["parameters"][0], "solid_scenes.parameters_figure"),
        }
    pictures = []
    failures = []
    for name, (possible, figure, *arguments) in drawings.items():
        try:
            pictures += [draw(figure, folder / f"{name}.png", run, *arguments)] if possible else []
        except ComputationError as error:
            failures.append(str(error))
    return pictures, failures
