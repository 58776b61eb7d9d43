"""Sizes that the solver cannot take, and slips of units."""

import heapq
from typing import Any

import numpy as np

from metadesign.arrays import Array
from metadesign.config import caps, units
from metadesign.config.checks.naming import BARE, group_key, special_points
from metadesign.config.document import Document, Key
from metadesign.config.light import GaussianIncident
from metadesign.config.setup import Setup
from metadesign.geometry.layout import SCALE_X, SCALE_Y

_SUSPICIOUS_ATOM = 1 / 300  # in wavelengths; a smaller atom with bare numbers is taken for a slip of units
_SUSPICIOUS_PLANE = 1 / 4


def _is_bare(raw: Any) -> bool:
    if isinstance(raw, dict):
        return all(_is_bare(value) for key, value in raw.items() if key != "kind")
    return all(map(_is_bare, raw)) if isinstance(raw, list) else raw is None or not units.split_quantity(raw)[1]


def _may_be_a_slip(document: Document, key: Key) -> bool:
    return not document.resolved and _is_bare(document.raw(key))


def check_atom_sizes(setup: Setup, largest: float) -> Array:
    """Gives how far across each atom is."""
    layout = setup.layout
    config = setup.config
    document = setup.document
    spans = np.array([shape.size * (1 if shape.has_base else 2) for shape in layout.shapes])
    sizes = spans[layout.groups] * layout.parameters[:, SCALE_X : SCALE_Y + 1].max(axis=1)
    for index, case in enumerate(config.all_cases):
        wavelength = case.incident.wavelength
        key = setup.case_key(index, "incident", "wavelength")
        indices = np.maximum(np.sqrt(np.abs(setup.wave(index).permittivities)), setup.host_indices[index])
        across = sizes * indices[layout.config_groups] / wavelength
        if across.max(initial=0) > largest:
            atom = int(np.argmax(across))
            cause = (
                f"atom {atom} is {sizes[atom]:.4g} nm across, or {across[atom]:.3g} wavelengths of {wavelength:g} "
                f"nm in its material; the limit is {largest:g}"
            )
            for unit in ("um", "m"):
                if _is_bare(document.raw(key)) and 0.02 < across[atom] / units.NANOMETRES[unit] < 20:
                    raise document.error(key, f"{cause}. A bare number is nm: did you mean `{wavelength:g} {unit}`?")
            raise document.error(
                group_key(setup, atom, "shape"), f"{cause}. Check the units of the shape and the wavelength"
            )
        for group in np.unique(layout.groups[sizes < _SUSPICIOUS_ATOM * wavelength]):
            shape_key = ("meta_atoms", layout.origin(int(group)), "shape")
            size = sizes[layout.groups == group].min()
            cause = f"an atom is {size:.3g} nm across, beside a wavelength of {wavelength:g} nm"
            if size < caps.SMALLEST_ATOM * wavelength:
                raise document.error(
                    shape_key, f"{cause}; the limit is {caps.SMALLEST_ATOM:g} wavelengths. Check the units: {BARE}"
                )
            if 2 * layout.shapes[group].size < _SUSPICIOUS_ATOM * wavelength and _may_be_a_slip(document, shape_key):
                raise document.error(
                    shape_key, f"{cause}. This looks like a slip of units: {BARE}, or `nm` if you meant it"
                )
    return sizes


def check_sizes(setup: Setup) -> None:
    sizes = check_atom_sizes(setup, caps.LARGEST_ATOM)
    config = setup.config
    document = setup.document
    for index, case in enumerate(config.all_cases):
        wavelength = case.incident.wavelength
        short: dict[Key, float] = (
            {("exit_plane", "y"): config.exit_plane.y[1] - config.exit_plane.y[0]} if config.exit_plane else {}
        )
        if isinstance(case.incident, GaussianIncident):
            short[setup.case_key(index, "incident", "waist")] = case.incident.waist
        for short_key, length in short.items():
            if length < _SUSPICIOUS_PLANE * min(wavelength, max(sizes, default=np.inf)) and _may_be_a_slip(
                document, short_key
            ):
                raise document.error(
                    short_key,
                    f"{length:g} nm is far below the wavelength. This looks like a slip of units: {BARE}, "
                    "or `nm` if you meant it",
                )


def check_extent(setup: Setup) -> None:
    config = setup.config
    wavelength = min(case.incident.wavelength for case in config.all_cases) / max(setup.host_indices)
    things: list[tuple[Key, Any, float]] = [
        (group_key(setup, farthest), setup.layout.centers[farthest], caps.LARGEST_SCENE)
        for farthest in np.argsort(np.abs(setup.layout.centers))[-1:]
    ]
    for key, _, point, _ in heapq.nlargest(1, special_points(setup), key=lambda item: abs(item[2])):
        things.append((key, point, caps.LARGEST_SCENE))
    things += [(("substrate", "x"), config.coated_faces, caps.LARGEST_SCENE)]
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
        limit = min(limit, caps.LARGEST_LAYERED_SCENE) if config.substrate or config.period else limit
        if reach > limit:
            raise setup.document.error(
                key, f"this lies {reach:.3g} wavelengths from the origin; the limit is {limit:g}. Check the units"
            )
