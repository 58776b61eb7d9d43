"""The boundary integral equations of one body among layers, and their Nyström matrix.

The plane. A point is the complex number x + jy, in 1/k of the background. The layers are stacked along x, so a *face*
between two of them is a value of x. Periods repeat along y, and the mirror is y = 0.

The field. One scalar u (Ez in TM, Hz in TE) obeys Helmholtz's equation in each medium. Across an interface, u and
p ∂u/∂n are continuous, with p = 1 in TM and 1/ε in TE. The *host* is the stack of layers. A body consists of *regions*,
each of one material and within one layer. The *rim* is the closed outlines of all regions, one after another, cut into
Gauss panels. An edge that two regions share is on the rim twice, as if a sliver of the host lay between them.

The unknowns. At each node there are two *traces*: u, and the flux q = ∂u/∂n on the host's side, times the *speed*
|d point / dt| of the panel's parameter t. A shared edge has its unknowns once, on one of its two outlines. The N nodes
that hold unknowns are the *homes*, so the rim may have more than N nodes. The vector x holds all u, and then all q.

The equations. Just outside a region, Green's formula on its outline gives the field that it scatters if it is taken
with the host's Green's function (index 0), and gives zero with the region's own (index r). Müller (1969) subtracts the
second from the first. With S, K, K′ and T the single-layer, double-layer, adjoint double-layer and hypersingular
operators of region r's outline, ν = p₀/pᵣ, and a = (kᵣ/k₀) / |kᵣ/k₀|, every home obeys

    [1 - Σ' (1 - a)/2] u + Σ [-(K₀ - a Kᵣ) u + (S₀ - a ν Sᵣ) q] = u_incoming
    [1 - Σ' (1 - ν)/2] q + Σ [-(T₀ - Tᵣ) u + (K₀′ - ν Kᵣ′) q] = q_incoming.

Σ runs over all regions. Σ' holds the jumps of the potentials, and runs over the one or two outlines through the node.
The hypersingular parts cancel within each term, so the system is of the second kind, at junctions and across narrow
gaps too (Greengard and Lee 2012; Claeys 2011). The factor a keeps it free of spurious resonances.

The layers. The host's Green's function is a direct wave, images in the nearest faces of the stack, and a smooth
remainder. A region's own is given the same images. That is allowed, since they lie outside the region, and the
hypersingular parts then still cancel at the foot of a ridge, where a wall meets its own image.

Symmetry. Only part of a symmetric body is meshed, and *copies* of the rim stand for the rest. Their traces are z^power
times the rim's, where z is a factor and no coordinate. With a mirror, z is 1 or -1 and the image has the power 1. For a
body that runs on into the next periods, z is the Bloch factor and the power counts periods. So

    A(z) x = x_incoming,    A(z) = Σ z^power A_power,    A_power = [[uu, uq], [qu, qq]],

where each of the four blocks is N × N, and uq is what q at the sources adds to the equations for u.

The assembly. For each home as a *target*, `find_pairs` picks the quadrature points on one region's outline (the
*sources*). `pair_values` evaluates the four kernels of each such pair, and `add_pairs` spreads them over the nodes of
the source's panel.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.physics.kernel import Kernel
from metadesign.physics.muller import Media
from metadesign.physics.stack import DOWN, UP, wavenumber
from metadesign.runtime.threads import pulse, slices
from metadesign.solvers.layered.panels.gauss import gauss_table
from metadesign.solvers.layered.panels.kernels import ImageSeries, MatrixSlots, RimPoints, add_pairs, pair_values
from metadesign.solvers.layered.panels.mesh import Panels
from metadesign.solvers.layered.panels.pairs import HOLDS_NO_TARGET, QuadraturePairs, find_pairs, targets_on
from metadesign.solvers.layered.panels.wiring import Wiring

_PAIRS_AT_ONCE = 20_000  # so that their arrays stay in the cache
_EXTRA_SOURCES = 200  # about as many as the finer quadrature near a target adds to the panels' own nodes
# The rule for the kernel's logarithm, on each side of a target, reaches over at most this phase. Beyond it the kernel
# oscillates too much.
_SMOOTH_PHASE = 3.0  # rad, or about half a wavelength
# A panel that is graded towards a corner also resolves its image in a face, if it leaves the face steeply enough.
_STEEP = 0.5  # the least sine of the angle between them
_ROOM_TO_DEFORM = 1.4  # the tables of Bessel functions reach this many of the model's diameters, to serve wider rims


class PairBlock(NamedTuple):
    """A piece of the assembly: some targets, and their sources on one region's outline in one copy of the rim."""

    rows: Array  # the targets' numbers among the N homes
    layer: int  # in which the targets are taken to lie
    region: int
    power: int  # of z, for the copy
    pairs: QuadraturePairs


