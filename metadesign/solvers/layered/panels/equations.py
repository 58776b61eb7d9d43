"""Müller's equations (`physics.muller`) for any number of regions, with the stack's Green's function outside them.

Just outside its outline, Green's formula for a region gives the scattered field with the host's Green's function, and
zero with the region's own. So at every node, of whichever edge,

    u = u_incoming + Σ (the host's formula - a × the region's own), summed over all regions,

and likewise for ∂u/∂n with a = 1. Within each term the hypersingular parts cancel, so the system is of the second kind
at junctions and across narrow gaps too (Greengard and Lee 2012; Claeys 2011). On an edge that two regions share, the
host's formulas cancel.

The stack's Green's function is a direct wave, images in the nearest faces, and a remainder. A region's own is given the
same images. That is allowed, since they lie outside it, and the cancellation then holds at the foot of a ridge.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.physics.kernel import Kernel
from metadesign.physics.muller import Media
from metadesign.physics.stack import DOWN, UP, wavenumber
from metadesign.runtime.memo import cached_property
from metadesign.runtime.threads import pulse, slices
from metadesign.solvers.layered.panels.gauss import gauss_table
from metadesign.solvers.layered.panels.kernels import Mirrors, Places, Points, add_pairs, pair_values
from metadesign.solvers.layered.panels.mesh import Panels
from metadesign.solvers.layered.panels.pairs import Pairs, find_pairs, targets_on
from metadesign.solvers.layered.panels.wiring import Wiring

_PAIRS_AT_ONCE = 20_000  # so that their arrays stay in the cache
_EXTRA_SOURCES = 200  # about as many as a target has, beyond the nodes themselves
_SAME_SLIDE = 1e-14  # in 1/k


class _Block(NamedTuple):
    """Some targets, and the sources of one region in one copy of the rim."""

    rows: Array  # the unknowns' numbers
    layer: int  # in which the targets are taken to lie
    region: int
    power: int  # of the copy
    pairs: Pairs


class _Kept(NamedTuple):
    """The values of a block's pairs. Most are shared with another rim."""

    block: _Block
    shared: Array
    moved: Array  # the pairs whose values are its own
    own: Array

    @property
    def values(self) -> Array:
        values = self.shared.copy()
        values[self.moved] = self.own
        return values


class Filled(NamedTuple):
    """The equations of one rim. A = Σ z^power × matrices[number], with the powers of `Equations.powers`."""

    rim: Panels
    permittivities: tuple[complex, ...]  # of the regions
    matrices: Array
    kept: list[_Kept] | None


