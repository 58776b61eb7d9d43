"""Whether a scene in three dimensions makes sense, and is within what the solver takes."""

import math
from collections.abc import Iterator

import numpy as np

from metadesign.config import caps
from metadesign.config.checks.naming import BARE, atom_name, group_key
from metadesign.config.checks.sections import check_names, half_space
from metadesign.config.checks.sizes import check_atom_sizes
from metadesign.config.document import Key
from metadesign.config.setup import Setup
from metadesign.config.solid.light import SolidFociTarget, SolidGaussianIncident, SolidOrderTarget
from metadesign.config.solid.model import SolidConfig
from metadesign.design.costs import COSTS, Cost
from metadesign.design.formulas.formula import AT_POINTS, OF_ORDERS, Quantity
from metadesign.geometry.enclosures import LEAST_CLEARANCE, crowded_pairs
from metadesign.physics.solid import SolidWave
from metadesign.physics.stack import travels, wavenumber

_GRAZING = 1e-6  # the least cosine of an order
_LOWEST_LIGHT = 1e-3  # and of the incident light


def _config(setup: Setup) -> SolidConfig:
    assert isinstance(setup.config, SolidConfig)
    return setup.config


def _wave(setup: Setup, index: int) -> SolidWave:
    wave = setup.wave(index)
    assert isinstance(wave, SolidWave)
    return wave


def check_sections(setup: Setup) -> None:
    check_names(setup)
    _check_heights(setup)
    for index, case in enumerate(_config(setup).all_cases):
        _check_light(setup, index)
        _check_depth(setup, index)
        if isinstance(case.target, SolidOrderTarget):
            key, cause = why_no_order(setup, index, case.target.order, case.target.side)
            if cause:
                raise setup.document.error(setup.case_key(index, "target", key), cause)
        for place, what, point in _far_points(setup, index):
            if cause := why_no_field(setup, index, point):
                raise setup.document.error(place, f"{what} {cause}")


def _check_heights(setup: Setup) -> None:
    config = _config(setup)
    error = setup.document.error
    for number, group in enumerate(config.meta_atoms):
        first = config.meta_atoms[0]
        pairs = {"thickness": (group.thickness, first.thickness), "z": (config.base_of(group), config.base_of(first))}
        for key, (own, others) in pairs.items():
            if not math.isclose(own, others, rel_tol=1e-9, abs_tol=1e-6):
                cause = f"this is {own:g} nm, but group 0 has {others:g} nm; all atoms of a scene share their {key}"
                raise error(("meta_atoms", number, key), cause)
    base, top = config.slab
    for level in (level for level in config.levels if base < level < top):
        cause = f"the atoms reach from z = {base:g} to {top:g} nm, through the face at {level:g} nm"
        raise error(("meta_atoms", 0, "z"), f"{cause}; they must stand on a face, lie in a layer or span it")
    if config.meta_atoms and top - base < caps.THINNEST_PILLAR * config.incident.wavelength:
        raise error(("meta_atoms", 0, "thickness"), f"{top - base:g} nm is too thin beside the wavelength ({BARE})")


def _check_light(setup: Setup, index: int) -> None:
    config = _config(setup)
    error = setup.document.error
    incident = config.all_cases[index].incident
    lattice = config.repeat
    if lattice and isinstance(incident, SolidGaussianIncident):
        cause = "a `period` needs a plane wave, since a beam does not repeat; remove one of them"
        raise error(setup.case_key(index, "incident", "kind"), cause)
    if isinstance(incident, SolidGaussianIncident) and incident.waist < incident.wavelength / 4:
        raise error(
            setup.case_key(index, "incident", "waist"), f"no beam is narrower than a quarter of its wavelength ({BARE})"
        )
    for size in (lattice.spacing, lattice.span) if lattice else ():
        (least, most) = caps.CELL_PERIODS
        size = size * setup.host_indices[index] / incident.wavelength
        if not least <= size <= most:
            cause = (
                f"this is {size:.3g} wavelengths; in three dimensions it must be from {least:g} to {most:g} ({BARE})"
            )
            raise error(("period",), cause)
    cosine = math.cos(math.radians(incident.travel))
    key = setup.case_key(index, "incident", "angle")
    if abs(cosine) < _LOWEST_LIGHT:
        raise error(key, f"at {incident.angle:g}° the light runs along the wafer and never reaches it; tilt it")
    medium = half_space(setup, index, cosine > 0)
    if medium.imag or medium.real <= 0:
        cure = "light it with `from: background`, or give the substrate its `n` alone"
        raise error(
            key, f"at {incident.angle:g}° the light comes out of the substrate, which absorbs or is a metal; {cure}"
        )


def _check_depth(setup: Setup, index: int) -> None:
    """The elements along z hold all films and the atoms."""
    wave = _wave(setup, index)
    heights = np.unique([*wave.levels, wave.base, wave.top])
    middles = (heights[1:] + heights[:-1]) / 2
    k = wave.stack.k[wave.stack.layer_of(wave.k * middles)]
    of_atoms = wavenumber(np.array(wave.permittivities)) / wave.host_index
    densest = of_atoms.real[travels(of_atoms)].max(initial=0) * ((wave.base < middles) & (middles < wave.top))
    depth = wave.k * np.diff(heights) @ np.maximum(k.real * travels(k), densest) / (2 * np.pi)
    if depth > caps.THICKEST_COLUMN or len(heights) > caps.COLUMN_FACES:
        cause = (
            f"the films and atoms are {depth:.3g} wavelengths deep, with {len(heights)} faces; in three dimensions "
            f"the limits are {caps.THICKEST_COLUMN:g} and {caps.COLUMN_FACES} ({BARE})"
        )
        raise setup.document.error(("substrate",) if len(wave.levels) > 1 else ("meta_atoms", 0, "thickness"), cause)


