"""From a formula's text to its programs. Python's grammar reads it, but nothing is ever run as Python."""

import ast
import difflib
import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, NoReturn

import numpy as np

from metadesign.design.formulas.formula import ARGUMENTS, COMPLEX, POLARIZATIONS, Call, Formula, Program, Quantity, run
from metadesign.design.formulas.functions import FUNCTIONS
from metadesign.physics.traced import Traced

LONGEST = 4000  # characters
DEEPEST = 200  # operations inside each other; a sum nests one for each of its terms
_SIGNS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_PLAIN = str.maketrans("−–×·\n\r\t\u00a0", "--**    ")  # one for one, so that columns stay
_CONSTANTS = {"pi": math.pi, "π": math.pi}


class FormulaError(ValueError):
    def __init__(self, text: str, column: int, cause: str) -> None:
        start = max(column - 50, 0)
        shown = text.translate(_PLAIN)[start : column + 30]
        super().__init__(f"column {column}: {cause}\n  {shown}\n  {' ' * (column - 1 - start)}^")


class _Part(NamedTuple):
    program: Program
    is_complex: bool


def parse_formula(
    text: str,
    kinds: Iterable[str],
    cases: Sequence[str | None],
    worst: str | None,
    arguments: Mapping[str, tuple[str, ...]] = ARGUMENTS,
) -> Formula:
    """`kinds` are those of cost, and `cases` the names of the cases. `arguments` are what each quantity takes.

    `worst` is "min" or "max": an outer call of it is split into terms. Without it, the result may be complex.
    """
    parser = _Parser(text, dict(arguments) | dict.fromkeys(kinds, ()), cases)
    nodes = [parser.tree()]
    terms = []
    while nodes:
        node = nodes.pop(0)
        part = parser.read(node, 0)
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.func.id == worst:
            nodes[:0] = node.args
        elif worst and part.is_complex:
            parser.fail(node, "the result must be real; take abs(...), angle(...), real(...) or imag(...) of it")
        else:
            terms.append(part.program)
    formula = Formula(tuple(terms))
    if not any(formula):
        raise FormulaError(text, 1, "the formula names no quantity, such as `transmitted`, so nothing could change it")
    if formula.names_cases and (bare := [quantity for quantity in formula if quantity.case is None]):
        cause = f"other quantities name their case, so this must too, as in {next(filter(None, cases))}.{bare[0]}"
        raise FormulaError(text, bare[0].column, cause)
    return formula


def is_complex(program: Program) -> bool:
    """By its form, whatever values its quantities will have."""
    return np.iscomplexobj(run(program, lambda quantity: Traced(1j if quantity.name in COMPLEX else 1.0)).value)


