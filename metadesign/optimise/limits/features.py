"""The margins within each atom: its widths, its own slots, and what its shape needs to be built. Lengths are nm."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.drawing import Drawn
from metadesign.geometry.facing import INSIDE, OUTSIDE, corner_angles, may_have_chords
from metadesign.geometry.forms import are_outline
from metadesign.geometry.lattice import Repeat, period_along_y
from metadesign.geometry.layout import PARAMETERS, SCALES, Layout, X
from metadesign.geometry.outlines import Outlines
from metadesign.geometry.widths import Widths, caliper_widths, facing_widths, narrowest_within
from metadesign.optimise.limits.bounds import ROUNDING, Limits
from metadesign.optimise.limits.margins import STEP_ROOM, Margins, Threshold, mask_room, step_room
from metadesign.optimise.limits.reliefs import relief_margins

_NUDGE = 1e-6  # of a variable, in nm or rad, for a forward difference
_CORNER_AIM = np.radians(89.95)  # halfway from `facing.ACUTE` to a right angle, so that square corners have some play

FormMargins = Callable[[Array], Array]  # from one atom's variables to its `Form.margins`


class _SideRule(NamedTuple):
    """The least distance between facing sides of one outline."""

    side: int  # INSIDE or OUTSIDE
    threshold: Threshold
    with_wedges: bool  # whether acute wedges and the tops of profiles count; they do for limits that the config gives


def _side_rule(start: Layout, period: Repeat | None, side: int, limit: float, is_given: bool) -> _SideRule:
    """The rule for one limit. A start may be narrower than a limit that the config does not give, and stay so."""
    widths = narrowest_within(start, period, side) if is_given else facing_widths(start, side, False).values
    return _SideRule(side, Threshold.or_start(limit, float(widths.min(initial=np.inf))), is_given)


class Features:
    """The limits that each atom keeps by itself.

    `feature` and `gap` are those of `limits`, or more where the solver or a bias needs it. An atom whose shape is built
    anew from its variables also stays `thinnest` wide, so that it never vanishes.
    """

    def __init__(
        self, start: Layout, period: Repeat | None, limits: Limits, feature: float, gap: float, thinnest: float
    ) -> None:
        narrowest = caliper_widths(start).values.min() if feature else np.inf
        self._width = Threshold.for_mask(feature, start, float(narrowest))
        self._gap = gap
        self._form_feature = max(feature, thinnest)
        sides = (INSIDE, feature, limits.min_feature > 0), (OUTSIDE, limits.min_gap, limits.is_gap_given)
        rules = [_side_rule(start, period, side, limit, is_given) for side, limit, is_given in sides if limit]
        self._rules = [rule for rule in rules if rule.threshold.least and _may_apply(start, limits.free, rule.side)]

    def margins(self, layout: Layout, period: Repeat | None, free: Array, reach: float) -> Iterator[Margins]:
        """The margins that are below `reach`."""
        plain = np.arange(len(layout))
        if isinstance(layout, Drawn):
            plain = plain[~layout.reshaped]
            for atom in np.flatnonzero(layout.reshaped).tolist():
                yield form_margins(layout, atom, free[atom], self._form_feature, self._gap, reach)
        if self._width.limit and plain.size:
            widths = caliper_widths(layout.subset(plain))
            yield width_margins(layout, plain, widths, self._width, reach)
        for rule in self._rules:
            yield from _facing_margins(layout, period, free, rule, reach)


def _may_apply(layout: Layout, free: Array, side: int) -> bool:
    """Whether sides of any atom can come to face each other. Most layouts are convex, and skip that work."""
    shapes = [layout.shapes[group] for group in np.unique(layout.groups)]
    has_free_outline = bool(free[:, are_outline(layout.columns)].any())
    return has_free_outline or any(shape.is_profile or may_have_chords(shape, side) for shape in shapes)


def _facing_margins(
    layout: Layout, period: Repeat | None, free: Array, rule: _SideRule, reach: float
) -> Iterator[Margins]:
    """The margins of arms and fins, or of slots and trenches, for the atoms in which they can change."""
    has_free_outline = free[:, are_outline(layout.columns)].any(axis=1)
    is_scaled = layout.moving(free)[:, SCALES].any(axis=1) & ~has_free_outline

    scaled = np.flatnonzero(is_scaled)
    widths = facing_widths(layout.subset(scaled), rule.side, rule.with_wedges)
    yield width_margins(layout, scaled, widths, rule.threshold, reach)

    # A free spline is steered by `Freeform.margins`, which only samples it. Here it is judged, and adds no rows.
    splines = np.flatnonzero(has_free_outline)
    widths = facing_widths(layout.subset(splines), rule.side, rule.with_wedges)
    yield width_margins(layout, splines, widths, rule.threshold, reach=-np.inf)

    for atom in np.flatnonzero(is_scaled | has_free_outline).tolist() if rule.with_wedges else ():
        shape = layout.shape(atom)
        if shape.is_profile:
            along_y = period_along_y(period)
            yield from relief_margins(layout, atom, free[atom], along_y, rule.side, rule.threshold, reach)
        elif shape.is_polygon and may_have_chords(shape, rule.side):
            yield _corner_margins(layout, atom, rule)


def _by_scales(layout: Layout, atoms: Array, slopes: Array) -> Array:
    """Turns rows of derivatives by these atoms' two scales into rows of derivatives by their variables."""
    by_parameters = np.zeros((len(atoms), len(PARAMETERS)))
    by_parameters[:, SCALES] = slopes
    return layout.by_variables(atoms, by_parameters)


