"""The few poles on a rim at which any field from outside can be read, and from which the body radiates.

An interpolative decomposition of the proxies' fields picks the places on the rim that tell them all apart. Each place
has one combination of the proxies, its *wave*, that it alone reads. A body's response is kept between the waves'
*amplitudes*, where a mirror symmetry splits it in two. Each layer has its own proxies, waves and poles.
"""

import numpy as np
from scipy import linalg

from metadesign.arrays import Array
from metadesign.physics.green import make_poles
from metadesign.physics.kernel import radial_jets
from metadesign.physics.stack import Stack
from metadesign.solvers.layered.panels.mesh import Panels
from metadesign.solvers.layered.panels.pivoting import leading_rows, pivoted_qr
from metadesign.solvers.layered.panels.wiring import Wiring


class Port:
    """A *sector* is the even or the odd part, or everything if there is no mirror."""

    def __init__(self, wiring: Wiring, rim: Panels, proxies: dict[int, Array], stack: Stack, precision: float) -> None:
        self._wiring = wiring
        self._proxies = proxies
        self._stack = stack
        slopes = np.empty(len(rim))  # what makes a pole's normal derivative about as large as its value
        for layer, poles in proxies.items():
            nodes = wiring.layers == layer
            distances = np.abs(rim.points[nodes, None] - poles[0]).min(axis=1)
            slopes[nodes] = 1 / np.hypot(2 / distances, abs(stack.k[layer])) / np.abs(rim.normals[nodes])
        self._to_readings = np.concatenate([np.ones(len(rim)), slopes])[:, None]
        self.model_traces = self.proxy_traces(rim)
        self._rows = []
        self._graded = []
        self._cardinal = []
        self.samples = []  # the amplitudes of typical fields in each sector
        for traces in self.model_traces:
            readings = traces * self._to_readings
            scales = 1 / np.abs(readings).max(axis=0)
            readings *= scales
            q, r, rows = pivoted_qr(readings.T, np.exp(-precision))
            # The waves are conj(q) r⁻ᵀ. In two factors, rounding harms only weak waves, which fields hardly excite.
            strengths = np.diag(r)
            self._rows.append(rows)
            self._graded.append(scales[:, None] * q.conj() / strengths)
            self._cardinal.append(linalg.lapack.ztrtri(r / strengths[:, None])[0].T)
            self.samples.append(readings[rows])
        self.model_waves = [self.waves(self.model_traces, sector) for sector in range(len(self._rows))]
        candidates = np.hstack([make_poles(rim.points, 1, 0), make_poles(rim.points, 0, rim.normals * slopes)])
        self.poles, self.layers, to_amplitudes = self._pick(candidates, np.tile(wiring.layers, 2))
        # From what the poles read; the transposes lead to their strengths.
        self.to_amplitudes = np.split(to_amplitudes, np.cumsum(list(map(len, self._rows)))[:-1])

    def __len__(self) -> int:
        return self.poles.shape[1]

    def _pick(self, candidates: Array, layers: Array) -> tuple[Array, Array, Array]:
        """The poles, their layers, and the matrix from their readings to all amplitudes.

        Two sectors need poles that serve both. They are picked by Gaussian elimination with row pivoting.
        """
        if not self._wiring.mirrored:
            return (
                np.ascontiguousarray(candidates[:, self._rows[0]]),
                layers[self._rows[0]],
                np.eye(len(self._rows[0]), dtype=complex),
            )
        even, odd = (waves * self._to_readings for waves in self.model_waves)
        readings = np.block([[even, odd], [even, -odd]])
        candidates = np.hstack([candidates, candidates.conj()])
        layers = np.tile(layers, 2)
        factors, swaps, _ = linalg.lapack.zgetrf(readings)
        picked = leading_rows(swaps, len(readings))
        count = readings.shape[1]
        inverse = linalg.lapack.zgetri(factors[:count], np.arange(count), lwork=64 * count)[0]
        return np.ascontiguousarray(candidates[:, picked]), layers[picked], np.ascontiguousarray(inverse)

    def proxy_traces(self, rim: Panels) -> Array:
        """Shape (sectors, 2 nodes, proxies). The waves are linear in them; take differences here, or lose digits."""
        halves = (rim, rim.mirrored()) if self._wiring.mirrored else (rim,)
        traces = np.zeros((len(halves), 2, len(rim), sum(poles.shape[1] for poles in self._proxies.values())), complex)
        first = 0
        for layer, poles in self._proxies.items():
            nodes = np.flatnonzero(self._wiring.layers == layer)
            columns = slice(first, first + poles.shape[1])
            for half, own in zip(halves, traces, strict=True):
                jets = radial_jets(complex(self._stack.k[layer]), half.points[nodes], poles)
                normals = half.normals[nodes, None]
                own[0, nodes, columns] = jets[..., 0]
                own[1, nodes, columns] = jets[..., 1] * normals.real + jets[..., 2] * normals.imag
            first = columns.stop
        traces = traces.reshape(len(halves), 2 * len(rim), -1)
        return np.array([traces[0] + traces[1], traces[0] - traces[1]]) if self._wiring.mirrored else traces

    def waves(self, proxy_traces: Array, sector: int, amplitudes: Array | None = None) -> Array:
        """The traces of each of a sector's waves, or of sums of them with columns of amplitudes; (2 nodes, fields)."""
        graded = self._graded[sector]
        cardinal = self._cardinal[sector]
        if amplitudes is None:
            return linalg.blas.ztrmm(1, cardinal, proxy_traces[sector] @ graded, side=1, lower=1)
        return proxy_traces[sector] @ (graded @ (cardinal @ amplitudes))

    def exchange(self, proxy_traces: Array, sector: int, other: int) -> Array:
        """From a sector's amplitudes to the other's, for fields that have these traces in place of the proxies' own."""
        rows = self._rows[other]
        return self.waves(proxy_traces[:, rows] * self._to_readings[rows], sector)
