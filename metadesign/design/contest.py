"""From the cases' quantities to the cost.

The cost is the worst of some *contenders*, each of which is smooth: the cases under `combine: worst`, and the terms of
a formula's outer min or max. The optimiser sees them all, so it need not zigzag along the kinks between them.

A *weight* w on a quantity q is a derivative, in the sense of `physics.traced`: a result changes by Re Σ w δq.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.design.costs import Cost
from metadesign.design.formulas.formula import COMPLEX, Quantity, run
from metadesign.design.problem import Problem
from metadesign.errors import ComputationError
from metadesign.physics.traced import Traced, pull, total

_FAINT = 0.01  # an amplitude below this is known no better than one of this size
_ROUNDING = 1e-13  # an amplitude below this is what rounding leaves of zero; so is an efficiency below its square
_MOST_DESCRIBED = 8  # quantities whose values an error message lists


def _collect(case: int, column: int, weight: Array, rows: list[Array]) -> None:
    """Deposits the weight on one quantity in the `rows`, of which each case has one."""
    rows[case][column] = weight


def _are_finite(terms: list[list[Traced]]) -> bool:
    return all(np.isfinite(term.value) for term in chain(*terms))


@dataclass(frozen=True, eq=False)
class Contest:
    """A problem's cost formula at the values that one design gave, with its derivatives by those values."""

    problem: Problem
    readings: Sequence[Array]  # for each case, the values of its `Formula.quantities`

    @property
    def _cost(self) -> Cost:
        assert self.problem.cost is not None
        return self.problem.cost

    @cached_property
    def _quantities(self) -> list[list[Quantity]]:
        return [self._cost.formula.quantities(case) for case in range(len(self.readings))]

    @cached_property
    def _are_amplitudes(self) -> list[Array]:
        """For each case, which of its quantities are complex amplitudes. The others are real, and go as a square."""
        return [np.array([quantity.name in COMPLEX for quantity in of_case], bool) for of_case in self._quantities]

    @cached_property
    def _leaves(self) -> list[dict[Quantity, Traced]]:
        """For each case, the traced values of its quantities."""
        leaves: list[dict[Quantity, Traced]] = [{} for _ in self.readings]
        for case, readings in enumerate(self.readings):
            for column, (quantity, reading) in enumerate(zip(self._quantities[case], readings, strict=True)):
                value = reading if quantity.name in COMPLEX else reading.real
                leaves[case][quantity] = Traced(value, deposit=partial(_collect, case, column))
        return leaves

    def _leaf(self, default_case: int, quantity: Quantity) -> Traced:
        case = default_case if quantity.case is None else quantity.case
        return self._leaves[case][quantity]

    @cached_property
    def terms(self) -> list[list[Traced]]:
        """The formula's terms in each case. A formula that names its cases is taken once, and gives a single list."""
        terms = self._unchecked_terms()
        if not _are_finite(terms):
            raise ComputationError(f"the cost has no finite value here, where {self._described()}")
        are_rounding = [
            np.abs(values) < np.where(is_amplitude, _ROUNDING, _ROUNDING**2)
            for values, is_amplitude in zip(self.readings, self._are_amplitudes, strict=True)
        ]
        if lost := self.singular_without(are_rounding):
            raise ComputationError(f"the cost has no value here, since {lost} but for rounding")
        return terms

    def singular_without(self, are_lost: Sequence[Array]) -> str | None:
        """Names the marked quantities, if the cost would have no finite value were they zero."""
        if not any(map(np.any, are_lost)):
            return None
        readings = [np.where(lost, 0, values) for lost, values in zip(are_lost, self.readings, strict=True)]
        if _are_finite(Contest(self.problem, readings)._unchecked_terms()):
            return None
        pairs = zip(chain(*self._quantities), chain(*are_lost), strict=True)
        names = list(dict.fromkeys(str(quantity) for quantity, is_lost in pairs if is_lost))
        verb = "are" if len(names) > 1 else "is"
        return f"{' and '.join(names)} {verb} zero"

    def _unchecked_terms(self) -> list[list[Traced]]:
        formula = self._cost.formula
        cases = range(1 if formula.names_cases else len(self.readings))
        return [[run(term, partial(self._leaf, case)) for term in formula.terms] for case in cases]

    def _described(self) -> str:
        """The first quantities with their values, for a message."""
        named = [f"{quantity} = {leaf.value:.4g}" for of_case in self._leaves for quantity, leaf in of_case.items()]
        return ", ".join(named[:_MOST_DESCRIBED])

    @cached_property
    def _worst_terms(self) -> list[Traced]:
        sign = self._cost.sign
        return [max(of_case, key=lambda term: sign * float(term)) for of_case in self.terms]

    @property
    def case_costs(self) -> list[float]:
        """The cost of each case by itself; NaN where the formula joins the cases."""
        each_has_one = len(self.terms) == len(self.readings)
        return list(map(float, self._worst_terms)) if each_has_one else [np.nan] * len(self.readings)

    @cached_property
    def contenders(self) -> list[Traced]:
        """The smooth functions whose worst is the cost. They include the importance that the config gives each case."""
        if len(self.terms) == 1:
            return self.terms[0]
        importances = self.problem.case_weights()
        if self.problem.worst:
            factors_and_terms = zip(np.diag(importances), self.terms, strict=True)
            return [factor * term for factor, of_case in factors_and_terms for term in of_case]
        cases = list(zip(importances[0], self.terms, self._worst_terms, strict=True))
        mean = total(factor * worst for factor, _, worst in cases)
        if len(self.terms[0]) == 1:
            return [mean]
        # The cost is a mean of worst terms. Each contender swaps one case's worst term for another term of that case.
        return [mean + factor * (term - worst) for factor, of_case, worst in cases for term in of_case]

    @property
    def values(self) -> Array:
        """The value of each contender."""
        return np.array(list(map(float, self.contenders)))

    def weights_of(self, weighted: Sequence[tuple[Traced, complex]]) -> list[Array]:
        """Turns weights on contenders into weights on the quantities; for each case, shape (quantities,)."""
        rows = [np.zeros(len(of_case), complex) for of_case in self._quantities]
        with np.errstate(all="ignore"):
            pull(weighted, rows)
        if not all(np.isfinite(row).all() for row in rows):
            raise ComputationError(f"the cost has no finite slope here, where {self._described()}")
        pairs = zip(self._are_amplitudes, rows, strict=True)
        return [np.where(is_amplitude, row, row.real) for is_amplitude, row in pairs]

    @cached_property
    def weights(self) -> list[Array]:
        """The derivatives of each contender by the quantities; for each case, shape (contenders, quantities)."""
        by_contender = [self.weights_of([(contender, 1.0)]) for contender in self.contenders]
        return [np.array(rows) for rows in zip(*by_contender, strict=True)]

    def natural_size(self, contender: int) -> float:
        """How much a contender would change if each quantity changed by its whole size, with nothing cancelling."""
        size = 0.0
        for is_amplitude, values, weights in zip(self._are_amplitudes, self.readings, self.weights, strict=True):
            # An error in an amplitude changes its square in proportion to that amplitude.
            floors = _FAINT * np.abs(values) ** np.where(is_amplitude, 0, 0.5)
            size += np.abs(weights[contender]) @ (np.abs(values) + floors)
        return size
