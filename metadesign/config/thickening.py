"""Atoms that came out thicker than drawn, where the thickness is no variable of their outlines."""

from dataclasses import replace

import numpy as np

from metadesign.config.setup import Setup
from metadesign.geometry.drawing import Drawn
from metadesign.geometry.layout import Layout
from metadesign.geometry.seats import TOUCHING


def thickened(setup: Setup, error: float) -> Layout:
    """The layout with atoms that are thicker by `error` nm. Raises ValueError if they vanish or meet a face.

    Atoms grow at the end that lies on no face, and those with their top in a face or under another group stay as they
    are. A section in two dimensions has its thickness in its outlines, so it stays too.
    """
    layout = setup.layout
    config = setup.config
    if layout.extents is None or not error:
        return layout
    assert config.extents is not None and config.hangs is not None
    bases, tops, _ = config.extents.T
    faces = np.array(config.levels)
    is_held = np.any(np.abs(np.subtract.outer(tops, np.append(faces, bases))) < TOUCHING, axis=1)
    changes = error * np.column_stack([-1 * config.hangs, ~is_held, np.zeros(len(tops))])
    after = layout.extents + changes[layout.config_groups]
    sides = [np.sign(np.round(np.subtract.outer(each[:, :2], faces) / TOUCHING)) for each in (layout.extents, after)]
    if np.any(after[:, 1] <= after[:, 0]) or not np.array_equal(*sides):
        raise ValueError("the atoms vanish or meet a face")
    if not isinstance(layout, Drawn):
        return replace(layout, extents=after)
    drawing = replace(layout.drawing, thickening=changes)
    return drawing.draw(layout.variables, layout.bias)
