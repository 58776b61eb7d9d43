"""Whether a design can be optimised from where it starts. The start must keep every limit."""

import numpy as np

from metadesign.config import caps
from metadesign.config.checks.naming import atom_name, group_key, listed
from metadesign.config.checks.patterns import check_pattern_start
from metadesign.config.limits import bound_key
from metadesign.config.setup import Setup
from metadesign.geometry import gaps
from metadesign.geometry.drawing import Drawn
from metadesign.geometry.facing import INSIDE, OUTSIDE
from metadesign.geometry.joints import parting_variables
from metadesign.geometry.lattice import spacing_of
from metadesign.geometry.layout import ANGLES, Layout, X
from metadesign.geometry.outlines import Contact
from metadesign.geometry.scene_numbers import SCENE
from metadesign.geometry.seats import seat
from metadesign.geometry.storeys import leans, storeys
from metadesign.geometry.widths import narrowest_slots, narrowest_widths
from metadesign.optimise.limits.bounds import ROUNDING, Limits
from metadesign.optimise.limits.reliefs import lets_disc_roll
from metadesign.optimise.limits.ties import NotSymmetric, group_leaders, is_own_image, mirror_partners, tie_variables

_ROLLING = "a disc of min_feature must roll round the inside of a free outline, and one of min_gap round the outside"


def check_has_cost(setup: Setup) -> None:
    if setup.config.cost is None:
        raise setup.document.error((), "there is no `cost`; add `cost: {kind: overlap}` with a `target`, or a formula")


def check_optimisable(setup: Setup) -> None:
    """Refuses a config that has nothing to optimise, or whose start breaks a limit."""
    check_has_cost(setup)
    limits = setup.limits()
    _check_free(setup, limits)
    _check_bounds(setup, limits)
    if setup.layout.patterns:  # no outline can move
        check_pattern_start(setup)
    else:
        _check_outlines(setup, limits)
    _check_region(setup, limits)
    _check_shared(setup, limits)
    _check_mirrors(setup, limits)
    if limits.counts and setup.config.optimizer.method != "global":
        setup.notes.append("this search keeps the number of atoms; `optimizer.method: global` would change it too")


def _check_outlines(setup: Setup, limits: Limits) -> None:
    _check_faces(setup, limits)
    _check_gaps(setup, limits)
    _check_slots(setup, limits)
    _check_widths(setup, limits)
    _check_forms(setup, limits)


def _check_free(setup: Setup, limits: Limits) -> None:
    """Something must be free, and no more than the method can take."""
    error = setup.document.error
    if not len(setup.layout):
        cause = "there are no atoms, and only a scene with atoms can be optimised; `scan` the bare stack instead"
        raise error((), cause)
    if not limits.free.any():
        raise error(
            ("meta_atoms", 0),
            "nothing is free to change; add `free: [theta]`, or others of scale_x, scale_y, x, y and the shape's sizes",
        )
    if setup.config.optimizer.method == "bfgs" and limits.free.sum() > caps.DENSE_VARIABLES:
        raise error(
            ("optimizer", "method"),
            f"bfgs handles at most {caps.DENSE_VARIABLES:,} variables, not {limits.free.sum():,}; use lbfgs",
        )


def _check_bounds(setup: Setup, limits: Limits) -> None:
    """Every variable must start within its bounds."""
    layout = setup.layout
    error = setup.document.error
    rounding = 1e-9 * (1 + np.abs(layout.variables))
    outside = (layout.variables < limits.lower - rounding) | (layout.variables > limits.upper + rounding)
    for column, number in zip(layout.scene_columns, layout.scene_numbers, strict=True):
        if outside[0, column]:
            raise error(("free", number.key), f"it starts at {number.start:g}, outside these bounds; widen them")
    for column in np.flatnonzero(outside.any(axis=0)).tolist():
        atoms = np.flatnonzero(outside[:, column])
        raise error(
            group_key(setup, atoms[0], "bounds", bound_key(layout.columns[column])),
            f"the start puts {listed(atoms)} outside these bounds; widen them or change the start",
        )


