"""Atoms that came out thicker than drawn, where the thickness is no variable of their outlines."""

import numpy as np

from metadesign.config.setup import Setup
from metadesign.geometry.layout import Layout
from metadesign.geometry.seats import TOUCHING


def thickened(setup: Setup, error: float) -> Layout:
    """The layout with pillars that are thicker by `error` nm. Raises ValueError if they vanish or meet a face.

    Pillars grow at the end that lies on no face, and those that span a film stay as they are. A section in two
    dimensions has its thickness in its outlines, so it stays too.
    """
    layout = setup.layout
    if layout.extents is None or not error:
        return layout
    faces = np.array(setup.config.levels)
    stands, hangs = np.any(np.abs(np.subtract.outer(layout.extents.T, faces)) < TOUCHING, axis=-1)
    bases = layout.extents[:, :1] - error * (hangs & ~stands)[:, None]
    tops = layout.extents[:, 1:] + error * ~hangs[:, None]
    if np.any(tops <= bases) or np.any((bases + TOUCHING < faces) & (faces < tops - TOUCHING)):
        raise ValueError("the atoms vanish or meet a face")
    return layout.with_extents(np.hstack([bases, tops]))
