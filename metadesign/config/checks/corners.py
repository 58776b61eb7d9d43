"""In TE, the field at a metal's corner or junction may have no finite energy, or hold it closer than a mesh reaches."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import shapely

from metadesign.config.checks.naming import atom_name, group_key
from metadesign.config.setup import Setup
from metadesign.geometry.arranging import Canvas, arrange
from metadesign.geometry.layout import SCALE_X, SCALE_Y, THETA, X
from metadesign.geometry.makeup import Atom, painted
from metadesign.geometry.outlines import Outlines
from metadesign.geometry.seats import TOUCHING
from metadesign.physics.corners import Sectors, corner_exponent, depth_needed
from metadesign.physics.wave import Wave
from metadesign.solvers.choice import choose

_NO_SOLUTION = 1e-4  # below this exponent, a corner's field has no finite energy
_MOST_ATOMS = 200  # that are looked at, so that `validate` stays quick; the solver checks the others


def check_corners(setup: Setup) -> None:
    layout = setup.layout
    if not len(layout) or min(value.real for values in (*setup.media.values(), *setup.layers) for value in values) > 0:
        return
    waves = {setup.wave(index) for index in range(len(setup.config.all_cases))}
    for wave in sorted((wave for wave in waves if wave.polarization == "TE"), key=lambda wave: wave.wavelength):
        deepest = choose(layout, wave).deepest_corner
        known = set()
        outlines = wave.outlines_with_copies(layout)
        for atom, point, sectors in _corners(outlines, len(layout), wave):
            if sectors not in known:
                known.add(sectors)
                if depth_needed(corner_exponent(sectors), setup.config.solver.tolerance) > deepest:
                    cause = _too_singular(setup, wave, atom, point, sectors, deepest)
                    raise setup.document.error(group_key(setup, atom), cause)


def _corners(outlines: Outlines, count: int, wave: Wave) -> Iterator[tuple[int, complex, Sectors]]:
    """Of the first `count` atoms: each corner's atom, its place in nm, and the wedges that meet in it."""
    layout = outlines.layout
    envelopes = outlines.envelopes
    stack = wave.stack
    atoms, others = shapely.STRtree(envelopes).query(envelopes[:count], "dwithin", distance=TOUCHING)
    is_joined = np.bincount(atoms, minlength=count) > 1
    poses = layout.parameters[:count, [SCALE_X, SCALE_Y, *[THETA, X] * bool(wave.faces)]]
    kinds = np.column_stack([layout.groups[:count], poses, is_joined * np.arange(1, count + 1)])
    for atom in np.sort(np.unique(kinds, axis=0, return_index=True)[1])[:_MOST_ATOMS].tolist():
        body = sorted(others[atoms == atom].tolist(), key=lambda other: -shapely.area(envelopes[other]))
        parts = painted([(other, _in_wavenumbers(outlines.atom(other), wave)) for other in body])
        section = arrange(parts, Canvas(stack.faces, stack.permittivities))
        for vertex, point in enumerate((section.vertices / wave.k).tolist()):
            wedges = section.wedges(vertex, stack.faces, stack.permittivities)
            is_straight = all(width == round(np.pi, 2) for width, _ in wedges)
            if not is_straight and shapely.dwithin(envelopes[atom], shapely.Point(point.real, point.imag), 0.1):
                yield atom, point, wedges


def _in_wavenumbers(atom: Atom, wave: Wave) -> Atom:
    pose = atom.pose
    k = wave.k
    pose = replace(pose, scale_x=k * pose.scale_x, scale_y=k * pose.scale_y, center=k * pose.center)
    return Atom(atom.shape, pose, atom.makeup.scaled(k, wave.host_index**2))


def _too_singular(setup: Setup, wave: Wave, atom: int, point: complex, sectors: Sectors, deepest: float) -> str:
    exponent = corner_exponent(sectors).real
    on_face = np.abs(np.array(wave.faces) - point.real).min(initial=1) < TOUCHING
    what = "sharp corner" if len(sectors) == 2 or on_face else "junction"
    corner = (
        f"in TE at {wave.wavelength:g} nm, the field at the {what} "
        f"of atom {atom_name(setup, atom)} at x = {point.real:.6g}, y = {point.imag:.6g} nm"
    )
    cure = "round the corner" if len(sectors) == 2 else "cover it with a thin `coating`"
    cure = "put a film such as 2 nm of SiO2 between it and the face" if on_face else cure
    if exponent < _NO_SOLUTION:
        return f"{corner} has no finite energy; give the metal some loss, or {cure}"
    reachable = np.exp(-2 * exponent * deepest)
    looser = f", or loosen solver.tolerance to {10 ** np.ceil(np.log10(reachable)):g}" if reachable < 1e-3 else ""
    return f"{corner} is too singular to be solved: it grows as r^{exponent:.2g}. Use TM, {cure}{looser}"
