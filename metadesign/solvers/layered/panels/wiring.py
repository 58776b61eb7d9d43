"""Which unknowns belong to which outline.

Every region has a closed outline of its own, with the host taken to lie just outside it. The *rim* is all these
outlines, one after the other. An edge between two regions is on the rim twice, but has its unknowns once. They are
those of the region on its left, whose nodes are the unknowns' *homes*.

A symmetry ties further traces to the same unknowns: those of a *copy* of the rim are z^power times as large. For a
mirror in y = 0 the rim is only the upper half, z is 1 or -1, and the *whole* rim has both halves. For an endless body,
the rim is one period of it and z is the Bloch factor.
"""

from dataclasses import replace

import numpy as np
from propcache.api import cached_property
from scipy import sparse

from metadesign.arrays import Array
from metadesign.geometry.sections import HOST, Section
from metadesign.physics.stack import Stack
from metadesign.solvers.layered.panels.mesh import Panels
from metadesign.solvers.layered.panels.spans import PanelPlan


class Wiring:
    """Index arrays between the plan's spans, the rim's panels and nodes, and the unknowns.

    The unknowns are u at the N home nodes, and then ∂u/∂n times the speed there. The length of a `Wiring` is N.
    """

    def __init__(self, plan: PanelPlan, stack: Stack, mirrored: bool, period: float | None) -> None:
        """`period` is that of an endless body, in 1/k, and None for any other."""
        self.plan = plan
        self.mirrored = mirrored
        self.period = period
        self.regions = plan.model.regions
        region_layers = np.array([region.layer for region in self.regions])

        # For each span: the regions on its left and right, and whether the right one lies in the period below.
        edges = plan.spans["edge"]
        sides = np.array([(edge.left, edge.right) for edge in plan.model.edges])[edges]
        wraps = np.array([edge.wraps for edge in plan.model.edges])[edges]
        orders = plan.spans["order"]

        # For each panel of the rim, which is a span as seen from one of its regions:
        spans, on_right = np.nonzero(sides != HOST)
        by_region = np.argsort(sides[spans, on_right], kind="stable")
        self.spans = spans[by_region]
        on_right = on_right[by_region]
        panel_regions = sides[self.spans, on_right]
        self._signs = 1 - 2 * on_right  # -1 where the region's normal is opposite to that of the unknowns
        self.cells = on_right * wraps[self.spans]  # 1 for the wall at a period's high end, and else 0
        self.first_unknowns = (np.cumsum(orders) - orders)[self.spans]
        self.first_nodes = np.append(0, np.cumsum(orders[self.spans]))  # and then the number of all nodes
        # p ∂u/∂n is continuous, which gives the panel's flux from that of its unknowns.
        home_weights = stack.weights[region_layers[sides[self.spans, 0]]]
        self.flux_factors = self._signs * home_weights / stack.weights[region_layers[panel_regions]]
        self._first_panels = np.searchsorted(panel_regions, np.arange(len(self.regions) + 1))  # of each region

        # For each node of the rim:
        self._owners = np.repeat(np.arange(len(self.spans)), orders[self.spans])
        within_panel = np.arange(len(self._owners)) - self.first_nodes[self._owners]
        self.unknowns = self.first_unknowns[self._owners] + within_panel
        self.layers = region_layers[panel_regions][self._owners]
        is_shared = (sides[self.spans, 1] != HOST)[self._owners]
        # Which nodes of the whole rim lie between two regions.
        self.is_shared = np.tile(is_shared, 2)[self._whole_order] if mirrored else is_shared

        homes = np.flatnonzero(self._signs[self._owners] > 0)
        self.homes = homes[np.argsort(self.unknowns[homes])]  # the node of the rim at which each unknown is collocated

    def __len__(self) -> int:
        return len(self.homes)

    def nodes_of(self, region: int) -> slice:
        """The region's nodes on the rim."""
        panels = self.panels_of(region)
        return slice(self.first_nodes[panels.start], self.first_nodes[panels.stop])

    def panels_of(self, region: int) -> slice:
        """The region's panels on the rim."""
        return slice(self._first_panels[region], self._first_panels[region + 1])

    def rim(self, section: Section) -> Panels:
        """The rim of the plan's model, or of a section with the same graph. Normals point out of their regions."""
        panels = self.plan.panels(section)[self.spans]
        outward = replace(panels, senses=panels.senses * self._signs)
        return outward.shifted(1j * (self.period or 0) * self.cells)

    @cached_property
    def copies(self) -> tuple[int, ...]:
        """The powers of z of the copies that enter the body's own equations. The rim itself has the power 0."""
        if self.mirrored:
            return 0, 1
        return (0, -1, 1) if self.period else (0,)

    def copy(self, rim: Panels, power: int) -> Panels:
        """The rim itself, its mirror image, or its copy `power` periods along y."""
        if not power:
            return rim
        return rim.mirrored() if self.mirrored else rim.shifted(1j * power * (self.period or 0))

    def points_of_copies(self, rim: Panels) -> Array:
        """The nodes of all `copies`, in one array."""
        return np.concatenate([self.copy(rim, power).points for power in self.copies])

    def whole(self, rim: Panels) -> Panels:
        """The whole rim. With a mirror, it has each region's upper half and then that region's lower half."""
        if not self.mirrored:
            return rim
        return rim.followed_by(rim.mirrored())[_by_region(self._first_panels)]

    def unfolded(self, traces: list[Array]) -> Array:
        """The traces on the whole rim, from those on the rim for each value of z. Nodes are on the last axis."""
        if not self.mirrored:
            return traces[0]
        even, odd = traces
        return np.concatenate([even + odd, even - odd], axis=-1)[..., self._whole_order]

    @cached_property
    def _whole_order(self) -> Array:
        return _by_region(self.first_nodes[self._first_panels])

    def whole_slices(self, region: int) -> tuple[slice, slice]:
        """The region's panels and its nodes on the whole rim."""
        halves = 2 if self.mirrored else 1
        panels = self.panels_of(region)
        nodes = self.nodes_of(region)
        return slice(halves * panels.start, halves * panels.stop), slice(halves * nodes.start, halves * nodes.stop)

    def to_traces(self, z: complex) -> sparse.csr_array:
        """The matrix from the unknowns to the traces on the rim, all u and then all fluxes; (2 × rim nodes, 2N)."""
        phases = (z**self.cells)[self._owners]
        entries = np.concatenate([phases, phases * self.flux_factors[self._owners]])
        columns = np.concatenate([self.unknowns, self.unknowns + len(self)])
        row_starts = np.arange(len(columns) + 1)  # each row has one entry
        return sparse.csr_array((entries, columns, row_starts), (len(columns), 2 * len(self)))

    @cached_property
    def home_rows(self) -> Array:
        """The rows of the rim's traces that are the unknowns themselves; shape (2N,)."""
        return np.concatenate([self.homes, self.homes + len(self.unknowns)])


def _by_region(firsts: Array) -> Array:
    """The order that sorts a rim's entries, followed by its mirror image's, by region. Regions start at `firsts`."""
    regions = np.repeat(np.arange(len(firsts) - 1), np.diff(firsts))
    return np.argsort(np.tile(regions, 2), kind="stable")
