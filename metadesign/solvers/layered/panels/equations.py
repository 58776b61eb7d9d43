"""Müller's equations of `body.muller`, collocated on panels, with the stack's Green's function outside the atom.

The Green's function inside is given the same images as the one outside. That is allowed, since they lie outside the
atom, and it makes the hypersingular parts cancel even where a wall meets its own image at the foot of a ridge.
"""

from collections.abc import Sequence

import numpy as np

from metadesign.arrays import Array
from metadesign.physics.bessel import medium_table, split_green
from metadesign.physics.kernel import Kernel, mirrored
from metadesign.physics.stack import wavenumber
from metadesign.runtime.jit import compiled
from metadesign.runtime.threads import slices
from metadesign.solvers.layered.panels.gauss import MOST_NODES, fill_basis, gauss_table
from metadesign.solvers.layered.panels.mesh import Panels, chord, separation
from metadesign.solvers.layered.panels.pairs import Pairs, outline_pairs

_PAIRS_AT_ONCE = 20_000  # so that their arrays stay in the cache


def system_matrices(
    model: Panels, meshes: Sequence[Panels], kernel: Kernel, permittivity: complex, film: float, precision: float
) -> Array:
    """For meshes that differ little from `model`. They share its quadrature, so that their differences are smooth."""
    size, stack = len(model), kernel.stack
    inner_k, nu = complex(wavenumber(permittivity)), kernel.weight / stack.weight(permittivity)
    a = inner_k / kernel.k / abs(inner_k / kernel.k)
    gaps = np.abs(model.points.real[:, None] - np.array(stack.faces)).min(axis=1, initial=np.inf)
    smooth = np.where((gaps > 0) & (model.powers[model.owners] == 1), gaps, gaps + film)
    smooth = np.minimum(smooth, 3 / max(abs(inner_k), abs(kernel.k)))
    ends = [model.points, *(mirrored(model.points, image.face) for image in kernel.images)]
    reach = 1.5 * max(2 * np.abs(points - model.points[0]).max() for points in ends)
    outer, inner = medium_table(kernel.k, max(reach, 1)), medium_table(inner_k, max(reach, 1))
    images = np.array([[0, 1], *([image.face, image.strength] for image in kernel.images)], complex)
    media = np.array([kernel.k**2, inner_k**2, nu, a])
    matrices = np.zeros((len(meshes), 2 * size, 2 * size), complex)
    for rows in slices(size, max(1, _PAIRS_AT_ONCE // (size + 200))):
        pairs = outline_pairs(model, rows, smooth, precision)
        for mesh, matrix in zip(meshes, matrices, strict=True):
            _add_rows(matrix, mesh, rows.start, pairs, kernel, images, media, outer, inner)
    for mesh, matrix in zip(meshes, matrices, strict=True):
        # On a face an outline coincides with its image, whose jump adds to its own.
        image = sum((image.strength * mesh.on_face(image.face) for image in kernel.images), np.zeros(size))
        jumps = np.concatenate([1 - image + a * (1 + image), 1 + image + nu * (1 - image)]) / 2
        matrix[np.diag_indices(2 * size)] += jumps
    return matrices


def _add_rows(
    matrix: Array,
    mesh: Panels,
    first: int,
    pairs: Pairs,
    kernel: Kernel,
    images: Array,
    media: Array,
    outer: tuple,
    inner: tuple,
) -> None:
    offsets, normals = mesh.trace(pairs.panels, pairs.parameters)
    targets = pairs.targets + first
    remainder = kernel.remainder(mesh.points[targets], mesh.anchors[pairs.panels] + offsets, normals)
    _accumulate(
        matrix, gauss_table(), mesh.starts, mesh.anchors, mesh.coefficients, mesh.powers, mesh.owners,
        mesh.parameters, *mesh.nodes, targets, pairs.panels, pairs.nodes,
        pairs.parameters, pairs.weights, offsets, normals, remainder, images, media, *outer[:2], *inner[:2],
    )  # fmt: skip


@compiled
def _accumulate(
    matrix: Array,
    rules: Array,
    starts: Array,
    anchors: Array,
    coefficients: Array,
    powers: Array,
    owners: Array,
    node_parameters: Array,
    node_offsets: Array,
    node_normals: Array,
    targets: Array,
    panels: Array,
    nodes: Array,
    parameters: Array,
    weights: Array,
    offsets: Array,
    normals: Array,
    remainder: Array,
    images: Array,
    media: Array,
    outer: Array,
    outer_step: float,
    inner: Array,
    inner_step: float,
) -> None:
    size, basis = len(owners), np.empty(MOST_NODES)
    outer_square, inner_square, nu, a = media[0], media[1], media[2], media[3]
    for pair, row in enumerate(targets):
        panel, nj, ni = panels[pair], normals[pair], node_normals[row]
        uu, us = -remainder[pair, 1, 0], remainder[pair, 0, 0]
        su = -(remainder[pair, 1, 1] * ni.real + remainder[pair, 1, 2] * ni.imag)
        ss = remainder[pair, 0, 1] * ni.real + remainder[pair, 0, 2] * ni.imag
        for image in range(len(images)):
            anchor, offset, ni = anchors[owners[row]], node_offsets[row], node_normals[row]
            if image:
                anchor, offset, ni = 2 * images[image, 0] - anchor.conjugate(), -offset.conjugate(), -ni.conjugate()
            d = separation(anchor, offset, anchors[panel], offsets[pair])
            if panel == owners[row] and not image:
                d = chord(coefficients[panel], node_parameters[row] ** powers[panel], parameters[pair] ** powers[panel])
            square = d.real**2 + d.imag**2
            if square == 0:
                continue
            r, log, inverse = np.sqrt(square), 0.5 * np.log(square), 1 / square
            along_i, along_j = d.real * ni.real + d.imag * ni.imag, d.real * nj.real + d.imag * nj.imag
            static = inverse / (2 * np.pi)
            g0, f0 = split_green(outer, outer_step, r, log, 1.0)
            g1, f1 = split_green(inner, inner_step, r, log, 1.0)
            hyper = (f1 - f0) * (ni.real * nj.real + ni.imag * nj.imag)
            hyper -= (outer_square * g0 - inner_square * g1 - 2 * (f0 - f1)) * (along_i * along_j * inverse)
            uu -= images[image, 1] * (f0 - a * f1 + (1 - a) * static) * along_j
            us += images[image, 1] * (g0 - a * nu * g1)
            su += images[image, 1] * hyper
            ss -= images[image, 1] * (f0 - nu * f1 + (1 - nu) * static) * along_i
        first, order, basis[0] = nodes[pair], 1, weights[pair]
        if first < 0:
            first, order = starts[panel], starts[panel + 1] - starts[panel]
            fill_basis(rules[order], order, parameters[pair], weights[pair], basis)
        for i in range(order):
            matrix[row, first + i] += complex(uu.real * basis[i], uu.imag * basis[i])
            matrix[row, size + first + i] += complex(us.real * basis[i], us.imag * basis[i])
            matrix[size + row, first + i] += complex(su.real * basis[i], su.imag * basis[i])
            matrix[size + row, size + first + i] += complex(ss.real * basis[i], ss.imag * basis[i])