class BlockValues(NamedTuple):
    """The kernels of a block's pairs, stored as those of another rim and the few that differ from them.

    A rim that `assemble` made has no pairs that differ. Those that `variations.py` derives from it share its array.
    """

    block: PairBlock
    shared: Array  # (pairs, 4)
    moved: Array  # the numbers of the pairs that differ
    own: Array  # (moved pairs, 4)

    @property
    def values(self) -> Array:
        """The kernels of all pairs; shape (pairs, 4)."""
        values = self.shared.copy()
        values[self.moved] = self.own
        return values


class Assembled(NamedTuple):
    """The matrices of one rim."""

    rim: Panels
    permittivities: tuple[complex, ...]  # of its regions
    matrices: Array  # (powers, 2N, 2N): A_power for each of `BodyEquations.powers`
    kept: list[BlockValues] | None  # the kernels that they were made from, if these were asked for


class BodyEquations:
    """Assembles A for the *model* rim, and for rims that differ little from it.

    The quadrature is always chosen on the model. So A changes smoothly with the rim, and may be interpolated in the
    body's width, or differenced for a gradient (see `variations.py`).
    """

    def __init__(
        self, wiring: Wiring, model: Panels, kernels: dict[int, Kernel], detail: float, precision: float
    ) -> None:
        """`wiring` ties the rim's nodes to the unknowns, and `kernels` holds the host's Green's function by layer.

        `detail` is the shortest length over which that function's remainder varies on a face. The quadrature errs by
        about exp(-`precision`).
        """
        self.wiring = wiring
        self.model = model
        self._green_functions = kernels
        self._detail = detail
        self._precision = precision
        self._stack = next(iter(kernels.values())).stack
        # A wall at the high end of a period has the unknowns of the one at the low end, times one more factor z.
        # `cells` is that extra power for each panel: 1 on such a wall, and else 0.
        highest_power = max(wiring.copies) + wiring.cells.max()
        self.powers = np.arange(min(wiring.copies), highest_power + 1)

    def assemble(self, rim: Panels, permittivities: tuple[complex, ...], keep: bool) -> Assembled:
        """The matrices, in a time that is quadratic in N. With `keep`, the kernels are kept for `variations.py`."""
        size = len(self.wiring)
        matrices = np.zeros((len(self.powers), 2, size, 2, size), complex)
        kept = []
        for block in self.blocks():
            values = self.kernel_values(block, block.pairs, rim, permittivities)
            add_pairs(matrices, gauss_table(), rim.starts, block.pairs, values, self.slots(block))
            if keep:
                kept.append(BlockValues(block, shared=values, moved=np.zeros(0, int), own=values[:0]))
        squares = matrices.reshape(-1, 2 * size, 2 * size)
        of_power_zero = squares[-self.powers[0]]  # the powers count up from powers[0] ≤ 0
        of_power_zero[np.diag_indices(2 * size)] += self._diagonal(permittivities)
        return Assembled(rim, permittivities, squares, kept if keep else None)

    def _diagonal(self, permittivities: tuple[complex, ...]) -> Array:
        """The first bracket of both equations, at each home; shape (2N,).

        An outline that lies in a face coincides with its image, whose potentials jump there too. The mirror reverses
        the normal, so the image's jump adds in the equation for u, and subtracts in that for q.
        """
        wiring = self.wiring
        diagonal = np.ones((2, len(wiring)), complex)
        for number, region in enumerate(wiring.regions):
            image_strengths = np.zeros(len(self.model), complex)
            for image in self._green_functions[region.layer].images:
                image_strengths += image.strength * self.model.on_face(image.face)
            nodes = wiring.nodes_of(number)
            unknowns = wiring.unknowns[nodes]
            media = self._media(number, permittivities)
            # `at` counts an unknown as often as it occurs, which is twice where a region meets its own next period.
            np.subtract.at(diagonal[0], unknowns, (1 - media.a) * (1 + image_strengths[nodes]) / 2)
            np.subtract.at(diagonal[1], unknowns, (1 - media.nu) * (1 - image_strengths[nodes]) / 2)
        return diagonal.ravel()

    def blocks(self) -> Iterator[PairBlock]:
        """The quadrature of every region's outline, in every copy, for all N targets; a few targets at a time."""
        wiring = self.wiring
        model = self.model
        for region in range(len(wiring.regions)):
            target_layers = self._target_layers(wiring.regions[region].layer)
            panels = np.arange(len(model.orders))[wiring.panels_of(region)]
            sources_per_target = int(model.orders[panels].sum()) + _EXTRA_SOURCES  # a panel's order counts its nodes
            targets_at_once = max(1, _PAIRS_AT_ONCE // sources_per_target)
            for power in wiring.copies:
                sources = wiring.copy(model, power)
                spans = self._source_spans(power)
                for layer in np.unique(target_layers).tolist():
                    rows = np.flatnonzero(target_layers == layer)
                    for part in slices(len(rows), targets_at_once):
                        done = (region + part.start / len(rows)) / len(wiring.regions)
                        pulse(f"filling an atom's matrix ({done:.0%})")
                        nodes = wiring.homes[rows[part]]
                        target_panels = model.owners[nodes]
                        target_spans = wiring.spans[target_panels]
                        targets = targets_on(model, nodes, target_spans, self._smooth_radii[nodes])
                        pairs = find_pairs(targets, sources, panels, spans, self._precision)
                        yield PairBlock(rows[part], layer, region, power, pairs)

    def _target_layers(self, source_layer: int) -> Array:
        """The layer in which each target is taken to lie; shape (N,).

        A node on a face belongs to both layers. It is put in that of the sources, where the remainder has tables.
        """
        layers = self.wiring.layers
        for side in (DOWN, UP):
            face = self._stack.face_of(source_layer, side)
            if face is not None:
                layers = np.where(self.model.on_face(face), source_layer, layers)
        return layers[self.wiring.homes]

    def _source_spans(self, power: int) -> Array:
        """For each panel of a copy, the number of its span if targets lie on it, and else `HOLDS_NO_TARGET`.

        A *span* is the piece of an edge that one panel covers. The two panels of a shared edge have the same one. A
        target is known to lie on a panel, where the kernel is singular, by their having the same span.
        """
        holds_targets = self.wiring.cells + power == 0
        return np.where(holds_targets, self.wiring.spans, HOLDS_NO_TARGET)

    @cached_property
    def _smooth_radii(self) -> Array:
        """For each node of the rim, the distance within which the kernel has no singularity but that at the node."""
        model = self.model
        stack = self._stack
        to_faces = np.abs(model.points.real[:, None] - np.array(stack.faces)).min(axis=1, initial=np.inf)
        # A node on a face is its own image, and a steep graded panel resolves the image as it does its corner.
        # The next singularity is then the remainder's.
        is_graded = model.crowding > 0
        to_corners = np.abs(model.offsets)  # a graded panel's offsets count from its corner
        is_steep = is_graded & (to_faces > _STEEP * to_corners)
        is_image_resolved = (to_faces == 0) | is_steep
        to_images = np.where(is_image_resolved, to_faces + self._detail, to_faces)

        permittivities = []
        for region in self.wiring.regions:
            permittivities += [region.permittivity, stack.permittivities[region.layer]]
        largest_k = np.abs(wavenumber(np.array(permittivities))).max()
        return np.minimum(to_images, _SMOOTH_PHASE / largest_k)

    def kernel_values(
        self, block: PairBlock, pairs: QuadraturePairs, rim: Panels, permittivities: tuple[complex, ...]
    ) -> Array:
        """The kernels uu, uq, qu and qq of some of a block's pairs, on this rim; shape (pairs, 4)."""
        wiring = self.wiring
        nodes = wiring.homes[block.rows]
        target_panels = rim.owners[nodes]
        # A point is its panel's anchor plus an offset, so that points very close to one corner keep their digits.
        targets = RimPoints(
            anchors=rim.anchors[target_panels],
            spans=wiring.spans[target_panels],
            parameters=rim.parameters[nodes],
            offsets=rim.offsets[nodes],
            normals=rim.normals[nodes],
        )
        copy = wiring.copy(rim, block.power)
        offsets, normals = copy.trace(pairs.panels, pairs.parameters)  # the curve at each t; no trace of the field
        sources = RimPoints(copy.anchors, self._source_spans(block.power), pairs.parameters, offsets, normals)

        green = self._green_functions[wiring.regions[block.region].layer]
        target_points = rim.points[nodes][pairs.targets]
        source_points = copy.anchors[pairs.panels] + offsets
        if block.layer == green.layer:
            images = green.images
            remainder = green.remainder(target_points, source_points, normals)
        else:  # through a face there is only the transmitted wave
            images = []
            remainder = green.crossing(block.layer, target_points, source_points, normals)
        # The first term is the direct wave. It is mirrored in no face, so its 0.0 is never read.
        series = ImageSeries(
            faces=np.array([0.0, *(image.face for image in images)]),
            strengths=np.array([green.transmission(block.layer), *(image.strength for image in images)], complex),
        )
        media = self._media(block.region, permittivities)
        return pair_values(copy.curves, pairs, targets, sources, remainder, series, media)

    def _media(self, region: int, permittivities: tuple[complex, ...]) -> Media:
        """The two sides of a region's outline: their Green's functions, and the factors a and ν."""
        green = self._green_functions[self.wiring.regions[region].layer]
        permittivity = permittivities[region]
        nu = green.weight / self._stack.weight(permittivity)  # a medium's weight is its p
        return Media.of(green.k, complex(wavenumber(permittivity)), nu, self._largest_distance)

    @cached_property
    def _largest_distance(self) -> float:
        """A bound on the distance from a target to a source, in any copy or image of any rim that is like the model."""
        points = self.wiring.points_of_copies(self.model)
        faces = [image.face for green in self._green_functions.values() for image in green.images]
        to_images = [2 * np.abs(points.real - face).max() for face in faces]
        along_x = max([np.ptp(points.real), *to_images])
        diameter = float(np.hypot(along_x, np.ptp(points.imag)))
        return max(_ROOM_TO_DEFORM * diameter, 1.0)

    def slots(self, block: PairBlock) -> MatrixSlots:
        """Where a block's pairs go in the matrices, which are seen with the shape (powers, 2, N, 2, N).

        Each panel of sources has a *slab*, which is its index along the powers. Its column factor turns the q of the
        homes into its own: on the far side of a shared edge the normal is reversed, and the host's p may differ.
        """
        wiring = self.wiring
        # p ∂u/∂n is continuous, which turns q in the layer that a target was put in into q in its own layer.
        own_layers = wiring.layers[wiring.homes[block.rows]]
        row_factors = self._stack.weights[block.layer] / self._stack.weights[own_layers]
        return MatrixSlots(
            rows=block.rows,
            row_factors=row_factors,
            slabs=wiring.cells + block.power - self.powers[0],
            first_columns=wiring.first_unknowns,
            column_factors=wiring.flux_factors,
        )
