"""Müller's equations (`physics.muller`) collocated on panels, with the stack's Green's function outside the atom.

That function is a direct wave, images in the nearest faces, and a remainder. The Green's function inside is given the
same images. That is allowed, since they lie outside the atom, and it makes the hypersingular parts cancel even where a
wall meets its own image at the foot of a ridge. The unknowns are u at all nodes, and then ∂u/∂n times the speed.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.physics.kernel import Kernel, mirrored
from metadesign.physics.muller import Media, adjoint_double_layer, double_layer, radials
from metadesign.physics.stack import wavenumber
from metadesign.runtime.jit import compiled, inlined
from metadesign.runtime.threads import pulse, slices
from metadesign.solvers.layered.panels.gauss import MOST_NODES, gauss_table, source_basis
from metadesign.solvers.layered.panels.mesh import Curves, Panels, chord, graded, separation
from metadesign.solvers.layered.panels.pairs import Pairs, outline_pairs

_PAIRS_AT_ONCE = 20_000  # so that their arrays stay in the cache
_EXTRA_SOURCES = 200  # about as many as a target has, beyond the nodes themselves


class _Points(NamedTuple):
    """On the outline: the nodes as targets, or the pairs' sources."""

    panels: Array
    parameters: Array
    offsets: Array
    normals: Array


class _Mirrors(NamedTuple):
    """The first stands for the direct wave, and mirrors nothing."""

    faces: Array
    strengths: Array


def system_matrices(
    model: Panels, meshes: Sequence[Panels], kernel: Kernel, permittivity: complex, detail: float, precision: float
) -> Array:
    """For meshes that differ little from `model`. They share its quadrature, so that their differences are smooth.

    `detail` is the shortest length over which the remainder varies on a face. Shape (meshes, 2 nodes, 2 nodes).
    """
    size = len(model)
    inner_k = complex(wavenumber(permittivity))
    copies = [model.points, *(mirrored(model.points, image.face) for image in kernel.images)]
    reach = 3 * max(np.abs(points - model.points[0]).max() for points in copies)  # a diameter, with room to deform
    media = Media.of(kernel.k, inner_k, kernel.weight / kernel.stack.weight(permittivity), max(reach, 1))
    mirrors = _Mirrors(
        np.array([0.0, *(image.face for image in kernel.images)]),
        np.array([1, *(image.strength for image in kernel.images)], complex),
    )
    smooth = np.minimum(_distances_to_images(model, kernel, detail), 3 / max(abs(inner_k), abs(kernel.k)))
    matrices = np.zeros((len(meshes), 2 * size, 2 * size), complex)
    for rows in slices(size, max(1, _PAIRS_AT_ONCE // (size + _EXTRA_SOURCES))):
        pulse(f"filling an atom's matrix ({100 * rows.start // size}%)")
        pairs = outline_pairs(model, rows, smooth, precision)
        pairs = pairs._replace(targets=pairs.targets + rows.start)
        for mesh, matrix in zip(meshes, matrices, strict=True):
            targets = _Points(mesh.owners, mesh.parameters, *mesh.nodes)
            sources = _Points(pairs.panels, pairs.parameters, *mesh.trace(pairs.panels, pairs.parameters))
            places = mesh.anchors[pairs.panels] + sources.offsets
            remainder = kernel.remainder(mesh.points[pairs.targets], places, sources.normals)
            _add_pairs(matrix, gauss_table(), mesh.curves, pairs, targets, sources, remainder, mirrors, media)
    for mesh, matrix in zip(meshes, matrices, strict=True):
        matrix[np.diag_indices(2 * size)] += _jumps(mesh, kernel, media)
    return matrices


def _distances_to_images(mesh: Panels, kernel: Kernel, detail: float) -> Array:
    """On a face, and on a panel that is graded towards one, the image is a singularity that the rules already see."""
    gaps = np.abs(mesh.points.real[:, None] - np.array(kernel.stack.faces)).min(axis=1, initial=np.inf)
    return np.where((gaps > 0) & (mesh.crowding == 0), gaps, gaps + detail)


def _jumps(mesh: Panels, kernel: Kernel, media: Media) -> Array:
    """(1 + a)/2 and (1 + ν)/2. On a face an outline coincides with its image, whose jump adds to its own."""
    image = sum((image.strength * mesh.on_face(image.face) for image in kernel.images), np.zeros(len(mesh)))
    return np.concatenate([1 - image + media.a * (1 + image), 1 + image + media.nu * (1 - image)]) / 2


@inlined
def _dot(a: complex, b: complex) -> float:
    return a.real * b.real + a.imag * b.imag


@inlined
def _times(value: complex, factor: float) -> complex:
    """With two products; numba would make the factor complex, and take four."""
    return complex(value.real * factor, value.imag * factor)


@compiled
def _add_pairs(
    matrix: Array,
    rules: Array,
    curves: Curves,
    pairs: Pairs,
    targets: _Points,
    sources: _Points,
    remainder: Array,
    mirrors: _Mirrors,
    media: Media,
) -> None:
    """An entry such as `uq` is what q at the source adds to the equation for u at the target."""
    size = len(targets.panels)
    basis = np.empty(MOST_NODES)
    for pair, row in enumerate(pairs.targets):
        panel, own_panel = sources.panels[pair], targets.panels[row]
        source_normal, normal = sources.normals[pair], targets.normals[row]
        uu = -remainder[pair, 1, 0]
        uq = remainder[pair, 0, 0]
        qu = -(remainder[pair, 1, 1] * normal.real + remainder[pair, 1, 2] * normal.imag)
        qq = remainder[pair, 0, 1] * normal.real + remainder[pair, 0, 2] * normal.imag
        for mirror in range(len(mirrors.faces)):
            anchor, offset, normal = curves.anchors[own_panel], targets.offsets[row], targets.normals[row]
            if mirror:  # the target is mirrored in place of the source
                anchor = 2 * mirrors.faces[mirror] - anchor.conjugate()
                offset = -offset.conjugate()
                normal = -normal.conjugate()
            d = separation(anchor, offset, curves.anchors[panel], sources.offsets[pair])
            if panel == own_panel and not mirror:
                power, e_folds = curves.powers[panel], curves.e_folds[panel]
                target_s = graded(power, e_folds, targets.parameters[row])[0]
                source_s = graded(power, e_folds, sources.parameters[pair])[0]
                d = chord(curves.coefficients[panel], target_s, source_s)
            square = _dot(d, d)
            if square == 0:
                continue
            inverse = 1 / square
            along_i, along_j = _dot(d, normal), _dot(d, source_normal)
            facing = _dot(normal, source_normal)
            parts = radials(media, np.sqrt(square), 0.5 * np.log(square), facing, along_i * along_j * inverse)
            strength = mirrors.strengths[mirror]
            uu += strength * double_layer(media, parts, along_j, along_j * inverse / (2 * np.pi))
            uq += strength * parts.single
            qu += strength * parts.hypersingular
            qq += strength * adjoint_double_layer(media, parts, along_i, -along_i * inverse / (2 * np.pi))
        start = curves.starts[panel]
        order = curves.starts[panel + 1] - start
        t, weight = pairs.parameters[pair], pairs.weights[pair]
        first, count = source_basis(rules, start, order, pairs.nodes[pair], t, weight, basis)
        for i in range(count):
            matrix[row, first + i] += _times(uu, basis[i])
            matrix[row, size + first + i] += _times(uq, basis[i])
            matrix[size + row, first + i] += _times(qu, basis[i])
            matrix[size + row, size + first + i] += _times(qq, basis[i])
