"""What may lie where among the layers."""

from collections.abc import Iterator

import numpy as np

from metadesign.config import caps
from metadesign.config.checks.naming import atom_name, group_key, special_points
from metadesign.config.setup import Setup
from metadesign.geometry.layout import SCALE_X, SCALE_Y, THETA, Layout, X
from metadesign.geometry.seats import TOUCHING, Seats, movable_variables, seat
from metadesign.physics.corners import Sectors, corner_exponent, corner_sectors, depth_needed
from metadesign.physics.wave import Wave
from metadesign.solvers.choice import choose

_NO_SOLUTION = 1e-4  # below this exponent, a corner's field has no finite energy


def check_stack(setup: Setup) -> None:
    seats = seat(setup.layout, setup.config.faces)
    if setup.config.substrate:
        _check_ridges(setup, seats)
        _check_crossings(setup, seats)
        _check_points(setup)
    if setup.config.substrate or setup.config.period:
        _check_thickness(setup)


def _faces(setup: Setup) -> str:
    faces = setup.config.faces
    return f"the face{'s are' if faces[1:] else ' is'} at x = {', '.join(f'{face:.10g}' for face in faces[:12])} nm"


def _check_ridges(setup: Setup, seats: Seats) -> None:
    layout, error = setup.layout, setup.document.error
    is_ridge = np.array([shape.ridge is not None for shape in layout.shapes])[layout.groups]
    off = np.abs(layout.parameters[:, X, None] - setup.config.faces).min(axis=1) >= TOUCHING
    for atom in np.flatnonzero(is_ridge & off)[:1]:
        raise error(
            group_key(setup, atom, "x"),
            f"ridge {atom_name(setup, atom)} stands on no face; {_faces(setup)}. For an atom that floats, use a "
            "rounded_rectangle",
        )
    for atom in np.flatnonzero(is_ridge & (layout.turns.imag != 0))[:1]:
        raise error(
            group_key(setup, atom, "theta"),
            f"a ridge on a face has a theta of 0, or of 180° to hang from it, not "
            f"{np.degrees(layout.parameters[atom, THETA]):.10g}°; lean its walls with `sidewall`",
        )
    for atom in np.flatnonzero(seats.touches.all(axis=1)).tolist():
        ridge = layout.shape(atom).ridge
        if ridge and (ridge.radius or not ridge.top_width):
            cause = "a ridge that spans a film needs a flat top with sharp corners; remove `radius`, or make it thinner"
            raise error(group_key(setup, atom, "shape"), cause)
    if not any(group.free for group in setup.config.meta_atoms):
        return
    for atom, column in np.argwhere(setup.limits().free & ~movable_variables(layout, setup.config.faces))[:1]:
        name = layout.columns[column]
        cause = (
            f"{name} would lift ridge {atom_name(setup, atom)} off its face, so it cannot be free; use linewidth and y"
        )
        raise error(group_key(setup, atom, "free"), cause)


def _check_crossings(setup: Setup, seats: Seats) -> None:
    layout = setup.layout
    for atom, side in np.argwhere(~seats.touches & (seats.gaps <= 2 * layout.polygon_errors[:, None]))[:1]:
        face = setup.config.faces[seats.layers[atom] - 1 + side]
        cure = (
            "a ridge ends within its layer, or exactly on the next face; change its thickness"
            if layout.shape(atom).ridge
            else "move it into one layer, or use `kind: ridge` for an atom that stands on a face"
        )
        cause = f"atom {atom_name(setup, atom)} touches or crosses the face at x = {face:.10g} nm; {cure}"
        raise setup.document.error(group_key(setup, atom), cause)


def _check_points(setup: Setup) -> None:
    config, faces = setup.config, np.array(setup.config.faces)
    places = {point.real: (key, what) for key, what, point, _ in special_points(setup)}
    if config.exit_plane:
        places[config.exit_plane.x] = ("exit_plane", "x"), "exit plane"
    for x, (key, what) in places.items():
        if np.abs(faces - x).min() < 1e-6 * config.incident.wavelength:
            raise setup.document.error(key, f"the {what} lies on a face; move it into a layer ({_faces(setup)})")
        layer = np.searchsorted(faces, x)
        if layer < len(faces) and min(value.real for value in setup.layers[layer]) <= 0:
            raise setup.document.error(key, f"the {what} lies in a metal, where no light travels; move it out")


