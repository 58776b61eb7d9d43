"""Whether the scene has everything that the cost asks of it."""

import numpy as np

from metadesign.config.checks.sections import why_no_mode, why_no_order
from metadesign.config.light import DipoleIncident, FociTarget, PlaneWaveIncident
from metadesign.config.setup import Setup
from metadesign.config.solid import checks as solid
from metadesign.config.solid.model import SolidConfig
from metadesign.design.costs import COSTS, Cost
from metadesign.design.formulas.formula import AT_POINTS, OF_GROUPS, OF_ORDERS, POWERS, Formula, Quantity
from metadesign.design.formulas.parse import FormulaError
from metadesign.geometry.seats import TOUCHING

_CLEAR = 1e-4  # of the wavelength: a point nearer to an outline or a face has no one field


def check_cost(setup: Setup) -> None:
    section = setup.config.cost
    cost = setup.cost
    error = setup.document.error
    if section is None or cost is None:
        return
    if section.field == "scattered" and not any(
        quantity.name in COSTS and COSTS[quantity.name].evaluate for quantity in cost.formula
    ):
        what = "a formula's quantities are those" if cost.written else "an efficiency is that"
        raise error(("cost", "field"), f"{what} of the total field; remove `field`")
    if cost.written:
        try:
            check_formula(setup, section.name, cost.written)
        except FormulaError as mistake:
            raise error(("cost", section.key), str(mistake)) from None
        return
    for index, case in enumerate(setup.config.all_cases):
        if cause := why_no_kind(setup, index, cost):
            lacks_target = case.target is None and "needs a `target`" in cause
            raise error(
                (("cases", index) if setup.config.cases else ("cost",)) if lacks_target else ("cost", "kind"), cause
            )


def check_formula(setup: Setup, text: str, formula: Formula) -> None:
    for index in range(len(setup.config.all_cases)):
        for quantity in formula.quantities(index):
            if cause := _why_not(setup, index, quantity):
                raise FormulaError(text, quantity.column, cause)


def why_no_kind(setup: Setup, index: int, cost: Cost) -> str | None:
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


def _why_no_focus(setup: Setup, index: int, number: int) -> str | None:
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
    if bases.min() <= target.points[number][wave.wafer.optical_axis] <= tops.max():
        return f"focus {number} lies level with the atoms, so its window would cut them; use point_intensity"
    return None


def _why_not(setup: Setup, index: int, quantity: Quantity) -> str | None:
    if quantity.name == "focus_efficiency":
        return _why_no_focus(setup, index, int(quantity.arguments[0]))
    if quantity.name in POWERS:
        return _why_no_share(setup, index, quantity.name)
    if isinstance(setup.config, SolidConfig):
        return solid.why_no_quantity(setup, index, quantity)
    name = quantity.name
    first = int((*quantity.arguments, 0)[0])
    groups = len(setup.config.meta_atoms)
    if name in COSTS:
        return why_no_kind(setup, index, COSTS[name])
    if name in OF_ORDERS:
        cause = why_no_order(setup, index, first, "reflected" if name in "Rr" else "transmitted")[1]
        return cause and cause.replace("`side: reflected`", "R, or `into_substrate`")
    if name == "mode":
        return why_no_mode(setup, index, first)
    if name in OF_GROUPS and first >= groups:
        return f"there is no group {first}; `meta_atoms` has {groups}, counted from 0"
    if name in OF_GROUPS and not setup.config.meta_atoms[first].present:
        return f"group {first} has no size, so it is left out"
    if name in AT_POINTS:
        return _why_no_field(setup, index, quantity.point)
    return None


def _why_no_field(setup: Setup, index: int, point: complex) -> str | None:
    config = setup.config
    incident = setup.config.all_cases[index].incident
    clear = _CLEAR * incident.wavelength
    place = point
    if config.period:
        place = point - 1j * config.period * round(point.imag / config.period)
    if np.abs(np.array(config.coated_faces) - point.real).min(initial=np.inf) < 1e-2 * clear:
        return "the point lies on a face, where the field has two values; move it into a layer"
    if setup.outlines().distance_to_edges(place) < clear:
        return f"the point lies on an atom's outline, where the field has two values; move it by {clear:.1g} nm or more"
    if isinstance(incident, DipoleIncident) and abs(complex(*incident.position) - point) < clear:
        return "the point lies on the dipole, where the field is infinite; move it"
    return None


def _why_no_share(setup: Setup, index: int, name: str) -> str | None:
    config = setup.config
    is_dipole = isinstance(setup.config.all_cases[index].incident, DipoleIncident)
    lossy = [bool(layer[index].imag) for layer in setup.layers]
    if name == "guided" and config.period:
        return "a grating with no ends sends no light along its layers; remove `period`"
    if name == "guided" and any(lossy):
        cure = "`absorbed`" if isinstance(config, SolidConfig) else "mode(number, direction)"
        return f"lossy layers absorb what they guide; use {cure}"
    if name in ("absorbed", "into_substrate") and any(lossy) and is_dipole and config.exit_plane:
        return "what lossy layers take from a dipole is a share of its whole power; remove `exit_plane`"
    if name != "into_substrate":
        return None
    if not any(lossy[:1]):
        return "the substrate does not absorb; what enters it is `transmitted` or `reflected`"
    if isinstance(config, SolidConfig):
        return "in three dimensions into_substrate has no gradient; use `absorbed`"
    incident = config.all_cases[index].incident
    is_unbounded = isinstance(incident, PlaneWaveIncident) and not incident.aperture
    is_clear = setup.layout.boxes[:, 0].min(initial=np.inf) > config.faces[0] + TOUCHING
    is_even = config.period or not len(setup.layout) and is_unbounded
    if any(lossy[1:]) and not (is_even and is_clear):
        return "where a film absorbs too, this needs a `period`, and atoms that lie clear above the substrate"
    return None
