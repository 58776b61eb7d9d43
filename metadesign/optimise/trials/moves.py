"""Random designs to descend from: wholly new ones, and changes of a good one. The odds here were chosen by trial."""

import numpy as np

from metadesign.arrays import Array
from metadesign.optimise.limits.space import Space
from metadesign.optimise.rows import EditableRow

# Steps are in `Space.length`. Together the steps of a repair can undo an overlap of a wavelength.
_REPAIR_STEP = 0.5
_REPAIRS = 12
# A walk is taken in strides, each short enough for the linearised limits to hold.
_STRIDES = 8
_STRIDE = 0.3
_GAUSSIAN_STRIDES = 4
_GAUSSIAN_REPAIR_STEP = 1.0

_FULLEST = 0.6  # of the atoms that the limits would allow: a fuller row has no room to vary
_GAP_SHARES = 1, 2.5  # the range of the mean spare length that a random row gives to a gap, beside an atom's 1
_MERGING = 0.35  # how often growth is a merge, where one is possible
_SPLITTING = 0.7  # how often shrinking is a split, where one is possible
_MOST_MERGED_GAP = 3  # in least gaps: the most by which a merged atom is narrower than the span of the two
_SITE_SPACING = 14.0  # in `Space.length`: edits this far apart hardly feel each other


def feasible(variables: Array, space: Space) -> Array | None:
    """The design, moved within the limits if it must be; None if it cannot be."""
    if counts := space.limits.counts:
        found = np.bincount(variables[:, -1].astype(int), minlength=max(counts) + 1)
        if not all(least <= found[group] <= most for group, (least, most) in counts.items()):
            return None
    try:
        space = space.around(variables)
    except ValueError:  # a shape that cannot be built, or no symmetry
        return None
    within_bounds = space.moved(variables, np.zeros(space.size))
    return space.repaired(within_bounds, _REPAIR_STEP, _REPAIRS)


def straight_walk(space: Space, share: float, random: np.random.Generator) -> Array | None:
    """Moves that share of the space's unknowns, and at least one, by up to a third of a wavelength or so."""
    start = space.layout.variables
    is_drawn = random.random(space.size) < share
    is_drawn[random.integers(space.size)] = True
    stride = _STRIDE * (is_drawn * random.uniform(-1, 1, space.size))
    variables = start
    for _ in range(_STRIDES):
        variables = _strode(space, variables, stride, _STRIDE)
    return None if variables is start else variables


def gaussian_walk(space: Space, start: Array, spread: float, random: np.random.Generator) -> Array:
    """Moves every unknown at random, with that standard deviation in `Space.length` where no limit is in the way."""
    variables = start
    for _ in range(_GAUSSIAN_STRIDES):
        stride = spread / np.sqrt(_GAUSSIAN_STRIDES) * random.normal(size=space.size)
        variables = _strode(space, variables, stride, _GAUSSIAN_REPAIR_STEP)
    return variables


def _strode(space: Space, variables: Array, stride: Array, repair_step: float) -> Array:
    """The design after the stride and within the limits; or as it was, if the stride cannot be repaired."""
    moved = space.repaired(space.moved(variables, stride), repair_step, _REPAIRS)
    return variables if moved is None else moved


def random_row(space: Space, random: np.random.Generator) -> Array | None:
    """Gives one group a random number of atoms, with random widths and gaps."""
    group = int(random.choice(list(space.limits.counts)))
    row = EditableRow(space, group)
    least, most = space.limits.counts[group]
    least_pitch = row.gap + row.narrowest
    fullest = min(most, int(_FULLEST * row.length / least_pitch))
    count = random.integers(least, max(fullest, least) + 1)
    # Atoms and gaps alternate. Each has its least length, and a random share of what is left.
    concentrations = np.tile([1.0, random.uniform(*_GAP_SHARES)], count)
    spare = max(row.length - count * least_pitch, 0) * random.dirichlet(concentrations)
    lengths = spare + np.tile([row.narrowest, row.gap], count)
    gap_first = np.roll(lengths, 1)
    spans = row.ends[0] + np.cumsum(gap_first).reshape(-1, 2)
    models = [row.atom_near(low, random) for low, _ in spans]
    row.clear()
    for (low, high), model in zip(spans, models, strict=True):
        row.put(low, high, model)
    return feasible(row.design(), space)


def random_edits(space: Space, random: np.random.Generator) -> Array | None:
    """Adds, removes, splits or merges atoms of one group: once or twice in a small design, and all along a long one."""
    row = EditableRow(space, int(random.choice(list(space.limits.counts))))
    independent_sites = int(row.length / (_SITE_SPACING * space.length))
    sites = max(independent_sites, int(random.integers(1, 3)))
    shares = random.uniform(0, 1, sites)
    if sites > 2:  # one in each stretch
        shares = (np.arange(sites) + shares) / sites
    for y in row.ends[0] + shares * row.length:
        edit = _grow if random.random() < 0.5 else _shrink
        edit(row, y, random)
    return feasible(row.design(), space)


def _grow(row: EditableRow, y: float, random: np.random.Generator) -> None:
    """Merges an atom near y with the next, or adds a narrow one at y."""
    atom = row.atom_near(y, random)
    above = np.flatnonzero(row.lows > atom.high)
    if above.size and random.random() < _MERGING:
        following = row.atom(above[np.argmin(row.lows[above])])
        # The merged atom keeps about as much material as the two had.
        inset = min(following.low - atom.high, _MOST_MERGED_GAP * row.gap) / 2
        row.paint(atom.low + inset, following.high - inset, atom)
    else:
        width = row.narrowest + random.exponential(row.narrowest / 2)
        row.paint(y - width / 2, y + width / 2, atom)


def _shrink(row: EditableRow, y: float, random: np.random.Generator) -> None:
    """Splits an atom near y by the least gap, or removes it."""
    atom = row.atom_near(y, random)
    room = atom.high - atom.low - 2 * row.narrowest - row.gap
    if room > 0 and random.random() < _SPLITTING:
        start = atom.low + row.narrowest + room * random.random()
        row.erase(start, start + row.gap, atom)
    else:
        row.erase(atom.low, atom.high, atom)
