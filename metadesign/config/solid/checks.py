"""Whether a scene in three dimensions makes sense.

A `check_` function raises an error that names the key to blame. A `why_no_` function gives the cause, or None.
An `index` is the number of a case.
"""

import math

import numpy as np

from metadesign.config.checks.naming import atom_name, bare_hint
from metadesign.config.checks.sections import check_names, half_space
from metadesign.config.document import Key
from metadesign.config.setup import Setup
from metadesign.config.shapes import FILLS_PERIOD
from metadesign.config.solid import sizes
from metadesign.config.solid.light import SolidDipoleIncident, SolidFociTarget, SolidGaussianIncident, SolidOrderTarget
from metadesign.config.solid.model import solid_config
from metadesign.config.solid.sizes import solid_wave
from metadesign.design.costs import COSTS, Cost
from metadesign.design.formulas.formula import AT_POINTS, COLLECTED, OF_ORDERS, Quantity
from metadesign.geometry.stacking import held_ends
from metadesign.physics.solid import BUFFER
from metadesign.physics.stack import travels
from metadesign.solvers.choice import dipole_refusal

_GRAZING = 1e-6  # the least cosine of an order that a target may name
_LOWEST_LIGHT = 1e-3  # the least cosine of the incident light, which is 0.06° above the wafer
_CLEAR_OF_DIPOLE = 1e-3  # wavelengths; nearer to a face, rounding in its near field would show in its power
_NARROWEST_WAIST = 0.25  # wavelengths; a narrower Gaussian consists mostly of evanescent waves


def check_sections(setup: Setup) -> None:
    """Checks all that does not depend on where the atoms lie in the wafer."""
    config = solid_config(setup.config)
    check_names(setup)
    sizes.check_thickness(setup)
    _check_free_thicknesses(setup)
    sizes.check_distances(setup)
    for index in range(len(config.all_cases)):
        _check_beam(setup, index)
        _check_dipole(setup, index)
        sizes.check_period(setup, index)
        _check_direction(setup, index)
        sizes.check_depth(setup, index)
        _check_target(setup, index)
        if config.exit_plane and config.exit_plane.z is not None:
            _check_point(setup, index, ("exit_plane", "z"), "the exit plane", (0.0, 0.0, config.exit_plane.z))


def _check_free_thicknesses(setup: Setup) -> None:
    """A thickness that its group frees moves one end alone, which must have room to move both ways."""
    config = solid_config(setup.config)
    freed = [number for number, group in enumerate(config.meta_atoms) if "thickness" in group.free]
    if not freed:
        return
    in_a_face, under_another = held_ends(config.extents, np.array(config.coated_levels))
    for number in freed:
        key = "meta_atoms", number, "free"
        if in_a_face[number]:
            cure = "free the film's thickness at the top level instead, and they keep ending there"
            raise setup.document.error(key, f"a free thickness would take the atoms' tops through a face; {cure}")
        if under_another[number]:
            cure = f"free meta_atoms.{number}.thickness at the top level instead, and that group rides on these atoms"
            raise setup.document.error(key, f"a free thickness would grow into the group that stands on it; {cure}")


def _check_beam(setup: Setup, index: int) -> None:
    """A Gaussian beam needs a finite array, and a waist that light can have."""
    incident = setup.config.all_cases[index].incident
    document = setup.document
    if not isinstance(incident, SolidGaussianIncident):
        return
    if setup.config.repeat:
        cause = "a `period` needs a plane wave, since a beam does not repeat; remove one of them"
        raise document.error(setup.case_key(index, "incident", "kind"), cause)
    if incident.waist < _NARROWEST_WAIST * incident.wavelength:
        key = setup.case_key(index, "incident", "waist")
        raise document.error(key, f"no beam is narrower than a quarter of its wavelength{bare_hint(document, key)}")


def _check_dipole(setup: Setup, index: int) -> None:
    """A dipole needs a finite array and a transparent layer, and must keep clear of the faces and the probes."""
    config = solid_config(setup.config)
    incident = config.all_cases[index].incident
    error = setup.document.error
    if not isinstance(incident, SolidDipoleIncident):
        return
    if config.repeat:
        cause = "a `period` needs a plane wave, since a dipole does not repeat; remove one of them"
        raise error(setup.case_key(index, "incident", "kind"), cause)
    key = setup.case_key(index, "incident", "position")
    wave = solid_wave(setup, index)
    z = incident.position[2]
    least = _CLEAR_OF_DIPOLE * incident.wavelength
    for level in wave.levels:
        if abs(level - z) < least:
            cure = f"move it {least:.2g} nm or more into a layer{bare_hint(setup.document, (*key, 2)) if z else ''}"
            raise error(key, f"the dipole lies on a face, at z = {level:g} nm; {cure}")
    medium = wave.stack.permittivities[wave.stack.layer_of(wave.k * z)]
    if medium.real <= 0:
        raise error(key, "the dipole lies in a metal, where no light travels; move it out")
    if medium.imag:
        cure = "move it out, or give that layer its `n` alone"
        raise error(key, f"the dipole lies in a layer that absorbs, where its power is infinite; {cure}")
    if np.linalg.norm(config.probes - incident.position, axis=1).min(initial=np.inf) < least:
        raise error(("output", "probes"), "a probe lies on the dipole, where the field is infinite; move it")


