"""Where a cell's power goes. What is absorbed comes from the field, so the balance of energy checks the solve."""

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.physics.solid import SolidOrder, SolidPlaneWave
from metadesign.physics.stack import DOWN, UP
from metadesign.physics.traced import Traced, total
from metadesign.solvers.budget import Flow
from metadesign.solvers.periodic.cell import CellEquations, ClassPart
from metadesign.solvers.periodic.faces import admittance, film_stiffness
from metadesign.solvers.periodic.medium import normal_part
from metadesign.solvers.periodic.pattern import SlabPattern
from metadesign.solvers.periodic.slabs import PatternedSlab
from metadesign.solvers.solid_field import BalancedBudget


class CellBudget(BalancedBudget):
    def __init__(
        self,
        cell: CellEquations,
        source: SolidPlaneWave,
        parts: list[ClassPart],
        on_faces: Traced,
        orders: list[tuple[SolidOrder, Traced]],
    ) -> None:
        """The `parts` hold the field in the slabs, and `on_faces` that in the films and half-spaces."""
        self.wave = cell.plan.wave
        assert self.wave.lattice is not None
        self._cell = cell
        self._source = source
        self._parts = parts
        self._on_faces = on_faces
        self._orders = orders
        self._area = self.wave.lattice.area

    @property
    def whole(self) -> Traced:
        return Traced(self._area * self._source.flux(self.wave))

    def leaving(self, side: int) -> Flow:
        on_side = (pair for pair in self._orders if pair[0].reflected == (side != self._source.heading))
        return Flow(0.0, total(order.share * amplitude.squared().sum() for order, amplitude in on_side) * self.whole)

    @property
    def in_atoms(self) -> Traced:
        return Traced(self._in_slabs(with_host=False))

    @cached_property
    def into_substrate(self) -> Flow:
        """A wave carries Im(p γ) |u|² into a half-space."""
        below = self._cell.layers.below
        rates = admittance(self._cell.terms.kappa, below).imag * (not self.wave.stack.transparent(DOWN))
        return Flow(0.0, (self._on_faces[0].squared() * rates).sum() * self._area)

    @cached_property
    def absorbed(self) -> Flow:
        """Its derivative is that of what does not leave, so that it needs no adjoint source among the atoms."""
        value = self._in_slabs(with_host=True) + self._in_films + float(self.into_substrate.added)
        return Flow(0.0, self.not_leaving.added.through(value, 1.0))

    @property
    def imbalance(self) -> float:
        accounted = self.leaving(DOWN).added + self.leaving(UP).added + self.absorbed.added
        return abs(float(accounted / self.whole) - 1)

    @property
    def _in_films(self) -> float:
        """By Green's identity, the integral of a film's loss is Im(ū K u) on its faces."""
        layers = self._cell.layers
        loss = 0.0
        for face, content in enumerate(layers.contents):
            if not isinstance(content, PatternedSlab) and content.imag:
                own, other = film_stiffness(
                    self._cell.terms.kappa, content, layers.faces[face + 1] - layers.faces[face]
                )
                lower, upper = self._on_faces.value[face : face + 2]
                squares = np.abs(lower) ** 2 + np.abs(upper) ** 2
                loss += np.sum(own.imag * squares + 2 * other.imag * (lower.conj() * upper).real)
        return self._area * loss

    def _in_slabs(self, with_host: bool) -> float:
        """-∫ Im ε |E|², where |E|² = |F|² + 2 Re α F̄·NF + |α|² |NF|². Different classes add no cross terms."""
        loss = 0.0
        for (_, slab, rows), pattern in zip(self._cell.layers.slabs, self._cell.patterns, strict=True):
            for plane in range(len(slab.planes)) if slab.is_lossy else ():
                weights = _loss_weights(pattern, plane, with_host)
                nodes = rows if slab.is_upright else slice(rows.start + plane, rows.start + plane + 1)
                for system, solved, factor in self._parts:
                    values = system.medium.transform.synthesis(solved.unknown[:, nodes])
                    squares = [np.abs(values) ** 2]
                    if pattern.has_normals:
                        across = normal_part(values, pattern.factors.tensor[plane : plane + 1])
                        squares += [2 * (values[: len(across)].conj() * across).real, np.abs(across) ** 2]
                    loss += abs(factor) ** 2 * sum(
                        np.sum(a * b, dtype=float) for a, b in zip(weights, squares, strict=True)
                    )
        return self._area * loss


def _loss_weights(pattern: SlabPattern, plane: int, with_host: bool) -> list[Array]:
    """-Im ε times 1, Re α and |α|², on the needed nodes. Between panels there is only the first."""
    section = pattern.sections[plane]
    scale = pattern.slab.scale

    def loss(permittivity: Array) -> Array:
        return -permittivity.imag * (with_host | (permittivity != section.host))

    functions = [
        loss,
        lambda permittivity: loss(permittivity) * (scale / permittivity - 1).real,
        lambda permittivity: loss(permittivity) * np.abs(scale / permittivity - 1) ** 2,
    ]
    needed = pattern.axes[0].needed, pattern.axes[1].needed
    return [section.on_nodes(function).real[needed] for function in functions[: 3 if pattern.has_normals else 1]]
