"""The map from the unknown F to E and the polarisation P, in the terms of one class. `pattern` has its equations."""

from collections.abc import Callable, Sequence

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.runtime.jit import compiled, inlined
from metadesign.runtime.threads import Workers, slices
from metadesign.solvers.periodic.green import SINGLE
from metadesign.solvers.periodic.pattern import GridFactors
from metadesign.solvers.periodic.slabs import PatternedSlab
from metadesign.solvers.periodic.terms import Terms
from metadesign.solvers.periodic.transforms import Transform

_NODES_AT_ONCE = 16_000  # of the grid, in one job: its eight fields then take 1 MB, and stay in the cache
_VISCOSITY = 0.15  # on the highest terms. On a gold patch it about equals the error that the terms have anyway.
_LEAST_SHARED = 3  # jobs; with fewer, waking another thread costs more than it gains


class Constitution:
    """Fields have the shape (3, nodes along z, terms)."""

    def __init__(
        self, terms: Terms, slabs: Sequence[tuple[slice, PatternedSlab, GridFactors]], workers: Workers
    ) -> None:
        """Each slab comes with its rows among the nodes, and its factors."""
        self._terms = terms
        self._workers = workers
        self.transform = Transform(terms)
        at_once = max(1, _NODES_AT_ONCE // np.prod(self.transform.grid))
        self.jobs: list[tuple[slice, GridFactors]] = []
        self._damped = [(rows, slab, _viscosity(terms)) for rows, slab, _ in slabs if slab.is_damped]
        for rows, _, factors in slabs:
            count = rows.stop - rows.start
            for part in slices(count, int(np.ceil(count / np.ceil(count / at_once)))):
                own = factors if len(factors.scalars) == 1 else GridFactors(*(each[part] for each in factors))
                self.jobs.append((slice(rows.start + part.start, rows.start + part.stop), own))

    @cached_property
    def _conjugate(self) -> Transform:
        return Transform(self._terms, conjugate=True)

    def _for_all(self, job: Callable[[slice, GridFactors], None]) -> None:
        if len(self.jobs) >= _LEAST_SHARED:
            self._workers.map(lambda pair: job(*pair), self.jobs, "solving")
            return
        for rows, factors in self.jobs:
            job(rows, factors)

    def __call__(self, unknown: Array) -> tuple[Array, Array]:
        """E and P."""
        electric = unknown.copy()
        polarization = np.empty_like(unknown)

        def job(rows: slice, factors: GridFactors) -> None:
            values = self.transform.synthesis(unknown[:, rows])
            if factors.tensor.size:
                across = normal_part(values, factors.tensor)
                _polarise(_flat(values), _flat(across), _flat(factors.scalars))
                electric[: len(across), rows] += self.transform.analysis(across)
            else:
                values *= factors.scalars[:, 0]
            polarization[:, rows] = self.transform.analysis(values)

        self._for_all(job)
        for rows, slab, viscosity in self._damped:
            added = viscosity * unknown[:, rows]
            electric[:, rows] += added
            polarization[:, rows] += (slab.scale - slab.reference) * added
        return electric, polarization

    def transposed(self, on_electric: Array, on_polarization: Array) -> Array:
        """The weights on F that come to those on E and on P: a + χ b + N (α a + γ b)."""
        weights = on_electric.copy()

        def job(rows: slice, factors: GridFactors) -> None:
            values = self._conjugate.synthesis(on_polarization[:, rows])
            if factors.tensor.size:
                mixed = self._conjugate.synthesis(on_electric[: _components(factors.tensor), rows])
                _mix(_flat(mixed), _flat(values), _flat(factors.scalars))
                values[: len(mixed)] += normal_part(mixed, factors.tensor)
            else:
                values *= factors.scalars[:, 0]
            weights[:, rows] += self._conjugate.analysis(values)

        self._for_all(job)
        for rows, slab, viscosity in self._damped:
            weights[:, rows] += viscosity * (
                on_electric[:, rows] + (slab.scale - slab.reference) * on_polarization[:, rows]
            )
        return weights


def _viscosity(terms: Terms) -> Array:
    """The share of the lossy medium εs that is mixed into each term.

    A series of a metal's ε passes through zero at each wall, which gives false modes and thousands of iterations.
    Those modes consist of the highest terms, where the continuous F has little. What this absorbs is counted nowhere,
    so the balance of energy shows it.
    """
    m, n = (numbers / axis.most for numbers, axis in zip(terms.numbers, terms.axes, strict=True))
    return (_VISCOSITY * (m**2 + n**2) ** 2).astype(np.float32)


def _components(tensor: Array) -> int:
    """How many N acts on."""
    return 2 if tensor.shape[1] == 3 else 3


def _flat(values: Array) -> Array:
    return values.reshape(*values.shape[:2], -1)


def normal_part(values: Array, tensor: Array) -> Array:
    """N F on the grid. Upright walls have no part along z, and then that component is left out."""
    across = np.empty((_components(tensor), *values.shape[1:]), SINGLE)
    _multiply(_flat(tensor), _flat(values), _flat(across))
    return across


@compiled
def _multiply(tensors: Array, vectors: Array, products: Array) -> None:
    """Each plane's symmetric tensor times its vector. Upright planes share one tensor."""
    for plane in range(vectors.shape[1]):
        tensor = tensors[min(plane, len(tensors) - 1)]
        x = vectors[0, plane]
        y = vectors[1, plane]
        for node in range(len(x)):
            products[0, plane, node] = tensor[0, node] * x[node] + tensor[1, node] * y[node]
            products[1, plane, node] = tensor[1, node] * x[node] + tensor[2, node] * y[node]
        if len(products) == 3:
            z = vectors[2, plane]
            for node in range(len(x)):
                products[0, plane, node] += tensor[3, node] * z[node]
                products[1, plane, node] += tensor[4, node] * z[node]
                in_wafer = tensor[3, node] * x[node] + tensor[4, node] * y[node]
                products[2, plane, node] = in_wafer + tensor[5, node] * z[node]


@inlined
def _scalars_of(plane: int, scalars: Array) -> tuple[Array, Array, Array]:
    """χ, α and γ at the nodes of one plane. Upright planes share them."""
    own = scalars[min(plane, len(scalars) - 1)]
    return own[0], own[1], own[2]


@compiled
def _polarise(values: Array, across: Array, scalars: Array) -> None:
    """Turns F into χ F + γ N F, and N F into α N F."""
    for plane in range(values.shape[1]):
        chi, alpha, gamma = _scalars_of(plane, scalars)
        for component in range(3):
            field = values[component, plane]
            if component < len(across):
                normal = across[component, plane]
                for node in range(len(field)):
                    field[node] = chi[node] * field[node] + gamma[node] * normal[node]
                    normal[node] *= alpha[node]
            else:
                for node in range(len(field)):
                    field[node] *= chi[node]


@compiled
def _mix(first: Array, second: Array, scalars: Array) -> None:
    """Turns a into α a + γ b, and b into χ b."""
    for plane in range(second.shape[1]):
        chi, alpha, gamma = _scalars_of(plane, scalars)
        for component in range(3):
            b = second[component, plane]
            if component < len(first):
                a = first[component, plane]
                for node in range(len(b)):
                    a[node] = alpha[node] * a[node] + gamma[node] * b[node]
            for node in range(len(b)):
                b[node] *= chi[node]
