"""What may lie where among the layers."""

import numpy as np

from metadesign.config import caps
from metadesign.config.checks.naming import atom_name, group_key, special_points
from metadesign.config.setup import Setup
from metadesign.geometry.layout import SCALE_X, THETA, X
from metadesign.geometry.seats import TOUCHING, Seats, movable_variables, seat


def check_stack(setup: Setup) -> None:
    seats = seat(setup.layout, setup.config.faces)
    _check_slices(setup)
    if setup.config.substrate:
        _check_ridges(setup, seats)
        _check_crossings(setup)
        _check_points(setup)
        _check_coat(setup)
    if setup.config.substrate or setup.config.period:
        _check_thickness(setup)


def _faces(setup: Setup) -> str:
    faces = setup.config.faces
    return f"the face{'s are' if faces[1:] else ' is'} at x = {', '.join(f'{face:.10g}' for face in faces[:12])} nm"


def _check_ridges(setup: Setup, seats: Seats) -> None:
    layout = setup.layout
    error = setup.document.error
    is_ridge = np.array([shape.has_base for shape in layout.shapes], bool)[layout.groups]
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
        if ridge and (ridge.radius or not ridge.top_width) or layout.shape(atom).detail:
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


def _check_slices(setup: Setup) -> None:
    layout = setup.layout
    for index, group in enumerate(setup.config.meta_atoms):
        if not isinstance(group.material, list):
            continue
        given = sum(item.thickness or 0 for item in group.material)
        for atom in np.flatnonzero(layout.config_groups == index).tolist():
            if given > (whole := layout.parameters[atom, SCALE_X] * layout.shape(atom).top) + TOUCHING:
                cause = f"the slices are {given:.6g} nm thick, but ridge {atom_name(setup, atom)} only {whole:.6g} nm"
                raise setup.document.error(
                    group_key(setup, atom, "material"), f"{cause}; its `thickness` is that of all slices"
                )


def _check_crossings(setup: Setup) -> None:
    """An atom may reach through a face. But where a floating one only touches it, the gap has no width to solve."""
    layout = setup.layout
    faces = np.array(setup.config.coated_faces)
    floats = ~np.array([shape.has_base for shape in layout.shapes], bool)[layout.groups]
    for boxes in (layout.boxes, setup.wave(0).outlines(layout).outer.boxes):
        gaps = np.abs(boxes[:, ::2, None] - faces).min(axis=1)
        for atom, face in np.argwhere(floats[:, None] & (gaps <= 2 * layout.polygon_errors[:, None]))[:1]:
            cure = "move it clear or through, or use `kind: ridge` for an atom that stands on a face"
            cause = f"atom {atom_name(setup, atom)} touches the face at x = {faces[face]:.10g} nm; {cure}"
            raise setup.document.error(group_key(setup, atom), cause)


def _check_coat(setup: Setup) -> None:
    wave = setup.wave(0)
    layout = setup.layout
    at_face = np.abs(layout.boxes[:, 2] - wave.bare_faces[-1]) < TOUCHING
    is_open = np.isclose(np.array(wave.permittivities)[layout.config_groups], wave.host_index**2)
    for atom in np.flatnonzero(at_face & is_open & bool(wave.coats))[:1]:
        raise setup.document.error(
            ("coating",),
            f"it would bridge the groove that atom {atom_name(setup, atom)} is, and not line it; describe what is left "
            "between the grooves instead, as ridges of the layer's own material",
        )


def _check_points(setup: Setup) -> None:
    config = setup.config
    faces = np.array(setup.config.coated_faces)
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
    faces = setup.config.coated_faces
    ends = setup.layout.boxes[:, ::2].ravel().tolist()
    edges = np.array([min([*faces, *ends], default=0), *faces, max([*faces, *ends], default=0)])
    for index, case in enumerate(setup.config.all_cases):
        indices = [*((layer[index] ** 0.5).real for layer in setup.layers), setup.host_indices[index]]
        thickness = np.diff(edges) @ np.maximum(indices, 1) / case.incident.wavelength
        if thickness > caps.THICKEST_STACK:
            raise setup.document.error(
                ("substrate",) if faces else ("meta_atoms",),
                f"the films and atoms together are {thickness:.4g} wavelengths thick; the limit is "
                f"{caps.THICKEST_STACK:g}. Check the units, or make the thickest layer the substrate",
            )
