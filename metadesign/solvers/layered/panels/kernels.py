"""Müller's kernels (`physics.muller`) between the nodes of a rim and the sources on one region's outline."""

from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.physics.muller import Media, adjoint_double_layer, double_layer, radials
from metadesign.runtime.jit import compiled, inlined
from metadesign.solvers.layered.panels.gauss import MOST_NODES, source_basis
from metadesign.solvers.layered.panels.mesh import Curves, chord, graded, separation
from metadesign.solvers.layered.panels.pairs import Pairs

# The columns of a pair's values. UQ is what q at the source adds to the equation for u at the target.
UU, UQ, QU, QQ = range(4)


class Points(NamedTuple):
    """On an outline: nodes as targets, or the pairs' sources."""

    anchors: Array  # of each target; for sources, of each panel
    spans: Array  # likewise. A target lies on the panels that have its own span.
    parameters: Array
    offsets: Array
    normals: Array


class Mirrors(NamedTuple):
    """The first stands for the direct wave, and mirrors nothing."""

    faces: Array
    strengths: Array


class Places(NamedTuple):
    """Where pairs go in an array of shape (slabs, 2, rows, 2, columns). The axes of 2 are those of u and q."""

    rows: Array  # of each target
    row_factors: Array  # on its equation for q
    slabs: Array  # of each source panel
    first_columns: Array
    column_factors: Array  # on its q


@inlined
def _dot(a: complex, b: complex) -> float:
    return a.real * b.real + a.imag * b.imag


@inlined
def _times(value: complex, factor: float) -> complex:
    """With two products; numba would make the factor complex, and take four."""
    return complex(value.real * factor, value.imag * factor)


@compiled
def pair_values(
    curves: Curves, pairs: Pairs, targets: Points, sources: Points, remainder: Array, mirrors: Mirrors, media: Media
) -> Array:
    """Shape (pairs, 4). `remainder` holds the pairs' fields of what the direct wave and the images leave out."""
    values = np.empty((len(pairs.targets), 4), np.complex128)
    for pair, row in enumerate(pairs.targets):
        panel = pairs.panels[pair]
        source_normal = sources.normals[pair]
        normal = targets.normals[row]
        uu = -remainder[pair, 1, 0]
        uq = remainder[pair, 0, 0]
        qu = -(_times(remainder[pair, 1, 1], normal.real) + _times(remainder[pair, 1, 2], normal.imag))
        qq = _times(remainder[pair, 0, 1], normal.real) + _times(remainder[pair, 0, 2], normal.imag)
        for mirror in range(len(mirrors.faces)):
            anchor = targets.anchors[row]
            offset = targets.offsets[row]
            normal = targets.normals[row]
            if mirror:  # the target is mirrored in place of the source
                anchor = 2 * mirrors.faces[mirror] - anchor.conjugate()
                offset = -offset.conjugate()
                normal = -normal.conjugate()
            d = separation(anchor, offset, sources.anchors[panel], sources.offsets[pair])
            if sources.spans[panel] == targets.spans[row] and not mirror:
                power = curves.powers[panel]
                e_folds = curves.e_folds[panel]
                target_s = graded(power, e_folds, targets.parameters[row])[0]
                source_s = graded(power, e_folds, sources.parameters[pair])[0]
                d = chord(curves.coefficients[panel], target_s, source_s)
            square = _dot(d, d)
            if square == 0:
                continue
            inverse = 1 / square
            along_i = _dot(d, normal)
            along_j = _dot(d, source_normal)
            facing = _dot(normal, source_normal)
            parts = radials(media, np.sqrt(square), 0.5 * np.log(square), facing, along_i * along_j * inverse)
            strength = mirrors.strengths[mirror]
            uu += strength * double_layer(media, parts, along_j, along_j * inverse / (2 * np.pi))
            uq += strength * parts.single
            qu += strength * parts.hypersingular
            qq += strength * adjoint_double_layer(media, parts, along_i, -along_i * inverse / (2 * np.pi))
        values[pair, UU] = uu
        values[pair, UQ] = uq
        values[pair, QU] = qu
        values[pair, QQ] = qq
    return values


@compiled
def add_pairs(matrix: Array, rules: Array, starts: Array, pairs: Pairs, values: Array, places: Places) -> None:
    """Each source shares its value out among its panel's nodes. `starts` are those of the sources' `Curves`."""
    basis = np.empty(MOST_NODES)
    for pair, target in enumerate(pairs.targets):
        panel = pairs.panels[pair]
        row = places.rows[target]
        slab = places.slabs[panel]
        order = starts[panel + 1] - starts[panel]
        uu = values[pair, UU]
        uq = values[pair, UQ] * places.column_factors[panel]
        qu = values[pair, QU] * places.row_factors[target]
        qq = values[pair, QQ] * places.row_factors[target] * places.column_factors[panel]
        t = pairs.parameters[pair]
        weight = pairs.weights[pair]
        first, count = source_basis(rules, starts[panel], order, pairs.nodes[pair], t, weight, basis)
        first += places.first_columns[panel] - starts[panel]
        for i in range(count):
            column = np.uint64(first + i)
            matrix[slab, 0, row, 0, column] += _times(uu, basis[i])
            matrix[slab, 0, row, 1, column] += _times(uq, basis[i])
            matrix[slab, 1, row, 0, column] += _times(qu, basis[i])
            matrix[slab, 1, row, 1, column] += _times(qq, basis[i])