def _far_points(setup: Setup, index: int) -> Iterator[tuple[Key, str, tuple[float, ...]]]:
    config = _config(setup)
    if isinstance(target := config.all_cases[index].target, SolidFociTarget):
        key = setup.case_key(index, "target", "points")
        yield from (((*key, number), "the focus", point) for number, point in enumerate(target.points))
    if config.exit_plane and config.exit_plane.z is not None:
        yield ("exit_plane", "z"), "the exit plane", (0.0, 0.0, config.exit_plane.z)


def why_no_field(setup: Setup, index: int, point: tuple[float, ...]) -> str | None:
    wave = _wave(setup, index)
    low, high = wave.near_zone
    if low <= point[2] <= high:
        cure = f"move it below z = {low:.0f} or above {high:.0f} nm ({BARE})"
        return f"lies among the films or beside the atoms, where only `output.probes` can; {cure}"
    return _why_too_far(math.hypot(*point) * wave.k / (2 * np.pi))


def _why_too_far(wavelengths: float) -> str | None:
    cause = f"lies {wavelengths:.3g} wavelengths from the origin; the limit is {caps.LARGEST_SOLID_SCENE:g}"
    return f"{cause}. Check the units" if wavelengths > caps.LARGEST_SOLID_SCENE else None


def why_no_order(setup: Setup, index: int, order: tuple[int, int], side: str) -> tuple[str, str | None]:
    """The target's key that is to blame, and the cause; or no cause."""
    config = _config(setup)
    incident = config.all_cases[index].incident
    where = f" in case {index}" * bool(config.cases)
    if config.repeat is None:
        return "kind", "only a cell has orders; add `period`"
    polar = math.radians(incident.travel)
    medium = half_space(setup, index, (math.cos(polar) > 0) == (side == "reflected"))
    if medium.imag or medium.real <= 0:
        return "side", f"the substrate absorbs or is a metal{where}, so no order is transmitted; use `side: reflected`"
    along = (
        half_space(setup, index, math.cos(polar) > 0).real ** 0.5
        * math.sin(polar)
        * np.exp(1j * math.radians(incident.azimuth))
    )
    step = config.repeat.reciprocal.site(*order) * incident.wavelength / (2 * np.pi)
    if abs(along + step) ** 2 < medium.real * (1 - _GRAZING**2):
        return "order", None
    cause = (
        f"{side} order {list(order)} does not propagate at {incident.wavelength:g} nm and {incident.angle:g}°{where}"
    )
    return "order", f"{cause}; choose another order, or raise the period"


def why_no_kind(setup: Setup, index: int, cost: Cost) -> str | None:
    if cost.on_plane or "mode" in cost.targets:
        return f"{cost.name} exists only in two dimensions; use point_intensity, order_efficiency or a formula"
    target = setup.config.all_cases[index].target
    if target is None:
        return "the cost needs a `target`; add one"
    return None if target.kind in cost.targets else f"{cost.name} needs a target of kind `{cost.targets[0]}`"


def why_no_quantity(setup: Setup, index: int, quantity: Quantity) -> str | None:
    name = quantity.name
    if name in COSTS:
        return why_no_kind(setup, index, COSTS[name])
    if name in OF_ORDERS:
        m, n = map(int, quantity.arguments[:2])
        cause = why_no_order(setup, index, (m, n), "reflected" if name in "Rr" else "transmitted")[1]
        return cause and cause.replace("`side: reflected`", "R")
    if name in AT_POINTS:
        return (cause := why_no_field(setup, index, quantity.arguments)) and f"the point {cause}"
    if name not in ("transmitted", "reflected", "absorbed"):
        return f"{name} exists only in two dimensions"
    return None if setup.config.repeat else f"in three dimensions, a formula has {name} only with a `period`"


def check_places(setup: Setup) -> None:
    check_atom_sizes(setup, caps.LARGEST_PILLAR)
    config = _config(setup)
    layout = setup.layout
    error = setup.document.error
    for group in (group for group in np.unique(layout.groups) if layout.shapes[group].has_corners):
        cause = "in three dimensions an outline cannot have sharp corners; give them a `radius`, as lithography does"
        raise error(("meta_atoms", layout.origin(int(group)), "shape"), cause)
    if config.repeat and len(layout) > caps.CELL_ATOMS:
        raise error(
            ("meta_atoms",), f"the cell has {len(layout)} atoms; in three dimensions the limit is {caps.CELL_ATOMS}"
        )
    wavelength = min(case.incident.wavelength for case in config.all_cases) / max(setup.host_indices)
    for key, points in ((("meta_atoms",), layout.centers), (("output", "probes"), config.probes)):
        if far := _why_too_far(np.abs(points).max(initial=0) / wavelength):
            raise error(key, f"this {far}")
    for first, second in crowded_pairs(layout.centers, layout.radii, config.repeat).T[:1]:
        radii = layout.radii[[first, second % len(layout)]]
        raise error(
            ("period",) if second >= len(layout) else group_key(setup, second),
            f"the circles that enclose atoms {atom_name(setup, first)} and {atom_name(setup, second)} overlap, or "
            f"nearly do. Their radii are {radii[0]:.4g} and {radii[1]:.4g} nm, so in three dimensions their centres "
            f"must be {radii.sum() * (1 + LEAST_CLEARANCE):.4g} nm apart; move them apart or shrink them",
        )
