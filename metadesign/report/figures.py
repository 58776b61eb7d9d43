"""What all pictures share: grids of panels, colour scales and labels.

Data is in nm, and axes are in µm. The sizes of figures are in inches, and those of type and lines in points.
"""

import math
import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from metadesign.arrays import Array
from metadesign.config.cases import case_labels
from metadesign.config.document import Document
from metadesign.geometry.layout import ANGLES
from metadesign.store.run import RunView

NM_PER_UM = 1000
INTENSITY_LABEL = "|E|² / incident"
SHARE_LABEL = "share of the incident power"
FIELD_COLOURS = "inferno"
MARK_ON_FIELD = "#35e0ff"  # a cyan, which those colours lack
HEADROOM = 1.3  # an axis goes to this times its highest value, which leaves room for a legend

_SCREEN_WIDTH = 16.0
_SCREEN_HEIGHT = 9.0
_ROOM_BESIDE = 1.7  # a map, for its colour bar and the labels of y
_ROOM_ABOVE = 0.9  # and below, for its title and the labels of x
_TALLEST_MAP = 7.0  # a single map need not fill the screen
_LOWEST_MAP = 1.2  # below this height, or the next width, a map cannot be read; the figure outgrows the screen instead
_NARROWEST_MAP = 2.0
_HIGH_CONTRAST = 8  # peak over median; beyond it, a linear scale leaves most of a map black
_COST_LINE = 45  # letters that fit along a panel's side


def panels(count: int, size: tuple[float, float], columns: int = 3) -> tuple[Figure, list[Axes]]:
    """A figure of `count` panels, each of that width and height. Many panels get more columns than were asked for."""
    columns = max(min(count, columns), math.isqrt(count))
    return _grid(count, columns, *size)


def screen_of(count: int, ratio: float) -> tuple[Figure, list[Axes]]:
    """Panels with that ratio of width to height, each with a colour bar, as large as they can be on one screen."""

    def height_with(columns: int) -> float:
        rows = math.ceil(count / columns)
        free_height = _SCREEN_HEIGHT / rows - _ROOM_ABOVE
        free_width = _SCREEN_WIDTH / columns - _ROOM_BESIDE
        return min(free_height, free_width / ratio, _TALLEST_MAP)

    columns = max(range(1, count + 1), key=height_with)
    height = max(height_with(columns), _LOWEST_MAP)
    width = max(height * ratio, _NARROWEST_MAP)
    return _grid(count, columns, width + _ROOM_BESIDE, height + _ROOM_ABOVE)


def _grid(count: int, columns: int, width: float, height: float) -> tuple[Figure, list[Axes]]:
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(width * columns, height * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def say_instead(axes: Axes, text: str) -> None:
    """Fills a panel that has nothing to show with the reason."""
    axes.set_axis_off()
    axes.text(0.5, 0.5, text, ha="center", va="center", color="0.4", transform=axes.transAxes)


def use_whole_ticks(axes: Axes) -> None:
    """For an x axis that counts things."""
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def colour_scale(intensity: Array, percentile: float) -> PowerNorm:
    """From 0 to that percentile of a map: linear, or a square root if the map has bright peaks."""
    top = np.nanpercentile(intensity, percentile) or 1
    has_bright_peaks = top > _HIGH_CONTRAST * np.nanmedian(intensity)
    return PowerNorm(0.5 if has_bright_peaks else 1, 0, top)


def case_titles(run: RunView) -> list[str]:
    """The label of each case. The summary has them as they were typed; without those, the config gives them."""
    config = run.config
    labels = [case.get("label") for case in run.summary.get("cases") or []]
    if not (labels and all(labels)):
        labels = case_labels(Document.of(config.resolved()), config.all_cases, config.biases)
    return [literal(label) for label in labels]


def cost_label(name: str) -> str:
    """A cost's kind or formula, cut to about two lines."""
    shortened = textwrap.shorten(name, 2 * _COST_LINE, placeholder="…")
    return literal(textwrap.fill(shortened, _COST_LINE))


def literal(text: object) -> str:
    """A user's text, escaped so that matplotlib reads no mathematics in it."""
    return str(text).replace("$", r"\$")


def variable_label(variable: str) -> str:
    """The name of one of an atom's variables, with its unit."""
    if variable.startswith("scale"):
        return variable
    name = "θ" if variable == "theta" else variable
    return f"{name} ({'deg' if is_angle(variable) else 'nm'})"


def in_shown_unit(variable: str, values: Array) -> Array:
    """A variable's values in the unit of its label: angles are stored in radians."""
    return np.degrees(values) if is_angle(variable) else values


def is_angle(variable: str) -> bool:
    return variable in ("theta", *ANGLES)


def differs_between_atoms(variable: str, values: Array) -> bool:
    """The points of a free outline do not count: they are too many, and the outline itself is drawn."""
    return not variable.startswith("outline") and len(set(values)) > 1
