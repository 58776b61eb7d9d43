"""The sizes and distances that the solver for three dimensions takes. An `index` is the number of a case."""

import math
from collections.abc import Iterator

import numpy as np

from metadesign.arrays import Array
from metadesign.config import caps
from metadesign.config.checks.naming import bare_hint, group_key
from metadesign.config.checks.sizes import check_atom_sizes
from metadesign.config.document import Key
from metadesign.config.setup import Setup
from metadesign.config.solid.light import SolidDipoleIncident, SolidGaussianIncident
from metadesign.config.solid.model import solid_config
from metadesign.physics.solid import SolidWave
from metadesign.physics.stack import travels, wavenumber

# In wavelengths. A hole in a good conductor converges down to here; at an eighth of it, rounding ruins the result.
_LEAST_THICKNESS = 1e-4
_LONGEST_IN_CELL = 3  # periods: a slanting bar may reach so far and still miss its copies


def solid_wave(setup: Setup, index: int) -> SolidWave:
    """A case's wave, in a setup that is known to have three dimensions."""
    wave = setup.wave(index)
    assert isinstance(wave, SolidWave)
    return wave


def _travelling_indices(permittivities: Array) -> Array:
    """The refractive index of each material, or 0 for a metal. Light only reaches its skin, so it holds no waves."""
    indices = wavenumber(permittivities)
    return indices.real * travels(indices)


def check_thickness(setup: Setup) -> None:
    """Refuses atoms that are too thin to solve, and very thin ones whose thickness was typed as a bare number."""
    config = solid_config(setup.config)
    wavelength = max(case.incident.wavelength for case in config.all_cases)
    for number, group in enumerate(config.meta_atoms):
        in_wavelengths = group.thickness / wavelength
        key = ("meta_atoms", number, "thickness")
        hint = bare_hint(setup.document, key)
        cause = f"{group.thickness:g} nm is {in_wavelengths:.3g} wavelengths of {wavelength:g} nm"
        if in_wavelengths < _LEAST_THICKNESS:
            raise setup.document.error(key, f"{cause}; in three dimensions the limit is {_LEAST_THICKNESS:g}{hint}")
        if hint and group.thickness < caps.THINNEST_PILLAR * config.incident.wavelength:
            cure = "write `nm` if you meant it"
            raise setup.document.error(key, f"{cause}, which looks like a slip of units{hint}; {cure}")


def check_period(setup: Setup, index: int) -> None:
    """Both of the lattice's vectors must have a length that the lattice sums take."""
    config = solid_config(setup.config)
    lattice = config.repeat
    wavelength = config.all_cases[index].incident.wavelength / setup.host_indices[index]
    least, most = caps.CELL_PERIODS
    for length in (lattice.spacing, lattice.span) if lattice else ():
        if not least <= length / wavelength <= most:
            cause = f"this is {length / wavelength:.3g} wavelengths"
            hint = bare_hint(setup.document, ("period",), setup.case_key(index, "incident", "wavelength"))
            raise setup.document.error(
                ("period",), f"{cause}; in three dimensions it must be from {least:g} to {most:g}{hint}"
            )


def check_depth(setup: Setup, index: int) -> None:
    """The finite elements along z hold all films and the atoms, so their optical depth and their faces are limited."""
    wave = solid_wave(setup, index)
    base, top = wave.slab(setup.layout)
    heights = np.unique([*wave.levels, base, top])
    middles = (heights[1:] + heights[:-1]) / 2
    of_layers = _travelling_indices(np.array(wave.stack.permittivities))[wave.stack.layer_of(wave.k * middles)]
    of_atoms = _travelling_indices(np.array(wave.permittivities)).max(initial=0) / wave.host_index
    has_atoms = (base < middles) & (middles < top)
    depth = wave.k * np.diff(heights) @ np.maximum(of_layers, of_atoms * has_atoms) / (2 * np.pi)
    if depth <= caps.THICKEST_COLUMN and len(heights) <= caps.COLUMN_FACES:
        return
    thickness: Key = ("meta_atoms", 0, "thickness")
    hint = bare_hint(setup.document, thickness, setup.case_key(index, "incident", "wavelength"))
    raise setup.document.error(
        ("substrate",) if len(wave.levels) > 1 else thickness,
        f"the films and atoms are {depth:.3g} wavelengths deep, with {len(heights)} faces; in three dimensions "
        f"the limits are {caps.THICKEST_COLUMN:g} and {caps.COLUMN_FACES}{hint}",
    )


