"""Whether the scene has everything that the cost asks of it.

Each `why_no_...` looks at the case with that `index`. It returns the cause and its cure, or None if all is well.
"""

import numpy as np

from metadesign.config.checks.sections import why_no_mode, why_no_order
from metadesign.config.light import UNPOLARIZED, DipoleIncident, FociTarget, PlaneWaveIncident
from metadesign.config.setup import Setup
from metadesign.config.solid import checks as solid
from metadesign.config.solid.light import SolidDipoleIncident
from metadesign.config.solid.model import SolidConfig
from metadesign.design.costs import COSTS, Cost
from metadesign.design.formulas.formula import AT_POINTS, COMPLEX, OF_GROUPS, OF_ORDERS, POWERS, Formula, Quantity
from metadesign.design.formulas.parse import FormulaError
from metadesign.geometry.seats import TOUCHING

# The field jumps at an outline or a face, so a formula's point must keep clear of them, by these many wavelengths.
_CLEAR = 1e-4
_CLEAR_OF_FACE = 1e-6  # less, since the layers' own waves hold right up to a face


def check_cost(setup: Setup) -> None:
    """Refuses a cost that cannot be measured in some case, and blames the key that should change."""
    section = setup.config.cost
    cost = setup.cost
    error = setup.document.error
    if section is None or cost is None:
        return
    if section.field == "scattered" and not _compares_fields(cost):
        what = "a formula's quantities are those" if cost.written else "an efficiency is that"
        raise error(("cost", "field"), f"{what} of the total field; remove `field`")
    if cost.written:
        try:
            check_formula(setup, section.name, cost.written)
        except FormulaError as mistake:
            raise error(("cost", section.key), str(mistake)) from None
    else:
        _check_kind(setup, cost)


def _compares_fields(cost: Cost) -> bool:
    """Whether it holds a kind of cost that is taken from the field. Only those heed `field: scattered`."""
    return any(quantity.name in COSTS and COSTS[quantity.name].evaluate for quantity in cost.formula)


def _check_kind(setup: Setup, cost: Cost) -> None:
    error = setup.document.error
    for index, case in enumerate(setup.config.all_cases):
        cause = why_no_kind(setup, index, cost)
        if not cause:
            continue
        if case.target is None and "needs a `target`" in cause:
            raise error(("cases", index) if setup.config.cases else ("cost",), cause)
        raise error(("cost", "kind"), cause)


def check_formula(setup: Setup, text: str, formula: Formula) -> None:
    """Raises `FormulaError` at the first quantity that its case cannot supply."""
    for index in range(len(setup.config.all_cases)):
        for quantity in formula.quantities(index):
            if cause := _why_no_quantity(setup, index, quantity):
                raise FormulaError(text, quantity.column, cause)


def why_no_kind(setup: Setup, index: int, cost: Cost) -> str | None:
    """A kind of cost needs a target that suits it, and most need an exit plane."""
    if cause := _why_no_phase(setup, index, cost.name):
        return cause
    if isinstance(setup.config, SolidConfig):
        return solid.why_no_kind(setup, index, cost)
    config = setup.config
    target = setup.config.all_cases[index].target
    if cost.on_plane and config.period:
        return f"{cost.name} needs an exit plane, which a `period` lacks; use order_efficiency or point_intensity"
    if target is None:
        return "the cost needs a `target`; add one"
    if target.kind not in cost.targets:
        return f"{cost.name} needs a target of kind `{'` or `'.join(cost.targets)}`"
    if cost.on_plane and config.exit_plane is None:
        return f"{cost.name} is measured on the exit plane; add `exit_plane`"
    return None


def _why_no_phase(setup: Setup, index: int, name: str) -> str | None:
    """The quantity or kind of cost with this name may need an amplitude, which only polarised light has."""
    needs_phase = name in COMPLEX or (name in COSTS and COSTS[name].needs_phase)
    if not needs_phase or setup.config.all_cases[index].incident.polarization != UNPOLARIZED:
        return None
    instead = "intensity_difference or overlap" if name in COSTS else name.upper() if name in OF_ORDERS else "intensity"
    where = f" (case {index})" if setup.config.cases else ""
    cure = f"use {instead}, or give each polarisation a case of its own"
    return f"{name} needs an amplitude and a phase, which unpolarized light{where} does not have; {cure}"


