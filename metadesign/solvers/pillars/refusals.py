"""The layouts that the solver for pillars cannot take, each with its cause and a cure."""

import math
from collections.abc import Iterator

import numpy as np

from metadesign.geometry.enclosures import LEAST_CLEARANCE, crowded_pairs
from metadesign.geometry.layout import UPRIGHT, Layout
from metadesign.physics.solid import SolidWave
from metadesign.physics.wave import Wave
from metadesign.solvers.refusal import AtomNames, Refusal

_MOST_CELL_ATOMS = 36  # a cell's equations are solved densely
_SAME_HEIGHT = 1e-6  # nm
_AS_A_CELL = "solve it as a cell with a `period`"


def pillars_refusals(layout: Layout, wave: Wave, name: AtomNames) -> Iterator[Refusal]:
    """Those that are quick to find come first, so that a caller who takes only the first waits little."""
    assert isinstance(wave, SolidWave)
    if not len(layout):
        return
    yield from _of_heights(layout, wave)
    yield from _of_etching(layout, wave)
    for group, atom in zip(*np.unique(layout.groups, return_index=True), strict=True):
        if layout.shapes[group].has_corners:
            cure = "give them a `radius`, as lithography does"
            yield Refusal(atom, "shape", f"in a finite array an outline cannot have sharp corners; {cure}")
        if layout.shapes[group].holes:
            cure = f"use a circle, or {_AS_A_CELL}"
            yield Refusal(atom, "shape", f"in a finite array an atom cannot have a hole; {cure}")
    if wave.lattice and len(layout) > _MOST_CELL_ATOMS:
        cause = f"the cell has {len(layout)} atoms; in three dimensions the limit is {_MOST_CELL_ATOMS}"
        yield Refusal(None, "meta_atoms", cause)
    yield from _of_enclosures(layout, wave, name)


def _of_heights(layout: Layout, wave: SolidWave) -> Iterator[Refusal]:
    """One column of elements serves all atoms, so they must share a base and a thickness, and no face may cut them."""
    bases, tops = layout.heights
    _, first_of_each_group = np.unique(layout.config_groups, return_index=True)
    for key, values in {"thickness": tops - bases, "z": bases}.items():
        for atom in first_of_each_group:
            if not math.isclose(values[atom], values[0], abs_tol=_SAME_HEIGHT):
                cause = f"this is {values[atom]:g} nm, but group 0 has {values[0]:g} nm"
                yield Refusal(atom, key, f"{cause}; all atoms of a finite array share their {key}")
    base, top = wave.slab(layout)
    for level in wave.levels:
        if base < level < top:
            cause = f"the atoms reach from z = {base:g} to {top:g} nm, through the face at {level:g} nm"
            yield Refusal(0, "z", f"{cause}; they must stand on a face, lie in a layer or span it")


def _of_etching(layout: Layout, wave: SolidWave) -> Iterator[Refusal]:
    """A pillar is upright and of one material, and the column's height has no derivative."""
    for atom in np.flatnonzero(layout.sidewalls != np.pi / 2)[:1]:
        yield Refusal(atom, "sidewall", f"the walls of a finite array are upright; remove it, or {_AS_A_CELL}")
    for group, atom in zip(*np.unique(layout.config_groups, return_index=True), strict=True):
        if not (makeup := wave.all_makeups[group]).is_plain:
            key = "coating" if makeup.shells else "material"
            yield Refusal(atom, key, f"an atom of a finite array has one material; give it one, or {_AS_A_CELL}")
    for name in set(UPRIGHT).intersection(layout.columns):
        cure = "free `meta_atoms.0.thickness` at the top level" if name == "thickness" else _AS_A_CELL
        yield Refusal(0, "free", f"in a finite array a group's {name} cannot be a variable; {cure}")


def _of_enclosures(layout: Layout, wave: SolidWave, name: AtomNames) -> Iterator[Refusal]:
    """Pillars couple through the circles that enclose them, so those must keep apart, from their copies too."""
    for first, second in crowded_pairs(layout.centers, layout.radii, wave.lattice).T:
        radii = layout.radii[[first, second % len(layout)]]
        cause = (
            f"the circles that enclose atoms {name(first)} and {name(second)} overlap, or nearly do. "
            f"Their radii are {radii[0]:.4g} and {radii[1]:.4g} nm, so in a finite array their centres "
            f"must be {radii.sum() * (1 + LEAST_CLEARANCE):.4g} nm apart; move them apart or shrink them"
        )
        is_a_copy = second >= len(layout)
        yield Refusal(None, "period", cause) if is_a_copy else Refusal(second, None, cause)
