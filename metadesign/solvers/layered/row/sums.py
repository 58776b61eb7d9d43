"""The field of a cloud's poles at points, and its transpose. Lengths are in 1/k.

Points clear of the row along x are reached by plane waves, and those within it by `beside.Beside`. The waves
are the nodes of Sommerfeld's integral G = (1/2π) ∫ behind(x') ahead(x) / W · exp(-jβ(y - y')) dβ, or a period's orders.
"""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy import sparse

from metadesign.arrays import Array
from metadesign.physics.contours import far_rule
from metadesign.physics.green import interactions, jet_poles
from metadesign.physics.stack import DOWN, UP, Outgoing, Stack, wronskian
from metadesign.runtime.threads import Workers, slices
from metadesign.solvers.layered.panels.accuracy import Accuracy
from metadesign.solvers.layered.row.beside import Beside, Exact
from metadesign.solvers.layered.row.cloud import Cloud
from metadesign.solvers.layered.row.periods import Bloch
from metadesign.solvers.layered.row.waves import Bridge, Waves

_LEAST_MARGIN = 0.25
_MARGIN_SHARE = 1 / 12  # of the row's thickness: the number of plane waves grows with its inverse
_REMOTE = 2e4  # in a uniform host, points farther than this from the row are summed pole by pole
_CLASS_RATIO = 8.0  # of the distances from the row that share a set of waves


@lru_cache(maxsize=12)
def _bridge(
    stack: Stack,
    side: int,
    sources: tuple[float, float],
    targets: tuple[float, float],
    origin: float,
    span: float,
    bloch: Bloch | None,
    error: float,
) -> Bridge:
    """The ranges are of x, each from the end that faces the other."""
    if bloch:
        beta = bloch.orders(math.hypot(stack.densest, math.log(1 / error) / abs(targets[0] - sources[0])))[1] + 0j
        weights = np.full(len(beta), 1 / bloch.period)
    else:
        low, high = (np.array(sources), np.array(targets))[::side]
        beta, weights = far_rule(stack, low, high, span, error)
    behind = Outgoing(stack, beta, -side)
    ahead = Outgoing(stack, beta, side)
    reference = sources[0]
    mixing = sparse.diags_array(side * weights / wronskian(behind, ahead, reference))
    # On an anomaly, a grazing order is a tiny sum times a huge factor, so a period's sums must be exact.
    return Bridge(
        Waves(stack, beta, lambda x, layers: ahead.profile(x, reference, layers), origin, error),
        mixing,
        Waves(stack, -beta, lambda x, layers: behind.profile(x, reference, layers), origin, 0.0 if bloch else error),
    )


def _power_of_two(value: float, rounding: int) -> float:
    return 2 ** (rounding * math.ceil(rounding * 2 * math.log2(value)) / 2)


