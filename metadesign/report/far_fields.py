"""The far field of a finite array in three dimensions, as a disc of direction cosines for each half-space."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from metadesign.arrays import Array
from metadesign.physics.outflow import SolidPattern
from metadesign.report.figures import FIELD_COLOURS, NM_PER_UM, case_titles, say_instead
from metadesign.store.run import RunView

_MOST_CASES = 6  # each takes a row of half a screen's height
_FAINTEST = 1e-3  # of the peak: a lens's stray light shows, and a dipole's broad lobes keep their shape
_RINGS = (30, 60)  # degrees from the axis


def far_field_figure(run: RunView) -> Figure:
    """A row for each case, with one colour scale. It shows all light, or under a plane wave the scattered light."""
    titles = case_titles(run)
    count = min(len(titles), _MOST_CASES)
    figure = Figure(figsize=(10.5, 4.8 * count), layout="constrained")
    for case, row in enumerate(figure.subplots(count, 2, squeeze=False)):
        name = "total" if f"far_field/{case}/total/power" in run else "scattered"
        pattern = SolidPattern(run[f"far_field/{case}/{name}/power"] / NM_PER_UM**2)
        peak = float(pattern.density.max())
        powers = np.split(pattern.solid_angles * pattern.density.sum(axis=1), 2)
        halves = np.split(pattern.density, 2)
        meshes = []
        for axes, way, half, power in zip(row, ("up", "down"), (halves[0], halves[1][::-1]), powers, strict=True):
            if not half.any():
                say_instead(axes, f"no {name} light leaves {way}wards")
                continue
            meshes.append(_draw_disc(axes, half, LogNorm(_FAINTEST * peak, peak, clip=True)))
            share = power.sum() / np.sum(powers)
            axes.set_title(f"{titles[case]}\n{way}wards: {share:.1%} of the {name} far field", fontsize=10)
        if meshes:
            figure.colorbar(meshes[0], ax=row, label="power (µm² of a unit plane wave per sr)", shrink=0.8)
    if len(titles) > count:
        figure.suptitle(f"the first {count} of {len(titles)} cases")
    return figure


def _draw_disc(axes: Axes, density: Array, scale: LogNorm) -> QuadMesh:
    """`density` has a row for each step from the axis to the wafer. Both discs are seen from above."""
    steps, azimuths = density.shape
    sines = np.sin(np.linspace(0, np.pi / 2, steps + 1))
    turns = (np.arange(azimuths + 1) - 0.5) / azimuths
    corners = np.outer(sines, np.exp(2j * np.pi * turns))
    shown = np.maximum(density, scale.vmin or 0)
    mesh = axes.pcolormesh(corners.real, corners.imag, shown, cmap=FIELD_COLOURS, norm=scale, rasterized=True)
    for degrees in _RINGS:
        radius = np.sin(np.radians(degrees))
        axes.add_patch(Circle((0, 0), radius, fill=False, color="0.6", linewidth=0.6, linestyle=":"))
        axes.text(radius / 2**0.5, radius / 2**0.5, f"{degrees}°", color="0.6", fontsize=7)
    axes.set(xlabel="sin θ cos φ", ylabel="sin θ sin φ", aspect="equal")
    return mesh
