"""One atom's operator in its own frame, and the *port* through which it exchanges waves with other atoms."""

from typing import Protocol

import numpy as np
from scipy import fft

from metadesign.arrays import Array
from metadesign.bem.bessel import regular_waves
from metadesign.bem.green import make_poles
from metadesign.bem.mesh import Mesh, coarsen, make_mesh, refine
from metadesign.bem.muller import AtomFactors, strengths
from metadesign.bem.plan import AtomSpec

_RING_RADIUS = 0.85  # of the atom's: smaller loses digits to cancellation, larger needs more poles


def harmonic_traces(points: Array, normals: Array, order: int) -> Array:
    """The traces of the regular waves R_n; shape (2 order + 1, 2, points)."""
    waves = regular_waves(points, order + 1).T
    return np.stack([waves[1:-1], (normals * waves[:-2] - normals.conj() * waves[2:]) / 2], axis=1)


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

    def reflect(self, amplitudes: Array) -> Array:
        """`emit` of `receive`."""

    def from_poles(self, rows: Array) -> Array:
        """Rows of weights on the poles' strengths, as weights on outgoing amplitudes of an unturned atom."""


class RingPort:
    """Cylindrical harmonics, radiated by a ring of poles that stays as it is when the atom turns."""

    turns_with_atom = False

    def __init__(self, harmonics: Array, factors: AtomFactors, radius: float) -> None:
        count = len(harmonics)
        self.order = count // 2
        ring, directions = _RING_RADIUS * radius, np.exp(2j * np.pi * np.arange(count) / count)
        share = 2 * np.pi * ring / count
        # Monopole and dipole in quadrature: together they radiate every harmonic, whatever the ring's radius.
        monopole, dipole = 1j * np.sqrt(share), min(ring, 1) * np.sqrt(share)
        self.poles = make_poles(ring * directions, monopole, dipole * directions)
        self.rim = np.array([ring * directions, share * directions])
        gains = harmonic_traces(np.array([ring + 0j]), np.array([dipole + 0j]), self.order)[:, :, 0] @ [monopole, 1]
        basis = harmonics / gains[:, None, None]
        self._basis = basis.reshape(count, -1)
        self._response = factors.solve(basis)
        self._reflection = self.emit(self._response)

    def emit(self, traces: Array) -> Array:
        return strengths(traces).reshape(len(traces), -1) @ self._basis.T

    def receive(self, amplitudes: Array) -> Array:
        return (amplitudes @ self._response.reshape(len(self._response), -1)).reshape(len(amplitudes), 2, -1)

    def reflect(self, amplitudes: Array) -> Array:
        return amplitudes @ self._reflection

    def from_poles(self, rows: Array) -> Array:
        return np.roll(fft.fft(rows, norm="forward"), self.order, axis=1)


class OutlinePort:
    """Monopoles and dipoles on the outline itself, for an atom whose disc reaches close to another's."""

    turns_with_atom = True

    def __init__(self, fine: Mesh, refinement: int, factors: AtomFactors) -> None:
        root = np.sqrt(fine.speeds)
        self.poles = np.hstack([make_poles(fine.points, root, 0), make_poles(fine.points, 0, fine.normals / root)])
        self.rim = np.array([fine.points, fine.normals])
        self._scales = np.array([1 / (root * refinement), root])
        self._refinement, self._factors = refinement, factors

    def emit(self, traces: Array) -> Array:
        return (refine(strengths(traces), self._refinement) * self._scales).reshape(len(traces), -1)

    def incoming(self, amplitudes: Array) -> Array:
        return coarsen(amplitudes.reshape(len(amplitudes), 2, -1) * self._scales, self._refinement)

    def receive(self, amplitudes: Array) -> Array:
        return self._factors.solve(self.incoming(amplitudes))

    def reflect(self, amplitudes: Array) -> Array:
        return self.emit(self.receive(amplitudes))

    def from_poles(self, rows: Array) -> Array:
        return rows


class AtomOperator:
    """Cubic in the number of nodes to make; after that, turning or moving the atom costs nothing here."""

    def __init__(self, spec: AtomSpec) -> None:
        grading, refinement = spec.resolution.grading, spec.resolution.refinement
        self.mesh = make_mesh(spec.shape, *spec.scales, grading)
        self.factors = AtomFactors.of(self.mesh, spec.medium, spec.shape.half_turn_symmetric)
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
