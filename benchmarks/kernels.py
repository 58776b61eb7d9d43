"""Where a design step's time goes on one thread, and each kernel's share of the BLAS rate or the memory bandwidth."""

import time
from collections import Counter

import numpy as np
import scenes
from scenes import design_step, seconds

from metadesign.bem.body import muller, skeleton
from metadesign.bem.media import green
from metadesign.bem.row.chain import _ModalStep
from metadesign.bem.tree import nodes
from metadesign.threads import serial_blas

STEPS = 8
spent, work = Counter(), Counter()


def watch(owner, name: str, label: str, unit: str, amount) -> None:
    """`amount` is told the result and the arguments."""
    kernel = getattr(owner, name)

    def timed(*arguments):
        start = time.perf_counter()
        result = kernel(*arguments)
        spent[label, unit] += time.perf_counter() - start
        work[label, unit] += amount(result, *arguments)
        return result

    setattr(owner, name, timed)


def ranks(table, chosen):
    """Of the nodes' children, and their own."""
    return *(table[table[chosen, child], nodes.RANK] for child in (nodes.FIRST, nodes.SECOND)), table[
        chosen, nodes.RANK
    ]


# An operation in single precision counts as half of one in double. `lib[0]` is the bytes of a complex number.
def merge_flops(_, lib, table, branches, room):
    m, n, r = ranks(table, branches)
    return lib[0] / 2 * np.sum(m * n * (m + n) + 4 / 3 * m**3 + r * (n * n + 2 * m * n + 2 * m * m + r * (m + n)))


def leaf_flops(_, lib, wide, table, leaves, *rest):
    r, count = table[leaves, nodes.RANK], table[leaves, nodes.COUNT]
    return lib[0] / 2 * np.sum(r * count * (r + count) * (table[leaves, nodes.COUPLING] != 0))


def sweep_bytes(_, lib, wide, table, chosen, *rest):
    (m, n, r), is_leaf = ranks(table, chosen), table[chosen, nodes.FIRST] < 0
    branch = lib[0] * (2 * m * m + n * n + m * n + r * (m + n))
    return np.sum(np.where(is_leaf, wide[0] * r * table[chosen, nodes.COUNT], branch))


def pivoting_flops(result, re, *rest):
    """At most: poles that are explained drop out early."""
    rank = len(result[1])
    return 2 * re.itemsize * rank * (len(re) - rank / 2) * re.shape[1]


def row_flops(result, _, reflection):
    m, n = len(result), len(reflection)
    return 8 * (7 / 3 * n**3 + m * n * (m + n))


# The flops of one value of a Green's function are counted by hand, polynomials included.
watch(muller, "_assemble", "atoms' matrices", "flops", lambda blocks, *_: 400 * blocks[:, 1:].size / 8)
watch(muller, "_decompose_all", "their LU", "flops", lambda _, lib, blocks: 8 / 3 * len(blocks) * blocks.shape[2] ** 3)
watch(muller, "_solve", "their solves", "bytes", lambda _, lib, blocks, *rest: blocks.nbytes)
watch(green, "_fill_interactions", "Green's function between poles", "flops", lambda _, *own: 130 * own[-1][0].size)
watch(skeleton, "_decompose", "skeletons", "flops", pivoting_flops)
watch(nodes, "scatter_leaves", "merges", "flops", leaf_flops)
watch(nodes, "merge", "merges", "flops", merge_flops)
watch(nodes, "pass_up", "sweeps of the tree", "bytes", sweep_bytes)
watch(nodes, "pass_down", "sweeps of the tree", "bytes", sweep_bytes)
watch(_ModalStep, "take", "factorising the row", "flops", row_flops)

matrix, long = np.ones((1000, 1000), complex), np.ones((6000, 6000), complex)
with serial_blas():
    peaks = {
        "flops": 8e9 / min(seconds(lambda: matrix @ matrix) for _ in range(3)),
        "bytes": long.nbytes / min(seconds(lambda: long @ long[0]) for _ in range(3)),
    }
print(f"one core: {peaks['flops'] / 1e9:.0f} GFlop/s in a large product, {peaks['bytes'] / 1e9:.0f} GB/s from memory")
for title, step in {
    "128 atoms, θ free": design_step(scenes.lens(), 1),
    "five parameters": design_step(scenes.lens(), 1, scenes.all_five),
    "310 pillars": design_step(scenes.pillars(), 1, scenes.random_pillars, [1, 2, 3, 4]),
    "400 ridges": design_step(scenes.ridges(), 1, scenes.random_ridges, [2, 4]),
}.items():
    scenes.repeated(step, 3)()
    spent.clear()
    work.clear()
    total = seconds(scenes.repeated(step, STEPS))
    print(f"{title}: {total / STEPS:.3f} s")
    for (label, unit), own in spent.items():
        if work[label, unit]:
            print(f"  {label}: {own / total:.0%} of it, at {work[label, unit] / own / peaks[unit]:.0%} of the {unit}")
    print(f"  the rest: {1 - spent.total() / total:.0%}")
