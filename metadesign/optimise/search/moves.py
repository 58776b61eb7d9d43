"""New designs to descend from: at random, or by changing a good one where its gradient points."""

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.layout import Y
from metadesign.optimise.limits.space import Space
from metadesign.optimise.local.point import Point
from metadesign.optimise.search.rows import Row, width_column

_REPAIR_STEP, _REPAIRS = 0.5, 12
_LEAN = 0.3
_SITE_SPACING = 14.0  # in `Space.length`: changes this far apart hardly feel each other


def feasible(variables: Array, space: Space) -> Array | None:
    """The design, moved within the limits if it must be and can be."""
    if counts := space.limits.counts:
        found = np.bincount(variables[:, -1].astype(int), minlength=max(counts) + 1)
        if not all(least <= found[group] <= most for group, (least, most) in counts.items()):
            return None
    try:
        space = space.around(variables)
    except ValueError:  # a shape that cannot be built, or no symmetry
        return None
    return space.repaired(space.moved(variables, np.zeros(space.size)), _REPAIR_STEP, _REPAIRS)


def shaken(space: Space, share: float, random: np.random.Generator) -> Array | None:
    """A walk within the limits that moves that share of the unknowns by about a third of a wavelength."""
    variables = space.layout.variables
    chosen = (random.random(space.size) < share) | (np.arange(space.size) == random.integers(space.size))
    direction = chosen * random.uniform(-1, 1, space.size)
    for _ in range(8):
        moved = space.repaired(space.moved(variables, 0.3 * direction), 0.3, _REPAIRS)
        variables = variables if moved is None else moved
    return None if variables is space.layout.variables else variables


def scattered(space: Space, random: np.random.Generator) -> Array | None:
    """A random number of atoms, with random widths and gaps."""
    group = int(random.choice(list(space.limits.counts)))
    row, (least, most) = Row(space, group), space.limits.counts[group]
    length = row.ends[1] - row.ends[0]
    count = random.integers(least, max(min(most, int(0.6 * length / (row.gap + row.narrowest))), least) + 1)
    spare = max(length - count * (row.gap + row.narrowest), 0) * random.dirichlet(
        np.tile([1.0, random.uniform(1, 2.5)], count)
    )
    edges = row.ends[0] + np.cumsum(np.roll(spare + np.tile([row.narrowest, row.gap], count), 1)).reshape(-1, 2)
    likes = [row.like(low, random) for low, _ in edges]
    row.keep(np.zeros(0, int))
    for (low, high), like in zip(edges, likes, strict=True):
        row.put(low, high, like)
    return feasible(row.variables(), space)


def edited(point: Point, space: Space, random: np.random.Generator) -> Array | None:
    """Adds, removes, splits or merges atoms: once in a small design, and at many places in a long one.

    An atom that presses to grow is more likely to gain a neighbour or to merge, and one that presses to shrink to
    split or go.
    """
    group = int(random.choice(list(space.limits.counts)))
    row, members = Row(space, group), np.flatnonzero(space.layout.config_groups == group)
    column = width_column(space, members[0])
    growth = np.zeros(len(members)) if column is None else -point.gradient[members, column]
    odds = 0.5 + _LEAN * np.tanh(growth / (np.abs(growth).mean() + 1e-300))
    places, length = row.atoms[:, Y].copy(), row.ends[1] - row.ends[0]
    sites = max(int(length / (_SITE_SPACING * space.length)), int(random.integers(1, 3)))
    for y in (
        row.ends[0] + (np.arange(sites) + random.uniform(0, 1, sites)) * length / sites
        if sites > 2
        else random.uniform(row.ends[0], row.ends[1], sites)
    ):
        grow = random.random() < odds[np.argmin(np.abs(places - y))]
        (_grow if grow else _shrink)(row, y, random)
    return feasible(row.variables(), space)


def _grow(row: Row, y: float, random: np.random.Generator) -> None:
    like = row.like(y, random)
    above = np.flatnonzero(row.lows > like[1][3])
    if above.size and random.random() < 0.35:
        following = above[np.argmin(row.lows[above])]
        low, high = like[1][1], row.highs[following]
        slack = min(row.lows[following] - like[1][3], row.gap * 3) / 2  # a merged atom keeps about the same material
        row.paint(low + slack, high - slack, like)
    else:
        width = row.narrowest + random.exponential(row.narrowest / 2)
        row.paint(y - width / 2, y + width / 2, like)


def _shrink(row: Row, y: float, random: np.random.Generator) -> None:
    box = row.like(y, random)[1]
    room = box[3] - box[1] - 2 * row.narrowest - row.gap
    if room > 0 and random.random() < 0.7:
        start = box[1] + row.narrowest + room * random.random()
        row.erase(start, start + row.gap, box)
    else:
        row.erase(box[1], box[3], box)
