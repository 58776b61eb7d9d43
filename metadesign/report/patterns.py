"""Pictures of freeform patterns from above: the design, and how the search came to it. Solid is dark."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from metadesign.arrays import Array
from metadesign.geometry.pixels import Pixels
from metadesign.report.figures import NM_PER_UM, cost_label, literal, panels
from metadesign.report.sketches import PERIODS_SHOWN
from metadesign.store.run import RunView

_FRAMES = 12  # of a search; they fill whole rows of three, four or six
_PANEL_AREA = 36.0  # in square inches, of one pattern's few periods
_FRAME_AREA = 5.0
_SLIMMEST = 0.25  # a panel's shorter side over its longer one; a slimmer cell leaves a part of it empty
_WIDE = 1.5  # a cell of this width over its height gets fewer frames to a row
_LABELS = 0.7  # inches, beside and above a panel


def draw_pixels(axes: Axes, densities: Array, periods: tuple[float, float], count: int = 1) -> None:
    """Draws `count` periods each way about the origin, in µm."""
    x, y = count * np.divide(periods, 2 * NM_PER_UM)
    table = np.tile(densities.astype(float), (count, count)).T
    axes.imshow(table, origin="lower", extent=(-x, x, -y, y), cmap="gray_r", vmin=0, vmax=1)


def _panel_size(periods: tuple[float, float], area: float) -> tuple[float, float]:
    ratio = np.clip(periods[0] / periods[1], _SLIMMEST, 1 / _SLIMMEST)
    return (area * ratio) ** 0.5 + _LABELS, (area / ratio) ** 0.5 + _LABELS


def pattern_figure(run: RunView) -> Figure:
    """A few periods of each pattern, with the cell about the origin marked."""
    layout = run.layout
    periods = next(iter(layout.patterns.values())).periods
    figure, all_axes = panels(len(layout.patterns), _panel_size(periods, _PANEL_AREA), columns=2)
    for axes, (atom, pixels) in zip(all_axes, layout.patterns.items(), strict=True):
        draw_pixels(axes, pixels.densities, periods, PERIODS_SHOWN)
        axes.plot(*np.divide(pixels.cell.exterior.xy, NM_PER_UM), color="C1", linewidth=1.2)
        base, top = (heights[atom] for heights in layout.heights)
        material = run.config.meta_atoms[layout.config_groups[atom]].material_name
        title = f"black: {material}, from z = {base:zg} to {top:zg} nm\n{_described(pixels)}"
        axes.set(xlabel="x (µm)", ylabel="y (µm)", title=literal(title))
    return figure


def _described(pixels: Pixels) -> str:
    counts = "{} × {} pixels in a cell".format(*pixels.densities.shape)
    return counts if pixels.is_binary else f"{counts}; some are still grey, so this is no finished design"


def evolution_figure(run: RunView) -> Figure:
    """One cell at evenly spaced iterations, from the start to the latest. Further patterns have rows of their own."""
    history = run["history/pixels"]
    costs = run["history/cost"]
    periods = next(iter(run.layout.patterns.values())).periods
    iterations = np.unique(np.linspace(0, len(history) - 1, _FRAMES).round().astype(int))
    patterns = history.shape[1]
    frames = [(pattern, iteration) for pattern in range(patterns) for iteration in iterations]
    columns = 4 if periods[0] > _WIDE * periods[1] else 6
    figure, all_axes = panels(len(frames), _panel_size(periods, _FRAME_AREA), min(columns, len(iterations)))
    for axes, (pattern, iteration) in zip(all_axes, frames, strict=True):
        draw_pixels(axes, history[iteration, pattern], periods)
        which = f"pattern {pattern}, " if patterns > 1 else ""
        axes.set_title(f"{which}iteration {iteration}: {costs[iteration]:.4g}", fontsize=10)
        axes.set(xticks=[], yticks=[])
    assert run.config.cost is not None
    figure.suptitle(f"One cell from above, with x to the right, and its cost: {cost_label(run.config.cost.name)}")
    return figure