def _check_faces(setup: Setup, limits: Limits) -> None:
    """A floating atom may start closer to a face than the gap only if its free variables move it along the face."""
    layout = setup.layout
    seats = seat(layout, setup.config.faces)
    sideways = ["scale_y", "linewidth", "y", *ANGLES, *(SCENE + key for key in layout.scene_values)]
    may_approach = limits.free[:, ~np.isin(layout.columns, sideways)].any(axis=1, keepdims=True)
    is_close = ~seats.touches & (seats.gaps < limits.min_gap * (1 - ROUNDING))
    for atom, side in np.argwhere(is_close & may_approach):
        raise setup.document.error(
            ("constraints", "min_gap"),
            f"atom {atom_name(setup, atom)} starts {seats.gaps[atom, side]:.6g} nm from a face, less than "
            f"{limits.min_gap:g} nm; move it away or lower the limit",
        )


def _check_gaps(setup: Setup, limits: Limits) -> None:
    """Atoms must start the least gap apart, unless they touch or hold each other."""
    # A gap beyond the period is already broken by the nearest copies, so a slip of units tiles no whole wafer.
    reach = min(limits.min_gap, spacing_of(setup.config.repeat))
    outlines = setup.outlines(reach)
    contacts = list(outlines.contacts())
    _check_bonds(setup, limits, outlines.layout, contacts)
    bonds = {(one, other) for one, other, _ in contacts}
    for storey in storeys(setup.scene(reach)):
        for pair in gaps.pairs_closer_than(storey.plan, limits.min_gap * (1 - ROUNDING)):
            first, second = storey.atoms[list(pair)].tolist()
            if (first, second) in bonds:
                continue
            default = "" if setup.config.constraints.min_gap is not None else " (the default, wavelength / 50)"
            where = "" if storey.plan is storey.whole else f" at z = {storey.height:g} nm"
            raise setup.document.error(
                ("constraints", "min_gap"),
                f"atoms {atom_name(setup, first)} and {atom_name(setup, second)} start "
                f"{gaps.exact_gap(storey.plan, *pair):.6g} nm apart{where}, "
                f"less than {limits.min_gap:g} nm{default}; move them apart or lower the limit",
            )


def _check_bonds(setup: Setup, limits: Limits, scene: Layout, contacts: list[tuple[int, int, Contact]]) -> None:
    """Atoms that touch at the start must go on touching, since the least gap would part them at a jump."""
    layout = setup.layout
    error = setup.document.error
    for first, second, contact in contacts:
        names = f"atoms {atom_name(setup, first)} and {atom_name(setup, second)}"
        if contact == Contact.CLASHING:  # only a cell in three dimensions gets so far
            raise error(group_key(setup, first), f"of {names}, one touches the other from within; start with a gap")
        if limits.counts:
            cause = f"{names} touch, so the number of atoms cannot be free; remove `count_range`"
            raise error(group_key(setup, first), cause)
        for atom, column in np.argwhere(limits.free & parting_variables(layout, scene, [(first, second, contact)])):
            cause = f"{names} share a wall, which a free {layout.columns[column]} would move"
            raise error(group_key(setup, atom, "free"), f"{cause}; fix it, or start with a gap")


def _check_slots(setup: Setup, limits: Limits) -> None:
    """A gap that the config gives holds within each outline too. The default lets a slot keep its starting width."""
    if not setup.config.constraints.min_gap:
        return
    slots = narrowest_slots(setup.layout, setup.config.repeat)
    atoms = np.flatnonzero(slots < limits.min_gap * (1 - ROUNDING))
    if atoms.size:
        cause = f"in the start, a slot or trench of {listed(atoms)} is {slots.min():.6g} nm wide"
        cure = _cure(slots.min(), "widen it")
        raise setup.document.error(("constraints", "min_gap"), f"{cause}, less than {limits.min_gap:g} nm{cure}")


def _check_widths(setup: Setup, limits: Limits) -> None:
    if not limits.min_feature:
        return
    widths = narrowest_widths(setup.layout, setup.config.repeat)
    atoms = np.flatnonzero(widths < limits.min_feature * (1 - ROUNDING))
    if atoms.size:
        is_at_top = leans(setup.layout)[np.argmin(widths)] > 0
        narrowest = f"{widths.min():.6g} nm{' at the top' * bool(is_at_top)}"
        cause = f"the start has {listed(atoms)} as narrow as {narrowest}, less than {limits.min_feature:g} nm"
        cure = "; widen them, steepen the walls or lower the limit" if is_at_top else _cure(widths.min(), "widen them")
        raise setup.document.error(("constraints", "min_feature"), cause + cure)