def _check_thickness(setup: Setup) -> None:
    faces, boxes = setup.config.faces, setup.layout.boxes
    edges = np.array([min([*faces, boxes[:, 0].min()]), *faces, max([*faces, boxes[:, 2].max()])])
    for index, case in enumerate(setup.config.all_cases):
        indices = [*((layer[index] ** 0.5).real for layer in setup.layers), setup.host_indices[index]]
        thickness = np.diff(edges) @ np.maximum(indices, 1) / case.incident.wavelength
        if thickness > caps.THICKEST_STACK:
            raise setup.document.error(
                ("substrate",) if faces else ("meta_atoms",),
                f"the films and atoms together are {thickness:.4g} wavelengths thick; the limit is "
                f"{caps.THICKEST_STACK:g}. Check the units, or make the thickest layer the substrate",
            )


def check_corners(setup: Setup) -> None:
    """In TE, the field at a metal's sharp corner may have no finite energy, or hold it closer than any mesh reaches."""
    layout = setup.layout
    media = [*setup.permittivities, *setup.layers]
    if min(value.real for values in media for value in values) > 0:
        return
    seats = seat(layout, setup.config.faces)
    waves = {setup.wave(index) for index in range(len(setup.config.all_cases))}
    kinds = np.column_stack([layout.groups, seats.layers, seats.touches, layout.parameters[:, SCALE_X : SCALE_Y + 1]])
    for wave in sorted((wave for wave in waves if wave.polarization == "TE"), key=lambda wave: wave.wavelength):
        deepest, known = choose(layout, wave).deepest_corner, set()
        for atom in np.unique(kinds, axis=0, return_index=True)[1].tolist():
            for point, sectors in _corner_media(layout, seats, wave, atom):
                if sectors not in known:
                    known.add(sectors)
                    if depth_needed(corner_exponent(sectors), setup.config.solver.tolerance) > deepest:
                        cause = _too_singular(setup, wave, atom, point, sectors, deepest)
                        raise setup.document.error(group_key(setup, atom), cause)


def _corner_media(layout: Layout, seats: Seats, wave: Wave, atom: int) -> Iterator[tuple[complex, Sectors]]:
    """Each sharp corner's place, and the wedges that meet in it."""
    layer, layers = seats.layers[atom], wave.stack.permittivities
    inside = wave.medium(layout.config_groups[atom]).permittivity
    for point, angle in zip(*layout.corners(atom), strict=True):
        on_faces = seats.touches[atom] & (np.abs(point.real - layout.boxes[atom, ::2]) < TOUCHING)
        beyond = layers[layer + (1 if on_faces[1] else -1)] if on_faces.any() else None
        yield point, corner_sectors(angle, inside, layers[layer], beyond)


def _too_singular(setup: Setup, wave: Wave, atom: int, point: complex, sectors: Sectors, deepest: float) -> str:
    exponent = corner_exponent(sectors).real
    corner = (
        f"in TE at {wave.wavelength:g} nm, the field at the sharp corner of atom {atom_name(setup, atom)} at "
        f"x = {point.real:.6g}, y = {point.imag:.6g} nm"
    )
    cure = "round the corner" if len(sectors) == 2 else "put a film such as 2 nm of SiO2 between it and the face"
    if exponent < _NO_SOLUTION:
        return f"{corner} has no finite energy; give the metal some loss, or {cure}"
    reachable = np.exp(-2 * exponent * deepest)
    looser = f", or loosen solver.tolerance to {10 ** np.ceil(np.log10(reachable)):g}" if reachable < 1e-3 else ""
    return f"{corner} is too singular to be solved: it grows as r^{exponent:.2g}. Use TM, {cure}{looser}"
