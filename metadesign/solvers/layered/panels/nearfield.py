"""One atom's field inside and beside it, by Green's formula on its panels.

The double layer's gradient is integrated by parts (Maue), so no kernel is more singular than 1/r.
"""

import numpy as np

from metadesign.arrays import Array
from metadesign.physics.bessel import medium_table, split_green
from metadesign.physics.kernel import Kernel, mirrored
from metadesign.physics.stack import wavenumber
from metadesign.runtime.jit import compiled
from metadesign.runtime.threads import slices
from metadesign.solvers.layered.panels.gauss import MOST_NODES, fill_basis, gauss_table
from metadesign.solvers.layered.panels.mesh import Panels
from metadesign.solvers.layered.panels.pairs import Pairs, point_pairs

_ON_OUTLINE = 1e-7
_PAIRS_AT_ONCE = 40_000


def near_jets(
    mesh: Panels, traces: Array, permittivity: complex, kernel: Kernel, points: Array, layer: int, precision: float
) -> tuple[Array, Array]:
    """Jets of the scattered field outside and of the total field inside, and which points are inside.

    The points lie in one layer. One on the outline counts as outside.
    """
    densities = np.array([traces[0], traces[1], mesh.changes(traces[0])])
    jets, inside = np.empty((len(points), 3), complex), np.zeros(len(points), bool)
    for part in slices(len(points), max(1, _PAIRS_AT_ONCE // len(mesh))):
        own, pairs = _off_outline(mesh, points[part], precision)
        offsets, normals = mesh.trace(pairs.panels, pairs.parameters)
        sources, firsts = mesh.anchors[pairs.panels] + offsets, np.searchsorted(pairs.targets, np.arange(len(own) + 1))
        values = _interpolate(
            gauss_table(), mesh.starts, densities, pairs.panels, pairs.nodes, pairs.parameters, pairs.weights
        )
        winding = np.add.reduceat(pairs.weights * (normals / (sources - own[pairs.targets])).real, firsts[:-1])
        inside[part] = (winding > np.pi) & (layer == kernel.layer)
        outline, within = (firsts, sources, normals, values), inside[part]
        found = kernel.transmission(layer) * _radial(kernel.k, 1, own, ~within, *outline)
        found -= _radial(
            complex(wavenumber(permittivity)), kernel.weight / kernel.stack.weight(permittivity), own, within, *outline
        )
        for image in kernel.images if layer == kernel.layer else ():
            found += _radial(kernel.k, 1, mirrored(own, image.face), ~within, *outline) * np.multiply(
                image.strength, [1, -1, 1]
            )
        if kernel.stack.faces:
            between = own[pairs.targets], sources, normals
            fields = kernel.remainder(*between) if layer == kernel.layer else kernel.crossing(layer, *between)
            rest = np.add.reduceat(fields[:, 1] * values[:, :1] - fields[:, 0] * values[:, 1:2], firsts[:-1])
            found[~within] += rest[~within]
        jets[part] = found
    return jets, inside


def _off_outline(mesh: Panels, points: Array, precision: float) -> tuple[Array, Pairs]:
    pairs = point_pairs(mesh, points, precision)
    offsets, normals = mesh.trace(pairs.panels, pairs.parameters)
    touching = np.abs(mesh.anchors[pairs.panels] + offsets - points[pairs.targets]) < 0.01 * _ON_OUTLINE
    if not touching.any():
        return points, pairs
    outward = np.zeros(len(points), complex)
    np.add.at(outward, pairs.targets[touching], normals[touching] / np.abs(normals[touching]))
    points = points + _ON_OUTLINE * outward / np.maximum(np.abs(outward), 1e-300)
    return points, point_pairs(mesh, points, precision)


def _radial(k: complex, flux_ratio: complex, points: Array, wanted: Array, *outline: Array) -> Array:
    table = medium_table(k, max(np.abs(points - outline[1][0]).max() + np.abs(outline[1] - outline[1][0]).max(), 1))
    return _greens_formula(table.coefficients, table.step, k * k, complex(flux_ratio), points, wanted, *outline)


@compiled
def _interpolate(
    rules: Array, starts: Array, densities: Array, panels: Array, nodes: Array, parameters: Array, weights: Array
) -> Array:
    """The densities at the pairs' sources, times their weights."""
    values, basis = np.zeros((len(panels), 3), np.complex128), np.empty(MOST_NODES)
    for pair, panel in enumerate(panels):
        first, order, basis[0] = nodes[pair], 1, weights[pair]
        if first < 0:
            first, order = starts[panel], starts[panel + 1] - starts[panel]
            fill_basis(rules[order], order, parameters[pair], weights[pair], basis)
        for row in range(3):
            for i in range(order):
                values[pair, row] += densities[row, first + i] * basis[i]
    return values


@compiled
def _greens_formula(
    table: Array,
    step: float,
    square: complex,
    flux_ratio: complex,
    points: Array,
    wanted: Array,
    firsts: Array,
    sources: Array,
    normals: Array,
    values: Array,
) -> Array:
    jets = np.zeros((len(points), 3), np.complex128)
    for i, point in enumerate(points):
        for pair in range(firsts[i], firsts[i + 1] if wanted[i] else firsts[i]):
            d, n = point - sources[pair], normals[pair]
            r = np.sqrt(d.real**2 + d.imag**2)
            green, slope = split_green(table, step, r, np.log(r), 1.0)
            slope += 1 / (2 * np.pi * r * r)  # ∇G = -slope d
            u, flux, change = values[pair, 0], flux_ratio * values[pair, 1], values[pair, 2]
            jets[i, 0] += slope * (d.real * n.real + d.imag * n.imag) * u - green * flux
            jets[i, 1] += square * green * u * n.real + slope * (d.real * flux - d.imag * change)
            jets[i, 2] += square * green * u * n.imag + slope * (d.imag * flux + d.real * change)
    return jets
