"""The optimiser's limits, from a config's groups and constraints."""

from functools import lru_cache

import numpy as np

from metadesign.arrays import Array
from metadesign.config.model import ConfigModel
from metadesign.geometry.drawing import GROUP, Drawn
from metadesign.geometry.forms import dimension_of
from metadesign.geometry.layout import ANGLES, SIDEWALLS, Layout
from metadesign.geometry.pixels import pixel_columns
from metadesign.optimise.limits.bounds import Limits

_DEFAULT_RANGE = 10.0  # a size with no bounds stays within this factor of its start
_DEFAULT_LEAN = 20.0  # degrees from its start, for a sidewall in three dimensions; few etches can be steered further
_ANGLES = ("theta", *ANGLES)
_PLACES = ("x", "y", "outline")  # their bounds are shifts from where the config puts the atom
_UNBOUNDED = (-np.inf, np.inf)


def bound_key(column: str) -> str:
    """The key in a group's `bounds` that limits a column of the variables."""
    return f"shift_{column}" if column in ("x", "y") else dimension_of(column)


def build_limits(config: ConfigModel, home: Layout, start: Layout) -> Limits:
    """The limits on a design that begins at `start`. `home` are the atoms as the config places them."""
    free = _named_in(config, start, "free") & _owned(start)
    shared = _named_in(config, start, "shared")
    shared[:, list(map(start.is_upright, start.columns))] = True  # a group is etched as one
    free[:, start.scene_columns] = True
    shared[:, start.scene_columns] = True
    bounds = _bounds(config, home, start)
    region = config.constraints.region
    region_ends = (region.x, region.y) if region else (None, None)
    groups = enumerate(config.meta_atoms)
    symmetry = str(config.symmetry)
    return Limits(
        free=free,
        lower=bounds[..., 0],
        upper=bounds[..., 1],
        min_gap=config.min_gap,
        min_feature=config.constraints.min_feature or 0.0,
        shared=shared & free,
        mirror=symmetry in ("mirror", "quadrants"),
        region=np.array([ends or _UNBOUNDED for ends in region_ends]),
        counts={index: group.count_range for index, group in groups if group.count_range and group.present},
        quadrants=symmetry == "quadrants",
        diagonal=symmetry == "diagonal",
        is_gap_given=config.constraints.min_gap is not None,
    )


def _kinds(layout: Layout) -> Array:
    """For each column of the variables, its name in the config: "outline" stands for all points of one."""
    return _kinds_of(layout.columns)


@lru_cache(maxsize=4)  # a freeform pattern has tens of thousands of columns
def _kinds_of(columns: tuple[str, ...]) -> Array:
    return np.array([dimension_of(column) for column in columns])


def _named_in(config: ConfigModel, layout: Layout, key: str) -> Array:
    """Which variables each atom's group lists under `key`, "free" or "shared"; shape (atoms, columns)."""
    kinds = _kinds(layout)
    lists = [tuple(getattr(group, key) or ()) for group in config.meta_atoms]
    marks = {names: np.isin(kinds, np.array(names, str)) for names in set(lists)}
    by_group = [marks[names] for names in lists]
    return np.array(by_group, bool).reshape(-1, len(kinds))[layout.config_groups]


def _owned(layout: Layout) -> Array:
    """False for the points that only other, longer outlines have; shape (atoms, columns), or (columns,) if none."""
    is_point = _kinds(layout) == "outline"
    if not is_point.any():
        return ~is_point
    assert isinstance(layout, Drawn)
    by_group = np.array([np.isin(layout.columns, form.names) for form in layout.drawing.forms])
    return by_group[layout.config_groups] | ~is_point


def _bounds(config: ConfigModel, home: Layout, start: Layout) -> Array:
    """The lowest and highest value of each variable, in nm and rad; shape (atoms, columns, 2)."""
    kinds = _kinds(start)
    is_angle = np.isin(kinds, _ANGLES)
    is_place = np.isin(kinds, _PLACES)
    is_size = ~is_angle & ~is_place & (kinds != GROUP)
    distinct, of_column = np.unique(kinds, return_inverse=True)
    keys = list(map(bound_key, distinct.tolist()))
    by_group = [[getattr(group.bounds, key, None) or (np.nan, np.nan) for key in keys] for group in config.meta_atoms]
    given = np.reshape(by_group, (-1, len(keys), 2))[np.ix_(start.config_groups, of_column)]
    given[:, is_angle] *= np.pi / 180
    given[:, is_place] += _home_variables(home, start)[:, is_place, None]
    for column, number in zip(start.scene_columns, start.scene_numbers, strict=True):
        given[:, column] = number.bounds
    defaults = np.tile(_UNBOUNDED, (len(start), len(kinds), 1))
    defaults[:, is_size] = start.variables[:, is_size, None] * [1 / _DEFAULT_RANGE, _DEFAULT_RANGE]
    if "sidewall" in start.columns and start.is_upright("sidewall"):
        around_start = np.degrees(start.sidewalls)[:, None] + [-_DEFAULT_LEAN, _DEFAULT_LEAN]
        defaults[:, start.columns.index("sidewall")] = np.radians(np.clip(around_start, *SIDEWALLS))
    bounds = np.where(np.isnan(given), defaults, given)
    bounds[:, pixel_columns(start.columns)] = 0, 1
    return bounds


def _home_variables(home: Layout, start: Layout) -> Array:
    """The config's variables for each atom of the start; shape (atoms, columns).

    Where a group's count has changed, atoms are paired in their order, and those left over take the last one's.
    """
    groups = start.config_groups
    if np.array_equal(home.config_groups, groups):
        return home.variables
    _, firsts, counts = np.unique(home.config_groups, return_index=True, return_counts=True)
    ranks = np.argsort(np.argsort(groups, kind="stable"))
    ranks_in_group = ranks - np.searchsorted(np.sort(groups), groups)
    return home.variables[firsts[groups] + np.minimum(ranks_in_group, counts[groups] - 1)]
