"""New designs to descend from: at random, or by changing a good one."""

import numpy as np

from metadesign.arrays import Array
from metadesign.optimise.limits.space import Space
from metadesign.optimise.search.rows import Row

# in `Space.length`: together they can undo an overlap of a wavelength
_REPAIR_STEP = 0.5
_REPAIRS = 12
# of a walk; each is short enough for the linearised limits to hold
_STRIDES = 8
_STRIDE = 0.3
_FULLEST = 0.6  # of the atoms that the limits would allow: a fuller row has no room to vary
# how often growth is a merge, and shrinking a split, where either is possible
_MERGING = 0.35
_SPLITTING = 0.7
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
    for _ in range(_STRIDES):
        moved = space.repaired(space.moved(variables, _STRIDE * direction), _STRIDE, _REPAIRS)
        variables = variables if moved is None else moved
    return None if variables is space.layout.variables else variables


def scattered(space: Space, random: np.random.Generator) -> Array | None:
    """A random number of atoms, with random widths and gaps."""
    group = int(random.choice(list(space.limits.counts)))
    row = Row(space, group)
    (least, most) = space.limits.counts[group]
    length = row.ends[1] - row.ends[0]
    count = random.integers(least, max(min(most, int(_FULLEST * length / (row.gap + row.narrowest))), least) + 1)
    greeds = np.tile([1.0, random.uniform(1, 2.5)], count)  # of each atom and gap for the spare length
    spare = max(length - count * (row.gap + row.narrowest), 0) * random.dirichlet(greeds)
    edges = row.ends[0] + np.cumsum(np.roll(spare + np.tile([row.narrowest, row.gap], count), 1)).reshape(-1, 2)
    likes = [row.like(low, random) for low, _ in edges]
    row.keep(np.zeros(0, int))
    for (low, high), like in zip(edges, likes, strict=True):
        row.put(low, high, like)
    return feasible(row.variables(), space)


def edited(space: Space, random: np.random.Generator) -> Array | None:
    """Adds, removes, splits or merges atoms: once or twice in a small design, and all along a long one."""
    row = Row(space, int(random.choice(list(space.limits.counts))))
    length = row.ends[1] - row.ends[0]
    sites = max(int(length / (_SITE_SPACING * space.length)), int(random.integers(1, 3)))
    shares = random.uniform(0, 1, sites)
    if sites > 2:  # one in each stretch
        shares = (np.arange(sites) + shares) / sites
    for y in row.ends[0] + shares * length:
        (_grow if random.random() < 0.5 else _shrink)(row, y, random)
    return feasible(row.variables(), space)


def _grow(row: Row, y: float, random: np.random.Generator) -> None:
    like = row.like(y, random)
    above = np.flatnonzero(row.lows > like[1][3])
    if above.size and random.random() < _MERGING:
        following = above[np.argmin(row.lows[above])]
        low = like[1][1]
        high = row.highs[following]
        slack = min(row.lows[following] - like[1][3], row.gap * 3) / 2  # a merged atom keeps about the same material
        row.paint(low + slack, high - slack, like)
    else:
        width = row.narrowest + random.exponential(row.narrowest / 2)
        row.paint(y - width / 2, y + width / 2, like)


def _shrink(row: Row, y: float, random: np.random.Generator) -> None:
    box = row.like(y, random)[1]
    room = box[3] - box[1] - 2 * row.narrowest - row.gap
    if room > 0 and random.random() < _SPLITTING:
        start = box[1] + row.narrowest + room * random.random()
        row.erase(start, start + row.gap, box)
    else:
        row.erase(box[1], box[3], box)