class _Parser:
    def __init__(self, text: str, quantities: Mapping[str, tuple[str, ...]], cases: Sequence[str | None]) -> None:
        self._text = text
        self._cases = cases
        self._source = text.translate(_PLAIN).lstrip()
        self._indent = len(text) - len(self._source)
        self._quantities = quantities

    def tree(self) -> ast.expr:
        text = self._text
        if len(text) > LONGEST:
            raise FormulaError(text, LONGEST + 1, f"the formula is longer than the limit of {LONGEST:,} characters")
        for column, letter in enumerate(text.translate(_PLAIN), 1):
            if letter == "^":
                raise FormulaError(text, column, "write a power as **")
            if not (letter.isalnum() or letter in "_.,()+-*/ "):
                raise FormulaError(text, column, f"{letter!r} has no meaning in a formula")
        try:
            with warnings.catch_warnings(action="ignore"):
                return ast.parse(self._source, mode="eval").body
        except (RecursionError, MemoryError):
            raise FormulaError(text, 1, f"the formula is nested deeper than the limit of {DEEPEST}") from None
        except SyntaxError as error:
            cause = error.msg if "never closed" in error.msg or "unmatched" in error.msg else "this cannot be read"
            cause += "; write every product with *, and lengths as plain numbers of nm" * ("read" in cause)
            cause = f"the formula is nested deeper than the limit of {DEEPEST}" if "nested" in error.msg else cause
            raise FormulaError(text, self._indent + (error.offset or len(self._source) + 1), cause) from None

    def _column(self, node: ast.expr) -> int:
        return self._indent + len(self._source.encode()[: node.col_offset].decode()) + 1

    def fail(self, node: ast.expr, cause: str) -> NoReturn:
        raise FormulaError(self._text, self._column(node), cause)

    def read(self, node: ast.expr, depth: int) -> _Part:
        if depth > DEEPEST:
            self.fail(node, f"the formula is nested deeper than the limit of {DEEPEST}")
        match node:
            case ast.Constant(value=int() | float() | complex() as value) if not isinstance(value, bool):
                if not abs(value) < 1e300:
                    self.fail(node, "this number is too large")
                return _Part((value if isinstance(value, complex) else float(value),), isinstance(value, complex))
            case ast.Name(id=name) if name in _CONSTANTS:
                return _Part((_CONSTANTS[name],), False)
            case ast.UnaryOp(op=ast.UAdd()):
                return self.read(node.operand, depth + 1)
            case ast.UnaryOp(op=ast.USub()):
                return _applied("negate", [self.read(node.operand, depth + 1)])
            case ast.BinOp() if type(node.op) in _SIGNS:
                return _applied(
                    _SIGNS[type(node.op)], [self.read(operand, depth + 1) for operand in (node.left, node.right)]
                )
            case ast.Call(func=ast.Name(id=name), keywords=[]) if name in FUNCTIONS:
                return self._function(node, name, depth)
            case ast.Call(func=ast.Name() | ast.Attribute() as word, keywords=[]):
                return self._quantity(word, node.args, depth)
            case ast.Name() | ast.Attribute():
                return self._quantity(node, [], depth)
        cause = "a formula holds only numbers, quantities, functions and + - * / **"
        raise FormulaError(self._text, self._column(node), cause)

    def _function(self, node: ast.Call, name: str, depth: int) -> _Part:
        function = FUNCTIONS[name]
        parts = [self.read(argument, depth + 1) for argument in node.args]
        if len(parts) != (function.arguments or max(len(parts), 2)):
            self.fail(node, f"{name} takes {'one argument' if function.arguments else 'two arguments or more'}")
        for argument, part in zip(node.args, parts, strict=True):
            if part.is_complex and function.kind == "needs real":
                self.fail(argument, f"{name} compares real numbers; take abs(...) or real(...) of this")
        applied = _applied(name, parts)
        return _Part(applied.program, applied.is_complex and function.kind == "keeps")

    def _quantity(self, word: ast.Name | ast.Attribute, arguments: list[ast.expr], depth: int) -> _Part:
        name, case = (word.id, None) if isinstance(word, ast.Name) else (word.attr, self._case(word.value))
        column = self._column(word)
        if name in FUNCTIONS:
            self.fail(word, f"{name} is a function; write {name}(...)")
        if name not in self._quantities:
            cure = f"follow it with a quantity, as in {name}.transmitted" if name in self._cases else None
            cure = cure or _nearest(name, [*self._quantities, *FUNCTIONS, "pi"])
            at = column if isinstance(word, ast.Name) else self._column(word.value) + len(ast.unparse(word.value)) + 1
            raise FormulaError(self._text, at, f"{name!r} is not known; {cure}")
        wanted = self._quantities[name]
        if name in ("T", "R") and len(arguments) == 2:  # an efficiency may be that of both polarisations
            wanted = wanted[:2]
        if len(arguments) != len(wanted):
            self.fail(word, f"write {name}" + (f"({', '.join(wanted)})" if wanted else " with no arguments"))
        values = tuple(self._argument(*pair, depth) for pair in zip(arguments, wanted, strict=True))
        return _Part((Quantity(name, values, case, column),), name in COMPLEX)

    def _case(self, node: ast.expr) -> int | None:
        names = [name for name in self._cases if name]
        if not isinstance(node, ast.Name):
            self.fail(node, "only a case's name may stand before a dot; for a part, write real(...) or imag(...)")
        if node.id not in names:
            cure = _nearest(node.id, names) if names else "give each of the `cases` a `name`"
            self.fail(node, f"no case is named {node.id!r}; {cure}")
        return self._cases.index(node.id) if len(self._cases) > 1 else None

    def _argument(self, node: ast.expr, meaning: str, depth: int) -> float:
        if meaning == "polarization":
            if not isinstance(node, ast.Name) or node.id not in POLARIZATIONS:
                self.fail(node, f"the polarisation is one of {', '.join(POLARIZATIONS)}")
            return POLARIZATIONS.index(node.id)
        part = self.read(node, depth + 1)
        if part.is_complex or any(isinstance(step, Quantity) for step in part.program):
            self.fail(node, f"the {meaning} must be a plain real number")
        value = float(run(part.program, lambda _: Traced(np.nan)))
        if not abs(value) < 1e15:
            self.fail(node, f"the {meaning} must be finite")
        if meaning == "direction" and abs(value) != 1:
            self.fail(node, "the direction is +1 or -1, along y")
        if meaning not in ("x", "y", "z") and not value.is_integer() or meaning in ("group", "number") and value < 0:
            self.fail(
                node, f"the {meaning} must be a whole number" + ", counted from 0" * (meaning in ("group", "number"))
            )
        return value


def _applied(function: str, parts: list[_Part]) -> _Part:
    program = tuple(step for part in parts for step in part.program)
    return _Part((*program, Call(function, len(parts))), any(part.is_complex for part in parts))


def _nearest(word: str, known: list[str]) -> str:
    by_lower = {name.lower(): name for name in reversed(known)}
    close = difflib.get_close_matches(word.lower()[:60], by_lower, n=1, cutoff=0.5)
    return f"did you mean {by_lower[close[0]]!r}?" if close else f"use one of: {', '.join(known)}"
