"""From a formula's text to its programs. Python's grammar reads it, but nothing is ever run as Python."""

import ast
import difflib
import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, NoReturn

import numpy as np

from metadesign.design.formulas.formula import (
    ARGUMENTS,
    COMPLEX,
    POLARIZATIONS,
    REAL_ARGUMENTS,
    SOLID_ARGUMENTS,
    Call,
    Formula,
    Program,
    Quantity,
    run,
)
from metadesign.design.formulas.functions import FUNCTIONS
from metadesign.physics.traced import Traced

LONGEST = 4000  # characters
DEEPEST = 200  # operations inside each other; a sum nests one for each of its terms
_TOO_DEEP = f"the formula is nested deeper than the limit of {DEEPEST}"
_LARGEST_NUMBER = 1e300  # near the largest float
_LARGEST_ARGUMENT = 1e15  # up to here a float holds every whole number
_SIGNS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
# Typographic signs and white space become plain ones, one for one, so that columns stay.
_PLAIN = str.maketrans("−–×·\n\r\t\u00a0", "--**    ")
_CONSTANTS = {"pi": math.pi, "π": math.pi}
_SHOWN_BEFORE = 50  # characters of the formula that a message shows before the mistake
_SHOWN_AFTER = 30
_LONGEST_COMPARED = 60  # characters of an unknown word, in the search for a known one like it


class FormulaError(ValueError):
    """A mistake in a formula. Its message shows the text, with a caret under the column, which counts from 1."""

    def __init__(self, text: str, column: int, cause: str) -> None:
        start = max(column - _SHOWN_BEFORE, 0)
        shown = text.translate(_PLAIN)[start : column + _SHOWN_AFTER]
        caret = " " * (column - 1 - start) + "^"
        super().__init__(f"column {column}: {cause}\n  {shown}\n  {caret}")


class _Part(NamedTuple):
    """A piece of a formula that has been read."""

    program: Program
    is_complex: bool


def parse_formula(
    text: str,
    kinds: Iterable[str],
    cases: Sequence[str | None],
    worst: str | None,
    arguments: Mapping[str, tuple[str, ...]] = ARGUMENTS,
) -> Formula:
    """Parses a formula, or raises `FormulaError`.

    `kinds` are the names of the kinds of cost, and `cases` those of the cases. `arguments` says what each other
    quantity takes. `worst` is "min" or "max": an outer call of it is split into terms. Without it, the result may be
    complex.
    """
    parser = _Parser(text, dict(arguments) | dict.fromkeys(kinds, ()), cases)
    formula = Formula(parser.terms(worst))
    if not any(formula):
        raise FormulaError(text, 1, "the formula names no quantity, such as `transmitted`, so nothing could change it")
    if formula.names_cases and (bare := [quantity for quantity in formula if quantity.case is None]):
        first_name = next(filter(None, cases))
        cause = f"other quantities name their case, so this must too, as in {first_name}.{bare[0]}"
        raise FormulaError(text, bare[0].column, cause)
    return formula


def is_complex(program: Program) -> bool:
    """Whether a program's result is complex by its form, whatever values its quantities will have."""
    result = run(program, lambda quantity: Traced(1j if quantity.name in COMPLEX else 1.0))
    return np.iscomplexobj(result.value)


