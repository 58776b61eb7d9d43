"""Maps of the field in three dimensions, on the planes that a run has stored."""

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from metadesign.arrays import Array
from metadesign.config.solid.model import SolidConfig, solid_config
from metadesign.geometry.etching import rings_of
from metadesign.geometry.layout import Layout
from metadesign.geometry.pieces import to_xy
from metadesign.report.figures import FIELD_COLOURS, INTENSITY_LABEL, NM_PER_UM, case_titles, colour_scale
from metadesign.report.solid_cuts import CutPart, level_cut, upright_cut
from metadesign.store.run import RunView

_MOST_CASES = 6  # each takes a row of half a screen's height
_TOP_PERCENTILE = 99.99  # where the colours end; a few points at the atoms' edges are far brighter than the rest
_TOP_PERCENTILE_OF_DIPOLE = 98  # and so are all those round a dipole, whose intensity falls as the sixth power
_MANY_ATOMS = 60  # from here on, outlines are drawn thin so that they do not hide the field
# A panel's width over its height. A cut beyond these stays to scale, and leaves a part of its panel empty.
_NARROWEST = 0.25
_WIDEST = 2.7
_TALLEST_PANEL = 4.6  # inches, like the next; with their labels, two rows then fit on a screen
_ROW_WIDTH = 13


class _Cut:
    """The stored field on a plane, which is named by its axes, as in "xz"."""

    def __init__(self, run: RunView, name: str) -> None:
        group = f"fields/cuts/{name}"
        self.name = name
        self.normal = next(axis for axis in "xyz" if axis not in name)
        self.position = float(run[f"{group}/{self.normal}"])  # along the normal, in nm
        self.across = run[f"{group}/{name[0]}"] / NM_PER_UM
        self.up = run[f"{group}/{name[1]}"] / NM_PER_UM
        self.intensities = run.intensity(f"{group}/E")  # shape (cases, up, across); NaN where it is not summed


def field_figure(run: RunView) -> Figure:
    """A row for each case, with a panel for each cut and one colour scale for them all."""
    config = solid_config(run.config)
    titles = case_titles(run)
    cuts = [_Cut(run, name) for name in ("xy", "xz", "yz") if run.has_field(f"fields/cuts/{name}/E")]
    figure, rows = _rows_of_panels(min(len(titles), _MOST_CASES), cuts)
    for case, row in enumerate(rows):
        all_values = np.concatenate([cut.intensities[case].ravel() for cut in cuts])
        is_dipole = config.all_cases[case].incident.kind == "dipole"
        scale = colour_scale(all_values, _TOP_PERCENTILE_OF_DIPOLE if is_dipole else _TOP_PERCENTILE)
        for axes, cut in zip(row, cuts, strict=True):
            image = _draw_cut(axes, cut, case, scale)
            _draw_outlines(axes, cut, config, run.layout)
            axes.set_title(f"{titles[case]}\n{cut.normal} = {round(cut.position, 1):zg} nm", fontsize=10)
        figure.colorbar(image, ax=row, label=INTENSITY_LABEL, shrink=0.7)
    if len(titles) > len(rows):
        figure.suptitle(f"the first {len(rows)} of {len(titles)} cases")
    if any(np.isnan(cut.intensities).any() for cut in cuts):
        figure.supxlabel("Grey: beside so many atoms the field is not summed. Give `output.probes` there.", fontsize=8)
    return figure


def _rows_of_panels(count: int, cuts: list[_Cut]) -> tuple[Figure, Array]:
    """A figure and its axes, of shape (count, cuts). The panels are equally high, and as wide as their cuts need."""
    ratios = np.clip([np.ptp(cut.across) / np.ptp(cut.up) for cut in cuts], _NARROWEST, _WIDEST)
    panel_height = min(_TALLEST_PANEL, _ROW_WIDTH / ratios.sum())
    width = panel_height * ratios.sum() + 1.2 + 0.7 * len(cuts)  # with the colour bar, and each panel's labels
    row_height = panel_height + 0.9  # with the title and labels
    figure = Figure(figsize=(width, row_height * count), layout="constrained")
    return figure, figure.subplots(count, len(cuts), squeeze=False, width_ratios=ratios.tolist())


def _draw_cut(axes: Axes, cut: _Cut, case: int, scale: Normalize) -> AxesImage:
    extent = (cut.across[0], cut.across[-1], cut.up[0], cut.up[-1])
    image = axes.imshow(
        cut.intensities[case], origin="lower", extent=extent, cmap=FIELD_COLOURS, norm=scale, interpolation="bilinear"
    )
    axes.set(xlim=extent[:2], ylim=extent[2:], xlabel=f"{cut.name[0]} (µm)", ylabel=f"{cut.name[1]} (µm)")
    axes.set_facecolor("0.55")  # it shows through NaN
    return image


def _draw_outlines(axes: Axes, cut: _Cut, config: SolidConfig, layout: Layout) -> None:
    """Of the atoms and faces that the plane cuts. If it runs between two rows of atoms, the nearest row is dotted."""
    width = 0.7 if len(layout) < _MANY_ATOMS else 0.25
    corners = NM_PER_UM * np.array([cut.across[[0, -1]], cut.up[[0, -1]]])
    corners += np.ptp(corners, axis=1, keepdims=True) * [-0.1, 0.1]  # what is cut off there must get no line in view
    if cut.normal == "z":
        _add_outlines(axes, level_cut(config, layout, cut.position, shapely.box(*corners.T.ravel())), width)
        return
    along = "xy".index(cut.name[0])
    parts = upright_cut(config, layout, along, cut.position, corners[0])
    _add_outlines(axes, parts, width)
    if not parts and len(layout):
        rows = to_xy(layout.centers)[:, "xy".index(cut.normal)]
        nearest_row = rows[np.argmin(np.abs(rows - cut.position))]
        _add_outlines(axes, upright_cut(config, layout, along, nearest_row, corners[0]), 0.4, ":")
    atoms = shapely.union_all([part.area for part in parts])
    for level in config.levels:  # an atom may reach through a face
        face = shapely.difference(shapely.linestrings(corners[0], [level, level]), atoms)
        lines = [shapely.get_coordinates(line) / NM_PER_UM for line in shapely.get_parts(face)]
        axes.add_collection(LineCollection(lines, colors="w", linewidths=0.5), autolim=False)


def _add_outlines(axes: Axes, parts: list[CutPart], width: float, style: str = "-") -> None:
    rings = [to_xy(ring) / NM_PER_UM for part in parts for ring in rings_of(part.area)]
    outlines = PolyCollection(rings, facecolors="none", edgecolors="w", linewidths=width, linestyles=style)
    axes.add_collection(outlines, autolim=False)
