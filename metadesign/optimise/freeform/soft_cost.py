"""The cost of a freeform design, as one smooth number with one adjoint solve for each case."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.design.contest import Contest
from metadesign.design.objective import CaseResult, Objective
from metadesign.design.problem import Problem
from metadesign.geometry.drawing import Drawn
from metadesign.geometry.forms import Mosaic
from metadesign.runtime.threads import Workers, serial_blas


class SoftValue(NamedTuple):
    """Lower is better."""

    worst: float  # the cost itself, signed
    smooth: float  # a soft maximum of its contenders
    gradients: dict[float, Array]  # of that, by the variables with which the cases of each bias were solved


class SoftCost:
    def __init__(self, problem: Problem, free: Array, workers: Workers, tolerance: float, is_sharp: bool) -> None:
        """If the pattern `is_sharp`, its grey pixels are those that walls cross."""
        self.biases = list(dict.fromkeys(case.bias for case in problem.cases))
        self._cases = {bias: [n for n, case in enumerate(problem.cases) if case.bias == bias] for bias in self.biases}
        assert isinstance(problem.layout, Drawn)
        layout = _sharpened(problem.layout) if is_sharp else problem.layout
        self._objective = Objective(
            replace(problem, layout=layout, tolerance=tolerance), workers, free, is_unbiased=True
        )

    def __call__(self, variables_at: Callable[[float], Array], temperature: float) -> SoftValue:
        """`variables_at` gives the design as a bias leaves it. Contenders that are worse by the `temperature`, as a
        share of the cost, count e times as much.
        """
        objective = self._objective
        problem = objective.problem
        assert problem.cost is not None
        with serial_blas():
            solved: dict[int, CaseResult] = {}
            for bias, cases in self._cases.items():
                solved |= dict(zip(cases, objective.solve_cases(variables_at(bias), cases, True), strict=True))
            results = [solved[index] for index in range(len(solved))]
            contest = Contest(problem, [result.readings for result in results])
            values = problem.cost.sign * contest.values
            worst = float(values.max())
            spread = temperature * max(abs(worst), 1e-300)
            shares = np.exp((values - worst) / spread)
            weighted = zip(contest.contenders, problem.cost.sign * shares / shares.sum(), strict=True)
            by_case = objective.case_gradients(results, [row[None] for row in contest.weights_of(list(weighted))])
        gradients = {
            bias: np.sum([by_case[index][0] for index in cases], axis=0) for bias, cases in self._cases.items()
        }
        return SoftValue(worst, worst + spread * float(np.log(shares.sum())), gradients)


def _sharpened(layout: Drawn) -> Drawn:
    def sharp(form: Mosaic) -> Mosaic:
        assert form.shape.pixels is not None
        return replace(form, shape=replace(form.shape, pixels=replace(form.shape.pixels, is_sharp=True)))

    forms = tuple(sharp(form) if isinstance(form, Mosaic) else form for form in layout.drawing.forms)
    return replace(layout.drawing, forms=forms).draw(layout.variables)
