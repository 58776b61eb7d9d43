"""Variables that move as one: those that a group shares, and those of mirror images."""

import numpy as np
import shapely

from metadesign.arrays import Array
from metadesign.geometry.drawing import Drawn
from metadesign.geometry.lattice import Repeat
from metadesign.geometry.layout import SCALE_X, SCALE_Y, Layout, Y
from metadesign.geometry.pieces import from_xy, to_xy
from metadesign.optimise.limits.bounds import Limits

# A mirror is named by the sign that it gives x. These are the variables that change sign in it.
_ODD = {1: ["theta", "y", "slant"], -1: ["theta", "x"]}


class NotSymmetric(ValueError):
    def __init__(self, atom: int, way: int = 1) -> None:
        super().__init__(f"atom {atom} has no mirror image")
        self.atom = atom
        self.plane = "y = 0" if way == 1 else "x = 0"


def mirror_partners(layout: Layout, period: Repeat | None, way: int = 1) -> Array:
    """Each atom's image in that mirror, which may be itself."""
    from scipy.spatial import cKDTree

    scene = layout.repeated(period, 0) if period else layout
    distances, partners = cKDTree(to_xy(scene.centers)).query(to_xy(way * scene.centers[: len(layout)].conj()))
    close = 1e-6 * layout.radii + 1e-12 * np.abs(layout.centers)
    boxes = layout.boxes - to_xy(layout.centers)[:, [0, 1, 0, 1]]
    images = boxes[partners % len(layout)][:, [0, 3, 2, 1] if way == 1 else [2, 1, 0, 3]] * way * [1, -1, 1, -1]
    skew = np.abs(images - boxes).max(axis=1)
    if (odd := np.flatnonzero((distances > close) | (skew > 3 * layout.polygon_errors))).size:
        raise NotSymmetric(int(odd[0]), way)
    return partners % len(layout)


def _mirror_links(layout: Layout, free: Array, period: Repeat | None, way: int) -> list[Array]:
    """Rows: an entry of the variables, its image's entry, and whether they have opposite signs."""
    partners = mirror_partners(layout, period, way)
    (atoms, width) = free.shape
    columns = np.tile(np.arange(width), (atoms, 1))
    opposite = np.isin(layout.columns, _ODD[way])
    outline = np.flatnonzero([name.startswith("outline") for name in layout.columns])
    opposite[outline] = [layout.columns[column].endswith("y" if way == 1 else "x") for column in outline]
    for atom in np.flatnonzero(free[:, outline].any(axis=1)).tolist():
        mine, other = (outline[free[body, outline]] for body in (atom, partners[atom]))
        if layout.shape(atom).is_profile:
            if len(mine) != len(other):
                raise NotSymmetric(int(atom), way)
            assert isinstance(layout, Drawn)
            count = len(getattr(layout.drawing.forms[layout.config_groups[atom]], "points", ()))
            columns[atom, mine] = np.resize(other, count)[::-1][: len(mine)]  # a closed one's last height is its first
            continue
        points = from_xy(layout.variables[atom, mine])
        images = way * from_xy(layout.variables[partners[atom], other]).conj()
        if len(mine) != len(other) or np.abs(points[:, None] - images).min(axis=1).max() > 1e-6 * layout.radii[atom]:
            raise NotSymmetric(int(atom), way)
        columns[atom, mine] = other.reshape(-1, 2)[np.abs(points[:, None] - images).argmin(axis=1)].ravel()
    sizes = [SCALE_X, SCALE_Y, *(column for column in range(Y + 1, width) if column not in outline)]
    sizes = [column for column in sizes if free[:, column].any()]
    images = layout.variables[partners] * np.where(opposite, -1, 1)
    unlike = ~np.isclose(layout.variables[:, sizes], images[:, sizes], rtol=1e-6).all(axis=1)
    if unlike.any():
        raise NotSymmetric(int(np.argmax(unlike)), way)
    return [np.arange(free.size), (partners[:, None] * width + columns).ravel(), np.tile(opposite, atoms)]


def tie_variables(layout: Layout, limits: Limits, period: Repeat | None) -> tuple[Array, Array]:
    """For each variable: the unknown that it follows, or -1 if it stays; and its sign."""
    free = limits.free
    size = limits.free.size
    if not limits.mirror and (limits.shared is None or not limits.shared.any()):
        return np.where(free, np.cumsum(free).reshape(free.shape) - 1, -1), np.ones(free.shape)
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    entries = np.arange(size).reshape(free.shape)
    groups = layout.config_groups
    shared = np.zeros(free.shape, bool) if limits.shared is None else limits.shared
    _, firsts, index = np.unique(groups, return_index=True, return_inverse=True)
    links = [[entries[shared], entries[firsts[index]][shared], np.zeros(shared.sum(), bool)]]
    of_scene = entries[:, layout.scene_columns]
    links.append([of_scene.ravel(), np.tile(of_scene[0], len(layout)), np.zeros(of_scene.size, bool)])
    links += [_mirror_links(layout, free, period, way) for way in limits.mirrors]
    first, second, opposite = map(np.concatenate, zip(*links, strict=True))
    # Each entry has a node for its change and one for the opposite change. A fixed entry joins its own two.
    fixed = entries[~free]
    ends = (
        np.concatenate([first, first + size, fixed]),
        np.concatenate([second + size * opposite, second + size * ~opposite, fixed + size]),
    )
    labels = connected_components(
        sparse.coo_array((np.ones(len(ends[0])), ends), (2 * size, 2 * size)), directed=False
    )[1]
    plus, minus = labels.reshape(2, *free.shape)
    unknowns = np.full(free.shape, -1)
    unknowns[plus != minus] = np.unique(np.minimum(plus, minus)[plus != minus], return_inverse=True)[1]
    return unknowns, np.where(plus < minus, 1.0, -1.0)


def is_own_image(layout: Layout, atom: int, partner: int, way: int = 1) -> bool:
    """Whether two outlines are mirror images in full, and not only in their boxes."""
    first, other = (layout.outline(body, 1e-5 * layout.radii[atom]) - layout.centers[body] for body in (atom, partner))
    rings = shapely.linearrings(to_xy(first)), shapely.linearrings(to_xy(way * other.conj()))
    return bool(shapely.hausdorff_distance(*rings) < 1e-4 * layout.radii[atom])
