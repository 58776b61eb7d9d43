"""The compiled loops of `equations`: Müller's kernels (`physics.muller`) for pairs of points, and their assembly."""

from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.physics.muller import Media, adjoint_double_layer, double_layer, radials
from metadesign.runtime.jit import compiled, inlined
from metadesign.solvers.layered.panels.gauss import MOST_NODES, source_basis
from metadesign.solvers.layered.panels.mesh import PanelCurves, chord, graded, separation
from metadesign.solvers.layered.panels.pairs import QuadraturePairs

# The columns of a pair's values. UQ is what q at the source adds to the equation for u at the target.
UU, UQ, QU, QQ = range(4)


class RimPoints(NamedTuple):
    """Targets or sources on a rim. For sources, the first two arrays are indexed by panel and the rest by pair."""

    anchors: Array
    spans: Array  # a target lies on each panel that has the target's own span
    parameters: Array  # t on the panel
    offsets: Array  # from the anchor
    normals: Array  # as long as the speed


class ImageSeries(NamedTuple):
    """The singular terms of a Green's function. The first is the direct wave, whose face is not read."""

    faces: Array  # the x of the face in which each term is mirrored
    strengths: Array


class MatrixSlots(NamedTuple):
    """Where pairs go in an array of shape (slabs, 2, rows, 2, columns). The axes of 2 are those of u and q."""

    rows: Array  # for each target, its row
    row_factors: Array  # and the factor on its equation for q
    slabs: Array  # for each panel of sources, its slab
    first_columns: Array  # the column of its first node
    column_factors: Array  # and the factor on its q


@inlined
def _dot(a: complex, b: complex) -> float:
    return a.real * b.real + a.imag * b.imag


@inlined
def _times(value: complex, factor: float) -> complex:
    """value × factor in two real products. numba would make the factor complex, and take four."""
    return complex(value.real * factor, value.imag * factor)


@compiled
def pair_values(
    curves: PanelCurves,
    pairs: QuadraturePairs,
    targets: RimPoints,
    sources: RimPoints,
    remainder: Array,
    images: ImageSeries,
    media: Media,
) -> Array:
    """The four kernels of each pair; shape (pairs, 4). `curves` are the sources' panels.

    `remainder` is what the `images` leave out of the host's Green's function. Its shape is (pairs, 2, 3): for a
    monopole and for a normal dipole at the source, the value and the derivatives along x and y at the target.
    """
    values = np.empty((len(pairs.targets), 4), np.complex128)
    for pair, target in enumerate(pairs.targets):
        panel = pairs.panels[pair]
        source_normal = sources.normals[pair]
        normal = targets.normals[target]
        uu = -remainder[pair, 1, 0]
        uq = remainder[pair, 0, 0]
        qu = -(_times(remainder[pair, 1, 1], normal.real) + _times(remainder[pair, 1, 2], normal.imag))
        qq = _times(remainder[pair, 0, 1], normal.real) + _times(remainder[pair, 0, 2], normal.imag)
        for image in range(len(images.faces)):
            anchor = targets.anchors[target]
            offset = targets.offsets[target]
            normal = targets.normals[target]
            if image:  # the target is mirrored in place of the source
                anchor = 2 * images.faces[image] - anchor.conjugate()
                offset = -offset.conjugate()
                normal = -normal.conjugate()
            d = separation(anchor, offset, sources.anchors[panel], sources.offsets[pair])
            if sources.spans[panel] == targets.spans[target] and not image:
                # On one panel d is nearly tangent, and d·n would lose its digits in a difference of two points.
                power = curves.powers[panel]
                e_folds = curves.e_folds[panel]
                target_s = graded(power, e_folds, targets.parameters[target])[0]
                source_s = graded(power, e_folds, sources.parameters[pair])[0]
                d = chord(curves.coefficients[panel], target_s, source_s)
            square = _dot(d, d)
            if square == 0:
                continue
            inverse = 1 / square
            along_target = _dot(d, normal)
            along_source = _dot(d, source_normal)
            facing = _dot(normal, source_normal)
            cosines = along_target * along_source * inverse
            parts = radials(media, np.sqrt(square), 0.5 * np.log(square), facing, cosines)
            static_double = along_source * inverse / (2 * np.pi)
            static_adjoint = -along_target * inverse / (2 * np.pi)
            strength = images.strengths[image]
            uu += strength * double_layer(media, parts, along_source, static_double)
            uq += strength * parts.single
            qu += strength * parts.hypersingular
            qq += strength * adjoint_double_layer(media, parts, along_target, static_adjoint)
        values[pair, UU] = uu
        values[pair, UQ] = uq
        values[pair, QU] = qu
        values[pair, QQ] = qq
    return values


@compiled
def add_pairs(
    matrix: Array, rules: Array, starts: Array, pairs: QuadraturePairs, values: Array, slots: MatrixSlots
) -> None:
    """Adds the pairs' `values` to the matrix. Each source spreads its own over the nodes that interpolate it.

    `rules` is the `gauss_table`, and `starts` holds the first node of each panel of sources.
    """
    basis = np.empty(MOST_NODES)
    for pair, target in enumerate(pairs.targets):
        panel = pairs.panels[pair]
        row = slots.rows[target]
        slab = slots.slabs[panel]
        order = starts[panel + 1] - starts[panel]
        uu = values[pair, UU]
        uq = values[pair, UQ] * slots.column_factors[panel]
        qu = values[pair, QU] * slots.row_factors[target]
        qq = values[pair, QQ] * slots.row_factors[target] * slots.column_factors[panel]
        t = pairs.parameters[pair]
        weight = pairs.weights[pair]
        first, count = source_basis(rules, starts[panel], order, pairs.nodes[pair], t, weight, basis)
        first += slots.first_columns[panel] - starts[panel]
        for i in range(count):
            column = np.uint64(first + i)  # unsigned, so that numba does not test for a negative index
            matrix[slab, 0, row, 0, column] += _times(uu, basis[i])
            matrix[slab, 0, row, 1, column] += _times(uq, basis[i])
            matrix[slab, 1, row, 0, column] += _times(qu, basis[i])
            matrix[slab, 1, row, 1, column] += _times(qq, basis[i])
