"""The arithmetic of a run of nodes, each in one compiled call. `table` has a row for each node.

A node with scattering matrix S radiates s = f + S v, where v comes in from outside it and f is what the source alone
excites. For children a and b with coupling G (Martinsson and Rokhlin 2005),

    s_a = M⁻¹ (f_a + S_a G f_b)   with   M = 1 - S_a G S_b Gᵀ,      s_b = f_b + S_b Gᵀ s_a.

The parent sees them through its transfer [P_a P_b], so

    S = (P_a + P_b S_b Gᵀ) M⁻¹ S_a (P_aᵀ + G S_b P_bᵀ) + P_b S_b P_bᵀ.
"""

from typing import NamedTuple

from metadesign.arrays import Array
from metadesign.runtime.blocks import (
    MINUS,
    ONE,
    ZERO,
    Block,
    Library,
    convert,
    copy,
    decompose,
    entries,
    following,
    matrix,
    multiply,
    part,
    set_identity,
    solve_rows,
    transposed,
)
from metadesign.runtime.jit import called, compiled
from metadesign.solvers.uniform.tree.leaves import COUNT, LEAF_COLUMNS, RANK, SCATTERING, SLOT, START, TRANSFER

# The children, or -1, and two more handles.
FIRST, SECOND, COUPLING, FACTORS, COLUMNS = range(LEAF_COLUMNS, LEAF_COLUMNS + 5)


class Vectors(NamedTuple):
    """The handles of a sweep's flat arrays."""

    amplitudes: int  # of the atoms' ports, in double precision
    alone: int  # f of each node
    incoming: int  # v of each node; it starts as zero
    room: int


class _Branch(NamedTuple):
    s_a: Block
    s_b: Block
    coupling: Block
    transfer: Block
    factors: Block  # of M


@called
def _branch(lib: Library, table: Array, node: int) -> _Branch:
    a = table[node, FIRST]
    b = table[node, SECOND]
    m = table[a, RANK]
    n = table[b, RANK]
    return _Branch(
        matrix(lib, table[a, SCATTERING], m, m),
        matrix(lib, table[b, SCATTERING], n, n),
        matrix(lib, table[node, COUPLING], m, n),
        matrix(lib, table[node, TRANSFER], table[node, RANK], m + n),
        matrix(lib, table[node, FACTORS], m, m),
    )


@compiled
def merge(lib: Library, table: Array, branches: Array, room: int) -> None:
    """Writes each branch's S, and the factors of its M."""
    for node in branches:
        s_a, s_b, coupling, transfer, factors = _branch(lib, table, node)
        m = s_a.rows
        n = s_b.rows
        rank = transfer.rows
        back = matrix(lib, room, n, m)  # S_b Gᵀ
        loop = following(back, m, m)  # G S_b Gᵀ
        multiply(lib, back, ZERO, ONE, s_b, transposed(coupling))
        multiply(lib, loop, ZERO, ONE, coupling, back)
        set_identity(lib, factors)
        multiply(lib, factors, ONE, MINUS, s_a, loop)
        decompose(lib, factors)

        p_a = part(transfer, ZERO, rank, ZERO, m)
        p_b = part(transfer, ZERO, rank, m, n)
        direct = following(back, n, rank)  # S_b P_bᵀ, in the place of `loop`
        way = following(direct, rank, m)  # the last bracket, transposed; and later the first
        settled = following(way, rank, m)  # M⁻¹ S_a times the last bracket, transposed
        multiply(lib, direct, ZERO, ONE, s_b, transposed(p_b))
        copy(lib, way, p_a)
        multiply(lib, way, ONE, ONE, transposed(direct), transposed(coupling))
        multiply(lib, settled, ZERO, ONE, way, transposed(s_a))
        solve_rows(lib, factors, settled, rank)

        scattering = matrix(lib, table[node, SCATTERING], rank, rank)
        copy(lib, way, p_a)
        multiply(lib, way, ONE, ONE, p_b, back)
        multiply(lib, scattering, ZERO, ONE, way, transposed(settled))
        multiply(lib, scattering, ONE, ONE, p_b, direct)


