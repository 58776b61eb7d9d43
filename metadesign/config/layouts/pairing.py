"""Which of a config's atoms or groups a file's outlines stand for."""

import re

import numpy as np

from metadesign.arrays import Array


def group_of_layer(layer: str) -> int | None:
    """The group that `export` puts on this layer: `GROUP_0` or `1/0`, which KLayout renames to `L1D0` in DXF."""
    if named := re.fullmatch(r"GROUP_(\d+)", layer):
        return int(named[1])
    if numbered := re.fullmatch(r"L?([1-9]\d*)(?:/0|D0)?", layer):
        return int(numbered[1]) - 1
    return None


def nearest_partners(places: Array, others: Array) -> Array | None:
    """For each row of `places` the number of the nearest row of `others`, if that pairs all rows off; else None."""
    from scipy.spatial import KDTree

    if len(places) != len(others):
        return None
    partners = KDTree(others).query(places)[1]
    return partners if len(np.unique(partners)) == len(others) else None


def partners(places: Array, others: Array) -> Array:
    """Pairs off two lists of points (x, y) in nm: by nearness if that is clear, else by their ranks along y and x."""
    found = nearest_partners(places, others)
    if found is None:
        found = np.empty(len(places), int)
        found[np.concatenate(in_rows(places))] = np.concatenate(in_rows(others))
    return found


def in_rows(places: Array) -> list[Array]:
    """The numbers of points (x, y) in rows of rising y, each along x. A file's grid scatters a row by under 1 nm."""
    upwards = np.argsort(places[:, 1], kind="stable")
    rows = np.split(upwards, 1 + np.flatnonzero(np.diff(places[upwards, 1]) > 1))
    return [row[np.argsort(places[row, 0], kind="stable")] for row in rows]
