"""The parts of a scene's sketch that are the same in two and three dimensions. Places on the axes are in µm."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from metadesign.arrays import Array
from metadesign.config.light import CaseSection
from metadesign.config.makeups import listed
from metadesign.config.model import ConfigModel
from metadesign.report.figures import NM_PER_UM, literal

PERIODS_SHOWN = 3  # a cell between its two neighbours
TARGET_COLOUR = "C3"
APERTURE_COLOUR = "C4"
_LIGHT_COLOUR = "C1"
_LAYER_COLOURS = ("0.85", "#f3dfb5", "#cfe5cf", "#e6cfe3")  # pale, so that atoms and marks stand out
_MOST_TITLED = 3  # cases that a title has room to name
_MOST_IN_LEGEND = 12  # a longer legend would hide the scene
_GRAZING = 0.1  # the cosine of 84°; a flatter ray would meet a given height far outside the view


def scene_title(labels: list[str]) -> str:
    """Names the first few cases, from the labels of all."""
    title = "; ".join(literal(label) for label in labels[:_MOST_TITLED])
    unnamed = len(labels) - _MOST_TITLED
    return f"{title} and {unnamed} more" if unnamed > 0 else title


def legend_entries(*all_axes: Axes) -> tuple[list[Any], list[str]]:
    """The handles and labels for one legend of these axes. A label that several cases share is listed once."""
    entries: dict[str, Any] = {}
    for axes in all_axes:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    shown = list(entries)[:_MOST_IN_LEGEND]
    return [entries[label] for label in shown], shown


def layer_names(config: ConfigModel) -> list[str]:
    """The materials of the substrate, each film and each coat, from the bottom up."""
    layers = list(config.substrate.materials.values()) if config.substrate else []
    coats = [coat.material for _, coat in listed(("coating",), config.coating)]
    return [str(material) for material in layers + coats]


def layer_colours(config: ConfigModel) -> dict[str, str]:
    """By the name of each layer's material. The background's is white."""
    background = str(config.background.material or f"n = {config.background.n:.10g}")
    colours = {background: "w"}
    for number, name in enumerate(layer_names(config)):
        colours.setdefault(name, _LAYER_COLOURS[number % len(_LAYER_COLOURS)])
    return colours


def fill_layers(axes: Axes, config: ConfigModel, faces: Sequence[float], upright: bool) -> dict[str, str]:
    """Shades the layers below the `faces`, which are in nm. Returns the colour of each material, by its name.

    `upright` says that the optical axis points up the page, and not to the right. The axes' limits must be set.
    """
    colours = layer_colours(config)
    named = {name for name, colour in colours.items() if colour == "w"}
    shade = axes.axhspan if upright else axes.axvspan
    bottom, _ = axes.get_ylim() if upright else axes.get_xlim()
    for name, face in zip(layer_names(config), faces, strict=False):
        label = "" if name in named else literal(name)
        named.add(name)
        top = face / NM_PER_UM
        shade(min(bottom, top), top, color=colours[name], linewidth=0, label=label)
        bottom = top
    return colours


def add_to_legend(axes: Axes, material: str, colour: str) -> None:
    """A collection of polygons has one entry at most, so an empty polygon stands for each of its materials."""
    axes.fill([], [], color=colour, label=literal(material))


def mark_exit_plane(axes: Axes, points: Array, colour: str = "k") -> None:
    """Draws its trace through the points, which have the shape (points, 2)."""
    axes.plot(*points.T, "--", color=colour, linewidth=0.7, label="exit plane")


def mark_targets(axes: Axes, points: Array, colour: str = TARGET_COLOUR) -> None:
    """Draws a ring about each of the points, which have the shape (points, 2), so that a focus there stays visible."""
    axes.plot(*points.T, "o", color=colour, markersize=15, fillstyle="none", markeredgewidth=0.8, label="target")


def mark_dipoles(axes: Axes, points: Array, colour: str = TARGET_COLOUR) -> None:
    """Draws a star at each of the points, which have the shape (points, 2)."""
    axes.plot(*points.T, "*", color=colour, label="dipole")


def aperture_of(case: CaseSection) -> float | None:
    """The width or diameter in µm of the stop that a case's plane wave has passed, if there is one."""
    aperture = getattr(case.incident, "aperture", None)
    return aperture / NM_PER_UM if aperture else None


def mark_aperture(axes: Axes, width: float, center: float, height: float, upright: bool) -> None:
    """Draws a stop edge-on: two blades, from the edges of its opening to beyond the view.

    `center` is across the optical axis, and `height` along it. `upright` is as in `fill_layers`.
    """
    view = np.array(axes.get_xlim() if upright else axes.get_ylim())
    outer = width / 2 + np.abs(view - center).max()
    across = center + np.array([-outer, -width / 2, np.nan, width / 2, outer])  # NaN breaks the line
    along = np.full(len(across), height)
    points = (across, along) if upright else (along, across)
    label = f"aperture, {width:.4g} µm"
    axes.plot(*points, color=APERTURE_COLOUR, linewidth=3, solid_capstyle="butt", label=label)


def drift_of_ray(along: float, across: float, distance: float) -> float:
    """How far a ray moves across the optical axis while it goes `distance` along it; 0 if the ray grazes.

    `along` and `across` are components of its unit direction.
    """
    return distance * across / along if abs(along) > _GRAZING else 0.0


def draw_light_arrow(axes: Axes, tip: Array, shaft: Array) -> None:
    """`shaft` is the vector from the arrow's tail to its tip."""
    axes.annotate("", tuple(tip), tuple(tip - shaft), arrowprops={"color": _LIGHT_COLOUR, "width": 1.5})
