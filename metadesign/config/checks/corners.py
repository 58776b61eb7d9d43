"""In TE, the field at a metal's corner or junction may have no finite energy, or hold it closer than a mesh reaches."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import shapely

from metadesign.arrays import Array
from metadesign.config.checks.naming import atom_name, group_key
from metadesign.config.setup import Setup
from metadesign.geometry.arranging import Canvas, arrange
from metadesign.geometry.layout import SCALE_X, SCALE_Y, THETA, Layout, X
from metadesign.geometry.makeup import Atom, painted
from metadesign.geometry.outlines import Outlines
from metadesign.geometry.seats import TOUCHING
from metadesign.physics.corners import Sectors, corner_exponent, depth_needed
from metadesign.physics.wave import Wave
from metadesign.solvers.choice import choose

_NO_SOLUTION = 1e-4  # below this exponent, a corner's field has no finite energy
_MOST_ATOMS = 200  # that are looked at, so that `validate` stays quick; the solver checks the others
_STRAIGHT = round(np.pi, 2)  # the angle of a wedge beside a straight edge, as `Section.wedges` rounds it
_ON_THE_ATOM = 0.1  # nm: a vertex this near an atom's polygon is one of its own corners
_LOOSEST = 1e-3  # `depth_needed` asks for this error at any looser tolerance


def check_corners(setup: Setup) -> None:
    """Refuses a corner whose field is too singular for the solver's meshes. Only a metal in TE has such corners."""
    layout = setup.layout
    permittivities = (value for values in (*setup.media.values(), *setup.layers) for value in values)
    if not len(layout) or all(value.real > 0 for value in permittivities):
        return
    tolerance = setup.config.solver.tolerance
    waves = {setup.wave(index) for index in range(len(setup.config.all_cases))}
    in_te = [wave for wave in waves if wave.polarization == "TE"]
    for wave in sorted(in_te, key=lambda wave: wave.wavelength):
        deepest = choose(layout, wave).deepest_corner
        for atom, point, sectors in _corners(wave.outlines_with_copies(layout), len(layout), wave):
            if depth_needed(corner_exponent(sectors), tolerance) > deepest:
                cause = _too_singular(setup, wave, atom, point, sectors, deepest)
                raise setup.document.error(group_key(setup, atom), cause)


def _corners(outlines: Outlines, count: int, wave: Wave) -> Iterator[tuple[int, complex, Sectors]]:
    """Each corner of the first `count` atoms: its atom, its place x + jy in nm, and the wedges that meet in it."""
    envelopes = outlines.envelopes
    stack = wave.stack
    # The pairs of atoms that touch, where each atom is paired with itself too.
    atoms, others = shapely.STRtree(envelopes).query(envelopes[:count], "dwithin", distance=TOUCHING)
    is_joined = np.bincount(atoms, minlength=count) > 1
    for atom in _unlike_atoms(outlines.layout, is_joined, bool(wave.faces))[:_MOST_ATOMS]:
        largest_first = sorted(others[atoms == atom].tolist(), key=lambda other: -shapely.area(envelopes[other]))
        parts = painted([(other, _in_wavenumbers(outlines.atom(other), wave)) for other in largest_first])
        section = arrange(parts, Canvas(stack.faces, stack.permittivities))
        for vertex, point in enumerate((section.vertices / wave.k).tolist()):
            wedges = section.wedges(vertex, stack.faces, stack.permittivities)
            is_corner = any(angle != _STRAIGHT for angle, _ in wedges)
            if is_corner and shapely.dwithin(envelopes[atom], shapely.Point(point.real, point.imag), _ON_THE_ATOM):
                yield atom, point, wedges


def _unlike_atoms(layout: Layout, is_joined: Array, has_faces: bool) -> list[int]:
    """The first of each set of atoms that have the same corners. An atom that touches another is a set of its own."""
    count = len(is_joined)
    deciding = [SCALE_X, SCALE_Y, THETA, X] if has_faces else [SCALE_X, SCALE_Y]
    own_labels = np.where(is_joined, np.arange(1, count + 1), 0)
    traits = np.column_stack([layout.groups[:count], layout.parameters[:count, deciding], own_labels])
    _, firsts = np.unique(traits, axis=0, return_index=True)
    return sorted(firsts.tolist())


def _in_wavenumbers(atom: Atom, wave: Wave) -> Atom:
    """The atom as the solver sees it: lengths times the host's wavenumber, and permittivities over the host's."""
    pose = atom.pose
    k = wave.k
    pose = replace(pose, scale_x=k * pose.scale_x, scale_y=k * pose.scale_y, center=k * pose.center)
    return Atom(atom.shape, pose, atom.makeup.scaled(k, wave.host_index**2))


def _too_singular(setup: Setup, wave: Wave, atom: int, point: complex, sectors: Sectors, deepest: float) -> str:
    """The message for a corner that a mesh of `deepest` e-folds cannot resolve, with the cures that would work."""
    exponent = corner_exponent(sectors).real
    is_on_face = any(abs(face - point.real) < TOUCHING for face in wave.faces)
    if is_on_face:
        cure = "put a film such as 2 nm of SiO2 between it and the face"
    elif len(sectors) == 2:
        cure = "round the corner"
    else:
        cure = "cover it with a thin `coating`"
    what = "sharp corner" if len(sectors) == 2 or is_on_face else "junction"
    corner = (
        f"in TE at {wave.wavelength:g} nm, the field at the {what} "
        f"of atom {atom_name(setup, atom)} at x = {point.real:.6g}, y = {point.imag:.6g} nm"
    )
    if exponent < _NO_SOLUTION:
        return f"{corner} has no finite energy; give the metal some loss, or {cure}"
    least_error = np.exp(-2 * exponent * deepest)  # the energy within r goes as r^(2 exponent)
    if least_error < _LOOSEST:
        cure += f", or loosen solver.tolerance to {10 ** np.ceil(np.log10(least_error)):g}"
    return f"{corner} is too singular to be solved: it grows as r^{exponent:.2g}. Use TM, {cure}"
