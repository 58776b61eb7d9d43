"""Pictures of the pillars and layers of a scene in three dimensions. Lengths are in µm."""

from typing import Any

import numpy as np
import shapely
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from metadesign.arrays import Array
from metadesign.config.setup import Setup
from metadesign.config.solid.build import exit_disc, lens_of
from metadesign.config.solid.light import SolidFociTarget
from metadesign.config.solid.model import SolidConfig
from metadesign.geometry.gaps import polygons
from metadesign.geometry.layout import Layout
from metadesign.geometry.pieces import stretch, to_xy
from metadesign.physics.solid import SolidWave
from metadesign.report.figures import literal, panels, unit_of, variable_label
from metadesign.report.scenes import LAYER_COLOURS
from metadesign.store.run import RunView

_VERTICES = 2_000_000  # in a picture, about; with more atoms each has fewer


def solid_config(config: Any) -> SolidConfig:
    assert isinstance(config, SolidConfig)
    return config


def with_copies(config: SolidConfig, layout: Layout) -> Layout:
    return layout.repeated(config.repeat, 2.5 * config.repeat.span) if config.repeat and len(layout) else layout


def plan(layout: Layout) -> list[Array]:
    """Each atom's outline, seen from above."""
    most = int(np.clip(_VERTICES / max(len(layout), 1), 8, 64))
    unit = [shape.polygon[:: max(len(shape.polygon) // most, 1)] for shape in layout.shapes]
    rows = zip(layout.groups, layout.parameters, layout.centers, layout.turns, strict=True)
    return [to_xy(center + turn * stretch(unit[group], row[1], row[2])) / 1000 for group, row, center, turn in rows]


def elevation(config: SolidConfig, layout: Layout, axis: int, through: float) -> list[Array]:
    """The rectangles in which an upright plane cuts the atoms. It runs along that axis, at `through` on the other."""
    layout = with_copies(config, layout)
    cut = np.flatnonzero(np.abs(to_xy(layout.centers)[:, 1 - axis] - through) < layout.radii)
    reach = 2 * (np.abs(layout.centers) + layout.radii).max(initial=1)
    line = shapely.linestrings(np.array([[-reach, through], [reach, through]])[:, :: 1 - 2 * axis])
    chords, owners = shapely.get_parts(shapely.intersection(polygons(layout, cut), line), return_index=True)
    starts, ends = shapely.bounds(chords)[:, axis::2].T
    bases, tops = (heights[cut[owners]] for heights in layout.heights)
    corners = np.array([[starts, bases], [ends, bases], [ends, tops], [starts, tops]])
    return list(np.moveaxis(corners, -1, 0)[ends > starts] / 1000)


def _from_above(axes: Any, config: SolidConfig, layout: Layout, values: Array | None = None) -> Any:
    """Coloured by the values, or else by their groups."""
    shown = with_copies(config, layout)
    if values is None:
        drawn = PolyCollection(
            plan(shown), facecolors=[f"C{group % 10}" for group in shown.config_groups], linewidths=0
        )
    else:
        drawn = PolyCollection(plan(shown), array=np.resize(values, len(shown)), linewidths=0)
    axes.add_collection(drawn)
    reach = 1.03 * (np.abs(to_xy(layout.centers)).max(axis=1, initial=0) + layout.radii).max(
        initial=config.incident.wavelength / 4
    )
    halves = np.full(2, reach)
    if lattice := config.repeat:
        corners = lattice.site(np.array([-1, 1, 1, -1, -1]) / 2, np.array([-1, -1, 1, 1, -1]) / 2) / 1000
        axes.plot(corners.real, corners.imag, ":", color="0.3", linewidth=0.9)
        halves = np.maximum(1.5 * np.array([lattice.first.real, lattice.second.imag]), lattice.span / 2)
    axes.set(xlim=np.array([-1, 1]) * halves[0] / 1000, ylim=np.array([-1, 1]) * halves[1] / 1000)
    axes.set(xlabel="x (µm)", ylabel="y (µm)", aspect="equal")
    return drawn


def parameters_figure(run: RunView) -> Figure:
    """The layout from above: once for each variable that differs between the atoms, coloured by it."""
    layout = run.layout
    config = solid_config(run.config)
    varied = {
        name: np.degrees(column) if unit_of(name) == "deg" else column
        for name, column in zip(layout.columns, layout.variables.T, strict=True)
        if name not in ("x", "y") and not name.startswith("outline") and len(set(column)) > 1 and len(layout) > 8
    }
    figure, all_axes = panels(max(len(varied), 1), (7.5, 6.3) if len(varied) < 2 else (5.6, 4.7))
    for axes, (name, values) in zip(all_axes, varied.items(), strict=False):
        figure.colorbar(_from_above(axes, config, layout, values), ax=axes, label=variable_label(name), shrink=0.8)
    if not varied:
        _from_above(all_axes[0], config, layout)
    figure.suptitle(f"{len(layout):,} atom{'s' * (len(layout) != 1)}{' in a cell' * bool(config.repeat)}, from above")
    return figure


def scene_figure(setup: Setup) -> Figure:
    config = solid_config(setup.config)
    layout = setup.layout
    wave = setup.wave(0)
    assert isinstance(wave, SolidWave)
    figure, (above, side) = panels(2, (6, 5.6))
    _from_above(above, config, layout)
    above.set_title("from above")
    through = layout.centers.imag[np.argmin(np.abs(layout.centers - setup.middle))] if len(layout) else 0.0
    side.add_collection(PolyCollection(elevation(config, layout, 0, through), color="C0", zorder=2))
    heights = list(np.array(wave.near_zone(layout)) / 1000)
    incident = config.all_cases[0].incident
    for target in (case.target for case in config.all_cases if isinstance(case.target, SolidFociTarget)):
        x, _, z = np.transpose(target.points) / 1000
        side.plot(x, z, "o", color="C3", fillstyle="none", markersize=10, label="target")
        heights += z.tolist()
    way = np.array(
        [
            np.sin(np.radians(incident.travel)) * np.cos(np.radians(incident.azimuth)),
            np.cos(np.radians(incident.travel)),
        ]
    )
    lens = lens_of(setup, config)
    if disc := exit_disc(config, lens):
        heights.append(disc.height_for(wave, layout, 1 if way[1] > 0 else -1) / 1000)
        ends = (disc.center.real + np.array([-1, 1]) * disc.radius) / 1000
        side.plot(ends, heights[-1:] * 2, "k--", linewidth=0.7, label="exit plane")
    margin = 0.3 * np.ptp(heights)
    low = min(heights) - margin
    high = max(heights) + margin
    layers = config.substrate.materials.values() if config.substrate else ()
    for number, (material, start, end) in enumerate(
        zip(layers, [1000 * low, *config.levels], config.levels, strict=False)
    ):
        side.axhspan(
            start / 1000, end / 1000, color=LAYER_COLOURS[number % len(LAYER_COLOURS)], label=literal(material)
        )
    tip = np.array([lens.center.real / 1000, min(heights) if way[1] > 0 else max(heights)])
    side.annotate("", tip, tip - 0.9 * margin * way, arrowprops={"color": "C1", "width": 1.5})
    side.set(
        xlim=above.get_xlim(), ylim=(low, high), xlabel="x (µm)", ylabel="z (µm)", title=f"cut at y = {through:g} nm"
    )
    side.set_aspect("equal")
    if entries := {label: handle for handle, label in zip(*side.get_legend_handles_labels(), strict=True)}:
        side.legend(list(entries.values())[:12], list(entries)[:12], loc="upper right", fontsize=8)
    figure.suptitle(
        "; ".join(map(literal, setup.labels[:3])) + f" and {len(setup.labels) - 3} more" * (len(setup.labels) > 3)
    )
    return figure
