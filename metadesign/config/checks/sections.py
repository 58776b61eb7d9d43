"""Whether the config's sections fit each other in two dimensions: light, period and target."""

import math

from metadesign.config import caps
from metadesign.config.checks.naming import bare_hint
from metadesign.config.light import DipoleIncident, ModeIncident, ModeTarget, OrderTarget, PlaneWaveIncident
from metadesign.config.setup import Setup

_GRAZING = 1e-6  # the least cosine of a wave that comes or goes; its flux, by which powers are divided, vanishes at 0


def check_sections(setup: Setup) -> None:
    """Refuses light that cannot reach the scene, and an order or a guided mode that does not exist."""
    check_names(setup)
    error = setup.document.error
    for index, case in enumerate(setup.config.all_cases):
        _check_period(setup, index)
        _check_direction(setup, index)
        if isinstance(case.target, OrderTarget):
            key, cause = why_no_order(setup, index, case.target.order, case.target.side)
            if cause:
                raise error(setup.case_key(index, "target", key), cause)
        for section, mode in (("incident", case.incident), ("target", case.target)):
            if isinstance(mode, ModeIncident | ModeTarget) and (cause := why_no_mode(setup, index, mode.number)):
                raise error(setup.case_key(index, section, "number" if mode.number else "kind"), cause)


def check_names(setup: Setup) -> None:
    """Refuses two cases of one name."""
    names = [case.name for case in setup.config.all_cases]
    for index, name in enumerate(names):
        if name and name in names[:index]:
            raise setup.document.error(("cases", index, "name"), f"case {names.index(name)} has this name too")


def why_no_mode(setup: Setup, index: int, number: int) -> str | None:
    """Why the bare stack has no guided mode of this number in case `index`; or None if it has."""
    from metadesign.physics.guided import guided_modes  # late, since most configs have no need of it

    if setup.config.period:
        return "a grating with no ends sends no light along its layers; remove `period` and give the atoms a `count`"
    for wave in setup.waves(index):
        count = len(guided_modes(wave.stack))
        if number >= count:
            found = {0: "no mode", 1: "only mode 0"}.get(count, f"only modes 0 to {count - 1}")
            cure = "a guide is a film with a higher index than its neighbours, thick enough for that mode"
            return f"the layers guide {found} in {wave.polarization} at {wave.wavelength:g} nm; {cure}"
    return None


def half_space(setup: Setup, index: int, below: bool) -> complex:
    """The permittivity in case `index` of the half-space below the layers, or else of the background above them."""
    if below and setup.layers:
        return setup.layers[0][index]
    return complex(setup.host_indices[index] ** 2)


def _is_opaque(permittivity: complex) -> bool:
    """Whether a half-space absorbs or is a metal, so that no plane wave crosses it."""
    return bool(permittivity.imag) or permittivity.real <= 0


def _check_period(setup: Setup, index: int) -> None:
    """A period needs a plane wave, and a length that the solver takes."""
    period = setup.config.period
    incident = setup.config.all_cases[index].incident
    document = setup.document
    if not period:
        return
    if not isinstance(incident, PlaneWaveIncident):
        cause = f"a `period` needs a plane wave, since a {incident.kind} source does not repeat; remove one of them"
        raise document.error(setup.case_key(index, "incident", "kind"), cause)
    least, most = caps.PERIODS
    in_wavelengths = period * setup.host_indices[index] / incident.wavelength
    if not least <= in_wavelengths <= most:
        hint = bare_hint(document, ("period",), setup.case_key(index, "incident", "wavelength"))
        cause = f"this is {in_wavelengths:.3g} wavelengths; it must be from {least:g} to {most:g}{hint}"
        raise document.error(("period",), cause)


def _check_direction(setup: Setup, index: int) -> None:
    """Light from afar must reach the surface, and come out of a transparent medium."""
    config = setup.config
    incident = config.all_cases[index].incident
    error = setup.document.error
    if isinstance(incident, DipoleIncident | ModeIncident) or not (config.substrate or config.period):
        return
    cosine = math.cos(math.radians(incident.travel))
    key = setup.case_key(index, "incident", "angle")
    if abs(cosine) < _GRAZING:
        raise error(key, f"at {incident.angle:g}° the light runs along the surface and never reaches it; tilt it")
    permittivity = half_space(setup, index, below=cosine > 0)
    if _is_opaque(permittivity):
        refractive = permittivity**0.5
        raise error(
            key,
            f"at {incident.angle:g}° the light comes out of the substrate, which absorbs or is a metal (n = "
            f"{refractive.real:.4g}, k = {abs(refractive.imag):.3g} at {incident.wavelength:g} nm); "
            "light it from the background with `angle: 180` or `from: background`, or give the substrate its `n` alone",
        )


def why_no_order(setup: Setup, index: int, order: int, side: str) -> tuple[str, str | None]:
    """The target's key that is to blame if a diffraction order does not propagate, and the cause; or no cause.

    By the grating equation, order m propagates in a medium of index n if |n_in sin θ + m λ / period| < n.
    """
    config = setup.config
    incident = config.all_cases[index].incident
    if not config.period or not isinstance(incident, PlaneWaveIncident):
        return "kind", "only a grating has orders; add `period`"
    angle = math.radians(incident.travel)
    from_below = math.cos(angle) > 0
    where = f" in case {index}" if config.cases else ""
    exit_medium = half_space(setup, index, below=from_below == (side == "reflected"))
    if _is_opaque(exit_medium):
        return "side", f"the substrate absorbs or is a metal{where}, so no order is transmitted; use `side: reflected`"
    # Wavenumbers along y, over that of vacuum.
    incoming = half_space(setup, index, below=from_below).real ** 0.5 * math.sin(angle)
    highest = (exit_medium.real * (1 - _GRAZING**2)) ** 0.5
    step = incident.wavelength / config.period
    first = math.ceil((-highest - incoming) / step)
    last = math.floor((highest - incoming) / step)
    if first <= order <= last:
        return "order", None
    if first > last:
        others = "none does"
    elif first == last:
        others = f"only {first} does"
    else:
        others = f"{first} to {last} do"
    return "order", (
        f"{side} order {order} does not propagate at {incident.wavelength:g} nm and "
        f"{incident.angle:g}°{where}; {others}. Choose another order, or raise the period"
    )
