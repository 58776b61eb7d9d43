"""Closes a row on itself: all other cells of a period act on it through a few channels, by Woodbury's identity.

If the lone cell sends b into the channels, returns E of what comes in, and the other cells bring back O of what it
sends, then (1 - O E)⁻¹ O b comes in.
The channels are the modes at both ends of the cell's inner atoms, and the poles of those that are too close to another
cell for modes. None of that depends on the angle, so a new angle costs only a small solve.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from metadesign.arrays import Array
from metadesign.solvers.layered.row.periods import Bloch, bridge_of_orders
from metadesign.solvers.layered.row.scene import RowScene
from metadesign.solvers.layered.row.sweep import RowFactors


@dataclass(frozen=True, eq=False)
class _Part:
    """An atom at the cell's edge, or all the others together."""

    member: int | None
    backward: Array  # (modes, channels)
    forward: Array
    low: float
    high: float


class _Closed(NamedTuple):
    bloch: Bloch
    channels: Array  # what the poles read of each
    others: Array  # O
    echoes: Array  # E


class Closure:
    def __init__(self, scene: RowScene, factors: RowFactors, period: float) -> None:
        self._scene = scene
        self._factors = factors
        cloud = scene.cloud
        modes = scene.modes
        gaps = period + np.minimum(cloud.lows.min() - cloud.highs, cloud.lows - cloud.highs.max())
        is_close = (gaps < scene.bridged) | scene.is_ring
        at_edge, inner = (np.flatnonzero(chosen).tolist() for chosen in (is_close, ~is_close))
        self._parts = []
        columns = []
        for member in at_edge:
            self._parts.append(
                _Part(member, *cloud.radiator(member).emitters(modes), cloud.lows[member], cloud.highs[member])
            )
            columns.append(np.eye(cloud.size, len(cloud.radiator(member)), -cloud.starts[member]))
        if inner:
            low = cloud.lows[inner].min()
            high = cloud.highs[inner].max()
            count = int(modes.count(gaps[inner].min()))
            columns.append(np.zeros((cloud.size, 2 * count), complex))
            for member in inner:
                decays = np.exp(-np.outer([cloud.lows[member] - low, high - cloud.highs[member]], modes.rates[:count]))
                emitters = np.array(cloud.radiator(member).emitters(modes))[:, :count] * decays[:, :, None]
                columns[-1][cloud.rows(member)] = emitters.reshape(2 * count, -1).T
            picks = np.eye(len(modes.rates), count), np.zeros((len(modes.rates), count))
            self._parts.append(_Part(None, np.hstack(picks), np.hstack(picks[::-1]), low, high))
        self._channels = np.hstack(columns).astype(complex)
        self._echoes = factors.echoes() if factors.open_modes else self._channels.T @ self._sent(self._channels)
        self._closed: _Closed | None = None

    def _sent(self, readings: Array, given: Array | None = None) -> Array:
        """The strengths in the lone cell."""
        return self._scene.radiated(self._factors.solve(readings, given)) + (0 if given is None else given)

    def _from_below(self, receiver: _Part, sender: _Part, bloch: Bloch) -> Array:
        """The field of all copies of `sender` towards -y."""
        scene = self._scene
        gap = receiver.low - sender.high
        close = np.zeros((receiver.backward.shape[1], sender.forward.shape[1]), complex)
        first = 1
        if receiver.member is not None and sender.member is not None:
            nearest = 2 if scene.is_ring else 1  # a ring's own equations hold its next copies
            first = max(nearest, math.ceil((scene.bridged - gap) / bloch.period))
            for cell in range(nearest, first):
                close += bloch.phases(-cell) * scene.coupling(receiver.member, sender.member, -cell * bloch.period)
        rates = scene.modes.rates
        factors = bloch.phases(-first) * np.exp(-rates * (gap + first * bloch.period)) * bloch.tail(rates, -1)
        return close + (receiver.backward.T * factors) @ sender.forward

    def _close(self, bloch: Bloch) -> _Closed:
        scene = self._scene
        channels = self._channels
        echoes = self._echoes
        below, above = (
            np.block(
                [[self._from_below(receiver, sender, phase) for sender in self._parts] for receiver in self._parts]
            )
            for phase in (bloch, Bloch(bloch.period, -bloch.alpha))
        )
        others = below + above.T
        if bridge := bridge_of_orders(scene.cloud.stack, scene.modes, bloch, scene.accuracy.modes):
            extra = np.hstack([bridge.received.matrix(scene.cloud), bridge.sent.matrix(scene.cloud)])
            sent = self._sent(extra)
            # What the first channels send into the extra ones follows by reciprocity, which a ring lacks.
            into_extra = extra.T @ self._sent(channels) if scene.is_ring else sent.T @ channels
            echoes = np.block([[echoes, channels.T @ sent], [into_extra, extra.T @ sent]])
            channels = np.hstack([channels, extra])
            others = linalg.block_diag(others, np.kron([[0, 1], [0, 0]], bridge.mixing))
        return _Closed(bloch, channels, others, echoes)

    def solve(self, readings: Array, bloch: Bloch, adjoint: bool, given: Array | None = None) -> Array:
        """As `RowFactors.solve`. The adjoint problem has the opposite Bloch phase, which transposes the other cells."""
        if self._closed is None or self._closed.bloch != bloch:
            self._closed = self._close(bloch)
        closed = self._closed
        others = closed.others.T if adjoint else closed.others
        sent = closed.channels.T @ self._sent(readings, given)
        matrix = np.eye(len(others)) - others @ closed.echoes
        scales = 1 / np.abs(matrix).max(axis=1, keepdims=True)  # the rows of a grazing order are huge
        incoming = np.linalg.solve(scales * matrix, scales * (others @ sent))
        return self._factors.solve(readings + closed.channels @ incoming, given)