def width_margins(
    layout: Layout,
    atoms: Array,
    widths: Widths,
    threshold: Threshold,
    reach: Array | float,
    by_leans: Array | None = None,
) -> Margins:
    """The margins of `widths` that were measured on the subset `atoms` of the layout.

    `by_leans` holds what leaning walls add to their derivatives; shape (widths, columns).
    """
    owners = atoms[widths.atoms]
    close = widths.values < threshold.wanted + reach
    gradients = _by_scales(layout, owners[close], widths.slopes[close])
    if by_leans is not None:
        gradients = gradients + by_leans[close]
    slack = widths.values[close] - threshold.wanted - step_room(threshold.wanted)
    offenders = owners[widths.values < threshold.least - ROUNDING * abs(threshold.least)]
    return Margins(owners[None, close], gradients[None], slack, offenders)


def _corner_margins(layout: Layout, atom: int, rule: _SideRule) -> Margins:
    """Keeps a polygon's sharp corners from turning acute, where its width would jump to zero without warning."""
    scales = layout.parameters[atom, SCALES]
    inner_angles, by_aspect = corner_angles(layout.shape(atom), *scales)
    angles = np.pi + rule.side * (inner_angles - np.pi)
    arm = rule.threshold.wanted  # turns an angle into a length
    atoms = np.full(len(angles), atom)
    slopes = np.outer(arm * rule.side * by_aspect, np.array([1, -1]) / scales)
    return Margins(atoms[None], _by_scales(layout, atoms, slopes)[None], arm * (angles - _CORNER_AIM), atoms[:0])


def form_margins(
    layout: Drawn,
    atom: int,
    free: Array,
    feature: float,
    gap: float,
    reach: float,
    of_form: FormMargins | None = None,
    shortfalls: Array | float = 0.0,
) -> Margins:
    """The `Form.margins` of an atom with a shape of its own. Their derivatives are forward differences.

    They are those at the base, unless `of_form` gives others. Each may be as low as its entry in `shortfalls`.
    """
    variables = layout.actual[atom]
    of_form = of_form or partial(layout.own_margins, group=layout.config_groups[atom], feature=feature, gap=gap)
    margins = of_form(variables) - shortfalls
    close = margins < reach
    gradients = np.zeros((1, close.sum(), len(variables)))
    for column in np.flatnonzero(free & close.any()):
        nudged = variables.copy()
        nudged[column] += _NUDGE
        gradients[0, :, column] = (of_form(nudged) - shortfalls - margins)[close] / _NUDGE
    room = 3 * step_room(feature)  # these margins curve more than those of the scales
    shape = layout.shape(atom)
    if not shape.has_base:
        has_gaps_within = shape.detail or shape.holes
        room += mask_room(max(feature, gap) if has_gaps_within else feature)
    is_broken = margins.min(initial=0) < -ROUNDING * feature
    return Margins(np.full((1, close.sum()), atom), gradients, margins[close] - room, np.full(int(is_broken), atom))


def slice_margins(outlines: Outlines, reach: float) -> Margins:
    """What is left of a ridge for the slice that takes the rest. The other slices count as they were at the start."""
    layout = outlines.layout
    given = np.array([makeup.given_thickness for makeup in outlines.makeups])
    thicknesses = np.ptp(layout.boxes[:, ::2], axis=1)
    atoms = np.flatnonzero((given > 0) & (thicknesses < given + reach))
    upwards = layout.turns[atoms]
    gradients = layout.velocities(atoms, thicknesses[atoms] * upwards, upwards)
    gradients[:, [X, *layout.scene_columns]] = 0  # these move the base with the top
    return Margins(atoms[None], gradients[None], thicknesses[atoms] - given[atoms] - STEP_ROOM, atoms[:0])
