"""The couplings beyond each atom's near zone: for each slow mode a convolution on the grid of nodes, by FFT.

On a grid, Graf's kernel Hₗ(βd) exp(jlθ) depends only on the offset between two nodes. The waves of an atom that lies
off its node are first moved there, by Graf's theorem for J, which costs more harmonics.
"""

import math

import numpy as np
from scipy import fft

from metadesign.arrays import Array, Precision
from metadesign.runtime.threads import Workers, slices
from metadesign.solvers.pillars.array.nodes import NodeGrid
from metadesign.solvers.pillars.array.translations import Translations, in_stretches, multiply_spectra, translate
from metadesign.solvers.pillars.bessel import hankel, regular, signed

_ENTRIES = 2**16  # of the spectra in one job, which then stay in the cache
_TARGETS = 512  # in one job
_SHIFT_ORDERS = 0.35  # that a shift adds for each e-fold of precision, beyond its phase; chosen by trial
_NEGLIGIBLE = 1e-20  # a kernel below this is set to zero, since numbers near underflow are slow
_ACTIVITY = "coupling the pillars"


class FarCoupling:
    """The part of G between atoms whose nodes are at least `NodeGrid.near` apart.

    The sources fill the grid's `_extent`, and the targets a `_window` of it that starts at the node `_first`. Each of
    these is a pair, along x and along y. The transforms are `_padded`, so that the convolution does not wrap round.
    """

    def __init__(
        self,
        grid: NodeGrid,
        targets: Array,
        beta: Array,
        highest: int,
        precision: float,
        dtype: Precision,
        workers: Workers,
    ) -> None:
        """All of the grid's atoms send, and the `targets` receive. `highest` is the order that the atoms need."""
        self._beta = beta
        self._dtype = dtype
        self._workers = workers
        shift = np.abs(grid.shifts).max()
        phase = shift * np.abs(beta.real).max()
        self._highest = highest + (math.ceil(phase + _SHIFT_ORDERS * precision) if shift else 0)  # at the nodes

        columns = grid.columns[targets]
        rows = grid.rows[targets]
        self._extent = (grid.columns.max() + 1, grid.rows.max() + 1)
        self._first = (columns.min(), rows.min())
        self._window = (np.ptp(columns) + 1, np.ptp(rows) + 1)
        sides = zip(self._extent, self._window, strict=True)
        self._padded = [fft.next_fast_len(whole + part - 1) for whole, part in sides]
        self._kernels = self._transformed_kernels(grid)

        # The nodes that have atoms, as flat places in the extent and in the window; and which of them each atom has.
        sending_nodes = grid.columns * self._extent[1] + grid.rows
        receiving_nodes = (columns - self._first[0]) * self._window[1] + rows - self._first[1]
        self._sent_at, self._node_of_source = np.unique(sending_nodes, return_inverse=True)
        self._read_at, self._node_of_target = np.unique(receiving_nodes, return_inverse=True)
        self._to_nodes: Translations | None = None
        self._from_nodes: Translations | None = None
        if shift:
            self._to_nodes, self._from_nodes = self._shifts(grid, targets, highest)

    def _shifts(self, grid: NodeGrid, targets: Array, highest: int) -> tuple[Translations, Translations]:
        """The translations from all atoms to their nodes, and from the nodes to the targets."""
        sources = np.arange(len(grid.shifts))
        receivers = np.arange(len(targets))
        all_modes = np.full(len(sources), len(self._beta))
        at_atoms = np.full(len(sources), highest)
        at_nodes = np.full(len(sources), self._highest)

        table = self._shift_kernels(-grid.shifts, highest + self._highest)
        orders = at_atoms, at_nodes[: len(self._sent_at)]
        to_nodes = Translations.of(self._node_of_source, sources, sources, table, all_modes, orders)

        table = self._shift_kernels(grid.shifts[targets], highest + self._highest)
        orders = at_nodes, at_atoms[: len(targets)]
        return to_nodes, Translations.of(receivers, self._node_of_target, receivers, table, all_modes, orders)

    def _shift_kernels(self, offsets: Array, highest: int) -> Array:
        """Jₗ(βd) exp(jlθ); shape (offsets, orders l, modes)."""
        parts = [
            regular(self._beta, offsets[chosen], highest).swapaxes(1, 2).astype(self._dtype)
            for chosen in slices(len(offsets), _TARGETS)
        ]
        return np.ascontiguousarray(np.concatenate(parts))

    def _transformed_kernels(self, grid: NodeGrid) -> list[Array]:
        """For each mode, the transform of Hₗ exp(jlθ) over the offsets from a source to a target, `in_stretches`."""
        steps = [
            (np.arange(size) + whole - 1) % size - (whole - 1) + first  # the negative ones wrap round to the end
            for size, whole, first in zip(self._padded, self._extent, self._first, strict=True)
        ]
        offsets = grid.offsets(steps[0][:, None], steps[1])
        is_far = np.abs(offsets) >= grid.near
        distances, index = np.unique(np.where(is_far, np.abs(offsets), grid.near), return_inverse=True)
        orders = np.arange(-2 * self._highest, 2 * self._highest + 1)
        turns = (np.exp(1j * np.multiply.outer(orders, np.angle(offsets))) * is_far).astype(self._dtype)

        def of_mode(beta: complex) -> Array:
            radial = signed(hankel(np.array([beta]), distances, orders[-1])[:, 0]).T
            radial[np.abs(radial) < _NEGLIGIBLE] = 0
            kernel = radial.astype(self._dtype)[:, index.reshape(offsets.shape)] * turns
            return in_stretches(fft.fft2(kernel, overwrite_x=True).reshape(len(orders), -1))

        return self._workers.map(of_mode, self._beta, _ACTIVITY)

    def add(self, sent: Array, received: Array) -> None:
        """Adds the far waves to `received`. Both have shape (atoms, harmonics, modes), with the slow modes first."""
        count = len(self._beta)
        middle = sent.shape[1] // 2
        harmonics = slice(middle - self._highest, middle + self._highest + 1)
        at_nodes = np.zeros((len(self._sent_at), 2 * self._highest + 1, count), self._dtype)
        if self._to_nodes:
            self._translate(self._to_nodes, sent, at_nodes)
        elif len(self._sent_at) < len(sent):  # atoms that lie over each other share a node
            np.add.at(at_nodes, self._node_of_source, sent[:, harmonics, :count])
        else:
            at_nodes[self._node_of_source] = sent[:, harmonics, :count]
        arrived = np.empty((len(self._read_at), *at_nodes.shape[1:]), self._dtype)

        def convolve(modes: slice) -> None:
            arrived[:, :, modes] = self._convolved(self._kernels[modes], at_nodes[:, :, modes].T).T

        at_once = max(_ENTRIES // (at_nodes.shape[1] * math.prod(self._padded)), 1)
        self._workers.map(convolve, slices(count, at_once), _ACTIVITY)
        if self._from_nodes:
            self._translate(self._from_nodes, arrived, received)
        else:
            received[:, harmonics, :count] += arrived[self._node_of_target]

    def _translate(self, pairs: Translations, sent: Array, received: Array) -> None:
        jobs = slices(len(received), _TARGETS)
        self._workers.map(lambda chosen: translate(pairs, chosen.start, chosen.stop, sent, received), jobs, _ACTIVITY)

    def _convolved(self, kernels: list[Array], amplitudes: Array) -> Array:
        """The amplitudes that arrive at the targets' nodes; both have shape (modes, harmonics, nodes).

        The transform takes one axis at a time, so that rows that are empty, or not wanted, are left out.
        """
        flat = (*amplitudes.shape[:2], -1)
        on_grid = np.zeros((*amplitudes.shape[:2], *self._extent), self._dtype)
        on_grid.reshape(flat)[..., self._sent_at] = amplitudes
        spectra = fft.fft(fft.fft(on_grid, self._padded[0], axis=2), self._padded[1], axis=3)
        for kernel, of_mode in zip(kernels, spectra.reshape(flat), strict=True):
            multiply_spectra(kernel, of_mode)
        strip = fft.ifft(spectra, axis=3, overwrite_x=True)[..., : self._window[1]]
        return fft.ifft(strip, axis=2)[:, :, : self._window[0]].reshape(flat)[..., self._read_at]
