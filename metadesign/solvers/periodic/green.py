"""The field of a polarisation P in a cell's patterned slabs, each of which is first filled with its reference medium.

With curl E = -jH and curl H = j(εE + P), each term's two scalars (see `faces`) obey, for every test function v,

    ∫ p (u'v' + γ² u v) dz + the half-spaces' p γ u v = ∫ p (f v + g v') dz.

For TE, f = Ps and g = 0, and Es = u. For TM, f = -κ Pz and g = -j Pk, and Ek = (j u' - Pk) / ε, Ez = -(κ u + Pz) / ε.
In a slab's own modes the left side is diagonal, but for the two values on its faces. So no term needs a matrix.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.runtime.jit import compiled
from metadesign.solvers.periodic.faces import FaceSystem, Stiffness, admittance, film_stiffness, weights_of
from metadesign.solvers.periodic.slabs import CellLayers, PatternedSlab

SINGLE = np.complex64
_MIRROR_Z = np.array([1, 1, -1], np.float32)[:, None, None]
_MIRROR_TM = np.array([[1], [-1]])
_J = SINGLE(1j)


class _Tables(NamedTuple):
    """What the compiled loops know of one slab, in single precision."""

    kappa: Array  # (terms,)
    squares: Array  # γ² of each term
    frequencies: Array  # ω of each mode
    resolvent: Array  # (modes, terms)
    ramps: Array  # (2, modes + 1): the ramps that are 1 on the lower and on the upper face, in the modes
    ramp_slope: np.float32
    inverse: np.complex64  # of the reference medium's permittivity


class _SlabGreen:
    """One slab's part. With the modes' frequencies ω, its resolvent is 1 / (ω² + γ²)."""

    def __init__(self, slab: PatternedSlab, kappa: Array) -> None:
        """Makes the tables for terms of those κ, and the `stiffness` that joins its two faces."""
        modes = slab.panel.modes
        thickness = slab.thickness
        squares = kappa**2 - slab.reference
        frequencies = modes.frequencies / thickness
        ramps = modes.ramps * np.sqrt(thickness)
        resolvent = 1 / (frequencies[:, None] ** 2 + squares)
        # The solution that is 1 on one face and 0 on the other is a ramp, of which each mode keeps ω² / (ω² + γ²).
        kept = np.vstack([frequencies[:, None] ** 2 * resolvent, np.ones(len(kappa))])
        own, other = np.array([[1], [-1]]) / thickness + squares * (ramps[0] * ramps @ kept)
        weights = weights_of(slab.reference)
        self.stiffness = Stiffness(weights * own, weights * other)

        self._to_modes = np.array([modes.sines.T, modes.sines.T, modes.cosines.T], np.float32)
        self._tables = _Tables(
            kappa.astype(np.float32),
            squares.astype(SINGLE),
            frequencies.astype(np.float32),
            resolvent.astype(SINGLE),
            ramps.astype(np.float32),
            np.float32(thickness**-0.5),
            SINGLE(1 / slab.reference),
        )

    def gather(self, polarization: Array, directions: Array, loads: Array) -> Array:
        """Adds to the `loads` on its two faces, and gives Ps, Pz and Pk in the modes."""
        turned = np.empty(polarization.shape, SINGLE)
        _into_frames(polarization, directions, turned)
        in_modes = (self._to_modes @ turned.view(np.float32)).view(SINGLE)
        own_loads = np.zeros(loads.shape, SINGLE)
        _load_faces(in_modes, own_loads, self._tables)
        loads += own_loads
        return in_modes

    def spread(self, in_modes: Array, on_faces: Array, directions: Array, field: Array) -> None:
        """Fills in the `field`, given u on its two faces. `in_modes` is overwritten."""
        _answer(in_modes, on_faces.astype(SINGLE), self._tables)
        turned = (self._to_modes.swapaxes(1, 2) @ in_modes.view(np.float32)).view(SINGLE)
        _out_of_frames(turned, directions, field)


class Green:
    """Fields and polarisations have the shape (3, nodes, terms), with the components along x, y and z."""

    def __init__(self, layers: CellLayers, kappa: Array, directions: Array) -> None:
        """Each term's wave vector in the wafer is κ times its direction, which is given as x + jy."""
        self.layers = layers
        self.shape = 3, layers.nodes, len(kappa)
        self._directions = np.array([directions.real, directions.imag], np.float32)
        self._slabs = {face: (_SlabGreen(slab, kappa), rows) for face, slab, rows in layers.slabs}
        self.stiffnesses: Sequence[Stiffness] = [
            self._slabs[face][0].stiffness
            if isinstance(content, PatternedSlab)
            else film_stiffness(kappa, content, thickness)
            for face, (content, thickness) in enumerate(zip(layers.contents, np.diff(layers.faces), strict=True))
        ]
        self._faces = FaceSystem(admittance(kappa, layers.below), self.stiffnesses, admittance(kappa, layers.above))

    def __call__(self, polarization: Array | None, loads: Array | None = None) -> tuple[Array, Array]:
        """E in the slabs and u on all faces, for a polarisation and for `loads` on the faces."""
        polarization = np.zeros(self.shape, SINGLE) if polarization is None else polarization
        loads = np.zeros((len(self.layers.faces), 2, self.shape[2]), complex) if loads is None else loads.copy()
        in_modes = {
            face: slab.gather(polarization[:, rows], self._directions, loads[face : face + 2])
            for face, (slab, rows) in self._slabs.items()
        }
        on_faces = self._faces.solve(loads)
        field = np.empty(self.shape, SINGLE)
        for face, (slab, rows) in self._slabs.items():
            slab.spread(in_modes[face], on_faces[face : face + 2], self._directions, field[:, rows])
        return field, on_faces

    def transposed(self, weights: Array | None, on_faces: Array | None = None) -> tuple[Array, Array]:
        """From weights on both results of a call to those on its two arguments.

        By reciprocity it is the same map, with the signs of Ez and of TM's H reversed.
        """
        field, values = self(
            None if weights is None else weights * _MIRROR_Z, None if on_faces is None else on_faces * _MIRROR_TM
        )
        field[2] *= -1
        return field, values * _MIRROR_TM

    def fluxes(self, polarization: Array, on_faces: Array) -> Array:
        """p u' on each face, which for TM is -j Ek, given the result of a call with that polarisation."""
        fluxes = np.empty_like(on_faces)
        for face, (own, other) in enumerate(self.stiffnesses):
            loads = np.zeros_like(on_faces[:2])
            if face in self._slabs:
                slab, rows = self._slabs[face]
                slab.gather(polarization[:, rows], self._directions, loads)
            lower, upper = on_faces[face : face + 2]
            fluxes[face] = loads[0] - own * lower - other * upper
            fluxes[face + 1] = own * upper + other * lower - loads[1]
        return fluxes

    def transposed_fluxes(self, weights: Array, on_loads: Array) -> Array:
        """The same, for the argument and the second result of `transposed`."""
        return self.fluxes(weights * _MIRROR_Z, on_loads * _MIRROR_TM) * _MIRROR_TM


