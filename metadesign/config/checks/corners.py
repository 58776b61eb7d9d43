"""The field across a metal's corner may have no finite energy, or hold it closer to the corner than a mesh reaches."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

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
from metadesign.physics.solid import SolidWave
from metadesign.physics.wave import Wave
from metadesign.solvers.choice import choose

_NO_SOLUTION = 1e-4  # below this exponent, a corner's field has no finite energy
_MOST_ATOMS = 200  # that are looked at, so that `validate` stays quick; the solver checks the others
_STRAIGHT = round(np.pi, 2)  # the angle of a wedge beside a straight edge, as `Section.wedges` rounds it
_ON_THE_ATOM = 0.1  # nm: a vertex this near an atom's polygon is one of its own corners
_LOOSEST = 1e-3  # `depth_needed` asks for this error at any looser tolerance
_FILM = "put a film such as 2 nm of SiO2 between it and the face"
_CURES = {"sharp corner": "round the corner", "junction": "cover it with a thin `coating`"}


class _Corner(NamedTuple):
    atom: int
    sectors: Sectors
    field: str  # names the light and the place, as the start of a sentence
    cure: str


def check_corners(setup: Setup) -> None:
    """Refuses a corner whose field is too singular for the solver's meshes. Only a metal has such corners."""
    layout = setup.layout
    permittivities = (value for values in (*setup.media.values(), *setup.layers) for value in values)
    if not len(layout) or all(value.real > 0 for value in permittivities):
        return
    tolerance = setup.config.solver.tolerance
    waves = {setup.wave(index) for index in range(len(setup.config.all_cases))}
    for wave in sorted(waves, key=lambda wave: wave.wavelength):
        deepest = choose(layout, wave).deepest_corner
        for corner in _edges(setup, wave) if isinstance(wave, SolidWave) else _section_corners(setup, wave):
            if depth_needed(corner_exponent(corner.sectors), tolerance) > deepest:
                raise setup.document.error(group_key(setup, corner.atom), _too_singular(corner, deepest))


def _edges(setup: Setup, wave: SolidWave) -> Iterator[_Corner]:
    """The base and the top edge of each group's atoms, where the atom, its layer and what lies beyond meet.

    A shell or a coat covers the top edge. Another atom that one stands on is left to the check of the solve.
    """
    layout = setup.layout
    layers = np.array(wave.stack.permittivities)
    for group, atom in zip(*np.unique(layout.config_groups, return_index=True), strict=True):
        makeup = wave.all_makeups[group].scaled(1.0, wave.host_index**2)
        sidewall = layout.sidewalls[atom]
        ends = zip(("base", "top"), layout.heights, (makeup.below, makeup.above), (1, -1), strict=True)
        for end, heights, slices, inwards in ends:
            beside, beyond = layers[
                wave.stack.layer_of(wave.k * (heights[atom] + inwards * np.array([1, -1]) * TOUCHING))
            ]
            is_free = beyond == beside
            if covers := makeup.shells + makeup.coats:
                beside = covers[0].permittivity
                beyond = beside if is_free else beyond
            angle = sidewall if end == "base" else np.pi - sidewall
            inside = slices[0].permittivity if slices else makeup.permittivity
            sectors = (angle, inside), (np.pi - angle, complex(beside)), (np.pi, complex(beyond))
            field = f"at {wave.wavelength:g} nm, the field at the {end} edge of atom {atom_name(setup, atom)}"
            yield _Corner(atom, sectors, field, "change the wavelength or the materials" if is_free else _FILM)


def _section_corners(setup: Setup, wave: Wave) -> Iterator[_Corner]:
    """TM light has its E along the corners, where it is bounded."""
    if wave.polarization != "TE":
        return
    layout = setup.layout
    for atom, point, sectors in _corners(wave.outlines_with_copies(layout), len(layout), wave):
        is_on_face = any(abs(face - point.real) < TOUCHING for face in wave.faces)
        what = "sharp corner" if is_on_face or len(sectors) == 2 else "junction"
        cure = _FILM if is_on_face else _CURES[what]
        place = f"atom {atom_name(setup, atom)} at x = {point.real:.6g}, y = {point.imag:.6g} nm"
        field = f"in TE at {wave.wavelength:g} nm, the field at the {what} of {place}"
        yield _Corner(atom, sectors, field, f"use TM, or {cure}")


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


def _too_singular(corner: _Corner, deepest: float) -> str:
    """The message for a corner that a mesh of `deepest` e-folds cannot resolve, with the cures that would work."""
    exponent = corner_exponent(corner.sectors).real
    cure = corner.cure
    if exponent < _NO_SOLUTION:
        return f"{corner.field} has no finite energy; give the metal some loss, or {cure}"
    least_error = np.exp(-2 * exponent * deepest)  # the energy within r goes as r^(2 exponent)
    if least_error < _LOOSEST:
        cure += f", or loosen solver.tolerance to {10 ** np.ceil(np.log10(least_error)):g}"
    return f"{corner.field} is too singular to be solved: it grows as r^{exponent:.2g}; {cure}"
