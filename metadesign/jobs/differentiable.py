"""Formulas as a function of a config's unknowns, which NumPy, JAX and PyTorch can each differentiate."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from metadesign.arrays import Array
from metadesign.config.build import build_problem
from metadesign.config.checks.cost import check_formula
from metadesign.config.checks.scene import check_scene
from metadesign.config.loading import following
from metadesign.config.setup import Setup
from metadesign.config.unknowns import Unknowns
from metadesign.design.contest import Contest
from metadesign.design.costs import Cost
from metadesign.design.formulas.formula import Call, Formula, Program, Quantity
from metadesign.design.formulas.parse import FormulaError, is_complex
from metadesign.design.objective import TOO_FEW_NODES, Objective
from metadesign.errors import InputError
from metadesign.runtime.threads import Workers, serial_blas

Pullback = Callable[[Array], Array]


def _program(setup: Setup, text: str) -> Program:
    """With every quantity's case named. A formula that names none becomes its weighted mean over the cases."""
    cases = setup.config.all_cases
    try:
        formula = setup.formula(text, worst=None)
        check_formula(setup, text, formula)
    except FormulaError as error:
        raise InputError(f"formula, {error}") from None
    if formula.names_cases:
        return formula.terms[0]
    if len(cases) > 1 and setup.config.combine == "worst":
        raise InputError(f"{text!r} has no worst case, since it is neither raised nor lowered; name each case in it")
    program: Program = (0.0,)
    for index, case in enumerate(cases):
        steps = (replace(step, case=index) if isinstance(step, Quantity) else step for step in formula.terms[0])
        program += (*steps, case.weight / sum(each.weight for each in cases), Call("*", 2), Call("+", 2))
    return program


class _Function:
    def __init__(self, setup: Setup, formulas: str | Sequence[str], threads: int | None) -> None:
        texts = [formulas] if isinstance(formulas, str) else list(formulas)
        if not texts or not all(isinstance(text, str) for text in texts):
            raise InputError("give a formula as a string, or a list of them")
        self._setup = setup
        self._unknowns = Unknowns(setup)
        if not self._unknowns.names:
            raise InputError("nothing in the config is free; add `free` to a group or at the top")
        formula = Formula(tuple(_program(setup, text) for text in texts))
        self.shape = () if isinstance(formulas, str) else (len(texts),)
        self.is_complex = any(map(is_complex, formula.terms))
        self._problem = replace(build_problem(setup), cost=Cost.of(", ".join(texts), formula, maximise=True))
        self._objective = Objective(self._problem, Workers(threads), setup.limits().free)

    def __call__(self, vector: Array) -> tuple[Array, Pullback]:
        layout = self._unknowns.layout_at(vector)
        check_scene(following(self._setup, layout))
        with serial_blas():
            results = self._objective.solve_cases(layout.variables, range(len(self._problem.cases)), gradient=True)
        if not all(result.forward.sufficient for result in results):
            warnings.warn(f"solver.tolerance may not be met: {TOO_FEW_NODES}", RuntimeWarning, stacklevel=2)
        contest = Contest(self._problem, [result.readings for result in results])

        def pullback(weights: Array) -> Array:
            weights = np.asarray(weights, complex)
            if weights.size != len(contest.contenders):
                raise InputError(f"give {len(contest.contenders)} weights, one for each formula")
            rows = contest.weights_of(list(zip(contest.contenders, weights.ravel(), strict=True)))
            with serial_blas():
                each = [result.gradients(row[None])[0] for result, row in zip(results, rows, strict=True)]
            return self._unknowns.gradient(np.sum(each, axis=0))

        values = np.array([term.value for term in contest.contenders], complex if self.is_complex else float)
        return values.reshape(self.shape), pullback


def _for_torch(function: _Function) -> Callable[[Any], Any]:
    import torch

    class Solve(torch.autograd.Function):
        @staticmethod
        def forward(context: Any, vector: Any) -> Any:
            values, context.pullback = function(vector.detach().cpu().numpy())
            context.like = {"dtype": vector.dtype, "device": vector.device}
            return torch.as_tensor(values, device=vector.device)

        @staticmethod
        @torch.autograd.function.once_differentiable
        def backward(context: Any, weights: Any) -> Any:
            conjugates = weights.resolve_conj().cpu().numpy().conj()  # PyTorch's convention
            return torch.as_tensor(context.pullback(conjugates), **context.like)

    return lambda vector: Solve.apply(torch.as_tensor(vector))


def _for_jax(function: _Function) -> Callable[[Any], Any]:
    """Through callbacks, so that it also works under `jit`."""
    import jax

    last: dict[bytes, tuple[Array, Pullback]] = {}  # the backward pass nearly always follows its own forward pass

    def solved(vector: Any) -> tuple[Array, Pullback]:
        vector = np.asarray(vector, float)
        if (found := last.get(vector.tobytes())) is None:
            last.clear()
            found = last[vector.tobytes()] = function(vector)
        return found

    def call(compute: Callable[..., Array], shape: tuple, kind: Any, *arguments: Any) -> Any:
        kind = jax.dtypes.canonicalize_dtype(kind)
        if not any(isinstance(argument, jax.core.Tracer) for argument in arguments):  # so errors keep their type
            return jax.numpy.asarray(compute(*arguments), kind)
        result = jax.ShapeDtypeStruct(shape, kind)
        return jax.pure_callback(
            lambda *arrays: compute(*arrays).astype(kind), result, *arguments, vmap_method="sequential"
        )

    @jax.custom_vjp
    def values(vector: Any) -> Any:
        return call(lambda at: solved(at)[0], function.shape, complex if function.is_complex else float, vector)

    def backward(vector: Any, weights: Any) -> tuple[Any]:
        return (call(lambda at, given: solved(at)[1](given), vector.shape, vector.dtype, vector, weights),)

    values.defvjp(lambda vector: (values(vector), vector), backward)
    return lambda vector: values(jax.numpy.asarray(vector))


def wrapped(setup: Setup, formulas: str | Sequence[str], library: str, threads: int | None) -> Callable[[Any], Any]:
    wrappers = {"numpy": lambda function: function, "jax": _for_jax, "torch": _for_torch}
    if library not in wrappers:
        raise InputError(f"library {library!r} is not known; use one of: {', '.join(wrappers)}")
    function = _Function(setup, formulas, threads)
    try:
        return wrappers[library](function)
    except ModuleNotFoundError:
        raise InputError(f"{library} is not installed; run: pip install 'metadesign[{library}]'") from None
