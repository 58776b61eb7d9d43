"""The layouts that the solver for pillars cannot take, each with its cause and a cure."""

from collections.abc import Iterator

import numpy as np
import shapely

from metadesign.arrays import Array
from metadesign.geometry.enclosures import LEAST_CLEARANCE, crowded_pairs
from metadesign.geometry.layout import Layout
from metadesign.geometry.pieces import to_xy
from metadesign.geometry.seats import TOUCHING
from metadesign.geometry.shapes import Shape
from metadesign.geometry.solids import Volume, nest, volumes_of
from metadesign.geometry.storeys import leans
from metadesign.physics.solid import SolidWave
from metadesign.physics.wave import Wave
from metadesign.solvers.pillars.body.guides import Unmeshable, walls_of
from metadesign.solvers.pillars.body.kinds import Bodies
from metadesign.solvers.refusal import AtomNames, Refusal, unsound_cores

_MOST_CELL_ATOMS = 36  # a cell's equations are solved densely
_MOST_BODY_ATOMS = 8  # they share one mesh
_MOST_ROUND_ATOMS = 24  # on one axis, where that mesh is only a radius


def pillars_refusals(layout: Layout, wave: Wave, name: AtomNames) -> Iterator[Refusal]:
    """Those that are quick to find come first, so that a caller who takes only the first waits little."""
    assert isinstance(wave, SolidWave)
    if not len(layout):
        return
    if wave.lattice and len(layout) > _MOST_CELL_ATOMS:
        cause = f"the cell has {len(layout)} atoms; in three dimensions the limit is {_MOST_CELL_ATOMS}"
        yield Refusal(None, "meta_atoms", cause)
    bodies = Bodies(layout, wave)
    yield from _of_crowding(bodies, name)
    counts = np.bincount(bodies.labels)
    most = np.where(bodies.are_round, _MOST_ROUND_ATOMS, _MOST_BODY_ATOMS)
    for body in np.flatnonzero(counts > most)[:1]:
        atom = bodies.firsts[body]
        cause = (
            f"atom {name(atom)} is one of {counts[body]} that stand on each other, or lie in each other or in a hole"
        )
        cure = "give each stack its own base, or part two layers by a film of at least a fortieth of a wavelength"
        yield Refusal(atom, None, f"{cause}, and a finite array takes {most[body]}; {cure}")
    yield from _of_etching(bodies)
    yield from _of_stacks(bodies, name)
    yield from _of_walls(bodies)
    if wave.lattice and crowded_pairs(bodies.centers, bodies.radii, wave.lattice).size:
        yield Refusal(None, "period", "the circles that enclose two of the cell's atoms overlap, or nearly do")


def _of_crowding(bodies: Bodies, name: AtomNames) -> Iterator[Refusal]:
    """Atoms that share heights must keep apart, with their shells, unless one lies in the other."""
    layout = bodies.layout
    silhouettes = bodies.silhouettes
    bases, tops = layout.heights
    for pairs in silhouettes.crowded(LEAST_CLEARANCE * (1 - 1e-6)):  # a gap that is exactly at the limit passes
        pairs = pairs[:, tops[pairs].min(axis=0) - bases[pairs].max(axis=0) > TOUCHING]
        for first, second in pairs.T.tolist():
            pair = np.array([first, second])
            if not nest(*_cores(bodies, pair)):
                least = LEAST_CLEARANCE * silhouettes.radii[pair].sum()
                what = "coincide or overlap in part, or nearly do"
                what += ", with their coatings" * bool(silhouettes.covers[pair].any())
                cure = (
                    f"seen from above, a finite array needs {least:.3g} nm between them; move them apart or shrink them"
                )
                yield Refusal(second, None, f"atoms {name(first)} and {name(second)} {what}: {cure}")


def _cores(bodies: Bodies, atoms: Array) -> list[Volume]:
    wave = bodies.wave
    volumes = volumes_of(bodies.layout.subset(atoms), wave.all_makeups, wave.levels)
    return sorted((volume for volume in volumes if not volume.cover), key=lambda volume: volume.atom)


def _of_etching(bodies: Bodies) -> Iterator[Refusal]:
    """Of each group, it looks at the atom that its walls narrow the most, and at the thinnest."""
    layout = bodies.layout
    bases, tops = layout.heights
    narrowing = (tops - bases) / np.tan(layout.sidewalls) / layout.measure(_inner_reaches)
    for group in np.unique(layout.config_groups):
        atoms = np.flatnonzero(layout.config_groups == group)
        for atom in {atoms[np.argmax(narrowing[atoms])], atoms[np.argmin((tops - bases)[atoms])]}:
            if layout.sidewalls[atom] != np.pi / 2 or not bodies.wave.all_makeups[group].is_plain:
                alone = np.array([atom])
                for refusal in unsound_cores(layout.subset(alone), _cores(bodies, alone)):
                    yield refusal._replace(atom=atom)


def _of_stacks(bodies: Bodies, name: AtomNames) -> Iterator[Refusal]:
    """Of each kind of body that has several atoms, it looks at the first."""
    for each in (each for each in bodies.sets if each.atoms.shape[1] > 1):
        atoms = each.atoms[0]
        if not each.kind.is_round and (tangled := each.kind.body(each.sizes[0]).tangled_atoms):
            first, second = atoms[list(tangled)]
            cause = f"the walls or coatings of atoms {name(first)} and {name(second)} run into each other at a slant"
            cure = "keep one within the other, or take away the coating"
            yield Refusal(second, None, f"{cause}, which a finite array takes only of round atoms on one axis; {cure}")


def _of_walls(bodies: Bodies) -> Iterator[Refusal]:
    """A mesh keeps its corners at all heights. Of each kind of body, it looks at the smallest."""
    for each in bodies.sets:
        has_shells = any(makeup.cover for makeup in each.kind.recipe.makeups)
        if each.kind.is_round or not (has_shells or leans(bodies.layout)[each.atoms].any()):
            continue
        smallest = np.argmin(bodies.radii[each.numbers])
        for wall in walls_of(each.kind.body(each.sizes[smallest]), ()):
            try:
                for height in wall.ends:
                    wall.ring_at(height)
            except Unmeshable as error:
                yield Refusal(each.atoms[smallest, wall.volume.atom], "shape", str(error))


def _inner_reaches(shape: Shape, scales: Array) -> Array:
    """About how far a wall can move in before nothing is left: twice the area over the perimeter."""
    return shapely.Polygon(to_xy(shape.polygon)).area * 2 * scales.prod(axis=1) / shape.perimeters(scales)