def check_dipoles_among_atoms(setup: Setup) -> None:
    """Each dipole must keep the distance from the atoms that the solver needs."""
    for index in range(len(setup.config.all_cases) if len(setup.layout) else 0):
        if found := dipole_refusal(setup.layout, solid_wave(setup, index)):
            atom, cause = found
            key = setup.case_key(index, "incident", "position")
            hint = bare_hint(setup.document, key)
            raise setup.document.error(key, f"the dipole is too near atom {atom_name(setup, atom)}: {cause}{hint}")


def _check_direction(setup: Setup, index: int) -> None:
    """The light must reach the wafer, out of a half-space that is transparent."""
    incident = solid_config(setup.config).all_cases[index].incident
    error = setup.document.error
    if isinstance(incident, SolidDipoleIncident):
        return
    key = setup.case_key(index, "incident", "angle")
    cosine = math.cos(math.radians(incident.travel))
    if abs(cosine) < _LOWEST_LIGHT:
        raise error(key, f"at {incident.angle:g}° the light runs along the wafer and never reaches it; tilt it")
    if _is_opaque(half_space(setup, index, below=cosine > 0)):
        cause = f"at {incident.angle:g}° the light comes out of the substrate, which absorbs or is a metal"
        raise error(key, f"{cause}; light it with `from: background`, or give the substrate its `n` alone")


def _is_opaque(permittivity: complex) -> bool:
    return bool(permittivity.imag) or permittivity.real <= 0


def _check_target(setup: Setup, index: int) -> None:
    """An order must propagate, and a focus must lie where the field can be read."""
    target = solid_config(setup.config).all_cases[index].target
    if isinstance(target, SolidOrderTarget):
        key, cause = why_no_order(setup, index, target.order, target.side)
        if cause:
            raise setup.document.error(setup.case_key(index, "target", key), cause)
    if isinstance(target, SolidFociTarget):
        for number, point in enumerate(target.points):
            _check_point(setup, index, (*setup.case_key(index, "target", "points"), number), "the focus", point)


def _check_point(setup: Setup, index: int, key: Key, what: str, point: tuple[float, ...]) -> None:
    is_list = isinstance(setup.document.raw(key), list)
    hint = bare_hint(setup.document, (*key, 2) if is_list else key)  # only a slip in z can put it beside the atoms
    if cause := why_no_field(setup, index, point, hint):
        raise setup.document.error(key, f"{what} {cause}")


def why_no_field(setup: Setup, index: int, point: tuple[float, ...], hint: str = "") -> str | None:
    """Why a cost or a figure cannot read the field at [x, y, z], as the end of a sentence about that point.

    The `hint` at a slip of units is added where such a slip is a likely cause.
    """
    wave = solid_wave(setup, index)
    z = point[2]
    if not travels(wave.stack.k[wave.stack.layer_of(wave.k * z)]):
        return "lies in a metal, where no light travels; move it out"
    low, high = wave.near_zone(setup.layout)
    if low <= z <= high:
        below = f"below z = {low:.0f} or " if travels(wave.stack.k[0]) else ""
        cure = f"move it {below}above {high:.0f} nm{hint}"
        return f"lies among the films or beside the atoms, where only `output.probes` can; {cure}"
    if wave.dipole and abs(z - wave.dipole[2]) <= BUFFER / wave.k:
        cure = f"move it {BUFFER / wave.k:.0f} nm above or below it{hint}"
        return f"lies about level with the dipole, where only `output.probes` can; {cure}"
    return sizes.why_too_far(math.hypot(*point) * wave.k / (2 * np.pi))


