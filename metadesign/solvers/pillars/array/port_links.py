"""Couples close bodies by their ports (`atom.port`). Lengths are in 1/k."""

import math

import numpy as np

from metadesign.arrays import Array, Precision
from metadesign.runtime.jit import compiled
from metadesign.runtime.threads import Workers, slices
from metadesign.solvers.pillars.array.links import ACTIVITY, Links
from metadesign.solvers.pillars.array.mirrors import MirrorSymmetry
from metadesign.solvers.pillars.bessel import hankel
from metadesign.solvers.pillars.families import Ensemble, EtchedFamily

_TARGETS = 32  # in one job
_PAIRS = 64  # whose reduced couplings one job makes
_TABLE_STEP = 0.3  # of the least distance, times the root of the tolerance; a straight line then errs by 1% of that


class PortLinks(Links):
    """Each mode goes from every node of one port to every node of the other, as -(j/4) H₀(βr)."""

    def __init__(self, ensemble: Ensemble, mirrors: MirrorSymmetry, dtype: Precision, workers: Workers) -> None:
        """Lays all ports' nodes into one array, and tabulates the kernel of each mode over the distance."""
        super().__init__(ensemble, mirrors, ensemble.close, workers)
        self._dtype = dtype
        families = ensemble.families
        self._ports = {number: each.basis.port for number, each in enumerate(families) if each.basis.port}
        modes = max((port.modes for port in self._ports.values()), key=len)  # the others' are its first
        self._counts = np.zeros(ensemble.count, int)
        self._nodes = np.zeros((ensemble.count, max(port.node_count for port in self._ports.values())), complex)
        for number, port in self._ports.items():
            family = families[number]
            assert isinstance(family, EtchedFamily)
            self._counts[self._own(number)] = port.node_count
            self._nodes[self._own(number), : port.node_count] = family.nodes

        accuracy = ensemble.column.accuracy
        least = min(port.gap for port in self._ports.values()) / 2  # nodes may stray a little beyond a silhouette
        farthest = np.abs(np.subtract(*mirrors.centers[ensemble.close])).max() + 2.2 * ensemble.widest
        self._step = _TABLE_STEP * math.sqrt(accuracy.tolerance) * 2 * least
        distances = np.maximum(self._step * np.arange(math.ceil(farthest / self._step) + 2), least / 2)
        kernels = -0.25j * hankel(modes.kappa, distances, 0)[..., 0]
        faded = np.outer(distances, -modes.kappa.imag) > accuracy.precision + 3
        self._felt = np.minimum(8 * np.ceil((~faded).sum(axis=1) / 8).astype(int), len(modes))  # whole registers
        self._table = _split(np.where(faded, 0, kernels).astype(dtype))

    def _own(self, family: int) -> slice:
        return slice(*self._firsts[family : family + 2])

    def _monopoles(self, moments: list[Array]) -> Array:
        """From each family's y, of shape (atoms, vectors, functions), to (atoms, vectors, nodes, modes)."""
        sent = np.zeros(
            (len(self._nodes), moments[0].shape[1], self._nodes.shape[1], self._table.shape[2]), self._dtype
        )

        def of_family(number: int) -> None:
            own = moments[number][..., self._ensemble.families[number].basis.cylindrical :]
            strengths = self._ports[number].monopoles(own.reshape(-1, own.shape[2]).astype(self._dtype))
            _, nodes, modes = strengths.shape
            sent[self._own(number), :, :nodes, :modes] = strengths.reshape(*own.shape[:2], nodes, modes)

        self._workers.map(of_family, self._ports, ACTIVITY)
        return sent

    def _carried(self, sent: Array, pairs: slice, rows: Array, count: int) -> Array:
        """g at the targets' nodes from those pairs, each added to its row; shape (rows, vectors, nodes, modes)."""
        received = np.zeros((count, *sent.shape[1:]), sent.dtype)
        geometry = self._nodes, self._counts, self.targets[pairs], self.sources[pairs], rows
        _carry(*geometry, self._table, self._felt, self._step, sent, received)
        return received[..., 0, :] + 1j * received[..., 1, :]

    def add(self, moments: list[Array], arriving: list[Array]) -> None:
        """The ports send their monopoles, and the kept atoms gather what reaches their nodes."""
        sent = _split(self._monopoles([rows[:, None] for rows in moments]))

        def to_members(job: tuple[int, slice]) -> None:
            number, members = job
            port = self._ports[number]
            targets = self._firsts[number] + self._mirrors.folded[number].kept[members]
            pairs = slice(*np.searchsorted(self.targets, [targets[0], targets[-1] + 1]))
            values = self._carried(sent, pairs, np.searchsorted(targets, self.targets[pairs]), len(targets))
            own = port.gathered(values[:, 0, : port.node_count, : len(port.modes)])
            arriving[number][members, -own.shape[1] :] += own

        jobs = [(number, members) for number in self._ports for members in slices(len(arriving[number]), _TARGETS)]
        self._workers.map(to_members, jobs, ACTIVITY)

    def reduced(self, readers: list[Array]) -> Array:
        monopoles = self._monopoles(readers)
        sent = _split(monopoles)
        flat = monopoles.reshape(*monopoles.shape[:2], -1)

        def of_pairs(pairs: slice) -> Array:
            count = pairs.stop - pairs.start
            values = self._carried(sent, pairs, np.arange(count), count)
            return flat[self.targets[pairs]] @ values.reshape(count, *flat.shape[1:]).swapaxes(1, 2)

        return np.concatenate(self._workers.map(of_pairs, slices(len(self.targets), _PAIRS), ACTIVITY))


def _split(values: Array) -> Array:
    """With the real and the imaginary parts on an axis before the last, so that sums run in vector registers."""
    return np.stack([values.real, values.imag], axis=-2)


@compiled
def _carry(
    nodes: Array,
    counts: Array,
    targets: Array,
    sources: Array,
    rows: Array,
    table: Array,
    felt: Array,
    step: float,
    sent: Array,
    received: Array,
) -> None:
    """received[row, :, a] += Σ over the source's nodes b of kernel(|a - b|) sent[source, :, b], for each pair and mode.

    The kernel is a straight line between the rows of the `table`, which lie a `step` apart. Only `felt` modes count.
    """
    kernel = np.empty(table.shape[1:], table.dtype)
    share = np.empty(1, table.dtype)
    for pair in range(len(targets)):
        target = targets[pair]
        source = sources[pair]
        for a in range(counts[target]):
            for b in range(counts[source]):
                chord = nodes[target, a] - nodes[source, b]
                place = math.sqrt(chord.real**2 + chord.imag**2) / step
                row = int(place)
                share[0] = place - row
                weight = share[0]
                modes = felt[row]
                for part in range(2):
                    for mode in range(modes):
                        low = table[row, part, mode]
                        kernel[part, mode] = low + weight * (table[row + 1, part, mode] - low)
                for vector in range(sent.shape[1]):
                    leaving = sent[source, vector, b]
                    arriving = received[rows[pair], vector, a]
                    for mode in range(modes):
                        arriving[0, mode] += kernel[0, mode] * leaving[0, mode] - kernel[1, mode] * leaving[1, mode]
                        arriving[1, mode] += kernel[0, mode] * leaving[1, mode] + kernel[1, mode] * leaving[0, mode]
