"""Whether a scene in three dimensions makes sense, and is within what the solver takes.

A `check_` function raises an error that names the key to blame. A `why_no_` function gives the cause, or None.
An `index` is the number of a case.
"""

import math

import numpy as np

from metadesign.config import caps
from metadesign.config.checks.naming import atom_name, bare_hint, group_key
from metadesign.config.checks.sections import check_names, half_space
from metadesign.config.document import Key
from metadesign.config.setup import Setup
from metadesign.config.solid import sizes
from metadesign.config.solid.light import SolidFociTarget, SolidGaussianIncident, SolidOrderTarget
from metadesign.config.solid.sizes import solid_config, solid_wave
from metadesign.design.costs import COSTS, Cost
from metadesign.design.formulas.formula import AT_POINTS, OF_ORDERS, Quantity
from metadesign.geometry.enclosures import LEAST_CLEARANCE, crowded_pairs
from metadesign.physics.stack import travels

_GRAZING = 1e-6  # the least cosine of an order that a target may name
_LOWEST_LIGHT = 1e-3  # the least cosine of the incident light, which is 0.06° above the wafer
_NARROWEST_WAIST = 0.25  # wavelengths; a narrower Gaussian consists mostly of evanescent waves


def check_sections(setup: Setup) -> None:
    """Checks all that does not depend on where the atoms lie in the wafer."""
    config = solid_config(setup)
    check_names(setup)
    _check_heights(setup)
    sizes.check_thickness(setup)
    sizes.check_distances(setup)
    for index in range(len(config.all_cases)):
        _check_beam(setup, index)
        sizes.check_period(setup, index)
        _check_direction(setup, index)
        sizes.check_depth(setup, index)
        _check_target(setup, index)
        if config.exit_plane and config.exit_plane.z is not None:
            _check_point(setup, index, ("exit_plane", "z"), "the exit plane", (0.0, 0.0, config.exit_plane.z))


def _check_heights(setup: Setup) -> None:
    """All atoms must share one base and one thickness, and no face of the layers may cut them."""
    config = solid_config(setup)
    error = setup.document.error
    for number, group in enumerate(config.meta_atoms):
        first = config.meta_atoms[0]
        pairs = {"thickness": (group.thickness, first.thickness), "z": (config.base_of(group), config.base_of(first))}
        for key, (own, of_first) in pairs.items():
            if not math.isclose(own, of_first, rel_tol=1e-9, abs_tol=1e-6):
                cause = f"this is {own:g} nm, but group 0 has {of_first:g} nm; all atoms of a scene share their {key}"
                raise error(("meta_atoms", number, key), cause)
    base, top = solid_wave(setup, 0).slab(setup.layout)
    for level in config.levels:
        if base < level < top:
            cause = f"the atoms reach from z = {base:g} to {top:g} nm, through the face at {level:g} nm"
            raise error(("meta_atoms", 0, "z"), f"{cause}; they must stand on a face, lie in a layer or span it")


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


def _check_direction(setup: Setup, index: int) -> None:
    """The light must reach the wafer, out of a half-space that is transparent."""
    incident = solid_config(setup).all_cases[index].incident
    error = setup.document.error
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
    target = solid_config(setup).all_cases[index].target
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
    return sizes.why_too_far(math.hypot(*point) * wave.k / (2 * np.pi))


def why_no_order(setup: Setup, index: int, order: tuple[int, int], side: str) -> tuple[str, str | None]:
    """The target's key that is to blame if a diffraction order does not propagate, and the cause; or no cause.

    An order propagates in a medium if its wave vector in the wafer is shorter than that medium's wavenumber.
    """
    config = solid_config(setup)
    if config.repeat is None:
        return "kind", "only a cell has orders; add `period`"
    incident = config.all_cases[index].incident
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
    return f"{name} exists only in two dimensions"


def check_places(setup: Setup) -> None:
    """Checks the atoms' outlines and places in the wafer."""
    sizes.check_atoms(setup)
    config = solid_config(setup)
    layout = setup.layout
    error = setup.document.error
    for group in np.unique(layout.groups):
        if layout.shapes[group].has_corners:
            cure = "give them a `radius`, as lithography does"
            key = ("meta_atoms", layout.origin(int(group)), "shape")
            raise error(key, f"in three dimensions an outline cannot have sharp corners; {cure}")
    if config.repeat and len(layout) > caps.CELL_ATOMS:
        cause = f"the cell has {len(layout)} atoms; in three dimensions the limit is {caps.CELL_ATOMS}"
        raise error(("meta_atoms",), cause)
    _check_enclosures(setup)


def _check_enclosures(setup: Setup) -> None:
    """Pillars couple through the circles that enclose them, so those must keep apart, from their copies too."""
    layout = setup.layout
    pairs = crowded_pairs(layout.centers, layout.radii, solid_config(setup).repeat)
    if not pairs.size:
        return
    first, second = pairs[:, 0]
    radii = layout.radii[[first, second % len(layout)]]
    raise setup.document.error(
        ("period",) if second >= len(layout) else group_key(setup, second),
        f"the circles that enclose atoms {atom_name(setup, first)} and {atom_name(setup, second)} overlap, or "
        f"nearly do. Their radii are {radii[0]:.4g} and {radii[1]:.4g} nm, so in three dimensions their centres "
        f"must be {radii.sum() * (1 + LEAST_CLEARANCE):.4g} nm apart; move them apart or shrink them",
    )
