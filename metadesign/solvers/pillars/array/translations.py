"""Graf's theorem between listed pairs of centres. Amplitudes have shape (centres, harmonics, modes)."""

from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.runtime.jit import compiled, inlined

_STRETCH = 128  # frequencies at a time, so that all harmonics of them stay in the cache


class Translations(NamedTuple):
    """Pairs of a source and a target, sorted by target, with the kernels that carry waves between them."""

    starts: Array  # each target's first pair, and at the end the count of pairs
    sources: Array  # of each pair
    kernels: Array  # each pair's row of the table
    table: Array  # (distinct offsets, orders from -l to l, modes)
    counts: Array  # of the modes that matter, for each row of the table
    source_orders: Array  # the highest harmonic of each source
    target_orders: Array  # and of each target

    @classmethod
    def of(
        cls, targets: Array, sources: Array, kernels: Array, table: Array, counts: Array, orders: tuple[Array, Array]
    ) -> "Translations":
        """From pairs in any order. `orders` holds the highest harmonics of the sources, and those of the targets."""
        order = np.argsort(targets, kind="stable")
        starts = np.searchsorted(targets[order], np.arange(len(orders[1]) + 1))
        return cls(starts, sources[order], kernels[order], table, counts, *orders)


@compiled
def translate(pairs: Translations, first: int, last: int, sent: Array, received: Array) -> None:
    """received[n] += Σₘ kernel[m - n] sent[m] for each pair and mode, at the targets from `first` up to `last`."""
    source_middle = sent.shape[1] // 2
    target_middle = received.shape[1] // 2
    middle = pairs.table.shape[1] // 2
    for target in range(first, last):
        for pair in range(pairs.starts[target], pairs.starts[target + 1]):
            source = pairs.sources[pair]
            kernel = pairs.kernels[pair]
            count = pairs.counts[kernel]
            for n in range(-pairs.target_orders[target], pairs.target_orders[target] + 1):
                arriving = received[target, target_middle + n]
                for m in range(-pairs.source_orders[source], pairs.source_orders[source] + 1):
                    leaving = sent[source, source_middle + m]
                    factors = pairs.table[kernel, middle + m - n]
                    for mode in range(count):
                        arriving[mode] += factors[mode] * leaving[mode]


@compiled
def multiply_spectra(kernel: Array, spectra: Array) -> None:
    """In place: spectra[n] = Σₘ kernel[m - n] spectra[m] at every frequency; the kernel is as `in_stretches` gives it.

    A stretch stays in the cache, and with real and imaginary parts apart its sums run in vector registers.
    """
    count, size = spectra.shape
    parts = np.zeros((count, 2, _STRETCH), kernel.dtype)
    total = np.empty((2, _STRETCH), kernel.dtype)
    for stretch in range(len(kernel)):
        start = stretch * _STRETCH
        length = min(_STRETCH, size - start)
        for m in range(count):
            values = spectra[m, start : start + length]
            for place in range(length):
                parts[m, 0, place] = values[place].real
                parts[m, 1, place] = values[place].imag
        for n in range(count):
            total[:] = 0
            for m in range(count):
                _add_product(kernel[stretch, count - 1 + m - n], parts[m], total)
            values = spectra[n, start : start + length]
            for place in range(length):
                values[place] = complex(total[0, place], total[1, place])


@inlined
def _add_product(first: Array, second: Array, total: Array) -> None:
    """total += first × second, for complex vectors that each have a row of real and a row of imaginary parts."""
    for place in range(first.shape[1]):
        a = first[0, place]
        b = first[1, place]
        c = second[0, place]
        d = second[1, place]
        total[0, place] += a * c - b * d
        total[1, place] += a * d + b * c


def in_stretches(kernel: Array) -> Array:
    """From (orders, frequencies) to (stretches, orders, real and imaginary, frequencies of the stretch)."""
    padded = np.pad(kernel, ((0, 0), (0, -kernel.shape[1] % _STRETCH))).reshape(len(kernel), -1, _STRETCH)
    return np.ascontiguousarray(np.stack([padded.real, padded.imag], axis=2).swapaxes(0, 1))
