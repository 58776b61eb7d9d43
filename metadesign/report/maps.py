"""Maps of the field in two dimensions."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from metadesign.arrays import Array
from metadesign.config.light import CaseSection, DipoleIncident
from metadesign.config.model import ConfigModel
from metadesign.report.figures import (
    FIELD_COLOURS,
    INTENSITY_LABEL,
    MARK_ON_FIELD,
    NM_PER_UM,
    case_titles,
    colour_scale,
    screen_of,
)
from metadesign.report.scenes import draw_outlines, mark_scene
from metadesign.store.run import RunView

_LABELS = {"E": INTENSITY_LABEL, "H": "|H|² / incident", "absorption": "absorbed, per µm and incident intensity"}
# Width over height. A map beyond these would be a sliver, so it is stretched and is no longer to scale.
_NARROWEST = 0.15
_WIDEST = 6
# Where the colours end. A few points at corners are far brighter than the rest, and all those round a dipole.
_TOP_PERCENTILE = 99.995
_TOP_PERCENTILE_OF_DIPOLE = 99.5
_MANY_ATOMS = 40  # from here on, outlines are drawn thin so that they do not hide the field


def field_figure(run: RunView, name: str = "E") -> Figure:
    """For each case, a map of the dataset "E", "H" or "absorption", under the outlines of the scene."""
    config = run.config
    x = run["fields/map/x"] / NM_PER_UM
    y = run["fields/map/y"] / NM_PER_UM
    path = f"fields/map/{name}"
    maps = NM_PER_UM * run[path] if name == "absorption" else run.intensity(path)
    line_width = 0.8 if len(run.layout) < _MANY_ATOMS else 0.35
    figure, all_axes = screen_of(len(maps), np.clip(np.ptp(x) / np.ptp(y), _NARROWEST, _WIDEST))
    for axes, case, title, values in zip(all_axes, config.all_cases, case_titles(run), maps, strict=True):
        image = _draw_map(axes, x, y, values, case)
        figure.colorbar(image, ax=axes, label=_LABELS[name], shrink=0.6)
        draw_outlines(axes, config, run.layout, colors="w", linewidths=line_width)
        mark_scene(axes, config, case, line_colour="w", point_colour=MARK_ON_FIELD)
        axes.set_title(title + _sampling_note(y[1] - y[0], config, case))
        _, labels = axes.get_legend_handles_labels()
        if labels:
            axes.legend(loc="lower right", fontsize=7, facecolor="0.15", labelcolor="w", markerscale=0.5)
    return figure


def _draw_map(axes: Axes, x: Array, y: Array, values: Array, case: CaseSection) -> AxesImage:
    """Draws values of shape (y, x), each as a pixel centred on its point, and fixes the axes' limits."""
    half_x = (x[1] - x[0]) / 2
    half_y = (y[1] - y[0]) / 2
    extent = (x[0] - half_x, x[-1] + half_x, y[0] - half_y, y[-1] + half_y)
    percentile = _TOP_PERCENTILE_OF_DIPOLE if isinstance(case.incident, DipoleIncident) else _TOP_PERCENTILE
    is_to_scale = _NARROWEST < np.ptp(x) / np.ptp(y) < _WIDEST
    image = axes.imshow(
        values,
        origin="lower",
        extent=extent,
        cmap=FIELD_COLOURS,
        norm=colour_scale(values, percentile),
        aspect="equal" if is_to_scale else "auto",
    )
    axes.set(xlim=extent[:2], ylim=extent[2:], xlabel="x (µm)", ylabel="y (µm)")
    return image


def _sampling_note(step: float, config: ConfigModel, case: CaseSection) -> str:
    """A second line for the title, if points `step` µm apart are fewer than two to the background's wavelength."""
    wavelength = case.incident.wavelength / (config.background.n or 1) / NM_PER_UM
    return f"\nsampled every {step:.3g} µm: fine detail is missed" if step > wavelength / 2 else ""