def check_atoms(setup: Setup) -> None:
    """Refuses an atom that is too small, too wide or too far from the origin.

    A wide pillar needs many harmonics, for the waves in it and round it. A metal counts by those round it alone.
    """
    layout = setup.layout
    document = setup.document
    widths = check_atom_sizes(setup, largest=np.inf)
    for index, case in enumerate(setup.config.all_cases if len(layout) else ()):
        wavelength = case.incident.wavelength
        inside = _travelling_indices(np.array(setup.wave(index).permittivities))[layout.config_groups]
        in_wavelengths = widths * np.maximum(inside, setup.host_indices[index]) / wavelength
        atom = int(np.argmax(in_wavelengths))
        if in_wavelengths[atom] > caps.LARGEST_PILLAR and not _fills_its_cell(setup, widths[atom]):
            key = group_key(setup, atom, "shape")
            where = "in its material" if inside[atom] > setup.host_indices[index] else "in the background"
            hint = bare_hint(document, key, setup.case_key(index, "incident", "wavelength"))
            raise document.error(
                key,
                f"atom {atom} is {widths[atom]:.4g} nm across, or {in_wavelengths[atom]:.3g} wavelengths of "
                f"{wavelength:g} nm {where}; the limit is {caps.LARGEST_PILLAR:g}. Check the units{hint}",
            )
    if len(layout):
        atom = int(np.argmax(np.abs(layout.centers)))
        _check_distance(setup, group_key(setup, atom), f"atom {atom}", abs(layout.centers[atom]))


def _fills_its_cell(setup: Setup, width: float) -> bool:
    """Whether an atom is of its cell's size. Only the memory limits such a one."""
    lattice = solid_config(setup.config).repeat
    return lattice is not None and width < _LONGEST_IN_CELL * lattice.span


def check_distances(setup: Setup) -> None:
    """Refuses all that the config places too far from the origin, besides atoms, foci and a formula's points."""
    for key, what, distance in _reaches(setup):
        _check_distance(setup, key, what, distance)


def _reaches(setup: Setup) -> Iterator[tuple[Key, str, float]]:
    """For each thing that has a place: its key, its name in a message, and its distance from the origin in nm."""
    config = solid_config(setup.config)
    yield ("output", "probes"), "a probe", np.abs(config.probes).max(initial=0)
    for axis in "xyz":
        ends = getattr(config.output.map, axis) or (0,)
        yield ("output", "map", axis), "the map's end", np.abs(ends).max()
    if config.exit_plane and config.exit_plane.diameter:
        yield ("exit_plane", "diameter"), "the exit plane's rim", config.exit_plane.diameter / 2
    if not config.repeat:  # a cell's height changes only the phase of its orders
        has_own_base = config.meta_atoms and config.meta_atoms[0].z is not None
        base, _ = solid_wave(setup, 0).slab(setup.layout)
        yield ("meta_atoms", 0, "z") if has_own_base else ("substrate", "z"), "the atoms' base", abs(base)
    for index, case in enumerate(config.all_cases):
        if isinstance(case.incident, SolidGaussianIncident):
            yield setup.case_key(index, "incident", "center"), "the beam's centre", math.hypot(*case.incident.center)
            yield setup.case_key(index, "incident", "waist"), "the beam's edge", case.incident.waist
        if isinstance(case.incident, SolidDipoleIncident):
            yield setup.case_key(index, "incident", "position"), "the dipole", math.hypot(*case.incident.position)


def _check_distance(setup: Setup, key: Key, what: str, distance: float) -> None:
    shortest = min(case.incident.wavelength for case in setup.config.all_cases) / max(setup.host_indices)
    if cause := why_too_far(distance / shortest):
        raise setup.document.error(key, f"{what} {cause}")


def why_too_far(wavelengths: float) -> str | None:
    """The end of a sentence about something that lies so far from the origin, if that is beyond the limit."""
    if wavelengths <= caps.LARGEST_SOLID_SCENE:
        return None
    limit = caps.LARGEST_SOLID_SCENE
    return f"lies {wavelengths:.3g} wavelengths from the origin; the limit is {limit:g}. Check the units"
