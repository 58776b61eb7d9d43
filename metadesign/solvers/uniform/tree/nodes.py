"""The arithmetic of a tree's nodes, many in one compiled call. `table` has a row for each node; see `leaves`.

A node with scattering matrix S radiates the strengths s = f + S v, where v is what its skeleton reads from outside it
and f is what the source alone excites. For children a and b with coupling G (Martinsson and Rokhlin 2005),

    s_a = M⁻¹ (f_a + S_a G f_b)   with   M = 1 - S_a G S_b Gᵀ,      s_b = f_b + S_b Gᵀ s_a.

The parent sees them through its interpolation matrix [P_a P_b], so

    S = L M⁻¹ S_a Rᵀ + P_b S_b P_bᵀ,   with   L = P_a + P_b S_b Gᵀ   and   Rᵀ = P_aᵀ + G S_b P_bᵀ.

`multiply(lib, C, kept, factor, A, B)` sets C = kept C + factor A B. `room` is the handle of scratch memory.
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
from metadesign.solvers.uniform.tree.leaves import COUNT, INTERPOLATION, LEAF_COLUMNS, OFFSET, RANK, SCATTERING, START

# The further columns of a tree's table.
FIRST = LEAF_COLUMNS  # child a; -1 for a leaf
SECOND = LEAF_COLUMNS + 1  # child b
COUPLING = LEAF_COLUMNS + 2  # the handle of G
FACTORS = LEAF_COLUMNS + 3  # the handle of the LU factors of M
COLUMNS = LEAF_COLUMNS + 4


class SweepVectors(NamedTuple):
    """The handles of a sweep's flat arrays."""

    amplitudes: int  # of the atoms' ports, in double precision: outgoing at first, and incoming at the end
    alone: int  # f of each node
    incoming: int  # v of each node; it starts as zero
    room: int


class _BranchMatrices(NamedTuple):
    """What one branch needs, with m and n the ranks of its children."""

    s_a: Block
    s_b: Block
    coupling: Block  # G, of shape (m, n)
    interpolation: Block  # [P_a P_b], of shape (rank, m + n)
    factors: Block  # of M


@called
def _matrices(lib: Library, table: Array, node: int) -> _BranchMatrices:
    """Looks up a branch's matrices in the table."""
    a = table[node, FIRST]
    b = table[node, SECOND]
    m = table[a, RANK]
    n = table[b, RANK]
    return _BranchMatrices(
        matrix(lib, table[a, SCATTERING], m, m),
        matrix(lib, table[b, SCATTERING], n, n),
        matrix(lib, table[node, COUPLING], m, n),
        matrix(lib, table[node, INTERPOLATION], table[node, RANK], m + n),
        matrix(lib, table[node, FACTORS], m, m),
    )


@compiled
def merge(lib: Library, table: Array, branches: Array, room: int) -> None:
    """Writes each branch's S, and the factors of its M."""
    for node in branches:
        s_a, s_b, coupling, interpolation, factors = _matrices(lib, table, node)
        m = s_a.rows
        n = s_b.rows
        rank = interpolation.rows
        response_of_b = matrix(lib, room, n, m)  # S_b Gᵀ
        echo = following(response_of_b, m, m)  # G S_b Gᵀ
        multiply(lib, response_of_b, ZERO, ONE, s_b, transposed(coupling))
        multiply(lib, echo, ZERO, ONE, coupling, response_of_b)
        set_identity(lib, factors)
        multiply(lib, factors, ONE, MINUS, s_a, echo)
        decompose(lib, factors)

        p_a = part(interpolation, ZERO, rank, ZERO, m)
        p_b = part(interpolation, ZERO, rank, m, n)
        direct = following(response_of_b, n, rank)  # S_b P_bᵀ, in the place of `echo`
        right = following(direct, rank, m)  # R
        solved = following(right, rank, m)  # the transpose of M⁻¹ S_a Rᵀ
        multiply(lib, direct, ZERO, ONE, s_b, transposed(p_b))
        copy(lib, right, p_a)
        multiply(lib, right, ONE, ONE, transposed(direct), transposed(coupling))
        multiply(lib, solved, ZERO, ONE, right, transposed(s_a))
        solve_rows(lib, factors, solved, rank)

        scattering = matrix(lib, table[node, SCATTERING], rank, rank)
        left = right  # L takes the place of R
        copy(lib, left, p_a)
        multiply(lib, left, ONE, ONE, p_b, response_of_b)
        multiply(lib, scattering, ZERO, ONE, left, transposed(solved))
        multiply(lib, scattering, ONE, ONE, p_b, direct)