def _why_no_focus(setup: Setup, index: int, number: int) -> str | None:
    """A focus's efficiency needs that focus, a finite lens, and room for a window across the optical axis."""
    config = setup.config
    target = config.all_cases[index].target
    if not isinstance(target, FociTarget):
        return "focus_efficiency needs a `target` of kind `foci`"
    if number >= len(target.points):
        return f"there is no focus {number}; the target has {len(target.points)}, counted from 0"
    if config.repeat or not len(setup.layout):
        return "focus_efficiency needs a finite lens; use point_intensity"
    wave = setup.wave(index)
    bases, tops = setup.outlines().outer.heights
    height = target.points[number][wave.wafer.optical_axis]
    if bases.min() <= height <= tops.max():
        return f"focus {number} lies level with the atoms, so its window would cut them; use point_intensity"
    return None


def _why_no_quantity(setup: Setup, index: int, quantity: Quantity) -> str | None:
    """Hands a formula's quantity to the check for its name."""
    name = quantity.name
    if cause := _why_no_phase(setup, index, name):
        return cause
    if name == "focus_efficiency":
        return _why_no_focus(setup, index, int(quantity.arguments[0]))
    if name in POWERS:
        return _why_no_share(setup, index, name)
    if isinstance(setup.config, SolidConfig):
        return solid.why_no_quantity(setup, index, quantity)
    if name in COSTS:
        return why_no_kind(setup, index, COSTS[name])
    if name in AT_POINTS:
        return _why_no_field(setup, index, quantity.point)
    number = int(quantity.arguments[0])  # of an order, a group or a mode
    if name in OF_ORDERS:
        _, cause = why_no_order(setup, index, number, "reflected" if name in ("R", "r") else "transmitted")
        return cause and cause.replace("`side: reflected`", "R, or `into_substrate`")
    if name in OF_GROUPS:
        return _why_no_group(setup, number)
    return why_no_mode(setup, index, number)


def _why_no_group(setup: Setup, number: int) -> str | None:
    groups = setup.config.meta_atoms
    if number >= len(groups):
        return f"there is no group {number}; `meta_atoms` has {len(groups)}, counted from 0"
    if not groups[number].present:
        return f"group {number} has no size, so it is left out"
    return None


def _why_no_field(setup: Setup, index: int, point: complex) -> str | None:
    """The field at a point must have one finite value."""
    config = setup.config
    incident = config.all_cases[index].incident
    clear = _CLEAR * incident.wavelength
    in_first_cell = point
    if config.period:
        in_first_cell = point - 1j * config.period * round(point.imag / config.period)
    if any(abs(face - point.real) < _CLEAR_OF_FACE * incident.wavelength for face in config.coated_faces):
        return "the point lies on a face, where the field has two values; move it into a layer"
    if setup.outlines().distance_to_edges(in_first_cell) < clear:
        return f"the point lies on an atom's outline, where the field has two values; move it by {clear:.1g} nm or more"
    if isinstance(incident, DipoleIncident) and abs(complex(*incident.position) - point) < clear:
        return "the point lies on the dipole, where the field is infinite; move it"
    return None


def _why_no_share(setup: Setup, index: int, name: str) -> str | None:
    """One of the `POWERS` must exist in the scene, and be told apart from the others."""
    config = setup.config
    is_dipole = isinstance(config.all_cases[index].incident, DipoleIncident | SolidDipoleIncident)
    lossy = [bool(layer[index].imag) for layer in setup.layers]  # the substrate first
    if name == "guided" and config.period:
        return "a grating with no ends sends no light along its layers; remove `period`"
    if name == "guided" and any(lossy):
        cure = "`absorbed`" if isinstance(config, SolidConfig) else "mode(number, direction)"
        return f"lossy layers absorb what they guide; use {cure}"
    if name in ("absorbed", "into_substrate") and any(lossy) and is_dipole and config.exit_plane:
        return "what lossy layers take from a dipole is a share of its whole power; remove `exit_plane`"
    return _why_no_inflow(setup, index, lossy) if name == "into_substrate" else None


def _why_no_inflow(setup: Setup, index: int, lossy: list[bool]) -> str | None:
    """`into_substrate` needs a substrate that absorbs. Where a film absorbs too, it is the flux through one period."""
    config = setup.config
    if not (lossy and lossy[0]):
        return "the substrate does not absorb; what enters it is `transmitted` or `reflected`"
    if isinstance(config, SolidConfig):
        return "in three dimensions into_substrate has no gradient; use `absorbed`"
    incident = config.all_cases[index].incident
    is_unbounded = isinstance(incident, PlaneWaveIncident) and not incident.aperture
    is_periodic = config.period or (is_unbounded and not len(setup.layout))  # a bare stack repeats with any period
    is_clear = setup.layout.boxes[:, 0].min(initial=np.inf) > config.faces[0] + TOUCHING
    if any(lossy[1:]) and not (is_periodic and is_clear):
        return "where a film absorbs too, this needs a `period`, and atoms that lie clear above the substrate"
    return None
