"""Graf's theorem between listed pairs of centres. Amplitudes have shape (centres, harmonics, modes)."""

from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.runtime.jit import compiled


class Pairs(NamedTuple):
    """Sorted by target."""

    starts: Array  # each target's first pair
    sources: Array
    kernels: Array  # each pair's row of the table
    table: Array  # (distinct offsets, orders from -l to l, modes)
    counts: Array  # of the modes that matter, for each row of the table
    source_orders: Array  # the highest harmonic of each source
    target_orders: Array

    @classmethod
    def of(
        cls, targets: Array, sources: Array, kernels: Array, table: Array, counts: Array, orders: tuple[Array, Array]
    ) -> "Pairs":
        order = np.argsort(targets, kind="stable")
        starts = np.searchsorted(targets[order], np.arange(len(orders[1]) + 1))
        return cls(starts, sources[order], kernels[order], table, counts, *orders)


@compiled
def translate(pairs: Pairs, first: int, last: int, sent: Array, received: Array) -> None:
    """Adds to the targets from `first` up to `last`."""
    source_middle, target_middle, middle = sent.shape[1] // 2, received.shape[1] // 2, pairs.table.shape[1] // 2
    for target in range(first, last):
        for pair in range(pairs.starts[target], pairs.starts[target + 1]):
            source, kernel = pairs.sources[pair], pairs.kernels[pair]
            count = pairs.counts[kernel]
            for n in range(-pairs.target_orders[target], pairs.target_orders[target] + 1):
                arriving = received[target, target_middle + n]
                for m in range(-pairs.source_orders[source], pairs.source_orders[source] + 1):
                    leaving, factors = sent[source, source_middle + m], pairs.table[kernel, middle + m - n]
                    for mode in range(count):
                        arriving[mode] += factors[mode] * leaving[mode]


@compiled
def multiply_spectra(kernel: Array, spectra: Array, products: Array) -> None:
    """products[n] = Σₘ kernel[m - n] spectra[m] at every frequency, in stretches that stay in the cache."""
    count, size = spectra.shape
    for start in range(0, size, 256):
        stop = min(start + 256, size)
        for n in range(count):
            total = products[n, start:stop]
            total[:] = 0
            for m in range(count):
                factors, values = kernel[count - 1 + m - n, start:stop], spectra[m, start:stop]
                for place in range(stop - start):
                    total[place] += factors[place] * values[place]
