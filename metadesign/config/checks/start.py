"""Whether a design can be optimised from where it starts."""

import numpy as np

from metadesign.config import caps
from metadesign.config.checks.naming import atom_name, group_key, listed
from metadesign.config.limits import bound_key
from metadesign.config.setup import Setup
from metadesign.geometry import gaps
from metadesign.geometry.drawing import Drawn
from metadesign.geometry.layout import ANGLES, X
from metadesign.geometry.outlines import Contact, parting_variables
from metadesign.geometry.scene_numbers import SCENE
from metadesign.geometry.seats import seat
from metadesign.geometry.widths import narrowest_widths
from metadesign.optimise.limits.bounds import ROUNDING, Limits
from metadesign.optimise.limits.ties import NotSymmetric, is_own_image, mirror_partners, tie_variables


def check_has_cost(setup: Setup) -> None:
    if setup.config.cost is None:
        raise setup.document.error((), "there is no `cost`; add `cost: {kind: overlap}` with a `target`, or a formula")


def check_optimisable(setup: Setup) -> None:
    """The start must keep every limit."""
    check_has_cost(setup)
    layout = setup.layout
    limits = setup.limits()
    error = setup.document.error
    if not len(layout):
        raise error(
            (), "there are no atoms, and only a scene with atoms can be optimised; `scan` the bare stack instead"
        )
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
    rounding = 1e-9 * (1 + np.abs(layout.variables))
    outside = (layout.variables < limits.lower - rounding) | (layout.variables > limits.upper + rounding)
    for column, number in zip(layout.scene_columns, layout.scene_numbers, strict=True):
        if outside[0, column]:
            raise error(("free", number.key), f"it starts at {number.start:g}, outside these bounds; widen them")
    for column, name in enumerate(layout.columns):
        if (atoms := np.flatnonzero(outside[:, column])).size:
            raise error(
                group_key(setup, atoms[0], "bounds", bound_key(name)),
                f"the start puts {listed(atoms)} outside these bounds; widen them or change the start",
            )
    seats = seat(layout, setup.config.faces)
    scene = setup.scene(limits.min_gap)
    for atom, side in np.argwhere(~seats.touches & (seats.gaps < limits.min_gap * (1 - 1e-7)))[:1]:
        sideways = ["scale_y", "linewidth", "y", *ANGLES, *(SCENE + key for key in layout.scene_values)]
        if limits.free[atom, ~np.isin(layout.columns, sideways)].any():
            raise error(
                ("constraints", "min_gap"),
                f"atom {atom_name(setup, atom)} starts {seats.gaps[atom, side]:.6g} nm from a face, less than "
                f"{limits.min_gap:g} nm; move it away or lower the limit",
            )
    bonds = {(one, other): contact for one, other, contact in setup.outlines(limits.min_gap).contacts()}
    _check_bonds(setup, limits, bonds)
    if pair := next(
        (pair for pair in gaps.pairs_closer_than(scene, limits.min_gap * (1 - 1e-7)) if pair not in bonds), None
    ):
        default = "" if setup.config.constraints.min_gap is not None else " (the default, wavelength / 50)"
        raise error(
            ("constraints", "min_gap"),
            f"atoms {atom_name(setup, pair[0])} and {atom_name(setup, pair[1])} start "
            f"{gaps.exact_gap(scene, *pair):.6g} nm apart, "
            f"less than {limits.min_gap:g} nm{default}; move them apart or lower the limit",
        )
    if limits.min_feature:
        widths = narrowest_widths(layout)
        if (atoms := np.flatnonzero(widths < limits.min_feature * (1 - 1e-7))).size:
            raise error(
                ("constraints", "min_feature"),
                f"the start has {listed(atoms)} as narrow as {widths.min():.6g} nm, "
                f"less than {limits.min_feature:g} nm; widen them or lower the limit",
            )
    _check_region(setup, limits)
    _check_forms(setup, limits)
    _check_ties(setup, limits)
    if (limits.counts or setup.config.optimizer.starts) and setup.config.optimizer.method != "global":
        setup.notes.append("`count_range` and `optimizer.starts` count only with `optimizer.method: global`")