class _Parser:
    """Walks Python's syntax tree of one formula, and refuses every node that a formula may not hold."""

    def __init__(self, text: str, quantities: Mapping[str, tuple[str, ...]], cases: Sequence[str | None]) -> None:
        self._text = text
        self._cases = cases
        self._source = text.translate(_PLAIN).lstrip()
        self._indent = len(text) - len(self._source)
        self._quantities = quantities

    def terms(self, worst: str | None) -> tuple[Program, ...]:
        """The programs of the arguments of the outer calls of `worst`; or that of the whole, if there is none."""
        waiting = [self._tree()]
        terms = []
        while waiting:
            node = waiting.pop(0)
            part = self._read(node, 0)
            if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.func.id == worst:
                waiting = node.args + waiting
            elif worst and part.is_complex:
                self._fail(node, "the result must be real; take abs(...), angle(...), real(...) or imag(...) of it")
            else:
                terms.append(part.program)
        return tuple(terms)

    def _tree(self) -> ast.expr:
        """The syntax tree of the whole text."""
        self._check_characters()
        try:
            with warnings.catch_warnings(action="ignore"):
                return ast.parse(self._source, mode="eval").body
        except (RecursionError, MemoryError):
            raise FormulaError(self._text, 1, _TOO_DEEP) from None
        except SyntaxError as error:
            column = self._indent + (error.offset or len(self._source) + 1)
            raise FormulaError(self._text, column, _cause_of(error)) from None

    def _check_characters(self) -> None:
        text = self._text
        if len(text) > LONGEST:
            raise FormulaError(text, LONGEST + 1, f"the formula is longer than the limit of {LONGEST:,} characters")
        for column, letter in enumerate(text.translate(_PLAIN), 1):
            if letter == "^":
                raise FormulaError(text, column, "write a power as **")
            if not (letter.isalnum() or letter in "_.,()+-*/ "):
                raise FormulaError(text, column, f"{letter!r} has no meaning in a formula")

    def _column(self, node: ast.expr) -> int:
        """Where a node starts in the text, from 1. Python's own offset counts bytes of UTF-8, and not characters."""
        before = self._source.encode()[: node.col_offset].decode()
        return self._indent + len(before) + 1

    def _fail(self, node: ast.expr, cause: str) -> NoReturn:
        raise FormulaError(self._text, self._column(node), cause)

    def _read(self, node: ast.expr, depth: int) -> _Part:
        """Reads any node, which lies inside `depth` others."""
        if depth > DEEPEST:
            self._fail(node, _TOO_DEEP)
        match node:
            case ast.Constant(value=int() | float() | complex() as value) if not isinstance(value, bool):
                if not abs(value) < _LARGEST_NUMBER:
                    self._fail(node, "this number is too large")
                return _number(value)
            case ast.Name(id=name) if name in _CONSTANTS:
                return _number(_CONSTANTS[name])
            case ast.UnaryOp(op=ast.UAdd()):
                return self._read(node.operand, depth + 1)
            case ast.UnaryOp(op=ast.USub()):
                return _applied("negate", [self._read(node.operand, depth + 1)])
            case ast.BinOp() if type(node.op) in _SIGNS:
                operands = [self._read(operand, depth + 1) for operand in (node.left, node.right)]
                return _applied(_SIGNS[type(node.op)], operands)
            case ast.Call(func=ast.Name(id=name), keywords=[]) if name in FUNCTIONS:
                return self._function(node, name, depth)
            case ast.Call(func=ast.Name() | ast.Attribute() as word, keywords=[]):
                return self._quantity(word, node.args, depth)
            case ast.Name() | ast.Attribute():
                return self._quantity(node, [], depth)
        cause = "a formula holds only numbers, quantities, functions and + - * / **"
        raise FormulaError(self._text, self._column(node), cause)

    def _function(self, node: ast.Call, name: str, depth: int) -> _Part:
        """Reads a call of one of the `FUNCTIONS`."""
        function = FUNCTIONS[name]
        parts = [self._read(argument, depth + 1) for argument in node.args]
        if function.arguments is None and len(parts) < 2:
            self._fail(node, f"{name} takes two arguments or more")
        if function.arguments is not None and len(parts) != function.arguments:
            self._fail(node, f"{name} takes one argument")
        for argument, part in zip(node.args, parts, strict=True):
            if part.is_complex and function.kind == "needs real":
                self._fail(argument, f"{name} compares real numbers; take abs(...) or real(...) of this")
        applied = _applied(name, parts)
        return _Part(applied.program, applied.is_complex and function.kind == "keeps")

    def _quantity(self, word: ast.Name | ast.Attribute, arguments: list[ast.expr], depth: int) -> _Part:
        """Reads a quantity. Its `word` is a name, such as `T`, or a case and a name, such as `red.T`."""
        name = word.id if isinstance(word, ast.Name) else word.attr
        case = None if isinstance(word, ast.Name) else self._case(word.value)
        if name in FUNCTIONS:
            self._fail(word, f"{name} is a function; write {name}(...)")
        if name not in self._quantities:
            self._fail_as_unknown(word, name)
        meanings = self._quantities[name]
        if name in ("T", "R") and len(arguments) == 2:  # an efficiency may be that of both polarisations
            meanings = meanings[:2]
        if len(arguments) != len(meanings):
            usage = f"{name}({', '.join(meanings)})" if meanings else f"{name} with no arguments"
            self._fail(word, f"write {usage}")
        values = tuple(self._argument(node, meaning, depth) for node, meaning in zip(arguments, meanings, strict=True))
        quantity = Quantity(name, values, case, self._column(word))
        return _Part((quantity,), name in COMPLEX)

    def _fail_as_unknown(self, word: ast.Name | ast.Attribute, name: str) -> NoReturn:
        if name in self._cases:
            cure = f"follow it with a quantity, as in {name}.transmitted"
        elif name in SOLID_ARGUMENTS:
            cure = "it exists only in three dimensions"
        else:
            cure = _nearest(name, [*self._quantities, *FUNCTIONS, "pi"])
        column = self._column(word)
        if isinstance(word, ast.Attribute):  # the name follows the case and its dot
            column = self._column(word.value) + len(ast.unparse(word.value)) + 1
        raise FormulaError(self._text, column, f"{name!r} is not known; {cure}")

    def _case(self, node: ast.expr) -> int | None:
        """The index of the case that stands before a dot; None if there is only one case."""
        names = [name for name in self._cases if name]
        if not isinstance(node, ast.Name):
            self._fail(node, "only a case's name may stand before a dot; for a part, write real(...) or imag(...)")
        if node.id not in names:
            cure = _nearest(node.id, names) if names else "give each of the `cases` a `name`"
            self._fail(node, f"no case is named {node.id!r}; {cure}")
        return self._cases.index(node.id) if len(self._cases) > 1 else None

    def _argument(self, node: ast.expr, meaning: str, depth: int) -> float:
        """The value of a quantity's argument. Its `meaning` is a word of `ARGUMENTS`, and says what it may be."""
        if meaning == "polarization":
            if not isinstance(node, ast.Name) or node.id not in POLARIZATIONS:
                self._fail(node, f"the polarisation is one of {', '.join(POLARIZATIONS)}")
            return POLARIZATIONS.index(node.id)
        part = self._read(node, depth + 1)
        if part.is_complex or any(isinstance(step, Quantity) for step in part.program):
            self._fail(node, f"the {meaning} must be a plain real number")
        value = float(run(part.program, lambda _: Traced(np.nan)))
        if not abs(value) < _LARGEST_ARGUMENT:
            self._fail(node, f"the {meaning} must be finite")
        if meaning == "direction" and abs(value) != 1:
            self._fail(node, "the direction is +1 or -1, along y")
        if meaning in ("group", "number") and (value < 0 or not value.is_integer()):
            self._fail(node, f"the {meaning} must be a whole number, counted from 0")
        if meaning not in REAL_ARGUMENTS and not value.is_integer():
            self._fail(node, f"the {meaning} must be a whole number")
        return value


def _cause_of(error: SyntaxError) -> str:
    """Python's own words for a syntax error help only where they are about parentheses."""
    if "nested" in error.msg:
        return _TOO_DEEP
    if "never closed" in error.msg or "unmatched" in error.msg:
        return error.msg
    return "this cannot be read; write every product with *, and lengths as plain numbers of nm"


def _number(value: complex) -> _Part:
    if isinstance(value, complex):
        return _Part((value,), is_complex=True)
    return _Part((float(value),), is_complex=False)


def _applied(function: str, parts: list[_Part]) -> _Part:
    """The function or operator of those parts. It counts as complex if any of them is."""
    program = tuple(step for part in parts for step in part.program)
    return _Part((*program, Call(function, len(parts))), any(part.is_complex for part in parts))


def _nearest(word: str, known: list[str]) -> str:
    """The cure for an unknown word: the known one that is most like it, or else all of them."""
    by_lower = {name.lower(): name for name in reversed(known)}  # of `T` and `t`, the first wins
    close = difflib.get_close_matches(word.lower()[:_LONGEST_COMPARED], by_lower, n=1, cutoff=0.5)
    return f"did you mean {by_lower[close[0]]!r}?" if close else f"use one of: {', '.join(known)}"
