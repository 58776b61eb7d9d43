"""Formulas as a function of a config's unknowns, which NumPy, JAX and PyTorch can each differentiate."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from metadesign.arrays import Array
from metadesign.config.build import build_problem
from metadesign.config.checks.cost import check_formula
from metadesign.config.checks.patterns import check_densities_count
from metadesign.config.checks.scene import check_scene
from metadesign.config.loading import following
from metadesign.config.materials.loading import check_faint_losses
from metadesign.config.setup import Setup
from metadesign.config.unknowns import Unknowns
from metadesign.design.contest import Contest
from metadesign.design.costs import Cost
from metadesign.design.formulas.formula import Call, Formula, Program, Quantity
from metadesign.design.formulas.parse import FormulaError, is_complex
from metadesign.design.objective import TOO_FEW_NODES, CaseResult, Objective
from metadesign.errors import ComputationError, InputError
from metadesign.geometry.pixels import PIXEL
from metadesign.runtime.threads import Workers, serial_blas

Pullback = Callable[[Array], Array]  # from a weight w for each formula to the gradient of Re Σ w × value

_ROUNDED = "which rounds the design to seven digits or fewer"


def require_tolerance(results: Sequence[CaseResult]) -> None:
    """Refuses solves in which an atom got fewer nodes than the tolerance asks for. No finer solve checks them."""
    if not all(result.sufficient for result in results):
        raise ComputationError(f"solver.tolerance cannot be met: {TOO_FEW_NODES}, or loosen the tolerance")


def _program(setup: Setup, text: str) -> Program:
    """A formula in postfix form, with the case of every quantity named.

    A formula that names no case becomes its weighted mean over the cases.
    """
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
    total_weight = sum(case.weight for case in cases)
    program: Program = (0.0,)
    for index, case in enumerate(cases):
        steps = (replace(step, case=index) if isinstance(step, Quantity) else step for step in formula.terms[0])
        program += (*steps, case.weight / total_weight, Call("*", 2), Call("+", 2))
    return program


class _Function:
    """The formulas as a function of NumPy's, which the wrappers below hand to the other libraries."""

    def __init__(self, setup: Setup, formulas: str | Sequence[str], threads: int | None) -> None:
        """One formula as a string gives a scalar, and a list of them a vector."""
        texts = [formulas] if isinstance(formulas, str) else list(formulas)
        if not texts or not all(isinstance(text, str) for text in texts):
            raise InputError("give a formula as a string, or a list of them")
        self._setup = setup
        self._unknowns = Unknowns(setup)
        if not self._unknowns.names:
            raise InputError("nothing in the config is free; add `free` to a group or at the top")
        if any(name.startswith(PIXEL) for name in self._unknowns.names):
            check_densities_count(setup)
        formula = Formula(tuple(_program(setup, text) for text in texts))
        check_faint_losses(setup, formula)
        self.shape = () if isinstance(formulas, str) else (len(texts),)
        self.is_complex = any(map(is_complex, formula.terms))
        self._problem = replace(build_problem(setup), cost=Cost.of(", ".join(texts), formula, maximise=True))
        self._objective = Objective(self._problem, Workers(threads), setup.limits().free)

    def __call__(self, vector: Array) -> tuple[Array, Pullback]:
        """The values at a vector of unknowns, and their pullback, which keeps the factorisations for its adjoints."""
        layout = self._unknowns.layout_at(vector)
        check_scene(following(self._setup, layout))
        with serial_blas():
            results = self._objective.solve_cases(layout.variables, range(len(self._problem.cases)), gradient=True)
        require_tolerance(results)
        contest = Contest(self._problem, [result.readings for result in results])

        def pullback(weights: Array) -> Array:
            weights = np.asarray(weights, complex)
            if weights.size != len(contest.contenders):
                raise InputError(f"give {len(contest.contenders)} weights, one for each formula")
            rows = contest.weights_of(list(zip(contest.contenders, weights.ravel(), strict=True)))
            with serial_blas():
                by_case = [result.gradients(row[None])[0] for result, row in zip(results, rows, strict=True)]
            return self._unknowns.gradient(np.sum(by_case, axis=0))

        values = np.array([term.value for term in contest.contenders], complex if self.is_complex else float)
        return values.reshape(self.shape), pullback


