"""Whether a scene makes sense: sizes, overlaps, and what lies where."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from metadesign.arrays import Array
from metadesign.config import caps, units
from metadesign.config.document import Key
from metadesign.config.light import DipoleIncident, FociTarget, GaussianIncident
from metadesign.geometry import gaps
from metadesign.geometry.layout import PARAMETERS
from metadesign.geometry.widths import narrowest_widths

if TYPE_CHECKING:
    from metadesign.config.setup import Setup

_BARE = "a bare number is nm, so add a unit such as `um` if you meant another"
_SUSPICIOUS_ATOM = 1 / 300  # in wavelengths; a smaller atom with bare numbers is taken for a slip of units
_SUSPICIOUS_PLANE = 1 / 4


def _is_bare(raw: Any) -> bool:
    if isinstance(raw, dict):
        return all(_is_bare(value) for key, value in raw.items() if key != "kind")
    return all(map(_is_bare, raw)) if isinstance(raw, list) else raw is None or not units.split_quantity(raw)[1]


def _atom(setup: Setup, atom: int) -> str:
    group, center = setup.layout.groups[atom], setup.layout.centers[atom]
    return f"{atom} (meta_atoms.{group}, at x = {center.real:g}, y = {center.imag:g} nm)"


def _group_key(setup: Setup, atom: int, *key: str) -> Key:
    return ("meta_atoms", int(setup.layout.groups[atom]), *key)


def check_scene(setup: Setup) -> None:
    _check_sizes(setup)
    _check_extent(setup)
    layout, plane, error = setup.layout, setup.config.exit_plane, setup.document.error
    if pair := gaps.first_closer_than(layout, 0.0):
        cause = f"atoms {_atom(setup, pair[0])} and {_atom(setup, pair[1])} overlap, touch or lie one inside the other"
        group = setup.config.meta_atoms[layout.groups[pair[1]]]
        if ("design",) in setup.files:
            raise error(_group_key(setup, pair[1]), f"in the design, {cause}; move them apart")
        if group.pitch is not None and layout.groups[pair[0]] == layout.groups[pair[1]]:
            hint = f" ({_BARE})" if abs(group.pitch) < 0.02 * layout.radii[pair[1]] else ""
            raise error(_group_key(setup, pair[1], "pitch"), f"{cause}; raise the pitch{hint} or shrink the atoms")
        raise error(_group_key(setup, pair[1]), f"{cause}; move them apart")
    touching = 2 * layout.polygon_errors
    if plane:
        ends = complex(plane.x, plane.y[0]), complex(plane.x, plane.y[1])
        if (cut := np.flatnonzero(gaps.clearances(layout, *ends, touching.max()) <= touching)).size:
            raise error(
                ("exit_plane", "x"),
                f"the exit plane cuts atom {_atom(setup, cut[0])}; move it clear of the atoms ({_BARE})",
            )
    for key, what, point, wavelength in _special_points(setup):
        if (inside := np.flatnonzero(gaps.clearances(layout, point, point, touching.max()) <= touching)).size:
            raise error(key, f"the {what} lies inside atom {_atom(setup, inside[0])}; move it out ({_BARE})")
        if plane and gaps.segment_distances(np.array(point), *ends) < 1e-6 * wavelength:
            raise error(key, f"the {what} lies on the exit plane, where its field is infinite; move one of them")
    for index, case in enumerate(setup.config.all_cases):
        if (
            isinstance(case.incident, DipoleIncident)
            and isinstance(case.target, FociTarget)
            and case.incident.position in case.target.points
        ):
            raise error(
                setup.case_key(index, "incident", "position"),
                "the dipole lies on a focus, where its field is infinite; move one",
            )
        if isinstance(case.incident, DipoleIncident) and case.incident.position in setup.config.output.probes:
            raise error(("output", "probes"), "a probe lies on the dipole, where the field is infinite; move it")


def _special_points(setup: Setup) -> Iterator[tuple[Key, str, complex, float]]:
    for index, case in enumerate(setup.config.all_cases):
        wavelength = case.incident.wavelength
        if isinstance(case.incident, DipoleIncident):
            yield setup.case_key(index, "incident", "position"), "dipole", complex(*case.incident.position), wavelength
        if isinstance(case.target, FociTarget):
            for number, point in enumerate(case.target.points):
                yield (*setup.case_key(index, "target", "points"), number), "focus", complex(*point), wavelength


def _check_sizes(setup: Setup) -> None:
    layout, config, document = setup.layout, setup.config, setup.document
    sizes = 2 * np.array([shape.size for shape in layout.shapes])[layout.groups] * layout.parameters[:, 1:3].max(axis=1)
    for index, case in enumerate(config.all_cases):
        wavelength, key = case.incident.wavelength, setup.case_key(index, "incident", "wavelength")
        indices = np.maximum(np.sqrt(np.abs([values[index] for values in setup.permittivities])), config.background.n)
        across = sizes * indices[layout.groups] / wavelength
        if across.max() > caps.LARGEST_ATOM:
            atom = int(np.argmax(across))
            cause = (
                f"atom {atom} is {sizes[atom]:.4g} nm across, or {across[atom]:.3g} wavelengths of {wavelength:g} "
                f"nm in its material; the limit is {caps.LARGEST_ATOM:g}"
            )
            for unit in ("um", "m"):
                if _is_bare(document.raw(key)) and 0.02 < across[atom] / units.NANOMETRES[unit] < 20:
                    raise document.error(key, f"{cause}. A bare number is nm: did you mean `{wavelength:g} {unit}`?")
            raise document.error(
                _group_key(setup, atom, "shape"), f"{cause}. Check the units of the shape and the wavelength"
            )
        for group in np.unique(layout.groups[sizes < _SUSPICIOUS_ATOM * wavelength]):
            shape_key, size = ("meta_atoms", int(group), "shape"), sizes[layout.groups == group].min()
            cause = f"an atom is {size:.3g} nm across, beside a wavelength of {wavelength:g} nm"
            if size < caps.SMALLEST_ATOM * wavelength:
                raise document.error(
                    shape_key, f"{cause}; the limit is {caps.SMALLEST_ATOM:g} wavelengths. Check the units: {_BARE}"
                )
            if 2 * layout.shapes[group].size < _SUSPICIOUS_ATOM * wavelength and _is_bare(document.raw(shape_key)):
                raise document.error(
                    shape_key, f"{cause}. This looks like a slip of units: {_BARE}, or `nm` if you meant it"
                )
        short: dict[Key, float] = (
            {("exit_plane", "y"): config.exit_plane.y[1] - config.exit_plane.y[0]} if config.exit_plane else {}
        )
        if isinstance(case.incident, GaussianIncident):
            short[setup.case_key(index, "incident", "waist")] = case.incident.waist
        for short_key, length in short.items():
            if length < _SUSPICIOUS_PLANE * min(wavelength, sizes.max()) and _is_bare(document.raw(short_key)):
                raise document.error(
                    short_key,
                    f"{length:g} nm is far below the wavelength. This looks like a slip of units: {_BARE}, "
                    "or `nm` if you meant it",
                )


def _check_extent(setup: Setup) -> None:
    config = setup.config
    wavelength = min(case.incident.wavelength for case in config.all_cases) / config.background.n
    farthest = int(np.argmax(np.abs(setup.layout.centers)))
    things: list[tuple[Key, Any, float]] = [
        (_group_key(setup, farthest), setup.layout.centers[farthest], caps.LARGEST_SCENE)
    ]
    things += [(key, point, caps.LARGEST_SCENE) for key, _, point, _ in _special_points(setup)]
    for index, case in enumerate(config.all_cases):
        if isinstance(case.incident, GaussianIncident):
            things.append((setup.case_key(index, "incident", "center"), case.incident.center, caps.LARGEST_SCENE))
    if config.exit_plane:
        things.append((("exit_plane",), [config.exit_plane.x, *config.exit_plane.y], caps.LARGEST_SCENE))
    things.append(
        (("output", "map"), [*(config.output.map.x or ()), *(config.output.map.y or ())], 10 * caps.LARGEST_SCENE)
    )
    has_beam = any(isinstance(case.incident, GaussianIncident) for case in config.all_cases)
    things.append((("output", "probes"), config.output.probes, caps.LARGEST_SCENE if has_beam else caps.FARTHEST_PROBE))
    for key, values, limit in things:
        reach = np.abs(values).max(initial=0) / wavelength
        if reach > limit:
            raise setup.document.error(
                key, f"this lies {reach:.3g} wavelengths from the origin; the limit is {limit:g}. Check the units"
            )


def _listed(atoms: Array) -> str:
    shown = ", ".join(map(str, atoms[:6])) + (f" and {len(atoms) - 6} more" if len(atoms) > 6 else "")
    return f"atom{'s' * (len(atoms) > 1)} {shown}"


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
                _group_key(setup, atoms[0], "bounds", bound),
                f"the start puts {_listed(atoms)} outside these bounds; widen them or change the start",
            )
    if pair := gaps.first_closer_than(layout, limits.min_gap * (1 - 1e-7)):
        default = "" if setup.config.constraints.min_gap is not None else " (the default, wavelength / 50)"
        raise error(
            ("constraints", "min_gap"),
            f"atoms {_atom(setup, pair[0])} and {_atom(setup, pair[1])} start "
            f"{gaps.exact_gap(layout, *pair):.6g} nm apart, "
            f"less than {limits.min_gap:g} nm{default}; move them apart or lower the limit",
        )
    if limits.min_feature:
        widths = narrowest_widths(layout)
        if (atoms := np.flatnonzero(widths < limits.min_feature * (1 - 1e-7))).size:
            raise error(
                ("constraints", "min_feature"),
                f"the start has {_listed(atoms)} as narrow as {widths.min():.6g} nm, "
                f"less than {limits.min_feature:g} nm; widen them or lower the limit",
            )