def _check_bonds(setup: Setup, limits: Limits, bonds: dict[tuple[int, int], Contact]) -> None:
    """Atoms that touch at the start must go on touching, since the least gap would part them at a jump."""
    layout = setup.layout
    error = setup.document.error
    for (first, second), contact in bonds.items():
        names = f"atoms {atom_name(setup, first)} and {atom_name(setup, second)}"
        if limits.counts:
            cause = f"{names} touch, so the number of atoms cannot be free; remove `count_range`"
            raise error(group_key(setup, first), cause)
        for atom, column in np.argwhere(limits.free & parting_variables(layout, [(first, second, contact)]))[:1]:
            cause = (
                f"{names} share a wall, which a free {layout.columns[column]} would move; fix it, or start with a gap"
            )
            raise error(group_key(setup, atom, "free"), cause)


def _check_region(setup: Setup, limits: Limits) -> None:
    layout = setup.layout
    beyond = (layout.boxes - limits.region.T.ravel()) * [-1, -1, 1, 1] > ROUNDING * layout.radii[:, None]
    if beyond.any():
        cause = f"the start puts {listed(np.flatnonzero(beyond.any(axis=1)))} outside it; widen it or change the start"
        raise setup.document.error(("constraints", "region"), cause)


def _check_forms(setup: Setup, limits: Limits) -> None:
    layout = setup.layout
    for atom in np.flatnonzero(layout.reshaped).tolist() if isinstance(layout, Drawn) else ():
        if layout.shape(atom).is_profile:  # it only has to stay above its face, as the config's does
            continue
        assert isinstance(layout, Drawn)
        feature = max(limits.min_feature, 1e-9)
        margins = layout.own_margins(layout.variables[atom], layout.config_groups[atom], feature, limits.min_gap)
        if margins.min(initial=0) < -ROUNDING * feature:
            cause = (
                f"a disc of min_feature must roll round the inside of a free outline, and one of min_gap round the "
                f"outside, but atom {atom} bends too sharply; round it off or lower the limits"
                if layout.shape(atom).detail
                else f"the corners of atom {atom} take up a whole side, so its sizes cannot be free; lower `radius`, "
                "leave a flat top, or free its scales instead"
            )
            raise setup.document.error(group_key(setup, atom, "shape"), cause)


def _check_ties(setup: Setup, limits: Limits) -> None:
    layout = setup.layout
    error = setup.document.error
    _, firsts, index = np.unique(layout.config_groups, return_index=True, return_inverse=True)
    differs = ~np.isclose(layout.variables, layout.variables[firsts[index]], rtol=1e-9, atol=1e-9)
    for atom, column in np.argwhere(differs & (False if limits.shared is None else limits.shared))[:1]:
        cause = f"the group's atoms start with different values of {layout.columns[column]}; give them one"
        raise error(group_key(setup, atom, "shared"), cause)
    for way in limits.mirrors:
        try:
            partners = mirror_partners(layout, setup.config.repeat, way)
            materials = setup.wave(0).outlines(layout).makeups
            poses = np.column_stack([layout.groups, layout.parameters[:, :X]])
            for atom in np.unique(np.hstack([poses, poses[partners]]), axis=0, return_index=True)[1]:
                if not is_own_image(layout, atom, partners[atom], way) or materials[atom] != materials[partners[atom]]:
                    raise NotSymmetric(atom, way)
            if way == limits.mirrors[-1] and tie_variables(layout, limits, setup.config.repeat)[0].max() < 0:
                raise error(("symmetry",), "the symmetry fixes all that is free; free more, or remove it")
        except NotSymmetric as odd:
            cause = f"atom {atom_name(setup, odd.atom)} has no mirror image in {odd.plane}"
            raise error(
                ("symmetry",), f"{cause} with its shape, sizes and material; make the start symmetric"
            ) from None