@called
def _by_child(both: Block, branch: _BranchMatrices) -> tuple[Block, Block]:
    """Splits a vector into the entries of a and those of b."""
    m = branch.s_a.rows
    n = branch.s_b.rows
    return part(both, ZERO, m, ZERO, ONE), part(both, m, n, ZERO, ONE)


@called
def _solve_pair(lib: Library, branch: _BranchMatrices, both: Block) -> None:
    """Turns [f_a, f_b] into [s_a, s_b]. It needs as much room again after them."""
    a, b = _by_child(both, branch)
    at_a = following(both, a.rows, ONE)
    at_b = following(both, b.rows, ONE)
    multiply(lib, at_a, ZERO, ONE, branch.coupling, b)
    multiply(lib, a, ONE, ONE, branch.s_a, at_a)
    solve_rows(lib, branch.factors, a, ONE)
    multiply(lib, at_b, ZERO, ONE, transposed(branch.coupling), a)
    multiply(lib, b, ONE, ONE, branch.s_b, at_b)


@compiled
def pass_up(lib: Library, double: Library, table: Array, nodes: Array, vectors: SweepVectors) -> None:
    """Finds each node's f. `nodes` lists children before their parents, and siblings' entries follow each other."""
    for node in nodes:
        first = table[node, FIRST]
        rank = table[node, RANK]
        count = table[node, COUNT]
        alone = entries(lib, vectors.alone, table[node, OFFSET], rank)
        if first < 0:
            emitted = entries(double, vectors.amplitudes, table[node, START], count)
            strengths = entries(double, vectors.room, ZERO, rank)
            interpolation = matrix(double, table[node, INTERPOLATION], rank, count)
            multiply(double, strengths, ZERO, ONE, interpolation, emitted)
            convert(alone, strengths)
            continue
        branch = _matrices(lib, table, node)
        both = entries(lib, vectors.room, ZERO, branch.interpolation.columns)
        copy(lib, both, entries(lib, vectors.alone, table[first, OFFSET], both.rows))
        _solve_pair(lib, branch, both)
        multiply(lib, alone, ZERO, ONE, branch.interpolation, both)


@compiled
def pass_down(lib: Library, double: Library, table: Array, nodes: Array, vectors: SweepVectors) -> None:
    """Finds each child's v, from outside its parent and from its sibling, and at last what reaches each atom."""
    for place in range(len(nodes) - 1, -1, -1):
        node = nodes[place]
        first = table[node, FIRST]
        rank = table[node, RANK]
        count = table[node, COUNT]
        incoming = entries(lib, vectors.incoming, table[node, OFFSET], rank)
        if first < 0:
            readings = entries(double, vectors.room, ZERO, rank)
            received = entries(double, vectors.amplitudes, table[node, START], count)
            interpolation = matrix(double, table[node, INTERPOLATION], rank, count)
            convert(readings, incoming)
            multiply(double, received, ZERO, ONE, transposed(interpolation), readings)
            continue
        branch = _matrices(lib, table, node)
        from_both = entries(lib, vectors.room, ZERO, branch.interpolation.columns)
        at_both = entries(lib, vectors.incoming, table[first, OFFSET], from_both.rows)
        from_a, from_b = _by_child(from_both, branch)
        at_a, at_b = _by_child(at_both, branch)
        multiply(lib, at_both, ONE, ONE, transposed(branch.interpolation), incoming)
        # What comes from outside acts as a further source, and adds S v to each child's f.
        copy(lib, from_both, entries(lib, vectors.alone, table[first, OFFSET], from_both.rows))
        multiply(lib, from_a, ONE, ONE, branch.s_a, at_a)
        multiply(lib, from_b, ONE, ONE, branch.s_b, at_b)
        _solve_pair(lib, branch, from_both)
        multiply(lib, at_a, ONE, ONE, branch.coupling, from_b)
        multiply(lib, at_b, ONE, ONE, transposed(branch.coupling), from_a)
