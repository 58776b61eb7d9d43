"""What may lie where among the layers, in two dimensions."""

import numpy as np

from metadesign.arrays import Array
from metadesign.config import caps
from metadesign.config.checks.naming import atom_name, group_key, special_points
from metadesign.config.setup import Setup
from metadesign.geometry.layout import SCALE_X, THETA, Layout, X
from metadesign.geometry.seats import TOUCHING, movable_variables, seat

_FACES_LISTED = 12  # in one message
_ON_A_FACE = 1e-6  # in wavelengths: a point this near a face lies in it, where the field has two values


def check_stack(setup: Setup) -> None:
    """Refuses atoms, coats and points that do not fit the layers, and a stack that is too thick to solve."""
    _check_slices(setup)
    if setup.config.substrate:
        _check_ridges(setup)
        _check_free_variables(setup)
        _check_crossings(setup)
        _check_points(setup)
        check_coat(setup)
    if setup.config.substrate or setup.config.period:
        _check_thickness(setup)


def _where_faces_are(setup: Setup) -> str:
    faces = setup.config.faces
    places = ", ".join(f"{face:.10g}" for face in faces[:_FACES_LISTED])
    return f"the {'faces are' if len(faces) > 1 else 'face is'} at x = {places} nm"


def _is_ridge(layout: Layout) -> Array:
    """Whether each atom stands on a base, as ridges, profiles and sinusoids do; shape (atoms,)."""
    return np.array([shape.has_base for shape in layout.shapes], bool)[layout.groups]


def _check_ridges(setup: Setup) -> None:
    """A ridge stands on a face or hangs from it. If its top lies in another face, that top is flat."""
    layout = setup.layout
    faces = setup.config.faces
    error = setup.document.error
    is_ridge = _is_ridge(layout)
    to_nearest_face = np.abs(layout.parameters[:, X, None] - faces).min(axis=1)
    if (floating := np.flatnonzero(is_ridge & (to_nearest_face >= TOUCHING))).size:
        atom = floating[0]
        cause = f"ridge {atom_name(setup, atom)} stands on no face; {_where_faces_are(setup)}"
        raise error(group_key(setup, atom, "x"), f"{cause}. For an atom that floats, use a rounded_rectangle")
    if (turned := np.flatnonzero(is_ridge & (layout.turns.imag != 0))).size:
        atom = turned[0]
        theta = np.degrees(layout.parameters[atom, THETA])
        cause = f"a ridge on a face has a theta of 0, or of 180° to hang from it, not {theta:.10g}°"
        raise error(group_key(setup, atom, "theta"), f"{cause}; lean its walls with `sidewall`")
    spans_a_film = seat(layout, faces).touches.all(axis=1)
    for atom in np.flatnonzero(spans_a_film).tolist():
        shape = layout.shape(atom)
        is_rounded_or_pointed = shape.ridge and (shape.ridge.radius or not shape.ridge.top_width)
        if is_rounded_or_pointed or shape.detail:
            cause = "a ridge that spans a film needs a flat top with sharp corners; remove `radius`, or make it thinner"
            raise error(group_key(setup, atom, "shape"), cause)


def _check_free_variables(setup: Setup) -> None:
    """Nothing is free that would lift a ridge off its face."""
    if not any(group.free for group in setup.config.meta_atoms):
        return
    layout = setup.layout
    lifting = np.argwhere(setup.limits().free & ~movable_variables(layout, setup.config.faces))
    if len(lifting):
        atom, column = lifting[0]
        cause = f"{layout.columns[column]} would lift ridge {atom_name(setup, atom)} off its face, so it cannot be free"
        raise setup.document.error(group_key(setup, atom, "free"), f"{cause}; use linewidth and y")


