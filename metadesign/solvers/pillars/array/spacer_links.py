"""Couples bodies that lie over each other, across the spacer between them. Lengths are in 1/k."""

import math

import numpy as np
from numpy.polynomial import chebyshev

from metadesign.arrays import Array, Precision
from metadesign.physics.stack import DOWN, UP, Outgoing, wronskian
from metadesign.runtime.threads import Workers
from metadesign.solvers.pillars.array.links import ACTIVITY, Links
from metadesign.solvers.pillars.array.mirrors import MirrorSymmetry
from metadesign.solvers.pillars.atom.basis import IncidentBasis
from metadesign.solvers.pillars.bessel import regular
from metadesign.solvers.pillars.families import Ensemble
from metadesign.solvers.pillars.fields.paths import spacer_path
from metadesign.solvers.pillars.graf import couplings, sending
from metadesign.solvers.pillars.waves import Scalars, WaveProfiles, polarised


class SpacerLinks(Links):
    """Sommerfeld's integral across the spacer. Each node κ of its path is a wave, with the kernels Jₗ(κd) exp(jlθ).

    The stack's Green's function is down(z<) up(z>) / Wronskian, so the lower body meets the first, and the upper one
    the second.
    """

    def __init__(self, ensemble: Ensemble, mirrors: MirrorSymmetry, dtype: Precision, workers: Workers) -> None:
        super().__init__(ensemble, mirrors, ensemble.stacked, workers)
        codes = mirrors.families[self.targets] * len(ensemble.families) + mirrors.families[self.sources]
        by_families = [np.flatnonzero(codes == code) for code in np.unique(codes)]
        self._routes = workers.map(lambda pairs: self._route(pairs, dtype), by_families, ACTIVITY)

    def _route(self, pairs: Array, dtype: Precision) -> "_Route":
        mirrors = self._mirrors
        targets = self.targets[pairs]
        sources = self.sources[pairs]
        families = int(mirrors.families[targets[0]]), int(mirrors.families[sources[0]])
        offsets = mirrors.centers[targets] - mirrors.centers[sources]
        return _Route(self._ensemble, families, pairs, offsets, dtype)

    def _members(self, route: "_Route") -> tuple[Array, Array]:
        """The numbers of a route's targets and of its sources, within their families."""
        target, source = self._firsts[list(route.families)]
        return self.targets[route.pairs] - target, self.sources[route.pairs] - source

    def add(self, moments: list[Array], arriving: list[Array]) -> None:
        def along(route: _Route) -> Array:
            return route.carried(moments[route.families[1]][self._members(route)[1], None])[:, 0]

        for route, fields in zip(self._routes, self._workers.map(along, self._routes, ACTIVITY), strict=True):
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
        self, ensemble: Ensemble, families: tuple[int, int], pairs: Array, offsets: Array, dtype: Precision
    ) -> None:
        """`pairs` are its numbers among the links, and each of the `offsets` leads from a source to its target."""
        self.families = families
        self.pairs = pairs
        self._bases = target, source = [ensemble.families[number].basis for number in families]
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
        kernels = regular(kappa, rings + 0j, target.highest + source.highest)
        kernels = np.tile(kernels * (weights / -0.25j)[:, None], (1, 2, 1))  # `sending` has the -j/4 of a mode
        emitting = sending(emitting)
        matrices = [couplings(kernel[None], receiving, emitting)[0].T for kernel in kernels]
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
    # The steepest waves are weak, and need no full share of the nodes.
    count = math.ceil(2 + 0.5 * precision + 0.7 * wavenumber * half)
    if len(distinct) <= count:
        return distinct, np.eye(len(distinct))[index]
    nodes = chebyshev.chebpts1(count)
    at_pairs = chebyshev.chebvander((distances - distances.min()) / half - 1, count - 1)
    to_series = np.linalg.inv(chebyshev.chebvander(nodes, count - 1))
    return distances.min() + half * (nodes + 1), at_pairs @ to_series
