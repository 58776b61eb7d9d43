"""The couplings beyond each atom's near zone: for each slow mode a convolution on the mesh, by FFT.

An atom that lies off its node is moved there by Graf's theorem for J, which costs more harmonics.
"""

import math

import numpy as np
from scipy import fft

from metadesign.arrays import Array, Precision
from metadesign.runtime.threads import Workers, slices
from metadesign.solvers.pillars.array.mesh import Mesh
from metadesign.solvers.pillars.array.translations import Pairs, in_stretches, multiply_spectra, translate
from metadesign.solvers.pillars.bessel import hankel, regular, signed

_ENTRIES = 2**16  # of the spectra in one job, which then stay in the cache
_TARGETS = 512


class Far:
    def __init__(
        self,
        mesh: Mesh,
        targets: Array,
        beta: Array,
        highest: int,
        precision: float,
        dtype: Precision,
        workers: Workers,
    ) -> None:
        """All of the mesh's atoms send, and the `targets` receive. `highest` is the order that they need."""
        self._beta = beta
        self._dtype = dtype
        self._workers = workers
        shift = np.abs(mesh.shifts).max()
        phase = shift * np.abs(beta.real).max()
        self._highest = highest + (math.ceil(phase + 0.35 * precision) if shift else 0)
        self._extent = mesh.columns.max() + 1, mesh.rows.max() + 1
        self._first = mesh.columns[targets].min(), mesh.rows[targets].min()
        self._window = mesh.columns[targets].max() + 1 - self._first[0], mesh.rows[targets].max() + 1 - self._first[1]
        self._padded = [
            fft.next_fast_len(whole + part - 1) for whole, part in zip(self._extent, self._window, strict=True)
        ]
        self._kernels = self._transformed(mesh)
        self._sent_at, holders = np.unique(mesh.columns * self._extent[1] + mesh.rows, return_inverse=True)
        cells = (mesh.columns[targets] - self._first[0]) * self._window[1] + mesh.rows[targets] - self._first[1]
        self._read_at, readers = np.unique(cells, return_inverse=True)
        self._holders = holders
        self._readers = readers
        self._inwards = self._outwards = None
        if shift:
            atoms = np.arange(len(holders))
            own = np.full(len(holders), highest)
            nodes = np.full(len(holders), self._highest)
            tables = (
                self._shifts(offsets, highest + self._highest) for offsets in (-mesh.shifts, mesh.shifts[targets])
            )
            counts = np.full(len(atoms), len(beta))
            count = len(targets)
            self._inwards = Pairs.of(holders, atoms, atoms, next(tables), counts, (own, nodes[: len(self._sent_at)]))
            self._outwards = Pairs.of(atoms[:count], readers, atoms[:count], next(tables), counts, (nodes, own[:count]))

    def _shifts(self, offsets: Array, highest: int) -> Array:
        parts = [
            regular(self._beta, offsets[chosen], highest).swapaxes(1, 2).astype(self._dtype)
            for chosen in slices(len(offsets), _TARGETS)
        ]
        return np.ascontiguousarray(np.concatenate(parts))

    def _transformed(self, mesh: Mesh) -> list[Array]:
        """For each mode, the transform of Hₗ exp(jlθ) over the offsets from a source to a target."""
        steps = [
            (np.arange(size) + whole - 1) % size - (whole - 1) + first
            for size, whole, first in zip(self._padded, self._extent, self._first, strict=True)
        ]
        offsets = mesh.offsets(steps[0][:, None], steps[1])
        is_far = np.abs(offsets) >= mesh.near
        distances, index = np.unique(np.where(is_far, np.abs(offsets), mesh.near), return_inverse=True)
        orders = np.arange(-2 * self._highest, 2 * self._highest + 1)
        turns = (np.exp(1j * np.multiply.outer(orders, np.angle(offsets))) * is_far).astype(self._dtype)

        def of_mode(beta: complex) -> Array:
            radial = signed(hankel(np.array([beta]), distances, orders[-1])[:, 0]).T
            radial[np.abs(radial) < 1e-20] = 0  # numbers near underflow are slow
            kernel = radial.astype(self._dtype)[:, index.reshape(offsets.shape)] * turns
            return in_stretches(fft.fft2(kernel, overwrite_x=True).reshape(len(orders), -1))

        return self._workers.map(of_mode, self._beta, "coupling the pillars")

    def add(self, sent: Array, received: Array) -> None:
        """Both have shape (atoms, harmonics, modes), with the slow modes first."""
        count = len(self._beta)
        highest = self._highest
        at_nodes = np.zeros((len(self._sent_at), 2 * highest + 1, count), self._dtype)
        own = slice(sent.shape[1] // 2 - highest, sent.shape[1] // 2 + highest + 1)
        if self._inwards:
            self._translate(self._inwards, sent, at_nodes)
        else:
            at_nodes[self._holders] = sent[:, own, :count]
        arrived = np.empty((len(self._read_at), *at_nodes.shape[1:]), self._dtype)

        def convolve(modes: slice) -> None:
            arrived[:, :, modes] = self._convolved(self._kernels[modes], at_nodes[:, :, modes].T).T

        at_once = max(_ENTRIES // (at_nodes.shape[1] * math.prod(self._padded)), 1)
        self._workers.map(convolve, slices(count, at_once), "coupling the pillars")
        if self._outwards:
            self._translate(self._outwards, arrived, received)
        else:
            received[:, own, :count] += arrived[self._readers]

    def _translate(self, pairs: Pairs, sent: Array, received: Array) -> None:
        jobs = slices(len(received), _TARGETS)
        self._workers.map(
            lambda chosen: translate(pairs, chosen.start, chosen.stop, sent, received), jobs, "coupling the pillars"
        )

    def _convolved(self, kernels: list[Array], amplitudes: Array) -> Array:
        """Of shape (modes, harmonics, nodes). Rows that are empty, or not wanted, are not transformed."""
        flat = (*amplitudes.shape[:2], -1)
        grid = np.zeros((*amplitudes.shape[:2], *self._extent), self._dtype)
        grid.reshape(flat)[..., self._sent_at] = amplitudes
        spectra = fft.fft(fft.fft(grid, self._padded[0], axis=2), self._padded[1], axis=3)
        for kernel, of_mode in zip(kernels, spectra.reshape(flat), strict=True):
            multiply_spectra(kernel, of_mode)
        strip = fft.ifft(spectra, axis=3, overwrite_x=True)[..., : self._window[1]]
        return fft.ifft(strip, axis=2)[:, :, : self._window[0]].reshape(flat)[..., self._read_at]
