"""Whether freeform patterns make sense: in their cell, as a design to solve, and as a start to optimise."""

import numpy as np

from metadesign.config import caps
from metadesign.config.checks.naming import group_key
from metadesign.config.setup import Setup
from metadesign.errors import InputError
from metadesign.geometry.layout import PARAMETERS
from metadesign.geometry.seats import TOUCHING
from metadesign.optimise.limits.bounds import ROUNDING

_AT_REST = (0, 1, 1, 0, 0)  # the parameters of an atom that is not turned, scaled or moved
_CURE = "give `shape.file` a table of 0 and 1, or let `optimize` find one"


def check_patterns(setup: Setup) -> None:
    """Each pattern fills its cell, and has its heights to itself. A design may have changed either."""
    layout = setup.layout
    error = setup.document.error
    for atom, pixels in layout.patterns.items():
        if len(layout) * pixels.densities.size > caps.PIXELS_TIMES_ATOMS:
            most = caps.PIXELS_TIMES_ATOMS // len(layout)
            raise error(group_key(setup, atom, "shape"), f"with {len(layout)} atoms the limit is {most:,} pixels")
        if moved := np.flatnonzero(layout.parameters[atom] != _AT_REST).tolist():
            cause = (
                f"the design changes the {PARAMETERS[moved[0]]} of atom {atom}, but a freeform pattern fills the cell"
            )
            raise error(group_key(setup, atom), f"{cause}; change its pixels instead")
        if layout.sidewalls[atom] != np.pi / 2:
            raise error(group_key(setup, atom), "the design gives a sidewall, but a freeform pattern's are upright")
        bases, tops = layout.heights
        shared = np.minimum(tops, tops[atom]) - np.maximum(bases, bases[atom])
        shared[atom] = 0
        if shared.max() > TOUCHING:
            other = int(np.argmax(shared))
            heights = f"from z = {bases[atom]:g} to {tops[atom]:g} nm"
            cause = f"the freeform pattern fills the cell {heights}, and atom {other} reaches into that"
            raise error(group_key(setup, other), f"{cause}; give it a `z` above or below")


def _grey_error(setup: Setup, atom: int, what: str, cure: str = _CURE) -> InputError:
    densities = setup.layout.patterns[atom].densities
    key = group_key(setup, atom, "shape")
    if np.all(densities == 0.5) and setup.document.raw((*key, "file")) is None:
        return setup.document.error(key, f"the pattern has no `file`, so there are no pixels to {what}; {cure}")
    grey = np.count_nonzero(densities % 1)
    origin = "the design's" if ("design",) in setup.files else "its"
    cause = f"{grey:,} of {origin} {densities.size:,} pixels are grey, and only a solid or empty one can be made"
    return setup.document.error(key, f"{cause}; to {what} it, {cure}")


def check_binary(setup: Setup) -> None:
    """Refuses grey pixels, whose results would be those of no structure."""
    for atom, pixels in setup.layout.patterns.items():
        if not pixels.is_binary:
            raise _grey_error(setup, atom, "solve")


def check_densities_count(setup: Setup) -> None:
    """Refuses a bias where derivatives by the pixels are wanted. It moves walls, so the densities would be lost."""
    if setup.layout.patterns and any(setup.config.biases):
        case = int(np.flatnonzero(setup.config.biases)[0])
        cause = "it moves the walls of solid pixels, so their densities have no derivative; remove it"
        raise setup.document.error(setup.case_key(case, "bias"), cause)


def check_pattern_start(setup: Setup) -> None:
    """For `optimize`: only pixels and heights are free, and a pattern that is fixed keeps the limits already."""
    from metadesign.geometry.pixel_widths import least_length  # late, since it loads SciPy

    config = setup.config
    for index, group in enumerate(config.meta_atoms):
        if others := [name for name in group.free if name != "thickness" and group.shape.kind != "freeform"]:
            cause = f"beside a freeform pattern, only a thickness can be optimised; fix {others[0]}, or `scan` it"
            raise setup.document.error(("meta_atoms", index, "free"), cause)
    for atom, pixels in setup.layout.patterns.items():
        if "outline" in config.meta_atoms[setup.layout.config_groups[atom]].free:
            continue
        if not pixels.is_binary:
            raise _grey_error(setup, atom, "keep", "add outline to `free`, or give `shape.file` a table of 0 and 1")
        for key, is_solid in (("min_gap", False), ("min_feature", True)):
            limit = getattr(config.constraints, key)
            if limit and (length := least_length(pixels, is_solid)) < limit * (1 - ROUNDING):
                cause = f"the fixed pattern of atom {atom} has {length:.6g} nm, less than {limit:g} nm"
                raise setup.document.error(("constraints", key), f"{cause}; add outline to `free`, or lower the limit")
