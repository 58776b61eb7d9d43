"""The field of a cloud's poles at points, and its transpose. Lengths are in 1/k.

Points that are clear of the row along x are reached by plane waves. These are a period's orders, or else the nodes of
Sommerfeld's integral

    G = (1/2π) ∫ behind(x′) ahead(x) / W · exp(-jβ(y - y′)) dβ,

where `ahead` is the stack's one-dimensional wave that only leaves towards the points' side, `behind` is that of the
other side, and W is their Wronskian. Points within the row's own range of x are left to `beside`.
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
from metadesign.solvers.layered.row.beside import NearJets, SumsBeside
from metadesign.solvers.layered.row.cloud import Cloud
from metadesign.solvers.layered.row.periods import Bloch
from metadesign.solvers.layered.row.rounding import eighth_above, eighth_below, half_octave_above, half_octave_below
from metadesign.solvers.layered.row.waves import Bridge, Waves

# Plane waves start at a margin from the row, since their number grows with its inverse. It is a share of the row's
# thickness, with a floor. Like the next two numbers, these trade only time, and were chosen by trial.
_MARGIN_SHARE = 1 / 12
_LEAST_MARGIN = 0.25
_REMOTE = 2e4  # in a uniform host, points farther than this from the row are summed pole by pole
_CLASS_RATIO = 8.0  # of the distances from the row that share a set of waves
_LEAST_LENGTH = 8  # along y, that a set of waves is made for
_KEPT_SPECTRA = 8
_PAIRS_AT_ONCE = 2**18  # of a remote point and a pole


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
    """The Green's function as plane waves, for targets on one `side` of the sources and up to `span` from them along y.

    `sources` and `targets` are ranges of x, each starting at the end that faces the other.
    """
    if bloch:
        largest_decay = math.log(1 / error) / abs(targets[0] - sources[0])
        _, real_beta = bloch.orders(math.hypot(stack.densest, largest_decay))
        beta = real_beta + 0j
        weights = np.full(len(beta), 1 / bloch.period)
    else:
        low, high = (sources, targets) if side == UP else (targets, sources)
        beta, weights = far_rule(stack, np.array(low), np.array(high), span, error)
    behind = Outgoing(stack, beta, -side)
    ahead = Outgoing(stack, beta, side)
    reference = sources[0]
    mixing = sparse.diags_array(side * weights / wronskian(behind, ahead, reference))
    # On an anomaly, a grazing order is a tiny sum times a huge factor, so a period's sums must be exact.
    sending_error = 0.0 if bloch else error
    return Bridge(
        received=Waves(stack, beta, lambda x, layers: ahead.profile(x, reference, layers), origin, error),
        mixing=mixing,
        sent=Waves(stack, -beta, lambda x, layers: behind.profile(x, reference, layers), origin, sending_error),
    )


class Sums:
    """Adds up the field of one cloud, and with a `Bloch` condition that of all its cells."""

    def __init__(self, cloud: Cloud, bloch: Bloch | None, accuracy: Accuracy, workers: Workers) -> None:
        self._cloud = cloud
        self._bloch = bloch
        self._error = accuracy.sums
        self._edges = {DOWN: eighth_below(cloud.left), UP: eighth_above(cloud.right)}  # of the poles, along x
        # Between these two x, plane waves would be too many, or the poles would not yet stand for their atoms.
        margin = max(_LEAST_MARGIN, _MARGIN_SHARE * (cloud.right - cloud.left))
        left = min(cloud.left - margin, *(radiator.box[0] - radiator.reach for radiator in cloud.radiators))
        right = max(cloud.right + margin, *(radiator.box[2] + radiator.reach for radiator in cloud.radiators))
        self._clear_from = {DOWN: left, UP: right}
        self._beside = SumsBeside(cloud, left, right, bloch, accuracy, workers)

    def _into_cell(self, points: Array) -> tuple[Array, Array]:
        """The points moved into the cell about y = 0, and the Bloch phases that lead back; shape (points, 1)."""
        if not self._bloch:
            return points, np.ones((len(points), 1))
        cells = np.floor(points.imag / self._bloch.period + 0.5)
        return points - 1j * self._bloch.period * cells, self._bloch.phases(cells)[:, None]

    def _is_remote(self, points: Array) -> Array:
        """Which points are summed pole by pole. That needs the Green's function of a uniform host with no period."""
        cloud = self._cloud
        is_free_space = not cloud.stack.faces and not self._bloch
        distances = np.abs(points - complex(cloud.left, cloud.y.mean()))
        return is_free_space & (distances > _REMOTE + 2 * np.ptp(cloud.y))

    def _is_beside(self, points: Array) -> Array:
        return (points.real > self._clear_from[DOWN]) & (points.real < self._clear_from[UP])

    def _bridges(self, points: Array, is_wanted: Array) -> Iterator[tuple[Array, Bridge]]:
        """Groups the wanted points that are clear of the row by their side and distance, each group with its waves.

        Near points need evanescent waves, and far ones need finely spaced waves. One set for both would be large.
        """
        cloud = self._cloud
        step = half_octave_above(max(cloud.length, _LEAST_LENGTH) / 4)
        origin = step * round((cloud.highs.max() + cloud.lows.min()) / (2 * step))  # near the row's middle
        for side in (DOWN, UP):
            clear = np.flatnonzero(is_wanted & (side * (points.real - self._clear_from[side]) >= 0))
            edge = self._edges[side]
            sources = edge, self._edges[-side]
            distances = side * (points.real[clear] - edge)
            ratios = distances / distances.min(initial=np.inf)
            classes = np.floor(np.log(ratios) / np.log(_CLASS_RATIO))
            for number in np.unique(classes):
                chosen = clear[classes == number]
                own_distances = distances[classes == number]
                nearest = half_octave_below(own_distances.min())
                farthest = half_octave_above(own_distances.max())
                targets = edge + side * nearest, edge + side * farthest
                y = points.imag[chosen]
                along_y = max(y.max() - cloud.lows.min(), cloud.highs.max() - y.min())
                span = half_octave_above(max(along_y, _LEAST_LENGTH))
                yield chosen, _bridge(cloud.stack, side, sources, targets, origin, span, self._bloch, self._error)

    def _remote_matrices(self, points: Array, is_remote: Array) -> Iterator[tuple[Array, Array]]:
        """A few remote points at a time, with the matrix from the strengths to their jets; (3 × points, poles)."""
        remote = np.flatnonzero(is_remote)
        for part in slices(len(remote), max(1, _PAIRS_AT_ONCE // self._cloud.size)):
            yield remote[part], interactions(jet_poles(points[remote[part]]), self._cloud.poles)

    def jets(
        self, points: Array, strengths: Array, spectra: dict[Bridge, Array], exact: NearJets | None = None
    ) -> tuple[Array, Array]:
        """The jets, of shape (points, 3); and the permittivity of the atom that holds each point, or NaN.

        `spectra` keeps the amplitudes of the plane waves that these strengths send, from one call to the next. `exact`
        gives a member's field at points that are too close for its poles.
        """
        points, phases = self._into_cell(points)
        repeats: Array | slice = slice(None)
        if self._bloch:  # a map shows several periods, so many points are now the same but for rounding
            _, firsts, repeats = np.unique(points.round(11), return_index=True, return_inverse=True)
            points = points[firsts]
        jets = np.empty((len(points), 3), complex)
        permittivities = np.full(len(points), np.nan, complex)
        is_remote = self._is_remote(points)
        for chosen, bridge in self._bridges(points, ~is_remote):
            if bridge not in spectra:
                if len(spectra) > _KEPT_SPECTRA:
                    spectra.clear()
                spectra[bridge] = bridge.spectrum(self._cloud, strengths)
            jets[chosen] = bridge.received.jets(points[chosen], spectra[bridge])
        for chosen, matrix in self._remote_matrices(points, is_remote):
            jets[chosen] = (matrix @ strengths).reshape(-1, 3)
        is_beside = self._is_beside(points) & ~is_remote
        if is_beside.any():
            jets[is_beside], permittivities[is_beside] = self._beside.jets(points[is_beside], strengths, exact)
        return jets[repeats] * phases, permittivities[repeats]

    def readings(self, points: Array, weights: Array) -> Array:
        """The transpose of `jets`: what the poles read of sources at the points, with `weights` (points, 3).

        With a period, the sources repeat with the opposite Bloch phase.
        """
        points, phases = self._into_cell(points)
        weights = weights * phases
        is_remote = self._is_remote(points)
        readings = np.zeros(self._cloud.size, complex)
        for chosen, bridge in self._bridges(points, ~is_remote):
            readings += bridge.readings(self._cloud, points[chosen], weights[chosen])
        for chosen, matrix in self._remote_matrices(points, is_remote):
            readings += weights[chosen].ravel() @ matrix
        is_beside = self._is_beside(points) & ~is_remote
        if is_beside.any():
            readings += self._beside.readings(points[is_beside], weights[is_beside])
        return readings
