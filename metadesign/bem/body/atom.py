"""One atom's operator in its own frame, and the *port* through which it exchanges waves with other atoms."""

from functools import cache
from typing import Protocol

import numpy as np

from metadesign.arrays import Array
from metadesign.bem.body.mesh import Mesh, coarsen, make_mesh, refine
from metadesign.bem.body.muller import AtomFactors, strengths
from metadesign.bem.body.plan import AtomSpec
from metadesign.bem.body.symmetry import symmetry_of
from metadesign.bem.media.bessel import regular_waves
from metadesign.bem.media.green import make_poles
from metadesign.jit import brief, compiled

_RING_RADIUS = 0.85  # of the atom's: smaller loses digits to cancellation, larger needs more poles


@compiled
def harmonic_traces(points: Array, normals: Array, order: int) -> Array:
    """The traces of the regular waves R_n; shape (2 order + 1, 2, points)."""
    waves = regular_waves(points, order + 1)
    traces = np.empty((2 * order + 1, 2, len(points)), np.complex128)
    for n in range(2 * order + 1):
        for i in range(len(points)):
            traces[n, 0, i] = waves[i, n + 1]
            traces[n, 1, i] = 0.5 * (normals[i] * waves[i, n] - normals[i].conjugate() * waves[i, n + 2])
    return traces


@brief
def _make_ring(harmonics: Array, radius: float) -> tuple[Array, Array, Array]:
    """Poles and rim of a ring, and the harmonics divided by how strongly those poles radiate each."""
    count = len(harmonics)
    poles, rim, share = (
        np.empty((3, count), np.complex128),
        np.empty((2, count), np.complex128),
        2 * np.pi * radius / count,
    )
    for i in range(count):
        direction = complex(np.cos(2 * np.pi * i / count), np.sin(2 * np.pi * i / count))
        # Monopole and dipole in quadrature: together they radiate every harmonic, whatever the ring's radius.
        poles[0, i], poles[1, i], poles[2, i] = (
            radius * direction,
            1j * np.sqrt(share),
            min(radius, 1.0) * np.sqrt(share) * direction,
        )
        rim[0, i], rim[1, i] = radius * direction, share * direction
    first, basis = harmonic_traces(poles[0, :1], poles[2, :1], count // 2), np.empty(harmonics.shape, np.complex128)
    for n in range(count):
        gain = poles[1, 0] * first[n, 0, 0] + first[n, 1, 0]
        inverse = gain.conjugate() * (1 / abs(gain)) * (1 / abs(gain))
        for i in range(harmonics.shape[2]):
            basis[n, 0, i], basis[n, 1, i] = harmonics[n, 0, i] * inverse, harmonics[n, 1, i] * inverse
    return poles, rim, basis


@cache
def _ring_transform(count: int) -> Array:
    return np.exp(-2j * np.pi * np.outer(np.arange(count), np.arange(count) - count // 2) / count) / count


def turn_factors(turns: Array | complex, order: int) -> Array:
    """They carry moments from an atom's frame to the scene's, and local coefficients back."""
    return np.exp(1j * np.multiply.outer(np.angle(turns), np.arange(-order, order + 1)))


class Port(Protocol):
    """Amplitudes are rows of an array. By reciprocity, receiving is the transpose of emitting."""

    turns_with_atom: bool  # whether the poles do
    poles: Array
    rim: Array  # points and normals (as long as their share) of the curve that carries the poles

    def emit(self, traces: Array) -> Array:
        """Outgoing amplitudes."""

    def receive(self, amplitudes: Array) -> Array:
        """The traces that incoming amplitudes excite."""

    def from_poles(self, rows: Array) -> Array:
        """Rows of weights on the poles' strengths, as weights on outgoing amplitudes of an unturned atom."""


class RingPort:
    """Cylindrical harmonics, radiated by a ring of poles that stays as it is when the atom turns."""

    turns_with_atom = False

    def __init__(self, harmonics: Array, factors: AtomFactors, radius: float) -> None:
        self.poles, self.rim, basis = _make_ring(harmonics, _RING_RADIUS * radius)
        self._basis = basis.reshape(len(basis), -1)
        self._response, self.reflection = factors.respond(basis)

    def emit(self, traces: Array) -> Array:
        return strengths(traces).reshape(len(traces), -1) @ self._basis.T

    def receive(self, amplitudes: Array) -> Array:
        return (amplitudes @ self._response.reshape(len(self._response), -1)).reshape(len(amplitudes), 2, -1)

    def from_poles(self, rows: Array) -> Array:
        return rows @ _ring_transform(rows.shape[1])


class OutlinePort:
    """Monopoles and dipoles on the outline itself, for an atom whose disc reaches close to another's."""

    turns_with_atom = True

    def __init__(self, fine: Mesh, refinement: int, factors: AtomFactors) -> None:
        root = np.sqrt(fine.speeds)
        # The gradient differentiates u, so compression must keep it accurate at every node, however short its share.
        monopoles = np.full(len(root), max(root.max(), 0.3))
        self.poles = np.hstack([make_poles(fine.points, monopoles, 0), make_poles(fine.points, 0, fine.normals / root)])
        self.rim = np.array([fine.points, fine.normals])
        self._scales = np.array([1 / (monopoles * refinement), root])
        self._refinement, self._factors = refinement, factors

    def emit(self, traces: Array) -> Array:
        return (refine(strengths(traces), self._refinement) * self._scales).reshape(len(traces), -1)

    def incoming(self, amplitudes: Array) -> Array:
        return coarsen(amplitudes.reshape(len(amplitudes), 2, -1) * self._scales, self._refinement)

    def receive(self, amplitudes: Array) -> Array:
        return self._factors.solve(self.incoming(amplitudes))

    def from_poles(self, rows: Array) -> Array:
        return rows


class AtomOperator:
    """Cubic in the number of nodes to make; after that, turning or moving the atom costs nothing here."""

    def __init__(self, spec: AtomSpec) -> None:
        grading, refinement = spec.resolution.grading, spec.resolution.refinement
        self.mesh = make_mesh(spec.shape, *spec.scales, grading)
        self.factors = AtomFactors(self.mesh, spec.medium, symmetry_of(spec.shape, grading))
        order = max(spec.field_order, spec.ring_order)
        harmonics = harmonic_traces(self.mesh.points, self.mesh.normals, order)
        self.harmonics = harmonics[order - spec.field_order : order + spec.field_order + 1].reshape(
            -1, 2 * len(self.mesh)
        )
        self.port: Port
        if spec.ring_order:
            self.port = RingPort(harmonics, self.factors, spec.radius)
        else:
            self.port = OutlinePort(make_mesh(spec.shape, *spec.scales, grading, refinement), refinement, self.factors)
