"""The field that one body scatters, in it and beside it: from its elements within the rim, and by modes beyond."""

import numpy as np

from metadesign.arrays import Array
from metadesign.runtime.threads import pulse
from metadesign.solvers.pillars.body.equations import PrismEquations
from metadesign.solvers.pillars.body.plan import Patch
from metadesign.solvers.pillars.body.tiers import Tier

_NEWTON_STEPS = 6
_WIDER = 1.6  # a point is tried in each patch whose quadrature points, spread by this factor, surround it
_OFF_AXIS = 1e-4  # of the rim's radius: nearer to a round body's axis, r Eφ over r would be rounding


class BodyField:
    def __init__(self, equations: PrismEquations, scattered: Array, arriving: Array) -> None:
        """`scattered` is u of all basis functions, and `arriving` is the body's x in its own frame."""
        self._equations = equations
        plan = equations.plan
        self._blocks = [channel.block for channel in plan.channels]
        solution = np.zeros((len(plan.channels), scattered.shape[1], 1), complex)
        for own, channel in zip(solution, plan.channels, strict=True):
            block = plan.blocks[channel.block]
            for rows, share in zip((block.rows, block.twins), channel.shares, strict=True):
                own[:, 0] += scattered[channel.block, :, : len(rows)] @ (share * arriving[rows])
        self._in_wafer, self._upright = (part[..., 0] for part in equations.mesh.split(solution))

    def electric(self, places: Array, heights: Array) -> Array:
        """E at each place and each height, in its own frame; shape (places, heights, 3)."""
        equations = self._equations
        plan = equations.plan
        is_inside = np.abs(places) < plan.radius
        field = np.empty((len(places), len(heights), 3), complex)
        if not is_inside.all():
            field[~is_inside] = equations.rim.electric(self._on_rim(), places[~is_inside], heights)
        if is_inside.any():
            field[is_inside] = self._within_rim(places[is_inside], heights)
        return field

    def _on_rim(self) -> Array:
        """The series of `Rim.amplitudes`."""
        plan = self._equations.plan
        series = []
        for channel, in_wafer, upright in zip(plan.channels, self._in_wafer, self._upright, strict=True):
            block = plan.blocks[channel.block]
            own = self._equations.rim.amplitudes(block, in_wafer[plan.rim_edge, 1:-1], upright[plan.rim_nodal])
            series.append(plan.on_rim(channel, own))
        return np.sum(series, axis=0)

    def _within_rim(self, places: Array, heights: Array) -> Array:
        """As `electric`. Each point takes the patch that it lies deepest in."""
        equations = self._equations
        plan = equations.plan
        least = _OFF_AXIS * plan.radius
        images, of_channels, turns = plan.folded(np.where(np.abs(places) < least, least, places))
        factors = of_channels[..., None] * [channel.electric for channel in plan.channels]  # (places, channels, 3)
        tiers = equations.tiers.real
        holders = np.clip(np.searchsorted(equations.tiers.column.edges, heights, "right") - 1, 0, len(tiers) - 1)

        # The knots and the unknowns at each height.
        knots = np.empty((2, len(heights), plan.positions.shape[1]), complex)
        for holder in np.unique(holders):
            knots[:, holders == holder] = self._knots(tiers[holder], heights[holders == holder])
        across, along = equations.tiers.column.functions(heights)
        in_wafer = self._in_wafer[..., 1:-1] @ across.T
        upright = self._upright @ along.T

        field = np.zeros((len(places), len(heights), 3), complex)
        least_excess = np.full(field.shape[:2], np.inf)
        for patch in plan.patches:
            pulse("summing the field")
            rows, levels, own, jacobians = self._located(patch, images, knots[..., patch.knots])
            is_better = (excess := patch.excess(own)) < least_excess[rows, levels]
            rows, levels = rows[is_better], levels[is_better]
            if not rows.size:
                continue
            least_excess[rows, levels] = excess[is_better]
            unknowns = np.concatenate([in_wafer[:, patch.edge], upright[:, patch.nodal]], axis=1)[..., levels]
            table = patch.tables(own[:, is_better]).electric
            table = table[self._blocks] if len(table) > 1 else table
            parts = (table @ unknowns.swapaxes(1, 2)[..., None])[..., 0]  # along the prism's own coordinates
            physical = np.linalg.solve(jacobians[is_better].swapaxes(1, 2), parts.transpose(1, 2, 0))
            field[rows, levels] = np.einsum("pic,pci->pi", physical, factors[rows])
        return field @ turns.swapaxes(1, 2)

    def _knots(self, tier: Tier, heights: Array) -> Array:
        """And their slopes along z; shape (2, heights, knots)."""
        t = 2 * (heights - tier.middle) / (tier.high - tier.low)
        return tier.interpolation(t) @ self._equations.plan.positions[tier.stations]

    def _located(self, patch: Patch, places: Array, knots: Array) -> tuple[Array, Array, Array, Array]:
        """The numbers of the places and of the heights that may lie in a patch; their own coordinates; and J there."""
        points = patch.rule[0]
        samples = knots[0] @ patch.geometry(points)[0].T  # (heights, points)
        middles = samples.mean(axis=1)
        reaches = _WIDER * np.abs(samples - middles[:, None]).max(axis=1)
        rows, levels = np.nonzero(np.abs(places[:, None] - middles) <= reaches)
        own = points[:, np.abs(places[rows, None] - samples[levels]).argmin(axis=1)]
        turning = self._equations.plan.turning()[0, 1] * 1j
        for step in range(_NEWTON_STEPS + 1):
            table = patch.geometry(own)
            place, by_first, by_second = np.sum(table * knots[0, levels], axis=-1)
            columns = np.array([by_first, by_second + turning * place, np.sum(table[0] * knots[1, levels], axis=-1)]).T
            jacobians = np.stack([columns.real, columns.imag, np.tile([0.0, 0, 1], (len(rows), 1))], axis=1)
            if step < _NEWTON_STEPS:
                misses = places[rows] - place
                area = (columns[:, 0].conj() * columns[:, 1]).imag + 1e-300
                moves = np.array([(misses.conj() * columns[:, 1]).imag, (columns[:, 0].conj() * misses).imag]) / area
                own = np.clip(own + moves, -2, 2)
        is_found = np.abs(places[rows] - place) < _OFF_AXIS * reaches[levels]
        return rows[is_found], levels[is_found], own[:, is_found], jacobians[is_found]
