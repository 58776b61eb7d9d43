"""How the matrix A of `equations` changes when the rim moves.

Among layers, a kernel stays as it is if its target and its source slide along y together. When a ridge widens, most
panels of each wall do so. Only the other pairs are evaluated again.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from metadesign.arrays import Array
from metadesign.solvers.layered.panels.equations import Assembled, BlockValues, BodyEquations, PairBlock
from metadesign.solvers.layered.panels.gauss import gauss_table
from metadesign.solvers.layered.panels.kernels import MatrixSlots, add_pairs
from metadesign.solvers.layered.panels.mesh import SAME_SLIDE, Panels


def reassembled(equations: BodyEquations, before: Assembled, rim: Panels) -> Assembled:
    """The matrices of another rim, from those that `BodyEquations.assemble` made and kept the kernels of."""
    assert before.kept is not None
    size = len(equations.wiring)
    slides = before.rim.slides(rim)
    matrices = before.matrices.reshape(-1, 2, size, 2, size).copy()
    kept = []
    for block, old, _, _ in before.kept:
        moved = np.flatnonzero(_has_moved(equations, block, slides)).astype(np.int32)
        pairs = block.pairs.only(moved)
        new = equations.kernel_values(block, pairs, rim, before.permittivities)
        add_pairs(matrices, gauss_table(), rim.starts, pairs, new - old.take(moved, 0), equations.slots(block))
        kept.append(BlockValues(block, shared=old, moved=moved, own=new))
    return Assembled(rim, before.permittivities, matrices.reshape(before.matrices.shape), kept)


def changed_products(
    equations: BodyEquations, base: Assembled, rims: Sequence[Panels], solutions: Sequence[tuple[complex, Array]]
) -> list[list[Array]]:
    """(A′(z) - A(z)) x for the matrix A′ of each of the `rims`, and each of the `solutions`; shapes (2N, fields).

    A solution is a value of z, and the traces that its unknowns x give on the rim, of shape (2 × rim nodes, fields).
    No whole matrix is formed.
    """
    wiring = equations.wiring
    size = len(wiring)
    slides_by_rim = [base.rim.slides(rim) for rim in rims]
    products_by_rim = [[np.zeros((2, size, traces.shape[1]), complex) for _, traces in solutions] for _ in rims]
    for block, old, moved_by_rim in _base_values(equations, base, slides_by_rim):
        nodes = wiring.nodes_of(block.region)
        for rim, has_moved, products in zip(rims, moved_by_rim, products_by_rim, strict=True):
            if not has_moved.any():
                continue
            pairs = block.pairs.only(np.flatnonzero(has_moved))
            change = equations.kernel_values(block, pairs, rim, base.permittivities) - old.compress(has_moved, 0)
            matrix = np.zeros((1, 2, len(block.rows), 2, nodes.stop - nodes.start), complex)
            add_pairs(matrix, gauss_table(), rim.starts, pairs, change, _slots_within(equations, block))
            for product, (z, traces) in zip(products, solutions, strict=True):
                fields = traces.shape[1]
                on_region = traces.reshape(2, -1, fields)[:, nodes].reshape(-1, fields)
                added = matrix.reshape(-1, len(on_region)) @ on_region
                product[:, block.rows] += z**block.power * added.reshape(2, len(block.rows), -1)
    return [[product.reshape(2 * size, -1) for product in products] for products in products_by_rim]


def _base_values(
    equations: BodyEquations, base: Assembled, slides_by_rim: list[Array]
) -> Iterator[tuple[PairBlock, Array, list[Array]]]:
    """Each block, its kernels on the base rim, and which of its pairs have moved on each other rim.

    If the base has kept no kernels, they are evaluated anew, but only for pairs that have moved on some rim.
    """
    if base.kept:
        for kept in base.kept:
            yield kept.block, kept.values, [_has_moved(equations, kept.block, slides) for slides in slides_by_rim]
        return
    for block in equations.blocks():
        moved_by_rim = [_has_moved(equations, block, slides) for slides in slides_by_rim]
        needed = np.any(moved_by_rim, axis=0)
        values = np.empty((len(block.pairs.targets), 4), complex)
        values[needed] = equations.kernel_values(block, block.pairs.only(needed), base.rim, base.permittivities)
        yield block, values, moved_by_rim


def _has_moved(equations: BodyEquations, block: PairBlock, slides: Array) -> Array:
    """Which of a block's pairs have done more than slide along y together. `slides` come from `Panels.slides`."""
    wiring = equations.wiring
    target_panels = equations.model.owners[wiring.homes[block.rows]]
    is_mirror_image = block.power and wiring.mirrored
    source_slides = -slides if is_mirror_image else slides
    together = np.abs(slides[target_panels][:, None] - source_slides) < SAME_SLIDE  # never for a NaN
    return ~together[block.pairs.targets, block.pairs.panels]


def _slots_within(equations: BodyEquations, block: PairBlock) -> MatrixSlots:
    """Where a block's pairs go in a matrix of its own, from the traces on its region's outline to its targets."""
    wiring = equations.wiring
    panels = len(wiring.spans)
    return MatrixSlots(
        rows=np.arange(len(block.rows)),
        row_factors=equations.slots(block).row_factors,
        slabs=np.zeros(panels, int),
        first_columns=wiring.first_nodes[:-1] - wiring.nodes_of(block.region).start,
        column_factors=np.ones(panels, complex),
    )