def _cure(width: float, widening: str) -> str:
    """The end of a message about a width that is too small. Only an acute corner has none at all."""
    if width:
        return f"; {widening} or lower the limit"
    return (
        ", since two sides meet at less than 90°. Round that corner with a `radius`, open it (a profile's top must not "
        "rise towards its end wall), or remove the limit"
    )


def _check_region(setup: Setup, limits: Limits) -> None:
    layout = setup.layout
    overhangs = (layout.boxes - limits.region.T.ravel()) * [-1, -1, 1, 1]
    atoms = np.flatnonzero((overhangs > ROUNDING * layout.radii[:, None]).any(axis=1))
    if atoms.size:
        cause = f"the start puts {listed(atoms)} outside it; widen it or change the start"
        raise setup.document.error(("constraints", "region"), cause)


def _check_forms(setup: Setup, limits: Limits) -> None:
    """Each shape that is built anew from its variables must start within its form's own margins."""
    layout = setup.layout
    if not isinstance(layout, Drawn):
        return
    feature = max(limits.min_feature, 1e-9)  # at zero, the margins would have no rounding to spare
    discs = (INSIDE, limits.min_feature), (OUTSIDE, setup.config.constraints.min_gap or 0.0)
    for atom in np.flatnonzero(layout.reshaped).tolist():
        shape = layout.shape(atom)
        if shape.is_profile:
            is_kept = all(lets_disc_roll(layout, atom, limits.free[atom], *disc) for disc in discs)
        else:
            margins = layout.own_margins(layout.variables[atom], layout.config_groups[atom], feature, limits.min_gap)
            is_kept = margins.min(initial=0) >= -ROUNDING * feature
        if is_kept:
            continue
        if shape.detail:
            cause = f"{_ROLLING}, but atom {atom} bends too sharply; round it off or lower the limits"
        elif shape.holes:
            cause = f"the hole of atom {atom} is narrower than min_gap, {limits.min_gap:g} nm; widen it or lower that"
        else:
            cause = (
                f"the corners of atom {atom} take up a whole side, so its sizes cannot be free; lower `radius`, "
                "leave a flat top, or free its scales instead"
            )
        raise setup.document.error(group_key(setup, atom, "shape"), cause)


def _check_shared(setup: Setup, limits: Limits) -> None:
    layout = setup.layout
    if limits.shared is None:
        return
    differs = ~np.isclose(layout.variables, layout.variables[group_leaders(layout)], rtol=1e-9, atol=1e-9)
    for atom, column in np.argwhere(differs & limits.shared):
        cause = f"the group's atoms start with different values of {layout.columns[column]}; give them one"
        raise setup.document.error(group_key(setup, atom, "shared"), cause)


def _check_mirrors(setup: Setup, limits: Limits) -> None:
    """The start must have the config's symmetry, and that must leave something free."""
    if not limits.mirrors:
        return
    error = setup.document.error
    try:
        for way in limits.mirrors:
            _check_images(setup, way)
        unknowns, _ = tie_variables(setup.layout, limits, setup.config.repeat)
    except NotSymmetric as odd:
        if odd.atom in setup.layout.patterns:
            cause = f"the pixels of atom {odd.atom} are not their own mirror image in {odd.plane}"
            raise error(("symmetry",), f"{cause}; make the start symmetric") from None
        cause = f"atom {atom_name(setup, odd.atom)} has no mirror image in {odd.plane}"
        raise error(("symmetry",), f"{cause} with its shape, sizes and material; make the start symmetric") from None
    if unknowns.max() < 0:
        raise error(("symmetry",), "the symmetry fixes all that is free; free more, or remove it")


def _check_images(setup: Setup, way: complex) -> None:
    """Raises `NotSymmetric` unless each atom's partner in one mirror has its outline and its materials."""
    layout = setup.layout
    partners = mirror_partners(layout, setup.config.repeat, way)
    makeups = setup.wave(0).outlines(layout).makeups
    # Comparing outlines is slow, so pairs that differ only in their places are compared once.
    extents = np.zeros((len(layout), 0)) if layout.extents is None else layout.extents
    poses = np.column_stack([layout.groups, layout.parameters[:, :X], extents])
    _, distinct = np.unique(np.hstack([poses, poses[partners]]), axis=0, return_index=True)
    for atom in distinct:
        partner = partners[atom]
        is_alike = makeups[atom] == makeups[partner] and np.allclose(extents[atom], extents[partner])
        if not (is_alike and is_own_image(layout, atom, partner, way)):
            raise NotSymmetric(atom, way)
