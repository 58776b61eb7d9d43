"""The couplings that Graf's series cannot give: between close bodies by their ports, and between stacked ones.

Atoms are numbered family by family, as `MirrorSymmetry` does. Lengths are in 1/k.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np
from numpy.polynomial import chebyshev

from metadesign.arrays import Array, Precision
from metadesign.physics.stack import DOWN, UP, Outgoing, wronskian
from metadesign.runtime.jit import compiled
from metadesign.runtime.threads import Workers, slices
from metadesign.solvers.pillars.array.mirrors import MirrorSymmetry
from metadesign.solvers.pillars.atom.basis import IncidentBasis
from metadesign.solvers.pillars.bessel import hankel, regular
from metadesign.solvers.pillars.families import Ensemble, EtchedFamily, PillarFamily
from metadesign.solvers.pillars.fields.paths import spacer_path
from metadesign.solvers.pillars.graf import couplings, sending
from metadesign.solvers.pillars.waves import Scalars, WaveProfiles, polarised

_TARGETS = 32  # in one job
_PAIRS = 64  # whose reduced couplings one job makes
_TABLE_STEP = 0.3  # of the least distance, times the root of the tolerance; a straight line then errs by 1% of that
_ACTIVITY = "coupling the pillars"


class Links(ABC):
    """Some pairs of atoms, each in both directions, as far as the mirrors keep the target. They are sorted by that."""

    def __init__(self, ensemble: Ensemble, mirrors: MirrorSymmetry, pairs: Array, workers: Workers) -> None:
        self._ensemble = ensemble
        self._mirrors = mirrors
        self._workers = workers
        targets, sources = np.hstack([pairs, pairs[::-1]])
        kept = np.flatnonzero(np.isin(targets, mirrors.kept))
        kept = kept[np.lexsort([sources[kept], targets[kept]])]
        self.targets = targets[kept]
        self.sources = sources[kept]
        self._firsts = np.cumsum([0, *(len(family.atoms) for family in ensemble.families)])  # each family's first atom

    def numbers(self, targets: Array, sources: Array) -> Array:
        """Of those pairs among its own; -1 for any that it does not link."""
        count = self._ensemble.count
        own = self.targets * count + self.sources
        wanted = targets * count + sources
        places = np.minimum(np.searchsorted(own, wanted), len(own) - 1)
        return np.where(own[places] == wanted, places, -1)

    @abstractmethod
    def add(self, moments: list[Array], arriving: list[Array]) -> None:
        """As `ArrayCoupling`."""

    @abstractmethod
    def reduced(self, readers: list[Array]) -> Array:
        """Vᵀ G V of each pair, where each family's `readers` V have the shape (atoms, responses, functions)."""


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

        self._workers.map(of_family, self._ports, _ACTIVITY)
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
        self._workers.map(to_members, jobs, _ACTIVITY)

    def reduced(self, readers: list[Array]) -> Array:
        monopoles = self._monopoles(readers)
        sent = _split(monopoles)
        flat = monopoles.reshape(*monopoles.shape[:2], -1)

        def of_pairs(pairs: slice) -> Array:
            count = pairs.stop - pairs.start
            values = self._carried(sent, pairs, np.arange(count), count)
            return flat[self.targets[pairs]] @ values.reshape(count, *flat.shape[1:]).swapaxes(1, 2)

        return np.concatenate(self._workers.map(of_pairs, slices(len(self.targets), _PAIRS), _ACTIVITY))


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


class SpacerLinks(Links):
    """Sommerfeld's integral across the spacer. Each node κ of its path is a wave, with the kernels Jₗ(κd) exp(jlθ).

    The stack's Green's function is down(z<) up(z>) / Wronskian, so the lower body meets the first, and the upper one
    the second.
    """

    def __init__(self, ensemble: Ensemble, mirrors: MirrorSymmetry, dtype: Precision, workers: Workers) -> None:
        super().__init__(ensemble, mirrors, ensemble.stacked, workers)
        codes = mirrors.families[self.targets] * len(ensemble.families) + mirrors.families[self.sources]
        by_families = [np.flatnonzero(codes == code) for code in np.unique(codes)]
        self._routes = workers.map(lambda pairs: self._route(pairs, dtype), by_families, _ACTIVITY)

    def _route(self, pairs: Array, dtype: Precision) -> "_Route":
        mirrors = self._mirrors
        targets = self.targets[pairs]
        sources = self.sources[pairs]
        families = int(mirrors.families[targets[0]]), int(mirrors.families[sources[0]])
        offsets = mirrors.centers[targets] - mirrors.centers[sources]
        target, source = (self._ensemble.families[number] for number in families)
        return _Route(self._ensemble, families, target, source, pairs, offsets, dtype)

    def _members(self, route: "_Route") -> tuple[Array, Array]:
        """The numbers of a route's targets and of its sources, within their families."""
        target, source = self._firsts[list(route.families)]
        return self.targets[route.pairs] - target, self.sources[route.pairs] - source

    def add(self, moments: list[Array], arriving: list[Array]) -> None:
        def along(route: _Route) -> Array:
            return route.carried(moments[route.families[1]][self._members(route)[1], None])[:, 0]

        for route, fields in zip(self._routes, self._workers.map(along, self._routes, _ACTIVITY), strict=True):
            number = route.families[0]
            rows = np.searchsorted(self._mirrors.folded[number].kept, self._members(route)[0])
            np.add.at(arriving[number], rows, fields)

    def reduced(self, readers: list[Array]) -> Array:
        rank = readers[0].shape[1]
        found = np.empty((len(self.targets), rank, rank), readers[0].dtype)
        for route in self._routes:
            targets, sources = self._members(route)
            of_targets = readers[route.families[0]][targets]
            of_sources = readers[route.families[1]][sources]
            found[route.pairs] = of_targets @ route.carried(of_sources).swapaxes(1, 2)
        return found


