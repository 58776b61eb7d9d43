"""Whether the sections fit each other: light, period and target."""

import math

from metadesign.config import caps
from metadesign.config.checks.naming import BARE
from metadesign.config.light import DipoleIncident, ModeIncident, ModeTarget, OrderTarget, PlaneWaveIncident
from metadesign.config.setup import Setup

_GRAZING = 1e-6  # the least cosine of a wave that comes or goes


def check_sections(setup: Setup) -> None:
    check_names(setup)
    for index, case in enumerate(setup.config.all_cases):
        _check_light(setup, index)
        if isinstance(case.target, OrderTarget):
            key, cause = why_no_order(setup, index, case.target.order, case.target.side)
            if cause:
                raise setup.document.error(setup.case_key(index, "target", key), cause)
        for section, mode in (("incident", case.incident), ("target", case.target)):
            if isinstance(mode, ModeIncident | ModeTarget) and (cause := why_no_mode(setup, index, mode.number)):
                raise setup.document.error(setup.case_key(index, section, "number" if mode.number else "kind"), cause)


def check_names(setup: Setup) -> None:
    names = [case.name for case in setup.config.all_cases]
    for index, name in enumerate(names):
        if name and name in names[:index]:
            raise setup.document.error(("cases", index, "name"), f"case {names.index(name)} has this name too")


def why_no_mode(setup: Setup, index: int, number: int) -> str | None:
    from metadesign.physics.guided import guided_modes  # late, since most configs have no need of it

    wave = setup.wave(index)
    if wave.period:
        return "a grating with no ends sends no light along its layers; remove `period` and give the atoms a `count`"
    count = len(guided_modes(wave.stack))
    if number < count:
        return None
    found = "no mode" if not count else "only mode 0" if count == 1 else f"only modes 0 to {count - 1}"
    cure = "a guide is a film with a higher index than its neighbours, thick enough for that mode"
    return f"the layers guide {found} in {wave.polarization} at {wave.wavelength:g} nm; {cure}"


def half_space(setup: Setup, index: int, below: bool) -> complex:
    """Its permittivity."""
    return setup.layers[0][index] if below and setup.layers else complex(setup.host_indices[index] ** 2)


def _check_light(setup: Setup, index: int) -> None:
    config = setup.config
    incident = setup.config.all_cases[index].incident
    error = setup.document.error
    if config.period:
        if not isinstance(incident, PlaneWaveIncident):
            cause = f"a `period` needs a plane wave, since a {incident.kind} source does not repeat; remove one of them"
            raise error(setup.case_key(index, "incident", "kind"), cause)
        (least, most) = caps.PERIODS
        size = config.period * setup.host_indices[index] / incident.wavelength
        if not least <= size <= most:
            raise error(("period",), f"this is {size:.3g} wavelengths; it must be from {least:g} to {most:g} ({BARE})")
    if isinstance(incident, DipoleIncident | ModeIncident) or not (config.substrate or config.period):
        return
    cosine = math.cos(math.radians(incident.travel))
    key = setup.case_key(index, "incident", "angle")
    if abs(cosine) < _GRAZING:
        raise error(key, f"at {incident.angle:g}° the light runs along the surface and never reaches it; tilt it")
    medium = half_space(setup, index, cosine > 0)
    if medium.imag or medium.real <= 0:
        refractive = medium**0.5
        raise error(
            key,
            f"at {incident.angle:g}° the light comes out of the substrate, which absorbs or is a metal (n = "
            f"{refractive.real:.4g}, k = {abs(refractive.imag):.3g} at {incident.wavelength:g} nm); "
            "light it from the background with `angle: 180` or `from: background`, or give the substrate its `n` alone",
        )


def why_no_order(setup: Setup, index: int, order: int, side: str) -> tuple[str, str | None]:
    """The target's key that is to blame, and the cause; or no cause."""
    config = setup.config
    incident = setup.config.all_cases[index].incident
    if not config.period or not isinstance(incident, PlaneWaveIncident):
        return "kind", "only a grating has orders; add `period`"
    angle = math.radians(incident.travel)
    where = f" in case {index}" * bool(config.cases)
    medium = half_space(setup, index, (math.cos(angle) > 0) == (side == "reflected"))
    if medium.imag or medium.real <= 0:
        return "side", f"the substrate absorbs or is a metal{where}, so no order is transmitted; use `side: reflected`"
    along = half_space(setup, index, math.cos(angle) > 0).real ** 0.5 * math.sin(angle)
    reach = (medium.real * (1 - _GRAZING**2)) ** 0.5
    step = incident.wavelength / config.period
    first = math.ceil((-reach - along) / step)
    last = math.floor((reach - along) / step)
    if first <= order <= last:
        return "order", None
    others = "none does" if first > last else f"only {first} does" if first == last else f"{first} to {last} do"
    return "order", (
        f"{side} order {order} does not propagate at {incident.wavelength:g} nm and "
        f"{incident.angle:g}°{where}; {others}. Choose another order, or raise the period"
    )
