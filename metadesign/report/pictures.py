"""Draws every picture that a run has the data for."""

from pathlib import Path

from metadesign.report import curves, maps
from metadesign.report.figures import save
from metadesign.store.run import RunView


def draw_run(run: RunView, folder: Path) -> list[Path]:
    checks = run.summary.get("checks") or [{}]
    drawings = {
        "field": ("fields/map/E" in run, maps.field_figure),
        "foci": (run.summary.get("foci") and "fields/foci/0/0/cut_points" in run, maps.foci_figure),
        "exit_plane": ("fields/exit_plane/E" in run, curves.exit_plane_figure),
        "far_field": ("far_field/0/scattered/power" in run, curves.far_field_figure),
        "parameters": ("design/parameters" in run, curves.parameters_figure),
        "convergence": ("history/cost" in run and len(run["history/cost"]) > 1, curves.convergence_figure),
        "gradcheck": ("value" in checks[0], lambda _: curves.scan_figure(checks)),
    }
    return [save(draw(run), folder / f"{name}.png") for name, (possible, draw) in drawings.items() if possible]
