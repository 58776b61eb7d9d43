"""Whether the sections fit each other: light, period, target and cost."""

import math

from metadesign.config import caps
from metadesign.config.checks.naming import BARE
from metadesign.config.light import DipoleIncident, OrderTarget, PlaneWaveIncident
from metadesign.config.setup import Setup
from metadesign.design.costs import COSTS

_GRAZING = 1e-6  # the least cosine of a wave that comes or goes


def check_sections(setup: Setup) -> None:
    _check_cost(setup)
    for index in range(len(setup.config.all_cases)):
        _check_light(setup, index)
        _check_order(setup, index)


def _check_cost(setup: Setup) -> None:
    config, error = setup.config, setup.document.error
    if config.cost is None:
        return
    cost = COSTS[config.cost.kind]
    if cost.on_plane and config.period:
        raise error(
            ("cost", "kind"),
            f"{cost.name} needs an exit plane, which a `period` lacks; use order_efficiency or point_intensity",
        )
    kinds = ["order"] if cost.of_order else ["foci", "plane_wave", "file"] if cost.on_plane else ["foci"]
    for index, case in enumerate(config.all_cases):
        if case.target is None:
            raise error(("cases", index) if config.cases else ("cost",), "the cost needs a `target`; add one")
        if case.target.kind not in kinds:
            raise error(("cost", "kind"), f"{cost.name} needs a target of kind `{'` or `'.join(kinds)}`")
    if cost.on_plane and config.exit_plane is None:
        raise error(("cost", "kind"), f"{cost.name} is measured on the exit plane; add `exit_plane`")
    if cost.of_order and config.cost.field == "scattered":
        raise error(("cost", "field"), "an order's efficiency is that of the total field; remove `field`")


def _half_space(setup: Setup, index: int, below: bool) -> complex:
    """Its permittivity."""
    return setup.layers[0][index] if below and setup.layers else complex(setup.host_indices[index] ** 2)


def _check_light(setup: Setup, index: int) -> None:
    config, incident, error = setup.config, setup.config.all_cases[index].incident, setup.document.error
    if config.period:
        if not isinstance(incident, PlaneWaveIncident):
            cause = f"a `period` needs a plane wave, since a {incident.kind} source does not repeat; remove one of them"
            raise error(setup.case_key(index, "incident", "kind"), cause)
        (least, most), size = caps.PERIODS, config.period * setup.host_indices[index] / incident.wavelength
        if not least <= size <= most:
            raise error(("period",), f"this is {size:.3g} wavelengths; it must be from {least:g} to {most:g} ({BARE})")
    if isinstance(incident, DipoleIncident) or not (config.substrate or config.period):
        return
    cosine, key = math.cos(math.radians(incident.angle)), setup.case_key(index, "incident", "angle")
    if abs(cosine) < _GRAZING:
        raise error(key, f"at {incident.angle:g}° the light runs along the surface and never reaches it; tilt it")
    medium = _half_space(setup, index, cosine > 0)
    if medium.imag or medium.real <= 0:
        own = medium**0.5
        raise error(
            key,
            f"at {incident.angle:g}° the light comes out of the substrate, which absorbs or is a metal (n = "
            f"{own.real:.4g}, k = {abs(own.imag):.3g} at {incident.wavelength:g} nm); light it from the background "
            "with `angle: 180`, or give the substrate its `n` alone",
        )


def _check_order(setup: Setup, index: int) -> None:
    config, case = setup.config, setup.config.all_cases[index]
    incident, target, error = case.incident, case.target, setup.document.error
    if not isinstance(target, OrderTarget):
        return
    if not config.period or not isinstance(incident, PlaneWaveIncident):
        raise error(setup.case_key(index, "target", "kind"), "only a grating has orders; add `period`")
    angle, where = math.radians(incident.angle), f" in case {index}" * bool(config.cases)
    medium = _half_space(setup, index, (math.cos(angle) > 0) == (target.side == "reflected"))
    if medium.imag or medium.real <= 0:
        cause = f"the substrate absorbs or is a metal{where}, so no order is transmitted; use `side: reflected`"
        raise error(setup.case_key(index, "target", "side"), cause)
    along = _half_space(setup, index, math.cos(angle) > 0).real ** 0.5 * math.sin(angle)
    reach, step = (medium.real * (1 - _GRAZING**2)) ** 0.5, incident.wavelength / config.period
    first, last = math.ceil((-reach - along) / step), math.floor((reach - along) / step)
    if not first <= target.order <= last:
        others = "none does" if first > last else f"only {first} does" if first == last else f"{first} to {last} do"
        raise error(
            setup.case_key(index, "target", "order"),
            f"{target.side} order {target.order} does not propagate at {incident.wavelength:g} nm and "
            f"{incident.angle:g}°{where}; {others}. Choose another order, or raise the period",
        )
