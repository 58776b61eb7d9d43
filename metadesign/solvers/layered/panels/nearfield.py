"""One atom's field inside and beside it, by Green's formula (`physics.muller`) on its panels."""

from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.physics.bessel import MediumTable, medium_table
from metadesign.physics.kernel import Kernel, mirrored
from metadesign.physics.muller import greens_formula
from metadesign.physics.stack import wavenumber
from metadesign.runtime.jit import compiled
from metadesign.runtime.threads import pulse, slices
from metadesign.solvers.layered.panels.gauss import MOST_NODES, gauss_table, source_basis
from metadesign.solvers.layered.panels.mesh import Panels
from metadesign.solvers.layered.panels.pairs import Pairs, point_pairs

_ON_OUTLINE = 1e-7  # in 1/k: how far out a point on the outline is moved
_PAIRS_AT_ONCE = 40_000


class _Sources(NamedTuple):
    """Those of all points, one point after another."""

    firsts: Array  # of each point's, and then their total
    places: Array
    normals: Array
    values: Array  # (sources, 3): u, then ∂u/∂n and ∂u/∂s times the speed; all times the weight


def near_jets(
    mesh: Panels, traces: Array, permittivity: complex, kernel: Kernel, points: Array, layer: int, precision: float
) -> tuple[Array, Array]:
    """Jets of the scattered field outside and of the total field inside, and which points are inside.

    The points lie in one layer. One on the outline counts as outside.
    """
    densities = np.array([traces[0], traces[1], mesh.changes(traces[0])])
    jets, inside = np.empty((len(points), 3), complex), np.zeros(len(points), bool)
    for part in slices(len(points), max(1, _PAIRS_AT_ONCE // len(mesh))):
        pulse("summing fields")
        targets, pairs = _off_outline(mesh, points[part], precision)
        offsets, normals = mesh.trace(pairs.panels, pairs.parameters)
        sources = _Sources(
            np.searchsorted(pairs.targets, np.arange(len(targets) + 1)),
            mesh.anchors[pairs.panels] + offsets,
            normals,
            _interpolate(gauss_table(), mesh.starts, densities, pairs),
        )
        angles = pairs.weights * (normals / (sources.places - targets[pairs.targets])).real
        inside[part] = within = (np.add.reduceat(angles, sources.firsts[:-1]) > np.pi) & (layer == kernel.layer)
        nu = kernel.weight / kernel.stack.weight(permittivity)
        interior = -_radial(complex(wavenumber(permittivity)), nu, targets, within, sources)
        jets[part] = np.where(within[:, None], interior, _exterior(kernel, layer, targets, ~within, pairs, sources))
    return jets, inside


def _exterior(kernel: Kernel, layer: int, points: Array, wanted: Array, pairs: Pairs, sources: _Sources) -> Array:
    """The direct wave, the images and the remainder."""
    jets = kernel.transmission(layer) * _radial(kernel.k, 1, points, wanted, sources)
    for image in kernel.images if layer == kernel.layer else ():
        seen = _radial(kernel.k, 1, mirrored(points, image.face), wanted, sources)
        jets += image.strength * seen * [1, -1, 1]
    if kernel.stack.faces:
        between = points[pairs.targets], sources.places, sources.normals
        fields = kernel.remainder(*between) if layer == kernel.layer else kernel.crossing(layer, *between)
        terms = fields[:, 1] * sources.values[:, :1] - fields[:, 0] * sources.values[:, 1:2]
        jets += np.add.reduceat(terms, sources.firsts[:-1])
    return jets


def _off_outline(mesh: Panels, points: Array, precision: float) -> tuple[Array, Pairs]:
    """The points, with any that lie on the outline moved just out of it; and their quadrature."""
    pairs = point_pairs(mesh, points, precision)
    offsets, normals = mesh.trace(pairs.panels, pairs.parameters)
    touching = np.abs(mesh.anchors[pairs.panels] + offsets - points[pairs.targets]) < 0.01 * _ON_OUTLINE
    if not touching.any():
        return points, pairs
    outward = np.zeros(len(points), complex)
    np.add.at(outward, pairs.targets[touching], normals[touching] / np.abs(normals[touching]))
    points = points + _ON_OUTLINE * outward / np.maximum(np.abs(outward), 1e-300)
    return points, point_pairs(mesh, points, precision)


def _radial(k: complex, flux_ratio: complex, points: Array, wanted: Array, sources: _Sources) -> Array:
    """Green's formula in a uniform medium, at the `wanted` points; zero at the others."""
    origin = sources.places[0]
    reach = np.abs(points - origin).max() + np.abs(sources.places - origin).max()
    return _sum_sources(medium_table(k, max(reach, 1)), complex(flux_ratio), points, wanted, sources)


@compiled
def _interpolate(rules: Array, starts: Array, densities: Array, pairs: Pairs) -> Array:
    """The densities at the pairs' sources, times their weights."""
    values = np.zeros((len(pairs.panels), 3), np.complex128)
    basis = np.empty(MOST_NODES)
    for pair, panel in enumerate(pairs.panels):
        order = starts[panel + 1] - starts[panel]
        t, weight = pairs.parameters[pair], pairs.weights[pair]
        first, count = source_basis(rules, starts[panel], order, pairs.nodes[pair], t, weight, basis)
        for row in range(3):
            for i in range(count):
                values[pair, row] += densities[row, first + i] * basis[i]
    return values


@compiled
def _sum_sources(medium: MediumTable, flux_ratio: complex, points: Array, wanted: Array, sources: _Sources) -> Array:
    jets = np.zeros((len(points), 3), np.complex128)
    for i in np.flatnonzero(wanted):
        for j in range(sources.firsts[i], sources.firsts[i + 1]):
            u, flux, change = sources.values[j, 0], flux_ratio * sources.values[j, 1], sources.values[j, 2]
            terms = greens_formula(medium, points[i] - sources.places[j], sources.normals[j], u, flux, change)
            for column in range(3):
                jets[i, column] += terms[column]
    return jets