def _check_slices(setup: Setup) -> None:
    """The slices that have a thickness fit into each ridge of their group."""
    layout = setup.layout
    for index, group in enumerate(setup.config.meta_atoms):
        if not isinstance(group.material, list):
            continue
        given = sum(item.thickness or 0 for item in group.material)
        for atom in np.flatnonzero(layout.config_groups == index).tolist():
            whole = layout.parameters[atom, SCALE_X] * layout.shape(atom).top
            if given > whole + TOUCHING:
                cause = f"the slices are {given:.6g} nm thick, but ridge {atom_name(setup, atom)} only {whole:.6g} nm"
                cure = "its `thickness` is that of all slices"
                raise setup.document.error(group_key(setup, atom, "material"), f"{cause}; {cure}")


def _check_crossings(setup: Setup) -> None:
    """An atom may reach through a face. But where a floating one only touches it, the gap has no width to solve."""
    layout = setup.layout
    faces = np.array(setup.config.coated_faces)
    floats = ~_is_ridge(layout)
    with_shells = setup.wave(0).outlines(layout).outer
    for boxes in (layout.boxes, with_shells.boxes):
        ends_along_x = boxes[:, ::2]
        gaps = np.abs(ends_along_x[:, :, None] - faces).min(axis=1)  # shape (atoms, faces)
        touches = gaps <= 2 * layout.polygon_errors[:, None]
        if len(touching := np.argwhere(floats[:, None] & touches)):
            atom, face = touching[0]
            cure = "move it clear or through, or use `kind: ridge` for an atom that stands on a face"
            cause = f"atom {atom_name(setup, atom)} touches the face at x = {faces[face]:.10g} nm; {cure}"
            raise setup.document.error(group_key(setup, atom), cause)


def check_coat(setup: Setup) -> None:
    """A conformal coat cannot line a groove: an atom of the background's material that opens into the outer face."""
    wave = setup.wave(0)
    layout = setup.layout
    config = setup.config
    if config.coated_levels == config.levels:
        return
    _, tops = layout.heights
    ends_in_face = np.abs(tops - config.levels[-1]) < TOUCHING
    is_background = np.isclose(np.array(wave.permittivities)[layout.config_groups], wave.host_index**2)
    if (grooves := np.flatnonzero(ends_in_face & is_background)).size:
        raise setup.document.error(
            ("coating",),
            f"it would bridge the groove that atom {atom_name(setup, grooves[0])} is, and not line it; describe what "
            "is left between the grooves instead, as atoms of the layer's own material",
        )


def _check_points(setup: Setup) -> None:
    """Dipoles, foci and the exit plane lie within a layer that is no metal."""
    config = setup.config
    faces = np.array(config.coated_faces)
    by_depth = {special.point.real: (special.key, special.what) for special in special_points(setup)}
    if config.exit_plane:
        by_depth[config.exit_plane.x] = ("exit_plane", "x"), "exit plane"
    for x, (key, what) in by_depth.items():
        if np.abs(faces - x).min() < _ON_A_FACE * config.incident.wavelength:
            cause = f"the {what} lies on a face; move it into a layer ({_where_faces_are(setup)})"
            raise setup.document.error(key, cause)
        layer = np.searchsorted(faces, x)
        if layer < len(faces) and any(permittivity.real <= 0 for permittivity in setup.layers[layer]):
            raise setup.document.error(key, f"the {what} lies in a metal, where no light travels; move it out")


def _check_thickness(setup: Setup) -> None:
    """The optical path through all films and atoms, along x, is within the solver's limit in every case."""
    faces = setup.config.coated_faces
    places = [*faces, *setup.layout.boxes[:, ::2].ravel().tolist()]
    # The depth that films and atoms take up in each layer, from the substrate to the background.
    depths = np.diff([min(places, default=0), *faces, max(places, default=0)])
    for index, case in enumerate(setup.config.all_cases):
        of_layers = [(permittivities[index] ** 0.5).real for permittivities in setup.layers]
        indices = np.maximum([*of_layers, setup.host_indices[index]], 1)
        in_wavelengths = depths @ indices / case.incident.wavelength
        if in_wavelengths > caps.THICKEST_STACK:
            raise setup.document.error(
                ("substrate",) if faces else ("meta_atoms",),
                f"the films and atoms together are {in_wavelengths:.4g} wavelengths thick; the limit is "
                f"{caps.THICKEST_STACK:g}. Check the units, or make the thickest layer the substrate",
            )
