"""Atoms that came out thicker or steeper than drawn, where that is no variable of their outlines."""

from dataclasses import replace

import numpy as np

from metadesign.arrays import Array
from metadesign.config.setup import Setup
from metadesign.geometry.drawing import Drawn
from metadesign.geometry.layout import Layout
from metadesign.geometry.seats import TOUCHING
from metadesign.geometry.stacking import restacked, spanning


def thickened(setup: Setup, error: float, sidewall_errors: Array | float = 0.0) -> Layout:
    """The layout with atoms that are thicker by `error` nm. Raises ValueError if they vanish or meet a face.

    Atoms grow at the end that lies on no face and lift those that stand on them, and those that span a film stay as
    they are. A section in two dimensions has its thickness in its outlines, so it stays too. The `sidewall_errors` are
    added to the angle of each of the config's groups, in rad.
    """
    layout = setup.layout
    if layout.extents is None or not (error or np.any(sidewall_errors)):
        return layout
    faces = np.array(setup.config.levels)
    groups, leaders = np.unique(layout.config_groups, return_index=True)
    extents = layout.extents[leaders]
    growing = np.flatnonzero(~spanning(extents, faces)).tolist()
    thicker = restacked(extents, faces, faces, {row: extents[row, 1] - extents[row, 0] + error for row in growing})
    sides = [np.sign(np.round(np.subtract.outer(each[:, :2], faces) / TOUCHING)) for each in (extents, thicker)]
    if np.any(thicker[:, 1] <= thicker[:, 0]) or not np.array_equal(*sides):
        raise ValueError("the atoms vanish or meet a face")
    changes = np.zeros((len(setup.config.meta_atoms), 3))
    changes[groups] = thicker - extents
    changes[:, 2] = sidewall_errors
    if not isinstance(layout, Drawn):
        return replace(layout, extents=layout.extents + changes[layout.config_groups])
    return replace(layout.drawing, thickening=changes).draw(layout.variables, layout.bias)