@called
def _halves(both: Block, branch: _Branch) -> tuple[Block, Block]:
    """The entries of a, and those of b."""
    m = branch.s_a.rows
    n = branch.s_b.rows
    return part(both, ZERO, m, ZERO, ONE), part(both, m, n, ZERO, ONE)


@called
def _settle(lib: Library, branch: _Branch, both: Block) -> None:
    """Turns [f_a, f_b] into [s_a, s_b]. It needs as much room again after them."""
    a, b = _halves(both, branch)
    at_a = following(both, a.rows, ONE)
    at_b = following(both, b.rows, ONE)
    multiply(lib, at_a, ZERO, ONE, branch.coupling, b)
    multiply(lib, a, ONE, ONE, branch.s_a, at_a)
    solve_rows(lib, branch.factors, a, ONE)
    multiply(lib, at_b, ZERO, ONE, transposed(branch.coupling), a)
    multiply(lib, b, ONE, ONE, branch.s_b, at_b)


@compiled
def pass_up(lib: Library, wide: Library, table: Array, nodes: Array, vectors: Vectors) -> None:
    """Finds each node's f. `nodes` lists children before their parents, and two children's slots follow each other."""
    for node in nodes:
        first = table[node, FIRST]
        rank = table[node, RANK]
        count = table[node, COUNT]
        alone = entries(lib, vectors.alone, table[node, SLOT], rank)
        if first < 0:
            emitted = entries(wide, vectors.amplitudes, table[node, START], count)
            strengths = entries(wide, vectors.room, ZERO, rank)
            multiply(wide, strengths, ZERO, ONE, matrix(wide, table[node, TRANSFER], rank, count), emitted)
            convert(alone, strengths)
            continue
        branch = _branch(lib, table, node)
        both = entries(lib, vectors.room, ZERO, branch.transfer.columns)
        copy(lib, both, entries(lib, vectors.alone, table[first, SLOT], both.rows))
        _settle(lib, branch, both)
        multiply(lib, alone, ZERO, ONE, branch.transfer, both)


@compiled
def pass_down(lib: Library, wide: Library, table: Array, nodes: Array, vectors: Vectors) -> None:
    """Finds what reaches each child, from outside both and from the other; and at last what reaches each atom."""
    for place in range(len(nodes) - 1, -1, -1):
        node = nodes[place]
        first = table[node, FIRST]
        rank = table[node, RANK]
        count = table[node, COUNT]
        incoming = entries(lib, vectors.incoming, table[node, SLOT], rank)
        if first < 0:
            readings = entries(wide, vectors.room, ZERO, rank)
            received = entries(wide, vectors.amplitudes, table[node, START], count)
            convert(readings, incoming)
            multiply(wide, received, ZERO, ONE, transposed(matrix(wide, table[node, TRANSFER], rank, count)), readings)
            continue
        branch = _branch(lib, table, node)
        both = entries(lib, vectors.room, ZERO, branch.transfer.columns)
        at_both = entries(lib, vectors.incoming, table[first, SLOT], both.rows)
        from_a, from_b = _halves(both, branch)
        at_a, at_b = _halves(at_both, branch)
        multiply(lib, at_both, ONE, ONE, transposed(branch.transfer), incoming)
        copy(lib, both, entries(lib, vectors.alone, table[first, SLOT], both.rows))
        multiply(lib, from_a, ONE, ONE, branch.s_a, at_a)
        multiply(lib, from_b, ONE, ONE, branch.s_b, at_b)
        _settle(lib, branch, both)
        multiply(lib, at_a, ONE, ONE, branch.coupling, from_b)
        multiply(lib, at_b, ONE, ONE, transposed(branch.coupling), from_a)
