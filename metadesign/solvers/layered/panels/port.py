"""The few poles on a rim at which any field from outside can be read, and from which the body radiates.

A *pole* is a monopole or a normal dipole at a node. It *reads* the field's value or normal derivative there, and by
reciprocity it radiates with the same weights.

An interpolative decomposition of the proxies' fields picks the poles whose readings tell all those fields apart. Each
such pole has one combination of the proxies, its *wave*, of which it reads 1 and the others 0. An incoming field is a
sum of the waves with some *amplitudes*. Each layer has its own proxies, and so its own waves and poles.

A mirror symmetry splits the waves into two *sectors*, the even and the odd ones. Otherwise there is one sector.
"""

import numpy as np
from scipy import linalg

from metadesign.arrays import Array
from metadesign.physics.green import make_poles
from metadesign.physics.kernel import radial_jets
from metadesign.physics.stack import Stack
from metadesign.solvers.layered.panels.mesh import Panels
from metadesign.solvers.layered.panels.pivoting import pivot_rows, pivoted_qr
from metadesign.solvers.layered.panels.wiring import Wiring

_LAPACK_BLOCK = 64  # columns of workspace, with which getri works in blocks and not one column at a time


class BodyPort:
    """The poles and waves of a family. Its length is the number of poles.

    - `poles` has shape (3, poles), as in `physics.green`, and `layers` holds the layer of each.
    - `to_amplitudes` holds a matrix of shape (waves, poles) for each sector. It leads from the poles' readings to the
      waves' amplitudes, and its transpose from the amplitudes that the body sends to the poles' strengths.
    - `samples` holds the amplitudes of the proxies' own fields, of shape (waves, proxies), as typical incoming fields.
    - `model_traces` and `model_waves` are `proxy_traces` and `waves` on the rim that the port was made for.
    """

    def __init__(self, wiring: Wiring, rim: Panels, proxies: dict[int, Array], stack: Stack, precision: float) -> None:
        """`proxies` are by layer. The waves reproduce the field of each on the rim to exp(-`precision`) of its size."""
        self._wiring = wiring
        self._proxies = proxies
        self._stack = stack
        flux_scales = self._flux_scales(rim)
        self._to_readings = np.concatenate([np.ones(len(rim)), flux_scales])[:, None]  # a factor for each trace
        self.model_traces = self.proxy_traces(rim)
        self._skeletons = []  # the rows of the traces that were picked
        self._orthogonal = []
        self._triangular = []
        self.samples = []
        for traces in self.model_traces:
            readings = traces * self._to_readings
            proxy_scales = 1 / np.abs(readings).max(axis=0)
            readings *= proxy_scales
            q, r, skeleton = pivoted_qr(readings.T, np.exp(-precision))
            # The waves' weights on the proxies are conj(q) r⁻ᵀ. They are kept as two factors, so that rounding harms
            # only the weak waves, which fields hardly excite.
            diagonal = np.diag(r)
            self._skeletons.append(skeleton)
            self._orthogonal.append(proxy_scales[:, None] * q.conj() / diagonal)
            self._triangular.append(linalg.lapack.ztrtri(r / diagonal[:, None])[0].T)
            self.samples.append(readings[skeleton])
        self.model_waves = [self.waves(self.model_traces, sector) for sector in range(len(self._skeletons))]

        monopoles = make_poles(rim.points, 1, 0)
        dipoles = make_poles(rim.points, 0, rim.normals * flux_scales)
        self.poles, self.layers, to_amplitudes = self._pick(np.hstack([monopoles, dipoles]), np.tile(wiring.layers, 2))
        sector_ends = np.cumsum([len(skeleton) for skeleton in self._skeletons])
        self.to_amplitudes = np.split(to_amplitudes, sector_ends[:-1])

    def __len__(self) -> int:
        return self.poles.shape[1]

    def _flux_scales(self, rim: Panels) -> Array:
        """For each node, the factor that makes the flux of the nearest proxy about as large as its value."""
        scales = np.empty(len(rim))
        for layer, proxies in self._proxies.items():
            nodes = self._wiring.layers == layer
            distances = np.abs(rim.points[nodes, None] - proxies[0]).min(axis=1)
            rates = np.hypot(2 / distances, abs(self._stack.k[layer]))  # at which that field decays and oscillates
            scales[nodes] = 1 / rates / np.abs(rim.normals[nodes])
        return scales

    def _pick(self, candidates: Array, layers: Array) -> tuple[Array, Array, Array]:
        """The poles, their layers, and the matrix from their readings to the amplitudes of all sectors.

        There is a candidate for each row of the traces. Two sectors need poles that serve both, on either half of the
        body. These are picked by Gaussian elimination with row pivoting.
        """
        if not self._wiring.mirrored:
            (skeleton,) = self._skeletons
            return np.ascontiguousarray(candidates[:, skeleton]), layers[skeleton], np.eye(len(skeleton), dtype=complex)
        even, odd = (waves * self._to_readings for waves in self.model_waves)
        readings = np.block([[even, odd], [even, -odd]])  # on the upper half, and on the lower
        candidates = np.hstack([candidates, candidates.conj()])
        layers = np.tile(layers, 2)
        factors, swaps, _ = linalg.lapack.zgetrf(readings)
        picked = pivot_rows(swaps, len(readings))
        # The leading square of the factors is the LU of the picked rows, in the order in which they were picked.
        count = readings.shape[1]
        inverse, _ = linalg.lapack.zgetri(factors[:count], np.arange(count), lwork=_LAPACK_BLOCK * count)
        return np.ascontiguousarray(candidates[:, picked]), layers[picked], np.ascontiguousarray(inverse)

    def proxy_traces(self, rim: Panels) -> Array:
        """u and then the flux of each proxy on a rim; shape (sectors, 2 × rim nodes, proxies).

        The waves are linear in them. Take a difference between two rims here, since one of the waves would lose digits.
        """
        halves = (rim, rim.mirrored()) if self._wiring.mirrored else (rim,)
        count = sum(proxies.shape[1] for proxies in self._proxies.values())
        traces = np.zeros((len(halves), 2, len(rim), count), complex)
        first = 0
        for layer, proxies in self._proxies.items():
            nodes = np.flatnonzero(self._wiring.layers == layer)
            columns = slice(first, first + proxies.shape[1])
            for half, (values, fluxes) in zip(halves, traces, strict=True):
                jets = radial_jets(complex(self._stack.k[layer]), half.points[nodes], proxies)
                normals = half.normals[nodes, None]
                values[nodes, columns] = jets[..., 0]
                fluxes[nodes, columns] = jets[..., 1] * normals.real + jets[..., 2] * normals.imag
            first = columns.stop
        traces = traces.reshape(len(halves), 2 * len(rim), -1)
        if not self._wiring.mirrored:
            return traces
        upper, lower = traces
        return np.array([upper + lower, upper - lower])

    def waves(self, proxy_traces: Array, sector: int, amplitudes: Array | None = None) -> Array:
        """The traces of each of a sector's waves, as columns; or of their sums with `amplitudes` (waves, fields)."""
        orthogonal = self._orthogonal[sector]
        triangular = self._triangular[sector]
        if amplitudes is None:
            return linalg.blas.ztrmm(1, triangular, proxy_traces[sector] @ orthogonal, side=1, lower=1)
        return proxy_traces[sector] @ (orthogonal @ (triangular @ amplitudes))

    def reexpansion(self, proxy_traces: Array, sector: int, other: int) -> Array:
        """Expands a sector's waves in those of the `other`, if the proxies had these traces in place of their own.

        The result has shape (waves of the other, waves of the sector).
        """
        skeleton = self._skeletons[other]
        return self.waves(proxy_traces[:, skeleton] * self._to_readings[skeleton], sector)