def _for_torch(function: _Function) -> Callable[[Any], Any]:
    """The function as an operation of PyTorch's autograd."""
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

    def apply(vector: Any) -> Any:
        if not isinstance(vector, torch.Tensor):  # a list would become single precision
            vector = torch.as_tensor(np.asarray(vector))
        if vector.is_floating_point() and vector.dtype != torch.float64:
            raise InputError(f"the vector is of {vector.dtype}, {_ROUNDED}; make it with dtype=torch.float64")
        return Solve.apply(vector)

    return apply


def _for_jax(function: _Function) -> Callable[[Any], Any]:
    """The function with a custom derivative for JAX. It solves in callbacks, so that it also works under `jit`."""
    import jax

    last: dict[bytes, tuple[Array, Pullback]] = {}  # the backward pass nearly always follows its own forward pass

    def solved(vector: Any) -> tuple[Array, Pullback]:
        vector = np.asarray(vector, float)
        found = last.get(vector.tobytes())
        if found is None:
            last.clear()  # first, so that two sets of factorisations are never held
            found = function(vector)
            last[vector.tobytes()] = found
        return found

    def solve(vector: Any) -> Array:
        values, _ = solved(vector)
        return values

    def pull_back(vector: Any, weights: Any) -> Array:
        _, pullback = solved(vector)
        return pullback(weights)

    def call(compute: Callable[..., Array], shape: tuple, kind: type, *arguments: Any) -> Any:
        """Runs NumPy code on JAX's arrays: in a callback while they are traced, and otherwise at once."""
        if any(isinstance(argument, jax.core.Tracer) for argument in arguments):
            return jax.pure_callback(compute, jax.ShapeDtypeStruct(shape, kind), *arguments, vmap_method="sequential")
        return jax.numpy.asarray(compute(*arguments), kind)  # an exception keeps its type, as in a callback it does not

    @jax.custom_vjp
    def values(vector: Any) -> Any:
        return call(solve, function.shape, np.complex128 if function.is_complex else np.float64, vector)

    def forward(vector: Any) -> tuple[Any, Any]:
        return values(vector), vector

    def backward(vector: Any, weights: Any) -> tuple[Any]:
        return (call(pull_back, vector.shape, np.float64, vector, weights),)

    values.defvjp(forward, backward)

    def apply(vector: Any) -> Any:
        if not jax.config.jax_enable_x64:
            raise InputError(
                f"JAX is in single precision, {_ROUNDED}; first call jax.config.update('jax_enable_x64', True)"
            )
        vector = jax.numpy.asarray(vector)
        if jax.numpy.issubdtype(vector.dtype, jax.numpy.floating) and vector.dtype != np.float64:
            raise InputError(f"the vector is of {vector.dtype}, {_ROUNDED}; make it with dtype=float64")
        return values(vector)

    return apply


def wrapped(setup: Setup, formulas: str | Sequence[str], library: str, threads: int | None) -> Callable[[Any], Any]:
    """The formulas as a function of the setup's unknowns, in the form that the named library differentiates."""
    wrappers = {"numpy": lambda function: function, "jax": _for_jax, "torch": _for_torch}
    if library not in wrappers:
        raise InputError(f"library {library!r} is not known; use one of: {', '.join(wrappers)}")
    function = _Function(setup, formulas, threads)
    try:
        return wrappers[library](function)
    except ModuleNotFoundError:
        raise InputError(f"{library} is not installed; run: pip install 'metadesign[{library}]'") from None