class _Route:
    """The stacked pairs from one family to another. G is made for offsets along x, and interpolated in their length."""

    def __init__(
        self,
        ensemble: Ensemble,
        families: tuple[int, int],
        target: PillarFamily,
        source: PillarFamily,
        pairs: Array,
        offsets: Array,
        dtype: Precision,
    ) -> None:
        """`pairs` are its numbers among the links, and each of the `offsets` leads from a source to its target."""
        self.families = families
        self.pairs = pairs
        self._bases = target.basis, source.basis
        self._angles = np.angle(offsets)
        lower, upper = sorted((basis.cylinder for basis in self._bases), key=lambda cylinder: cylinder.low)
        distances = np.abs(offsets)
        kappa, weights = spacer_path(ensemble, upper.low - lower.high, distances.max() + lower.radius + upper.radius)
        middle = (lower.high + upper.low) / 2
        receiving, emitting = (
            basis.incoming(_across(ensemble, kappa, basis, middle, UP if basis.cylinder is upper else DOWN))
            for basis in self._bases
        )
        rings, self._shares = _rings(distances, np.abs(kappa).max(), ensemble.column.accuracy.precision)
        kernels = regular(kappa, rings + 0j, target.basis.highest + source.basis.highest)
        kernels = np.tile(kernels * (weights / -0.25j)[:, None], (1, 2, 1))  # `sending` has the -j/4 of a mode
        matrices = [couplings(kernel[None], receiving, sending(emitting))[0].T for kernel in kernels]
        self._matrices = np.array(matrices, dtype)

    def carried(self, moments: Array) -> Array:
        """G y for each pair; both of shape (pairs, vectors, functions)."""
        target, source = self._bases
        moments = source.turned(moments, -self._angles[:, None])
        fields = np.zeros((*moments.shape[:2], target.size), moments.dtype)
        for matrix, shares in zip(self._matrices, self._shares.T, strict=True):
            used = np.flatnonzero(shares)
            product = moments[used].reshape(-1, source.size) @ matrix
            fields[used] += shares[used, None, None].astype(fields.real.dtype) * product.reshape(
                len(used), -1, target.size
            )
        return target.turned(fields, self._angles[:, None])


def _across(ensemble: Ensemble, kappa: Array, basis: IncidentBasis, middle: float, side: int) -> WaveProfiles:
    """The waves that a body on that side of the height `middle` meets, over the root of their Wronskian."""
    slab = ensemble.column.slab
    heights = basis.span.rule[0]
    profiles = []
    for stack in polarised(slab.stack):
        down, up = (Outgoing(stack, kappa, each) for each in (DOWN, UP))
        profile = (up if side == UP else down).profile(heights, middle)
        profiles.append(np.array(profile) / np.sqrt(wronskian(down, up, middle)))
    values, slopes = np.swapaxes(profiles, 0, 1)
    return Scalars(kappa, values, slopes, slab.host_at(heights)[:, None]).waves().mapped(*basis.span.projectors)


def _rings(distances: Array, wavenumber: float, precision: float) -> tuple[Array, Array]:
    """The distances at which G is made, and each pair's share of each. On a grid they are the pairs' own."""
    distinct, index = np.unique(np.round(distances, 9), return_inverse=True)
    half = np.ptp(distances) / 2
    count = math.ceil(
        2 + 0.5 * precision + 0.7 * wavenumber * half
    )  # the steepest waves are weak, and need no full share
    if len(distinct) <= count:
        return distinct, np.eye(len(distinct))[index]
    nodes = chebyshev.chebpts1(count)
    at_pairs = chebyshev.chebvander((distances - distances.min()) / half - 1, count - 1)
    to_series = np.linalg.inv(chebyshev.chebvander(nodes, count - 1))
    return distances.min() + half * (nodes + 1), at_pairs @ to_series


def links_of(ensemble: Ensemble, mirrors: MirrorSymmetry, dtype: Precision, workers: Workers) -> Iterator[Links]:
    if ensemble.close.size:
        yield PortLinks(ensemble, mirrors, dtype, workers)
    if ensemble.stacked.size:
        yield SpacerLinks(ensemble, mirrors, dtype, workers)
