"""The arithmetic of a run of nodes, each in one compiled call. `table` has a row for each node.

A node with scattering matrix S radiates s = f + S v, where v comes in from outside it and f is what the source alone
excites. For children a and b with coupling G, s_a = (1 - S_a G S_b Gᵀ)⁻¹ (f_a + S_a G f_b) and s_b = f_b + S_b Gᵀ s_a.
"""

from metadesign.arrays import Array
from metadesign.runtime.blocks import (
    ITEM,
    MINUS,
    ONE,
    ZERO,
    Block,
    Library,
    after,
    convert,
    copy,
    decompose,
    flipped,
    multiply,
    set_identity,
    solve_rows,
    vector,
    whole,
)
from metadesign.runtime.jit import called, compiled
from metadesign.solvers.uniform.tree.leaves import COUNT, LEAF_COLUMNS, RANK, SCATTERING, SLOT, START, TRANSFER

# The children, or -1, and two more addresses.
FIRST, SECOND, COUPLING, FACTORS, COLUMNS = range(LEAF_COLUMNS, LEAF_COLUMNS + 5)


@called
def _blocks(table: Array, node: int) -> tuple[Block, Block, Block, Block, Block]:
    """S_a, S_b, G, the transfer and the LU factors."""
    a, b = table[node, FIRST], table[node, SECOND]
    m, n = table[a, RANK], table[b, RANK]
    return (
        whole(table[a, SCATTERING], m, m),
        whole(table[b, SCATTERING], n, n),
        whole(table[node, COUPLING], m, n),
        whole(table[node, TRANSFER], table[node, RANK], m + n),
        whole(table[node, FACTORS], m, m),
    )


@compiled
def merge(lib: Library, table: Array, branches: Array, room: int) -> None:
    for node in branches:
        first, second, coupling, transfer, factors = _blocks(table, node)
        m, n, rank = first[1], second[1], transfer[1]
        back = whole(room, n, m)
        loop = whole(after(lib, back), m, m)
        multiply(lib, back, ZERO, ONE, second, flipped(coupling))
        multiply(lib, loop, ZERO, ONE, coupling, back)
        set_identity(lib, factors)
        multiply(lib, factors, ONE, MINUS, first, loop)
        decompose(lib, factors)
        to_first, to_second = (transfer[0], rank, m, m + n, ZERO), (transfer[0] + m * lib[ITEM], rank, n, m + n, ZERO)
        direct = whole(loop[0], n, rank)
        way = whole(after(lib, direct), rank, m)  # first inwards, then outwards
        settled, result = whole(after(lib, way), rank, m), whole(table[node, SCATTERING], rank, rank)
        multiply(lib, direct, ZERO, ONE, second, flipped(to_second))
        copy(lib, way, to_first)
        multiply(lib, way, ONE, ONE, flipped(direct), flipped(coupling))
        multiply(lib, settled, ZERO, ONE, way, flipped(first))
        solve_rows(lib, factors, settled[0], rank)
        copy(lib, way, to_first)
        multiply(lib, way, ONE, ONE, to_second, back)
        multiply(lib, result, ZERO, ONE, way, flipped(settled))
        multiply(lib, result, ONE, ONE, to_second, direct)


@called
def _settle(lib: Library, table: Array, node: int, both: Block) -> None:
    """Turns what two children would radiate alone into their strengths."""
    first, second, coupling, _, factors = _blocks(table, node)
    a = vector(both[0], first[1])
    b = vector(after(lib, a), second[1])
    at_a, at_b = vector(after(lib, both), first[1]), vector(after(lib, both), second[1])
    multiply(lib, at_a, ZERO, ONE, coupling, b)
    multiply(lib, a, ONE, ONE, first, at_a)
    solve_rows(lib, factors, a[0], a[2])
    multiply(lib, at_b, ZERO, ONE, flipped(coupling), a)
    multiply(lib, b, ONE, ONE, second, at_b)


@called
def _slot(lib: Library, table: Array, node: int, values: int) -> Block:
    return vector(values + lib[ITEM] * table[node, SLOT], table[node, RANK])


@compiled
def pass_up(lib: Library, wide: Library, table: Array, nodes: Array, amplitudes: int, alone: int, room: int) -> None:
    """`nodes` lists children before their parents."""
    for node in nodes:
        own, a, count = _slot(lib, table, node, alone), table[node, FIRST], table[node, COUNT]
        if a < 0:
            emitted = vector(amplitudes + wide[ITEM] * table[node, START], count)
            multiply(wide, vector(room, own[1]), ZERO, ONE, whole(table[node, TRANSFER], own[1], count), emitted)
            convert(own[0], lib[ITEM], room, wide[ITEM], own[1])
            continue
        transfer = _blocks(table, node)[3]
        both = vector(room, transfer[2])
        copy(lib, both, vector(_slot(lib, table, a, alone)[0], transfer[2]))
        _settle(lib, table, node, both)
        multiply(lib, own, ZERO, ONE, transfer, both)


@compiled
def pass_down(
    lib: Library, wide: Library, table: Array, nodes: Array, amplitudes: int, alone: int, incoming: int, room: int
) -> None:
    """What reaches each child: from outside both, and from the other. `incoming` starts as zero."""
    for place in range(len(nodes) - 1, -1, -1):
        node = nodes[place]
        own, a, b, count = (
            _slot(lib, table, node, incoming),
            table[node, FIRST],
            table[node, SECOND],
            table[node, COUNT],
        )
        if a < 0:
            convert(room, wide[ITEM], own[0], lib[ITEM], own[1])
            transfer = flipped(whole(table[node, TRANSFER], own[1], count))
            received = vector(amplitudes + wide[ITEM] * table[node, START], count)
            multiply(wide, received, ZERO, ONE, transfer, vector(room, own[1]))
            continue
        first, second, coupling, transfer, _ = _blocks(table, node)
        at_a, at_b, both = _slot(lib, table, a, incoming), _slot(lib, table, b, incoming), vector(room, transfer[2])
        from_a = vector(room, first[1])
        from_b = vector(after(lib, from_a), second[1])
        multiply(lib, vector(at_a[0], transfer[2]), ONE, ONE, flipped(transfer), own)
        copy(lib, both, vector(_slot(lib, table, a, alone)[0], transfer[2]))
        multiply(lib, from_a, ONE, ONE, first, at_a)
        multiply(lib, from_b, ONE, ONE, second, at_b)
        _settle(lib, table, node, both)
        multiply(lib, at_a, ONE, ONE, coupling, from_b)
        multiply(lib, at_b, ONE, ONE, flipped(coupling), from_a)
