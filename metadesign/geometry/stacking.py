"""What atoms in three dimensions rest on, and how their ends move when a thickness changes. Lengths are nm.

An atom *stands* if its base lies in a face or on the top of another. It *hangs* if only its top lies in a face, as a
hole that is etched part of the way into a film does. `extents` are rows of base, top and sidewall, as a layout's are.
"""

from collections.abc import Mapping

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.drawing import Drawn
from metadesign.geometry.layout import Layout
from metadesign.geometry.seats import TOUCHING


def _number_among(height: float, heights: Array) -> int | None:
    found = np.flatnonzero(np.abs(heights - height) < TOUCHING)
    return int(found[0]) if found.size else None


def _lie_among(ends: Array, heights: Array) -> Array:
    return np.any(np.abs(np.subtract.outer(ends, np.unique(heights))) < TOUCHING, axis=-1)


def spanning(extents: Array, faces: Array) -> Array:
    """Which rows have both their ends in faces."""
    return _lie_among(extents[:, 0], faces) & _lie_among(extents[:, 1], faces)


def hanging(extents: Array, faces: Array) -> Array:
    """Which rows keep their top, rather than their base, when their thickness changes."""
    bases, tops, _ = extents.T
    return _lie_among(tops, faces) & ~_lie_among(bases, np.append(faces, tops))


def held_ends(extents: Array, faces: Array) -> tuple[Array, Array]:
    """Which rows have the end that their thickness moves in a face, and which have it under another row's base."""
    bases, tops, _ = extents.T
    grows_up = ~hanging(extents, faces)
    return grows_up & _lie_among(tops, faces), grows_up & _lie_among(tops, bases)


def restacked(extents: Array, before: Array, after: Array, thicknesses: Mapping[int, float]) -> Array:
    """The extents once the faces have moved from `before` to `after`, and some rows have taken other `thicknesses`.

    An end that lay in a face stays in it, and a row that stood on another rides on it.
    """
    hangs = hanging(extents, before)
    moved = extents.copy()
    for row in np.argsort(extents[:, 0], kind="stable").tolist():  # what a row stands on comes before it
        base, top, _ = extents[row]
        support = _number_among(base, np.append(before, extents[:, 1]))
        top_face = _number_among(top, before)
        thickness = thicknesses.get(row, top - base)
        if support is not None:
            base = np.append(after, moved[:, 1])[support]
        if top_face is not None and hangs[row]:
            base = after[top_face] - thickness
        elif top_face is not None and row not in thicknesses:
            thickness = after[top_face] - base
        moved[row, :2] = base, base + thickness
    return moved


def end_slopes(layout: Layout) -> Array:
    """The derivatives of each atom's base and top by its variables; shape (atoms, 2, columns)."""
    slopes = np.zeros((len(layout), 2, len(layout.columns)))
    if not isinstance(layout, Drawn):
        return slopes
    groups = layout.config_groups
    for column, number in zip(layout.scene_columns, layout.scene_numbers, strict=True):
        slopes[..., column] = number.extents[groups, :2]
    if "thickness" in layout.columns:
        assert layout.drawing.hangs is not None
        hangs = layout.drawing.hangs[groups]
        slopes[..., layout.columns.index("thickness")] = np.where(hangs[:, None], [-1, 0], [0, 1])
    return slopes
