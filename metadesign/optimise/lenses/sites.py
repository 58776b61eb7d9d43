"""The places in the wafer at which a lens's atoms stand. The atoms of one *site* are a stack or a doublet."""

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.lattice import Lattice
from metadesign.geometry.layout import Layout
from metadesign.geometry.pieces import to_xy
from metadesign.geometry.seats import TOUCHING

_FEWEST_SITES = 9  # three by three: with fewer, none has neighbours all round as a periodic cell does
_HEXAGONAL = 1.1  # in pitches. The fifth neighbour lies at 1 on a hexagonal lattice, and at √2 on a square one.
_DECIMALS = 6  # of a nm, to which the centres of one site's atoms agree


def _sites(centers: Array) -> tuple[Array, Array]:
    """The first atom of each site, and the number of each atom's site."""
    _, firsts, site_of = np.unique(centers.round(_DECIMALS), return_index=True, return_inverse=True)
    return firsts, site_of


def is_one_grid(layout: Layout) -> bool:
    """Whether a cell of one site can stand for its neighbourhood.

    Some height must cut an atom of every site. Layers that are staggered, or that differ in their pitch, have none.
    """
    firsts, site_of = _sites(layout.centers)
    bases, tops = layout.heights
    cuts = np.unique(bases) + TOUCHING
    is_cut_whole = any(len(np.unique(site_of[(bases < cut) & (cut < tops)])) == len(firsts) for cut in cuts)
    return len(firsts) >= _FEWEST_SITES and is_cut_whole


def lattice_of(centers: Array) -> Lattice:
    """Hexagonal if most sites have six nearest neighbours, and else square."""
    from scipy.spatial import cKDTree

    firsts, _ = _sites(centers)
    places = to_xy(centers[firsts])
    distances, _ = cKDTree(places).query(places, 6)  # the first is to the site itself
    _, pitch, *_, fifth = np.median(distances, axis=0)
    return Lattice.hexagonal(pitch) if fifth < _HEXAGONAL * pitch else Lattice.rectangular(pitch, pitch)


def stacks_of(layout: Layout) -> list[Array]:
    """For each set of groups that share sites, the atoms of those sites; shape (sites, the atoms of each)."""
    _, site_of = _sites(layout.centers)
    groups = layout.config_groups.tolist()
    members: dict[int, list[int]] = {}
    for atom in np.argsort(groups, kind="stable").tolist():
        members.setdefault(int(site_of[atom]), []).append(atom)
    kinds: dict[tuple[int, ...], list[list[int]]] = {}
    for atoms in members.values():
        kinds.setdefault(tuple(groups[atom] for atom in atoms), []).append(atoms)
    return [np.array(stacks) for stacks in kinds.values()]