@compiled
def _into_frames(vectors: Array, directions: Array, turned: Array) -> None:
    """From the components along x, y, z to those along ŝ, z, k̂."""
    for node in range(vectors.shape[1]):
        x = vectors[0, node]
        y = vectors[1, node]
        z = vectors[2, node]
        for term in range(len(x)):
            turned[0, node, term] = directions[0, term] * y[term] - directions[1, term] * x[term]
            turned[1, node, term] = z[term]
            turned[2, node, term] = directions[0, term] * x[term] + directions[1, term] * y[term]


@compiled
def _out_of_frames(turned: Array, directions: Array, vectors: Array) -> None:
    for node in range(vectors.shape[1]):
        s = turned[0, node]
        z = turned[1, node]
        k = turned[2, node]
        for term in range(len(s)):
            vectors[0, node, term] = directions[0, term] * k[term] - directions[1, term] * s[term]
            vectors[1, node, term] = directions[0, term] * s[term] + directions[1, term] * k[term]
            vectors[2, node, term] = z[term]


@compiled
def _load_faces(sources: Array, loads: Array, tables: _Tables) -> None:
    """A face's load is the right side, tested with the slab's own solution that is 1 there and 0 on the other face."""
    kappa, squares, frequencies, resolvent, ramps, ramp_slope, inverse = tables
    last = len(frequencies)
    for mode in range(last):
        frequency = frequencies[mode]
        lower = ramps[0, mode]
        upper = ramps[1, mode]
        for term in range(len(kappa)):
            factor = frequency * resolvent[mode, term]
            te = factor * (frequency * sources[0, mode, term])
            tm = factor * (
                _J * squares[term] * sources[2, mode, term] - frequency * kappa[term] * sources[1, mode, term]
            )
            loads[0, 0, term] += lower * te
            loads[1, 0, term] += upper * te
            loads[0, 1, term] += lower * tm
            loads[1, 1, term] += upper * tm
    for face in range(2):
        ramp = ramps[face, last]
        slope = ramp_slope if face else -ramp_slope
        for term in range(len(kappa)):
            loads[face, 0, term] += ramp * sources[0, last, term]
            loads[face, 1, term] -= ramp * kappa[term] * sources[1, last, term] + slope * _J * sources[2, last, term]
            loads[face, 1, term] *= inverse


@compiled
def _answer(values: Array, on_faces: Array, tables: _Tables) -> None:
    """Turns Ps, Pz and Pk in the modes into Es, Ez and Ek, in place."""
    kappa, squares, frequencies, resolvent, ramps, ramp_slope, inverse = tables
    last = len(frequencies)
    for mode in range(last):
        frequency = frequencies[mode]
        lower = ramps[0, mode]
        upper = ramps[1, mode]
        for term in range(len(kappa)):
            te_ramp = lower * on_faces[0, 0, term] + upper * on_faces[1, 0, term]
            tm_ramp = lower * on_faces[0, 1, term] + upper * on_faces[1, 1, term]
            along_z = values[1, mode, term]
            along_k = values[2, mode, term]
            driven = -kappa[term] * along_z - _J * frequency * along_k
            value = resolvent[mode, term] * (driven + frequency * frequency * tm_ramp)
            slope = resolvent[mode, term] * frequency * (driven - squares[term] * tm_ramp)
            values[0, mode, term] = resolvent[mode, term] * (values[0, mode, term] + frequency * frequency * te_ramp)
            values[1, mode, term] = -inverse * (kappa[term] * value + along_z)
            values[2, mode, term] = inverse * (_J * slope - along_k)
    lower = ramps[0, last]
    upper = ramps[1, last]
    for term in range(len(kappa)):
        value = lower * on_faces[0, 1, term] + upper * on_faces[1, 1, term]
        slope = ramp_slope * (on_faces[1, 1, term] - on_faces[0, 1, term])
        values[0, last, term] = lower * on_faces[0, 0, term] + upper * on_faces[1, 0, term]
        values[1, last, term] = -inverse * (kappa[term] * value + values[1, last, term])
        values[2, last, term] = inverse * (_J * slope - values[2, last, term])
