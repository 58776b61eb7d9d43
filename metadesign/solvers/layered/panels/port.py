"""The few poles on an outline at which any field from outside can be read, and from which the atom radiates.

Proxies on a curve round the atom, short of its neighbours, span all such fields. An interpolative decomposition picks
the poles. Each pole has one combination of the proxies, its *wave*, that it alone reads.
"""

from functools import lru_cache

import numpy as np
import shapely
from scipy import linalg

from metadesign.arrays import Array
from metadesign.geometry.pieces import from_xy, to_xy
from metadesign.geometry.shapes import Shape
from metadesign.physics.green import make_poles
from metadesign.physics.kernel import measured, radial_jets
from metadesign.runtime.threads import pulse
from metadesign.solvers.layered.panels.mesh import Panels, Pose
from metadesign.solvers.layered.panels.pivoting import pivoted_qr

_STRETCHES = 192  # of an outline, each of which may have its own clearance
_OVERSAMPLING = 1.2


@lru_cache(maxsize=256)
def stretches(shape: Shape) -> Array:
    """The ends of the short parts of a shape's polygon; shape (parts, 2)."""
    ring = shapely.linearrings(to_xy(shape.polygon))
    points = from_xy(shapely.get_coordinates(shapely.segmentize(ring, shapely.length(ring) / _STRETCHES)))
    return np.column_stack([points[:-1], points[1:]])


def place_proxies(shape: Shape, pose: Pose, clearances: Array, k: float, precision: float) -> Array:
    """`clearances` holds one distance, or one for each of the `stretches`."""
    body = shapely.polygons(to_xy(pose.points(shape.polygon)))
    zones = [shapely.buffer(body, clearances.min(), quad_segs=6)]
    for clearance in np.unique(clearances)[1:]:
        parts = shapely.multilinestrings(
            shapely.linestrings(to_xy(pose.points(stretches(shape)[clearances >= clearance])))
        )
        zones.append(shapely.buffer(shapely.line_merge(parts), clearance, quad_segs=6))
    proxies = []
    for ring in shapely.get_rings(shapely.get_parts(shapely.union_all(zones))):
        step = max(clearances.min() / 2, shapely.length(ring) / 20_000)
        points = from_xy(shapely.get_coordinates(shapely.segmentize(ring, step)))
        edges = np.diff(points)
        distances = shapely.distance(shapely.points(to_xy(points[:-1] + edges / 2)), body)
        owed = np.append(0, np.cumsum(np.abs(edges) * _OVERSAMPLING * np.hypot(precision / distances, k) / np.pi))
        marks = (np.arange(int(owed[-1]) + 4) + 0.5) * owed[-1] / (int(owed[-1]) + 4)
        edge = np.searchsorted(owed, marks) - 1
        # Monopole and dipole in quadrature can radiate any field from behind the curve, with no resonances.
        dipoles = 1j * edges[edge] / np.abs(edges[edge]) * np.minimum(distances[edge] / 2, 1 / k)
        proxies.append(make_poles(np.interp(marks, owed, points), 1j, dipoles))
    return np.hstack(proxies)


class ProxyPort:
    def __init__(self, mesh: Panels, proxies: Array, k: complex, precision: float) -> None:
        self._proxies, self._k = proxies, k
        distances = np.abs(mesh.points[:, None] - proxies[0]).min(axis=1)
        dipoles = mesh.normals / np.abs(mesh.normals) / np.hypot(2 / distances, abs(k))
        candidates = np.hstack([make_poles(mesh.points, 1, 0), make_poles(mesh.points, 0, dipoles)])
        jets = radial_jets(k, mesh.points, proxies)
        readings = measured(candidates, np.concatenate([jets, jets]))
        scales = 1 / np.abs(readings).max(axis=0)
        q, r, chosen = pivoted_qr((readings * scales).T, np.exp(-precision))
        self.poles = np.ascontiguousarray(candidates[:, chosen])
        self.samples = readings[chosen] * scales  # what the poles read of typical fields
        # The waves are conj(q) r⁻ᵀ. In two factors, rounding harms only weak waves, which no true field excites much.
        strengths = np.diag(r)
        self._graded = scales[:, None] * q.conj() / strengths
        self._cardinal = linalg.solve_triangular(r / strengths[:, None], np.eye(len(chosen))).T

    def __len__(self) -> int:
        return self.poles.shape[1]

    def proxy_traces(self, mesh: Panels) -> Array:
        jets = radial_jets(self._k, mesh.points, self._proxies)
        return np.concatenate(
            [jets[..., 0], jets[..., 1] * mesh.normals.real[:, None] + jets[..., 2] * mesh.normals.imag[:, None]]
        )

    def waves(self, proxy_traces: Array) -> Array:
        """The traces of the poles' waves; shape (2 nodes, poles). Take differences first, or they lose digits."""
        pulse("solving an atom")
        return (proxy_traces @ self._graded) @ self._cardinal