class Equations:
    """For rims that differ little from the model. They share its quadrature, so that their differences are smooth."""

    def __init__(
        self, wiring: Wiring, model: Panels, kernels: dict[int, Kernel], detail: float, precision: float
    ) -> None:
        """`kernels` are by layer. `detail` is the shortest length over which the remainder varies on a face."""
        self._wiring = wiring
        self._model = model
        self._kernels = kernels
        self._detail = detail
        self._precision = precision
        self._stack = next(iter(kernels.values())).stack
        self.powers = np.arange(min(wiring.copies), max(wiring.copies) + wiring.cells.max() + 1)

    def fill(self, rim: Panels, permittivities: tuple[complex, ...], keep: bool) -> Filled:
        """Quadratic in the nodes. Values that are kept make `refill` and `differences` quicker."""
        size = len(self._wiring)
        kept = []
        matrices = np.zeros((len(self.powers), 2, size, 2, size), complex)
        for block in self._blocks():
            values = self._values(block, block.pairs, rim, permittivities)
            add_pairs(matrices, gauss_table(), rim.starts, block.pairs, values, self._in_matrices(block))
            kept += [_Kept(block, values, np.zeros(0, int), values[:0])] * keep
        squares = matrices.reshape(-1, 2 * size, 2 * size)
        squares[-self.powers[0]][np.diag_indices(2 * size)] += self._jumps(permittivities)
        return Filled(rim, permittivities, squares, kept if keep else None)

    def refill(self, before: Filled, rim: Panels) -> Filled:
        """From what `fill` has kept. Only pairs that have moved against each other are done again."""
        assert before.kept is not None
        size = len(self._wiring)
        slides = before.rim.slides(rim)
        kept = []
        matrices = before.matrices.reshape(-1, 2, size, 2, size).copy()
        for block, old, _, _ in before.kept:
            moved = np.flatnonzero(self._moved(block, slides)).astype(np.int32)
            pairs = block.pairs.only(moved)
            new = self._values(block, pairs, rim, before.permittivities)
            add_pairs(matrices, gauss_table(), rim.starts, pairs, new - old.take(moved, 0), self._in_matrices(block))
            kept.append(_Kept(block, old, moved, new))
        return Filled(rim, before.permittivities, matrices.reshape(before.matrices.shape), kept)

    def differences(
        self, base: Filled, rims: Sequence[Panels], traces: Sequence[tuple[complex, Array]]
    ) -> list[list[Array]]:
        """(A of each rim - A) times the unknowns behind each of `traces`, which are z and (2 rim nodes, fields)."""
        wiring = self._wiring
        all_slides = [base.rim.slides(rim) for rim in rims]
        sums = [[np.zeros((2, len(wiring), fields.shape[1]), complex) for _, fields in traces] for _ in rims]
        known = ((kept.block, kept.values) for kept in base.kept or ())
        for block, values in known if base.kept else ((block, None) for block in self._blocks()):
            moved = [self._moved(block, slides) for slides in all_slides]
            if values is None:
                needed = np.any(moved, axis=0)
                values = np.empty((len(block.pairs.targets), 4), complex)
                values[needed] = self._values(block, block.pairs.only(needed), base.rim, base.permittivities)
            nodes = wiring.nodes_of(block.region)
            for rim, chosen, products in zip(rims, moved, sums, strict=True):
                if not chosen.any():
                    continue
                pairs = block.pairs.only(np.flatnonzero(chosen))
                change = self._values(block, pairs, rim, base.permittivities) - values.compress(chosen, 0)
                matrix = np.zeros((1, 2, len(block.rows), 2, nodes.stop - nodes.start), complex)
                add_pairs(matrix, gauss_table(), rim.starts, pairs, change, self._in_block(block))
                for product, (z, fields) in zip(products, traces, strict=True):
                    own = fields.reshape(2, -1, fields.shape[1])[:, nodes].reshape(-1, fields.shape[1])
                    product[:, block.rows] += z**block.power * (matrix.reshape(-1, len(own)) @ own).reshape(
                        2, len(block.rows), -1
                    )
        return [[product.reshape(2 * len(wiring), -1) for product in products] for products in sums]

    def _blocks(self) -> Iterator[_Block]:
        wiring = self._wiring
        model = self._model
        for number, region in enumerate(wiring.regions):
            # A node on one of the layer's faces may be taken to lie in it, where the remainder has tables.
            faces = [face for side in (DOWN, UP) if (face := self._stack.face_of(region.layer, side)) is not None]
            on_faces = np.any([model.on_face(face) for face in faces] or [np.zeros(len(model), bool)], axis=0)
            layers = np.where(on_faces, region.layer, wiring.layers)[wiring.homes]
            panels = np.arange(len(model.orders))[wiring.panels_of(number)]
            at_once = max(1, _PAIRS_AT_ONCE // (int(model.orders[panels].sum()) + _EXTRA_SOURCES))
            for power in wiring.copies:
                sources = wiring.copy(model, power)
                spans = self._source_spans(power)
                for layer in np.unique(layers).tolist():
                    within = np.flatnonzero(layers == layer)
                    for part in slices(len(within), at_once):
                        done = (number + part.start / len(within)) / len(wiring.regions)
                        pulse(f"filling an atom's matrix ({done:.0%})")
                        nodes = wiring.homes[within[part]]
                        targets = targets_on(model, nodes, wiring.spans[model.owners[nodes]], self._smooth[nodes])
                        pairs = find_pairs(targets, sources, panels, spans, self._precision)
                        yield _Block(within[part], layer, number, power, pairs)

    def _source_spans(self, power: int) -> Array:
        """Of a copy's panels, where they coincide with targets."""
        return np.where(self._wiring.cells + power == 0, self._wiring.spans, -2)

    @cached_property
    def _smooth(self) -> Array:
        """On a face, or a panel that is graded steeply towards one, the rules already see the image."""
        model = self._model
        stack = self._stack
        regions = self._wiring.regions
        gaps = np.abs(model.points.real[:, None] - np.array(stack.faces)).min(axis=1, initial=np.inf)
        media = [value for region in regions for value in (region.permittivity, stack.permittivities[region.layer])]
        is_seen = (gaps == 0) | (model.crowding > 0) & (gaps > 0.5 * np.abs(model.nodes[0]))
        to_images = np.where(is_seen, gaps + self._detail, gaps)
        return np.minimum(to_images, 3 / np.abs(wavenumber(np.array(media))).max())

    @cached_property
    def _reach(self) -> float:
        """A diameter of the rim with its copies and images, and room to deform."""
        points = np.concatenate([self._wiring.copy(self._model, power).points for power in self._wiring.copies])
        faces = [image.face for kernel in self._kernels.values() for image in kernel.images]
        across = max([np.ptp(points.real), *(2 * np.abs(points.real - face).max() for face in faces)])
        return max(1.4 * float(np.hypot(across, np.ptp(points.imag))), 1.0)

    def _media(self, region: int, permittivities: tuple[complex, ...]) -> Media:
        kernel = self._kernels[self._wiring.regions[region].layer]
        permittivity = permittivities[region]
        nu = kernel.weight / self._stack.weight(permittivity)
        return Media.of(kernel.k, complex(wavenumber(permittivity)), nu, self._reach)

    def _values(self, block: _Block, pairs: Pairs, rim: Panels, permittivities: tuple[complex, ...]) -> Array:
        wiring = self._wiring
        kernel = self._kernels[wiring.regions[block.region].layer]
        copy = wiring.copy(rim, block.power)
        nodes = wiring.homes[block.rows]
        owners = rim.owners[nodes]
        (offsets, normals) = rim.nodes
        targets = Points(
            rim.anchors[owners], wiring.spans[owners], rim.parameters[nodes], offsets[nodes], normals[nodes]
        )
        sources = Points(
            copy.anchors, self._source_spans(block.power), pairs.parameters, *copy.trace(pairs.panels, pairs.parameters)
        )
        between = rim.points[nodes][pairs.targets], copy.anchors[pairs.panels] + sources.offsets, sources.normals
        images = kernel.images if block.layer == kernel.layer else []
        mirrors = Mirrors(
            np.array([0.0, *(image.face for image in images)]),
            np.array([kernel.transmission(block.layer), *(image.strength for image in images)], complex),
        )
        remainder = (
            kernel.remainder(*between) if block.layer == kernel.layer else kernel.crossing(block.layer, *between)
        )
        return pair_values(
            copy.curves, pairs, targets, sources, remainder, mirrors, self._media(block.region, permittivities)
        )

    def _moved(self, block: _Block, slides: Array) -> Array:
        """Which pairs have not just slid along y together."""
        of_targets = slides[self._model.owners[self._wiring.homes[block.rows]]]
        of_sources = -slides if block.power and self._wiring.mirrored else slides
        return ~(np.abs(of_targets[:, None] - of_sources) < _SAME_SLIDE)[block.pairs.targets, block.pairs.panels]

    def _row_factors(self, block: _Block) -> Array:
        """p ∂u/∂n is continuous."""
        weights = self._stack.weights
        return weights[block.layer] / weights[self._wiring.layers[self._wiring.homes[block.rows]]]

    def _in_matrices(self, block: _Block) -> Places:
        wiring = self._wiring
        slabs = wiring.cells + block.power - self.powers[0]
        return Places(block.rows, self._row_factors(block), slabs, wiring.first_unknowns, wiring.flux_factors)

    def _in_block(self, block: _Block) -> Places:
        """For a matrix of its own rows, and its region's traces."""
        wiring = self._wiring
        panels = len(self._wiring.spans)
        columns = wiring.first_nodes[:-1] - wiring.nodes_of(block.region).start
        return Places(
            np.arange(len(block.rows)),
            self._row_factors(block),
            np.zeros(panels, int),
            columns,
            np.ones(panels, complex),
        )

    def _jumps(self, permittivities: tuple[complex, ...]) -> Array:
        """1, less (1 - a)/2 or (1 - ν)/2 for each outline through a node. On a face, its image's jump adds to that."""
        wiring = self._wiring
        diagonal = np.ones((2, len(self._wiring)), complex)
        for number, region in enumerate(wiring.regions):
            nodes = wiring.nodes_of(number)
            media = self._media(number, permittivities)
            images = self._kernels[region.layer].images
            image = sum(
                (image.strength * self._model.on_face(image.face) for image in images), np.zeros(len(self._model))
            )[nodes]
            np.subtract.at(diagonal[0], wiring.unknowns[nodes], (1 - media.a) * (1 + image) / 2)
            np.subtract.at(diagonal[1], wiring.unknowns[nodes], (1 - media.nu) * (1 - image) / 2)
        return diagonal.ravel()
