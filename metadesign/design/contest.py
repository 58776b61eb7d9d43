"""From the cases' quantities to the cost.

The cost is the worst of some *contenders*, each of which is smooth: the cases under `combine: worst`, and the terms of
a formula's outer min or max. The optimiser sees them all, so it need not zigzag along the kinks between them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.design.formulas.formula import COMPLEX, Quantity, run
from metadesign.design.problem import Problem
from metadesign.errors import ComputationError
from metadesign.physics.traced import Traced, pull, total

_FAINT = 0.01  # an amplitude below this is known no better than one of this size
_ROUNDING = 1e-13  # an amplitude below this is what rounding leaves of zero; so is an efficiency below its square


def _collect(case: int, column: int, weight: Array, rows: list[Array]) -> None:
    rows[case][column] = weight


def _are_finite(terms: list[list[Traced]]) -> bool:
    return all(np.isfinite(term.value) for term in chain(*terms))


@dataclass(frozen=True, eq=False)
class Contest:
    problem: Problem
    readings: Sequence[Array]  # for each case, the values of its `Formula.quantities`

    @cached_property
    def _quantities(self) -> list[list[Quantity]]:
        assert self.problem.cost is not None
        return [self.problem.cost.formula.quantities(case) for case in range(len(self.readings))]

    def _leaf(self, default_case: int, quantity: Quantity) -> Traced:
        return self._leaves[default_case if quantity.case is None else quantity.case][quantity]

    @cached_property
    def _leaves(self) -> list[dict[Quantity, Traced]]:
        return [
            {
                quantity: Traced(
                    value if quantity.name in COMPLEX else value.real, deposit=partial(_collect, case, column)
                )
                for column, (quantity, value) in enumerate(zip(self._quantities[case], values, strict=True))
            }
            for case, values in enumerate(self.readings)
        ]

    @cached_property
    def terms(self) -> list[list[Traced]]:
        """By case; or just one list, where the formula names its cases."""
        terms = self._evaluated()
        if not _are_finite(terms):
            raise ComputationError(f"the cost has no finite value here, where {self._described()}")
        are_rounding = [
            np.abs(values) < [_ROUNDING if quantity.name in COMPLEX else _ROUNDING**2 for quantity in quantities]
            for quantities, values in zip(self._quantities, self.readings, strict=True)
        ]
        if lost := self.singular_without(are_rounding):
            raise ComputationError(f"the cost has no value here, since {lost} but for rounding")
        return terms

    def singular_without(self, are_lost: Sequence[Array]) -> str | None:
        """Names the marked quantities, if the cost would have no finite value were they zero."""
        if not any(map(np.any, are_lost)):
            return None
        readings = [np.where(lost, 0, values) for lost, values in zip(are_lost, self.readings, strict=True)]
        if _are_finite(Contest(self.problem, readings)._evaluated()):
            return None
        pairs = zip(chain(*self._quantities), chain(*are_lost), strict=True)
        names = list(dict.fromkeys(str(quantity) for quantity, is_lost in pairs if is_lost))
        return f"{' and '.join(names)} {'are' if names[1:] else 'is'} zero"

    def _evaluated(self) -> list[list[Traced]]:
        assert self.problem.cost is not None
        formula = self.problem.cost.formula
        cases = range(1 if formula.names_cases else len(self.readings))
        return [[run(term, partial(self._leaf, case)) for term in formula.terms] for case in cases]

    def _described(self) -> str:
        named = [f"{quantity} = {leaf.value:.4g}" for of_case in self._leaves for quantity, leaf in of_case.items()]
        return ", ".join(named[:8])

    @cached_property
    def _worst_terms(self) -> list[Traced]:
        assert self.problem.cost is not None
        sign = self.problem.cost.sign
        return [max(of_case, key=lambda term: sign * float(term)) for of_case in self.terms]

    @property
    def case_costs(self) -> list[float]:
        """NaN where the formula joins the cases."""
        each_has_one = len(self.terms) == len(self.readings)
        return list(map(float, self._worst_terms)) if each_has_one else [np.nan] * len(self.readings)

    @cached_property
    def contenders(self) -> list[Traced]:
        if len(self.terms) == 1:
            return self.terms[0]
        weights = self.problem.contenders()
        if self.problem.worst:
            return [
                weight * term for weight, of_case in zip(np.diag(weights), self.terms, strict=True) for term in of_case
            ]
        cases = list(zip(weights[0], self.terms, self._worst_terms, strict=True))
        mean = total(weight * worst for weight, _, worst in cases)
        if len(self.terms[0]) == 1:
            return [mean]
        # A mean of worst terms: each contender swaps one case's for another of that case's.
        return [mean + weight * (term - worst) for weight, of_case, worst in cases for term in of_case]

    @property
    def values(self) -> Array:
        return np.array(list(map(float, self.contenders)))

    def weights_of(self, weighted: Sequence[tuple[Traced, complex]]) -> list[Array]:
        """On each case's quantities."""
        rows = [np.zeros(len(of_case), complex) for of_case in self._quantities]
        with np.errstate(all="ignore"):
            pull(weighted, rows)
        if not all(np.isfinite(row).all() for row in rows):
            raise ComputationError(f"the cost has no finite slope here, where {self._described()}")
        is_complex = [[quantity.name in COMPLEX for quantity in of_case] for of_case in self._quantities]
        return [np.where(kinds, row, row.real) for kinds, row in zip(is_complex, rows, strict=True)]

    @cached_property
    def weights(self) -> list[Array]:
        """For each case; shape (contenders, quantities)."""
        by_contender = [self.weights_of([(contender, 1.0)]) for contender in self.contenders]
        return [np.array(rows) for rows in zip(*by_contender, strict=True)]

    def natural_size(self, contender: int) -> float:
        """How much it would change if each of its quantities changed by its whole size, with nothing cancelling."""
        size = 0.0
        for quantities, values, weights in zip(self._quantities, self.readings, self.weights, strict=True):
            floors = _FAINT * np.abs(values) ** [0 if quantity.name in COMPLEX else 0.5 for quantity in quantities]
            size += np.abs(weights[contender]) @ (np.abs(values) + floors)
        return size
