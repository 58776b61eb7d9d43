"""Where a design step's time goes on one thread, and each kernel's share of the BLAS rate or the memory bandwidth."""

import time
from collections import Counter

import numpy as np
import scenes
from scenes import design_step, seconds

from metadesign.physics import green
from metadesign.runtime.threads import serial_blas
from metadesign.solvers.layered.row import modal
from metadesign.solvers.uniform.body import muller, skeleton
from metadesign.solvers.uniform.fields import summation
from metadesign.solvers.uniform.tree import leaves, links, nodes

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


def leaf_flops(_, lib, wide, table, atoms, *rest):
    r, count, old, parities = table[atoms][:, [leaves.RANK, leaves.COUNT, leaves.OLD, leaves.PARITIES]].T
    products = count * (r * count / np.maximum(parities, 1) + old**2 + (r - old) * r)
    return 8 * np.sum(products * (table[atoms, leaves.REFLECTION] != 0))


def link_flops(_, lib, table, atoms, room):
    old, new = table[atoms, leaves.OLD], table[atoms, leaves.RANK] - table[atoms, leaves.OLD]
    return 8 * np.sum(7 / 3 * old**3 + old * new * (old + new))


def link_bytes(_, lib, table, atoms, *rest):
    r, count, old = table[atoms][:, [leaves.RANK, leaves.COUNT, leaves.OLD]].T
    return 16 * np.sum(r * count + old * (r + old))


def field_flops(_, table, points, jets, rules, terms, blocks, *rest):
    """Far from the atoms; closer points take more harmonics."""
    pairs = np.sum((blocks[:, 1] - blocks[:, 0]) * (blocks[:, 3] - blocks[:, 2]))
    return pairs * (100 + 48 * (rules[:, 4].mean() + 2))


def sweep_bytes(_, lib, wide, table, chosen, *rest):
    (m, n, r), is_leaf = ranks(table, chosen), table[chosen, nodes.FIRST] < 0
    branch = lib[0] * (2 * m * m + n * n + m * n + r * (m + n))
    return np.sum(np.where(is_leaf, wide[0] * r * table[chosen, nodes.COUNT], branch))


def pivoting_flops(result, re, *rest):
    """Of the inner products alone."""
    rank = len(result[1])
    return re.itemsize * rank * (len(re) - rank / 2) * re.shape[1]


def row_flops(_, lib, steps, *rest):
    n, m = steps.behind, steps.ahead
    return 8 * np.sum(7 / 3 * n**3 + m * n * (m + n))


# The flops of one value of a Green's function are counted by hand, polynomials included.
watch(muller, "_assemble", "atoms' matrices", "flops", lambda _, *own: 400 * own[-1][:, :, 1:].size / 8)
watch(muller, "_decompose_all", "their LU", "flops", lambda _, lib, blocks: 8 / 3 * blocks.size * blocks.shape[3])
watch(muller, "_solve_all", "their solves", "flops", lambda _, lib, blocks, parts: 8 * parts.size * parts.shape[3])
watch(green, "_fill_interactions", "Green's function between poles", "flops", lambda _, *own: 130 * own[-1][0].size)
watch(skeleton, "_decompose", "skeletons", "flops", pivoting_flops)
watch(leaves, "_scatter", "atoms' scattering matrices", "flops", leaf_flops)
watch(links, "_carry", "factorising", "flops", link_flops)
watch(nodes, "merge", "factorising", "flops", merge_flops)
watch(links, "_inwards", "sweeps", "bytes", link_bytes)
watch(links, "_outwards", "sweeps", "bytes", link_bytes)
watch(nodes, "pass_up", "sweeps", "bytes", sweep_bytes)
watch(nodes, "pass_down", "sweeps", "bytes", sweep_bytes)
watch(summation, "exchange", "fields of near atoms", "flops", field_flops)
watch(modal, "_factorise", "factorising", "flops", row_flops)

matrix, long = np.ones((500, 500), complex), np.ones((4000, 4000), complex)


def limits() -> tuple[float, float]:
    with serial_blas():
        return 8 * len(matrix) ** 3 / seconds(lambda: matrix @ matrix), long.nbytes / seconds(lambda: long @ long[0])


for title, step in {
    "128 atoms, θ free": design_step(scenes.lens(), 1),
    "five parameters": design_step(scenes.lens(), 1, scenes.all_five),
    "310 pillars": design_step(scenes.pillars(), 1, scenes.random_pillars, [1, 2, 3, 4]),
    "400 ridges": design_step(scenes.ridges(), 1, scenes.random_ridges, [2, 4]),
}.items():
    scenes.repeated(step, 3)()
    spent.clear()
    work.clear()
    # They take turns, so that a busy machine slows both alike.
    taken, flops, bandwidth = np.mean([(seconds(step), *limits()) for _ in range(STEPS)], axis=0)
    total, peaks = STEPS * taken, {"flops": flops, "bytes": bandwidth}
    print(f"{title}: {taken:.3f} s; a large product does {flops / 1e9:.0f} GFlop/s, memory {bandwidth / 1e9:.0f} GB/s")
    for (label, unit), own in spent.items():
        if work[label, unit]:
            print(f"  {label}: {own / total:.0%} of it, at {work[label, unit] / own / peaks[unit]:.0%} of the {unit}")
    print(f"  the rest: {1 - spent.total() / total:.0%}")
