"""Adds the other cells of a period to a factorised cell, by Woodbury's identity. Lengths are in 1/k.

The other cells act on the cell through a few *channels*: the modes at both ends of its inner members, the poles of
members that are too close to another cell for modes, and the orders that the modes miss (see `periods`).

Suppose that the cell on its own sends b into the channels, that it answers what comes in through them with E, and that
the other cells bring back O of what it sends. Then (1 - O E)⁻¹ O b comes in. Only O and the few orders depend on the
angle, so a new angle costs little more than a small solve.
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
class _ChannelGroup:
    """The channels of one member at the cell's edge, or those of all inner members together."""

    member: int | None
    to_low_end: Array  # from its channels to the modes that leave at its low end; (modes, channels)
    to_high_end: Array
    low: float  # the y of those ends
    high: float


class _AtAngle(NamedTuple):
    """The small system for one Bloch phase."""

    bloch: Bloch
    channels: Array  # what the poles read of each; (poles, channels)
    from_other_cells: Array  # O
    response: Array  # E


class PeriodicClosure:
    """Solves a period with the factors of its lone cell. It keeps the small system of the last angle."""

    def __init__(self, scene: RowScene, factors: RowFactors, period: float) -> None:
        """Sets up the channels that do not depend on the angle, and finds the cell's response to them."""
        self._scene = scene
        self._factors = factors
        cloud = scene.cloud
        to_other_cells = period + np.minimum(cloud.lows.min() - cloud.highs, cloud.lows - cloud.highs.max())
        is_at_edge = (to_other_cells < scene.modal_gap) | scene.is_endless
        found = [self._pole_channels(member) for member in np.flatnonzero(is_at_edge).tolist()]
        inner = np.flatnonzero(~is_at_edge).tolist()
        if inner:
            found.append(self._modal_channels(inner, to_other_cells[inner].min()))
        self._groups = [group for group, _ in found]
        self._channels = np.hstack([readings for _, readings in found]).astype(complex)
        if factors.open_modes:  # the channels are then just those modes, and the sweep gives E directly
            self._response = factors.end_response()
        else:
            self._response = self._channels.T @ self._strengths(self._channels)
        self._at_angle: _AtAngle | None = None

    def _pole_channels(self, member: int) -> tuple[_ChannelGroup, Array]:
        """A channel for each pole of a member; and what all poles read of these."""
        cloud = self._scene.cloud
        radiator = cloud.radiator(member)
        to_low_end, to_high_end = radiator.emitters(self._scene.modes)
        group = _ChannelGroup(member, to_low_end, to_high_end, cloud.lows[member], cloud.highs[member])
        return group, np.eye(cloud.size, len(radiator), -cloud.starts[member])

    def _modal_channels(self, members: list[int], gap: float) -> tuple[_ChannelGroup, Array]:
        """A channel for each mode that crosses the `gap` at either end of some members; and the poles' readings."""
        cloud = self._scene.cloud
        modes = self._scene.modes
        low = cloud.lows[members].min()
        high = cloud.highs[members].max()
        count = int(modes.count(gap))
        readings = np.zeros((cloud.size, 2 * count), complex)
        for member in members:
            to_ends = [cloud.lows[member] - low, high - cloud.highs[member]]
            decays = np.exp(-np.outer(to_ends, modes.rates[:count]))
            emitters = np.array(cloud.radiator(member).emitters(modes))[:, :count] * decays[:, :, None]
            readings[cloud.rows(member)] = emitters.reshape(2 * count, -1).T
        first_modes = np.eye(len(modes.rates), count)
        none = np.zeros(first_modes.shape)
        return _ChannelGroup(None, np.hstack([first_modes, none]), np.hstack([none, first_modes]), low, high), readings

    def _strengths(self, readings: Array, imposed: Array | None = None) -> Array:
        """The strengths of the poles in the cell on its own, for sources that give these readings."""
        scattered = self._scene.radiated(self._factors.solve(readings, imposed))
        return scattered + (0 if imposed is None else imposed)

    def _from_below(self, receiver: _ChannelGroup, sender: _ChannelGroup, bloch: Bloch) -> Array:
        """What one group's channels receive from the other's in all cells towards -y.

        Cells that are too close are coupled pole by pole. The modes of all the rest add up as a geometric series.
        """
        scene = self._scene
        gap = receiver.low - sender.high  # within one cell, where it may be negative
        by_poles = np.zeros((receiver.to_low_end.shape[1], sender.to_high_end.shape[1]), complex)
        first_modal = 1
        if receiver.member is not None and sender.member is not None:
            nearest = 2 if scene.is_endless else 1  # an endless body's own equations hold its next copies
            first_modal = max(nearest, math.ceil((scene.modal_gap - gap) / bloch.period))
            for cell in range(nearest, first_modal):
                by_poles += bloch.phases(-cell) * scene.coupling(receiver.member, sender.member, -cell * bloch.period)
        rates = scene.modes.rates
        of_first = bloch.phases(-first_modal) * np.exp(-rates * (gap + first_modal * bloch.period))
        of_all = of_first * bloch.tail(rates, -1)
        return by_poles + (receiver.to_low_end.T * of_all) @ sender.to_high_end

    def _all_from_below(self, bloch: Bloch) -> Array:
        groups = self._groups
        return np.block([[self._from_below(receiver, sender, bloch) for sender in groups] for receiver in groups])

    def _system(self, bloch: Bloch) -> _AtAngle:
        """O and E for a Bloch phase, with further channels for the orders that the modes miss."""
        scene = self._scene
        channels = self._channels
        response = self._response
        # By reciprocity, what comes from above is the transpose of what comes from below at the opposite phase.
        from_other_cells = self._all_from_below(bloch) + self._all_from_below(Bloch(bloch.period, -bloch.alpha)).T
        if bridge := bridge_of_orders(scene.cloud.stack, scene.modes, bloch, scene.accuracy.modes):
            orders = np.hstack([bridge.received.matrix(scene.cloud), bridge.sent.matrix(scene.cloud)])
            strengths = self._strengths(orders)
            # What the first channels send into the orders follows by reciprocity, which an endless body's cell lacks.
            into_orders = orders.T @ self._strengths(channels) if scene.is_endless else strengths.T @ channels
            response = np.block([[response, channels.T @ strengths], [into_orders, orders.T @ strengths]])
            channels = np.hstack([channels, orders])
            from_sent_to_received = np.kron([[0, 1], [0, 0]], bridge.mixing)
            from_other_cells = linalg.block_diag(from_other_cells, from_sent_to_received)
        return _AtAngle(bloch, channels, from_other_cells, response)

    def solve(self, readings: Array, bloch: Bloch, adjoint: bool, imposed: Array | None = None) -> Array:
        """As `RowFactors.solve`, with all cells. The adjoint problem has the opposite phase, which transposes O."""
        if self._at_angle is None or self._at_angle.bloch != bloch:
            self._at_angle = self._system(bloch)
        system = self._at_angle
        from_other_cells = system.from_other_cells.T if adjoint else system.from_other_cells
        sent = system.channels.T @ self._strengths(readings, imposed)
        matrix = np.eye(len(from_other_cells)) - from_other_cells @ system.response
        row_scales = 1 / np.abs(matrix).max(axis=1, keepdims=True)  # the rows of a grazing order are huge
        incoming = np.linalg.solve(row_scales * matrix, row_scales * (from_other_cells @ sent))
        return self._factors.solve(readings + system.channels @ incoming, imposed)
