"""How the walls of an etched atom move with its variables. Lengths are nm."""

from dataclasses import replace

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.etching import etching_ways, grown
from metadesign.geometry.layout import UPRIGHT, Layout
from metadesign.geometry.pieces import dot
from metadesign.geometry.solids import Volume

_AT_CORNER = 0.05  # of a shell's thickness: the polygon of its round part leads back to a corner within this
_STEP = 1e-6  # of central differences of a wall's offset, by an angle or by a length


def wall_velocities(
    layout: Layout, volume: Volume, height: float, points: Array, normals: Array
) -> tuple[Array, Array]:
    """How fast points of a volume's wall at that height move out with each variable, and with the height itself.

    The first has shape (points, variables).
    """
    etched, coated = volume.offsets(height)
    on_core = points - coated * normals
    # A shell is round about a sharp corner of its core, and goes with that corner along its mitre.
    is_mitred = coated and layout.shape(volume.atom).has_corners
    ways = etching_ways(grown(volume.outline, etched), on_core, normals, _AT_CORNER * coated) if is_mitred else normals

    def speeds(ahead: tuple[float, float], behind: tuple[float, float]) -> Array:
        of_etched, of_coated = np.subtract(ahead, behind) / (2 * _STEP)
        return of_etched * dot(ways, normals) + of_coated

    offsets = on_core - etched * ways - layout.centers[volume.atom]
    velocities = layout.velocities(np.full(len(points), volume.atom), offsets, normals)
    for name in set(UPRIGHT).intersection(layout.columns):
        ahead, behind = (_stepped(volume, name, step).offsets(height) for step in (_STEP, -_STEP))
        velocities[:, layout.columns.index(name)] += speeds(ahead, behind)
    return velocities, speeds(volume.offsets(height + _STEP), volume.offsets(height - _STEP))


def _stepped(volume: Volume, name: str, step: float) -> Volume:
    """With a greater thickness, or a greater sidewall angle, whose cotangent is the lean."""
    if name == "thickness":
        return volume.thickened(step)
    return replace(volume, lean=volume.lean - step * (1 + volume.lean**2))
