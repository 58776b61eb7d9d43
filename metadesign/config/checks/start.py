"""Whether a design can be optimised from where it starts."""

import numpy as np

from metadesign.config import caps
from metadesign.config.checks.naming import atom_name, group_key, listed
from metadesign.config.setup import Setup
from metadesign.geometry import gaps
from metadesign.geometry.layout import PARAMETERS, SCALE_X, THETA, X
from metadesign.geometry.seats import seat
from metadesign.geometry.widths import narrowest_widths


def check_has_cost(setup: Setup) -> None:
    if setup.config.cost is None:
        raise setup.document.error((), "there is no `cost`; add one, such as `cost: {kind: overlap}`, with a `target`")


def check_optimisable(setup: Setup) -> None:
    """The start must keep every limit."""
    check_has_cost(setup)
    layout, limits, error = setup.layout, setup.limits(), setup.document.error
    if not limits.free.any():
        raise error(
            ("meta_atoms", 0), "nothing is free to change; add `free: [theta]`, or others of scale_x, scale_y, x, y"
        )
    if setup.config.optimizer.method == "bfgs" and limits.free.sum() > caps.DENSE_VARIABLES:
        raise error(
            ("optimizer", "method"),
            f"bfgs handles at most {caps.DENSE_VARIABLES:,} variables, not {limits.free.sum():,}; use lbfgs",
        )
    rounding = 1e-9 * (1 + np.abs(layout.parameters))
    outside = (layout.parameters < limits.lower - rounding) | (layout.parameters > limits.upper + rounding)
    for column, name in enumerate(PARAMETERS):
        if (atoms := np.flatnonzero(outside[:, column])).size:
            bound = f"shift_{name}" if name in "xy" else name
            raise error(
                group_key(setup, atoms[0], "bounds", bound),
                f"the start puts {listed(atoms)} outside these bounds; widen them or change the start",
            )
    seats, scene = seat(layout, setup.config.faces), setup.scene(limits.min_gap)
    for atom, side in np.argwhere(~seats.touches & (seats.gaps < limits.min_gap * (1 - 1e-7)))[:1]:
        if limits.free[atom, [THETA, SCALE_X, X]].any():
            raise error(
                ("constraints", "min_gap"),
                f"atom {atom_name(setup, atom)} starts {seats.gaps[atom, side]:.6g} nm from a face, less than "
                f"{limits.min_gap:g} nm; move it away or lower the limit",
            )
    if pair := gaps.first_closer_than(scene, limits.min_gap * (1 - 1e-7)):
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