def why_no_order(setup: Setup, index: int, order: tuple[int, int], side: str) -> tuple[str, str | None]:
    """The target's key that is to blame if a diffraction order does not propagate, and the cause; or no cause.

    An order propagates in a medium if its wave vector in the wafer is shorter than that medium's wavenumber.
    """
    config = solid_config(setup.config)
    if config.repeat is None:
        return "kind", "only a cell has orders; add `period`"
    incident = config.all_cases[index].incident
    assert not isinstance(incident, SolidDipoleIncident)  # a cell has none
    where = f" in case {index}" if config.cases else ""
    polar = math.radians(incident.travel)
    from_below = math.cos(polar) > 0
    exit_medium = half_space(setup, index, below=from_below == (side == "reflected"))
    if _is_opaque(exit_medium):
        return "side", f"the substrate absorbs or is a metal{where}, so no order is transmitted; use `side: reflected`"

    # Wave vectors in the wafer, over the wavenumber of vacuum.
    incident_index = half_space(setup, index, below=from_below).real ** 0.5
    incoming = incident_index * math.sin(polar) * np.exp(1j * math.radians(incident.azimuth))
    added = config.repeat.reciprocal.site(*order) * incident.wavelength / (2 * np.pi)
    if abs(incoming + added) ** 2 < exit_medium.real * (1 - _GRAZING**2):
        return "order", None
    light = f"{incident.wavelength:g} nm and {incident.angle:g}°{where}"
    cure = "choose another order, or raise the period"
    return "order", f"{side} order {list(order)} does not propagate at {light}; {cure}"


def why_no_kind(setup: Setup, index: int, cost: Cost) -> str | None:
    """Why a case cannot have this kind of cost."""
    if cost.on_plane or "mode" in cost.targets:
        return f"{cost.name} exists only in two dimensions; use point_intensity, order_efficiency or a formula"
    target = setup.config.all_cases[index].target
    if target is None:
        return "the cost needs a `target`; add one"
    return None if target.kind in cost.targets else f"{cost.name} needs a target of kind `{cost.targets[0]}`"


def why_no_quantity(setup: Setup, index: int, quantity: Quantity) -> str | None:
    """Why a formula cannot read this quantity from a case. Shares and foci are checked as in two dimensions."""
    name = quantity.name
    if name in COSTS:
        return why_no_kind(setup, index, COSTS[name])
    if name in OF_ORDERS:
        m, n = map(int, quantity.arguments[:2])
        _, cause = why_no_order(setup, index, (m, n), "reflected" if name in "Rr" else "transmitted")
        return cause and cause.replace("`side: reflected`", "R")
    if name in AT_POINTS:
        cause = why_no_field(setup, index, quantity.arguments)
        return cause and f"the point {cause}"
    if name == "flux":
        return _why_no_flux(setup, quantity.arguments)
    if name == "purcell_factor":
        return None if solid_wave(setup, index).dipole else "purcell_factor needs `incident: {kind: dipole}`"
    if name in COLLECTED:
        return _why_no_collection(setup, index, name == "collected_below", *quantity.arguments)
    return f"{name} exists only in two dimensions"


def _why_no_collection(setup: Setup, index: int, below: bool, aperture: float) -> str | None:
    """It needs a finite array, and a numerical aperture that the half-space on that side can have."""
    if setup.config.repeat:
        return "a cell's light leaves in orders, so it has no far field; use T(m, n) or R(m, n), or remove `period`"
    medium = half_space(setup, index, below=below)
    if _is_opaque(medium):
        return "the substrate absorbs or is a metal, so no light leaves through it; use collected(NA)"
    highest = medium.real**0.5
    if not 0 < aperture <= highest * (1 + _GRAZING):
        where = "substrate" if below and solid_config(setup.config).substrate else "background"
        return f"the numerical aperture n sin θ must be above 0, and at most the {where}'s index of {highest:.6g}"
    return None


def _why_no_flux(setup: Setup, sides: tuple[float, ...]) -> str | None:
    """It needs a cell with an exit plane, and a rectangle that is no larger than the cell."""
    config = solid_config(setup.config)
    lattice = config.repeat
    if lattice is None:
        return "flux is a share of one cell's light, so it needs a `period`; use transmitted or focus_efficiency"
    if config.exit_plane is None:
        return "flux is taken on the exit plane; add `exit_plane: {z: ...}`"
    periods = lattice.first.real, lattice.second.imag
    for axis, low, high, period in zip("xy", sides[::2], sides[1::2], periods, strict=True):
        if low >= high:
            return f"{axis}0 must be below {axis}1, as in flux(x0, x1, y0, y1)"
        if high - low > period * (1 + FILLS_PERIOD):
            return f"the rectangle is {high - low:g} nm long in {axis}, but the cell only {period:g} nm; shorten it"
    return None
