"""Sizes that the solver cannot take, and slips of units."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from metadesign.arrays import Array
from metadesign.config import caps, units
from metadesign.config.checks.naming import BARE, bare_hint, group_key, special_points, written_units
from metadesign.config.document import Document, Key
from metadesign.config.light import GaussianIncident
from metadesign.config.setup import Setup
from metadesign.geometry.layout import SCALE_X, SCALE_Y

# Micrometres that are typed as bare numbers make a length 1,000 times too small. These sizes, in wavelengths, lie
# between what is usual and a thousandth of it.
_SUSPICIOUS_ATOM = 1 / 300
_SUSPICIOUS_WIDTH = 1 / 4  # of an exit plane or a beam's waist
_USUAL_ATOM = (0.02, 20)  # another unit is proposed for the wavelength if it brings an atom into this range
_SLIP = f"This looks like a slip of units: {BARE}, or `nm` if you meant it"
_FARTHEST_MAP = 10 * caps.LARGEST_SCENE  # a map has a margin round the scene


def _may_be_a_slip(document: Document, key: Key) -> bool:
    """Whether the user typed the value at a key with no unit at all."""
    return not document.resolved and set(written_units(document.raw(key))) == {""}


def check_atom_sizes(setup: Setup, largest: float) -> Array:
    """Refuses an atom that is too small, or more than `largest` wavelengths across in its material or the host.

    Returns how far across each atom is, in nm; shape (atoms,).
    """
    layout = setup.layout
    # A shape's size counts from its centroid, unless it stands on a base.
    spans = np.array([shape.size if shape.has_base else 2 * shape.size for shape in layout.shapes])
    scales = layout.parameters[:, SCALE_X : SCALE_Y + 1].max(axis=1)
    sizes = spans[layout.groups] * scales
    for index, case in enumerate(setup.config.all_cases):
        _check_largest_atom(setup, index, sizes, largest)
        _check_small_atoms(setup, case.incident.wavelength, sizes)
    return sizes


def _check_largest_atom(setup: Setup, case: int, sizes: Array, largest: float) -> None:
    """Blames the wavelength if it is a bare number that would make sense in another unit, and else the shape."""
    document = setup.document
    wavelength = setup.config.all_cases[case].incident.wavelength
    group_indices = np.sqrt(np.abs(setup.wave(case).permittivities))
    indices = np.maximum(group_indices, setup.host_indices[case])[setup.layout.config_groups]
    in_wavelengths = sizes * indices / wavelength
    if in_wavelengths.max(initial=0) <= largest:
        return
    atom = int(np.argmax(in_wavelengths))
    cause = (
        f"atom {atom} is {sizes[atom]:.4g} nm across, or {in_wavelengths[atom]:.3g} wavelengths of {wavelength:g} "
        f"nm in its material; the limit is {largest:g}"
    )
    key = setup.case_key(case, "incident", "wavelength")
    for unit in ("um", "m"):
        is_usual = _USUAL_ATOM[0] < in_wavelengths[atom] / units.NANOMETRES[unit] < _USUAL_ATOM[1]
        if is_usual and bare_hint(document, key):
            raise document.error(key, f"{cause}. A bare number is nm: did you mean `{wavelength:g} {unit}`?")
    raise document.error(group_key(setup, atom, "shape"), f"{cause}. Check the units of the shape and the wavelength")


def _check_small_atoms(setup: Setup, wavelength: float, sizes: Array) -> None:
    """Refuses an atom below the solver's limit, and a very small one whose shape was typed in bare numbers."""
    layout = setup.layout
    document = setup.document
    suspicious = _SUSPICIOUS_ATOM * wavelength
    for group in np.unique(layout.groups[sizes < suspicious]):
        key = ("meta_atoms", layout.origin(int(group)), "shape")
        size = sizes[layout.groups == group].min()
        cause = f"an atom is {size:.3g} nm across, beside a wavelength of {wavelength:g} nm"
        if size < caps.SMALLEST_ATOM * wavelength:
            limit = f"the limit is {caps.SMALLEST_ATOM:g} wavelengths"
            raise document.error(key, f"{cause}; {limit}. Check the units{bare_hint(document, key)}")
        if 2 * layout.shapes[group].size < suspicious and _may_be_a_slip(document, key):
            raise document.error(key, f"{cause}. {_SLIP}")


def check_sizes(setup: Setup) -> None:
    """Checks the sizes of the atoms, the exit plane and each beam's waist in two dimensions."""
    sizes = check_atom_sizes(setup, caps.LARGEST_ATOM)
    largest_atom = max(sizes, default=np.inf)
    plane = setup.config.exit_plane
    for index, case in enumerate(setup.config.all_cases):
        widths: dict[Key, float] = {}
        if plane:
            widths["exit_plane", "y"] = plane.y[1] - plane.y[0]
        if isinstance(case.incident, GaussianIncident):
            widths[setup.case_key(index, "incident", "waist")] = case.incident.waist
        suspicious = _SUSPICIOUS_WIDTH * min(case.incident.wavelength, largest_atom)
        for key, width in widths.items():
            if width < suspicious and _may_be_a_slip(setup.document, key):
                raise setup.document.error(key, f"{width:g} nm is far below the wavelength. {_SLIP}")


def check_extent(setup: Setup) -> None:
    """Refuses whatever lies too far from the origin in two dimensions."""
    config = setup.config
    wavelength = min(case.incident.wavelength for case in config.all_cases) / max(setup.host_indices)
    for key, coordinates, limit in _far_things(setup):
        if config.substrate or config.period:
            limit = min(limit, caps.LARGEST_LAYERED_SCENE)
        distance = np.abs(coordinates).max(initial=0) / wavelength
        if distance > limit:
            raise setup.document.error(
                key, f"this lies {distance:.3g} wavelengths from the origin; the limit is {limit:g}. Check the units"
            )


def _far_things(setup: Setup) -> Iterator[tuple[Key, Any, float]]:
    """All that has a place: its key, its coordinates in nm, and how many wavelengths it may lie from the origin."""
    config = setup.config
    centers = setup.layout.centers
    if len(centers):
        atom = int(np.argsort(np.abs(centers))[-1])
        yield group_key(setup, atom), centers[atom], caps.LARGEST_SCENE
    if farthest := max(special_points(setup), key=lambda special: abs(special.point), default=None):
        yield farthest.key, farthest.point, caps.LARGEST_SCENE
    yield ("substrate", "x"), config.coated_faces, caps.LARGEST_SCENE
    farthest_probe = caps.FARTHEST_PROBE
    for index, case in enumerate(config.all_cases):
        if isinstance(case.incident, GaussianIncident):
            farthest_probe = caps.LARGEST_SCENE
            yield setup.case_key(index, "incident", "center"), case.incident.center, caps.LARGEST_SCENE
    if config.exit_plane:
        yield ("exit_plane",), [config.exit_plane.x, *config.exit_plane.y], caps.LARGEST_SCENE
    field_map = config.output.map
    yield ("output", "map"), [*(field_map.x or ()), *(field_map.y or ())], _FARTHEST_MAP
    yield ("output", "probes"), config.output.probes, farthest_probe