class Sums:
    def __init__(self, cloud: Cloud, bloch: Bloch | None, accuracy: Accuracy, workers: Workers) -> None:
        self._cloud = cloud
        self._bloch = bloch
        self._error = accuracy.sums
        self._edges = {DOWN: math.floor(8 * cloud.left - 0.01) / 8, UP: math.ceil(8 * cloud.right + 0.01) / 8}
        # Between these two x, plane waves would be too many, or the poles would not yet stand for their atoms.
        margin = max(_LEAST_MARGIN, _MARGIN_SHARE * (cloud.right - cloud.left))
        left = min(cloud.left - margin, *(radiator.box[0] - radiator.reach for radiator in cloud.radiators))
        right = max(cloud.right + margin, *(radiator.box[2] + radiator.reach for radiator in cloud.radiators))
        self._inner = left, right
        self._beside = Beside(cloud, *self._inner, bloch, accuracy, workers)

    def _into_cell(self, points: Array) -> tuple[Array, Array]:
        if not self._bloch:
            return points, np.ones((len(points), 1))
        cells = np.floor(points.imag / self._bloch.period + 0.5)
        return points - 1j * self._bloch.period * cells, self._bloch.phases(cells)[:, None]

    def _remote(self, points: Array) -> Array:
        cloud = self._cloud
        middle = complex(cloud.left, cloud.y.mean())
        length = np.ptp(cloud.y)
        return (np.abs(points - middle) > _REMOTE + 2 * length) & (not cloud.stack.faces and not self._bloch)

    def _bridges(self, points: Array, wanted: Array) -> Iterator[tuple[Array, Bridge]]:
        cloud = self._cloud
        step = _power_of_two(max(cloud.highs.max() - cloud.lows.min(), 8) / 4, 1)
        origin = step * round((cloud.highs.max() + cloud.lows.min()) / (2 * step))
        for side, inner in zip((DOWN, UP), self._inner, strict=True):
            outside = np.flatnonzero(wanted & (side * (points.real - inner) >= 0))
            edge = self._edges[side]
            distances = side * (points.real[outside] - edge)
            classes = np.floor(np.log(distances / distances.min(initial=np.inf)) / np.log(_CLASS_RATIO))
            for number in np.unique(classes):
                chosen = outside[classes == number]
                away = distances[classes == number]
                targets = edge + side * _power_of_two(away.min(), -1), edge + side * _power_of_two(away.max(), 1)
                y = points.imag[chosen]
                sources = (edge, self._edges[-side])
                span = _power_of_two(max(y.max() - cloud.lows.min(), cloud.highs.max() - y.min(), 8), 1)
                yield chosen, _bridge(cloud.stack, side, sources, targets, origin, span, self._bloch, self._error)

    def _within(self, points: Array) -> Array:
        return (points.real > self._inner[0]) & (points.real < self._inner[1])

    def _direct(self, points: Array, remote: Array) -> Iterator[tuple[Array, Array]]:
        chosen = np.flatnonzero(remote)
        for part in slices(len(chosen), max(1, 2**18 // self._cloud.size)):
            yield chosen[part], interactions(jet_poles(points[chosen[part]]), self._cloud.poles)

    def jets(
        self, points: Array, strengths: Array, spectra: dict[Bridge, Array], exact: Exact | None = None
    ) -> tuple[Array, Array]:
        """The jets, shape (points, 3); and the permittivity of the atom that holds each point, or NaN.

        `spectra` keeps the amplitudes of the plane waves that the strengths send, from one call to the next.
        """
        points, phases = self._into_cell(points)
        repeats: Array | slice = slice(None)
        if self._bloch:  # a map shows several periods
            _, firsts, repeats = np.unique(points.round(11), return_index=True, return_inverse=True)
            points = points[firsts]
        jets = np.empty((len(points), 3), complex)
        inside = np.full(len(points), np.nan, complex)
        remote = self._remote(points)
        for chosen, bridge in self._bridges(points, ~remote):
            if bridge not in spectra:
                if len(spectra) > 8:
                    spectra.clear()
                spectra[bridge] = bridge.mixing @ bridge.sent.sent_by(self._cloud, strengths)
            jets[chosen] = bridge.received.jets(points[chosen], spectra[bridge])
        for chosen, matrix in self._direct(points, remote):
            jets[chosen] = (matrix @ strengths).reshape(-1, 3)
        if (within := self._within(points) & ~remote).any():
            jets[within], inside[within] = self._beside.jets(points[within], strengths, exact)
        return jets[repeats] * phases, inside[repeats]

    def readings(self, points: Array, weights: Array) -> Array:
        """What the poles read of sources with these weights on their jets. With a period, at the opposite phase."""
        points, phases = self._into_cell(points)
        weights = weights * phases
        remote = self._remote(points)
        readings = np.zeros(self._cloud.size, complex)
        for chosen, bridge in self._bridges(points, ~remote):
            readings += bridge.sent.readings(
                self._cloud, bridge.mixing.T @ bridge.received.gathered(points[chosen], weights[chosen])
            )
        for chosen, matrix in self._direct(points, remote):
            readings += weights[chosen].ravel() @ matrix
        if (within := self._within(points) & ~remote).any():
            readings += self._beside.readings(points[within], weights[within])
        return readings
