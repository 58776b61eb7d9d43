"""The optimiser's limits, from a config's groups and constraints."""

import numpy as np

from metadesign.arrays import Array
from metadesign.config.model import Config, Region
from metadesign.geometry.drawing import GROUP, Drawn
from metadesign.geometry.forms import dimension_of
from metadesign.geometry.layout import ANGLES, Layout
from metadesign.optimise.limits.bounds import Limits

_DEFAULT_RANGE = 10.0  # a size with no bounds stays within this factor of its start


def bound_key(column: str) -> str:
    return f"shift_{column}" if column in ("x", "y") else dimension_of(column)


def _homes(home: Layout, start: Layout) -> Array:
    """The config's variables for each atom of the start. In a group whose count has changed, its first atom's."""
    if np.array_equal(home.config_groups, start.config_groups):
        return home.variables
    firsts, counts = np.unique(home.config_groups, return_index=True, return_counts=True)[1:]
    groups = start.config_groups
    ranks = np.argsort(np.argsort(groups, kind="stable")) - np.searchsorted(np.sort(groups), groups)
    return home.variables[firsts[groups] + np.minimum(ranks, counts[groups] - 1)]


def build_limits(config: Config, home: Layout, start: Layout) -> Limits:
    groups = config.meta_atoms
    columns = start.columns
    of_atom = start.config_groups
    kinds = np.array([dimension_of(column) for column in columns])
    free, shared = (
        np.array([[kind in (getattr(group, key) or ()) for kind in kinds] for group in groups], bool).reshape(
            -1, len(kinds)
        )[of_atom]
        for key in ("free", "shared")
    )
    if "outline" in kinds:  # outlines differ in their points
        assert isinstance(start, Drawn)
        owned = np.array([np.isin(columns, form.names) for form in start.drawing.forms])[of_atom]
        free[:, kinds == "outline"] &= owned[:, kinds == "outline"]
    given = [[getattr(group.bounds, bound_key(name), None) or (np.nan, np.nan) for name in columns] for group in groups]
    bounds = (
        np.reshape(given, (-1, len(columns), 2))[of_atom]
        * np.where(np.isin(kinds, ["theta", *ANGLES]), np.pi / 180, 1)[:, None]
    )
    for column, number in zip(start.scene_columns, start.scene_numbers, strict=True):
        free[:, column] = True
        shared[:, column] = True
        bounds[:, column] = number.bounds
    shifts = np.isin(kinds, ["x", "y", "outline"])
    sizes = ~shifts & ~np.isin(kinds, ["theta", *ANGLES, GROUP])
    bounds[:, shifts] += _homes(home, start)[:, shifts, None]
    defaults = np.tile([-np.inf, np.inf], (*free.shape, 1))
    defaults[:, sizes] = start.variables[:, sizes, None] * [1 / _DEFAULT_RANGE, _DEFAULT_RANGE]
    lower, upper = np.moveaxis(np.where(np.isnan(bounds), defaults, bounds), -1, 0)
    region = config.constraints.region or Region.model_validate({})
    return Limits(
        free,
        lower,
        upper,
        config.min_gap,
        config.constraints.min_feature or 0.0,
        shared & free,
        config.symmetry in ("mirror", "quadrants"),
        np.array([ends or (-np.inf, np.inf) for ends in (region.x, region.y)]),
        {index: group.count_range for index, group in enumerate(groups) if group.count_range and group.present},
        str(config.symmetry) == "quadrants",
    )
