"""Which unknowns belong to which outline.

Every region has a closed outline of its own, with the host taken to lie just outside it. The *rim* is all these
outlines, one after the other. An edge between two regions is on the rim twice, but has its unknowns once.

A symmetry ties further traces to the same unknowns: those of a *copy* of the rim are z times as large, or z to a
power. For a mirror in y = 0 the rim is only the upper half, and z is 1 or -1. For a section that meets its own copies
in a period, z is the Bloch factor.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from metadesign.arrays import Array
from metadesign.geometry.sections import HOST, Section
from metadesign.physics.stack import Stack
from metadesign.runtime.memo import cached_property
from metadesign.solvers.layered.panels.mesh import Panels
from metadesign.solvers.layered.panels.spans import PanelPlan


class Wiring:
    """The unknowns are u at all nodes, and then ∂u/∂n times the speed, as seen from each node's first outline."""

    def __init__(self, plan: PanelPlan, stack: Stack, mirrored: bool, period: float | None) -> None:
        self.plan = plan
        self.mirrored = mirrored
        self.period = period
        self.regions = plan.model.regions
        sides = np.array([(edge.left, edge.right, edge.wraps) for edge in plan.model.edges])[plan.spans["edge"]]
        spans, on_right = np.nonzero(sides[:, :2] != HOST)
        order = np.argsort(sides[spans, on_right], kind="stable")
        # These have an entry for each panel of the rim.
        self.spans = spans[order]
        on_right = on_right[order]
        self.signs = 1 - 2 * on_right
        self.cells = on_right * sides[self.spans, 2]  # 1 for the wall at a period's high end
        region_of = sides[self.spans, on_right]
        layers = np.array([region.layer for region in self.regions])
        self.flux_factors = self.signs * stack.weights[layers[sides[self.spans, 0]]] / stack.weights[layers[region_of]]
        orders = plan.spans["order"]
        self.first_unknowns = (np.cumsum(orders) - orders)[self.spans]
        self.first_panels = np.searchsorted(region_of, np.arange(len(self.regions) + 1))  # of each region, and the end
        # And these for each node of the rim.
        self._owners = np.repeat(np.arange(len(self.spans)), orders[self.spans])
        self.first_nodes = np.append(0, np.cumsum(orders[self.spans]))
        self.unknowns = (self.first_unknowns - self.first_nodes[:-1])[self._owners] + np.arange(len(self._owners))
        self.layers = layers[region_of][self._owners]
        is_shared = (sides[self.spans, 1] != HOST)[self._owners]
        self.is_shared = self.unfolded([is_shared.astype(int), 0 * is_shared]) > 0  # of the `whole` rim
        homes = np.flatnonzero(self.signs[self._owners] > 0)
        self.homes = homes[np.argsort(self.unknowns[homes])]  # the node of the rim at which each unknown is collocated

    def __len__(self) -> int:
        """The nodes that have unknowns."""
        return len(self.homes)

    def nodes_of(self, region: int) -> slice:
        return slice(*self.first_nodes[self.first_panels[region : region + 2]])

    def panels_of(self, region: int) -> slice:
        return slice(*self.first_panels[region : region + 2])

    def rim(self, section: Section) -> Panels:
        panels = self.plan.panels(section)[self.spans]
        return replace(panels, senses=panels.senses * self.signs).shifted(1j * (self.period or 0) * self.cells)

    @cached_property
    def copies(self) -> tuple[int, ...]:
        """The powers of z of the copies that act on the rim directly."""
        return (0, 1) if self.mirrored else (0, -1, 1) if self.period else (0,)

    def copy(self, rim: Panels, power: int) -> Panels:
        if not power:
            return rim
        return rim.mirrored() if self.mirrored else rim.shifted(1j * power * (self.period or 0))

    def whole(self, rim: Panels) -> Panels:
        """With a mirror, each region's upper half and then its lower one."""
        if not self.mirrored:
            return rim
        return rim.followed_by(rim.mirrored())[_by_region(self.first_panels)]

    def unfolded(self, traces: list[Array]) -> Array:
        """From each value of z to the `whole` rim; the last axis is that of the nodes."""
        if not self.mirrored:
            return traces[0]
        even, odd = traces
        return np.concatenate([even + odd, even - odd], axis=-1)[..., self._whole_order]

    @cached_property
    def _whole_order(self) -> Array:
        return _by_region(self.first_nodes[self.first_panels])

    def whole_slices(self, region: int) -> tuple[slice, slice]:
        """Its panels and its nodes on the `whole` rim."""
        halves = 1 + self.mirrored
        panels, nodes = (
            slice(halves * part.start, halves * part.stop) for part in (self.panels_of(region), self.nodes_of(region))
        )
        return panels, nodes

    def spread(self, z: complex) -> sparse.csr_array:
        """From the unknowns to the traces on the rim: all u, and then all fluxes."""
        values = (z**self.cells)[self._owners]
        entries = np.concatenate([values, values * self.flux_factors[self._owners]])
        columns = np.concatenate([self.unknowns, self.unknowns + len(self)])
        return sparse.csr_array((entries, columns, np.arange(len(columns) + 1)), (len(columns), 2 * len(self)))

    @cached_property
    def home_rows(self) -> Array:
        """The rows of the rim's traces that are the unknowns themselves."""
        return np.concatenate([self.homes, self.homes + len(self.unknowns)])


def _by_region(firsts: Array) -> Array:
    """Sorts the entries of a rim and those of its mirror image by region. `firsts` are where the regions start."""
    return np.argsort(np.tile(np.repeat(np.arange(len(firsts) - 1), np.diff(firsts)), 2), kind="stable")
