"""Evaluates several polynomials at once, one in each lane of a vector register. numba would take them one at a time.

These are numba intrinsics: the code here runs at compile time, and emits LLVM instructions.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

_INDEX = ir.IntType(32)


class _Lanes:
    """Builds the instructions for vectors that are read from a flat table."""

    def __init__(self, context: Any, builder: Any, table: Any, array: Any, lanes: int) -> None:
        assert table.layout == "C" and table.dtype == types.float64
        self._context = context
        self._builder = builder
        self._vector = ir.VectorType(ir.DoubleType(), lanes)
        self._data = context.make_array(table)(context, builder, array).data
        kind = ir.FunctionType(self._vector, [self._vector] * 3)
        self._multiply_add = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{lanes}f64")

    def load(self, place: Any) -> Any:
        """The vector that starts at this index of the table. It is aligned only as a single double is."""
        address = self._builder.bitcast(self._builder.gep(self._data, [place]), self._vector.as_pointer())
        return self._builder.load(address, align=8)

    def horner(self, coefficients: Callable[[Any], Any], first: Any, stride: Any, terms: Any, t: Any) -> Any:
        """The sum of coefficients(first + p stride) t^p over p < terms, by Horner's rule, in every lane."""
        builder = self._builder
        one = terms.type(1)
        single = builder.insert_element(self._vector(None), t, _INDEX(0))
        t_in_all_lanes = builder.shuffle_vector(single, single, ir.VectorType(_INDEX, self._vector.count)(None))
        last = builder.sub(terms, one)
        total = cgutils.alloca_once_value(builder, coefficients(builder.add(first, builder.mul(last, stride))))
        with cgutils.for_range(builder, last) as loop:
            power = builder.sub(builder.sub(last, one), loop.index)
            term = coefficients(builder.add(first, builder.mul(power, stride)))
            builder.store(builder.call(self._multiply_add, [builder.load(total), t_in_all_lanes, term]), total)
        return builder.load(total)

    def as_tuple(self, vector: Any, kind: Any) -> Any:
        parts = [self._builder.extract_element(vector, _INDEX(lane)) for lane in range(self._vector.count)]
        return self._context.make_tuple(self._builder, kind, parts)


def _polynomials(count: int) -> Any:
    """The intrinsic that returns the values of `count` polynomials at t, as a tuple."""

    def typed(_: Any, table: Any, first: Any, stride: Any, terms: Any, t: Any) -> Any:
        """In the flat `table`, the constant terms start at `first`, and each further power `stride` later."""

        def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            lanes = _Lanes(context, builder, table, values[0], count)
            return lanes.as_tuple(lanes.horner(lanes.load, *values[1:]), signature.return_type)

        return types.UniTuple(types.float64, count)(table, types.intp, types.intp, types.intp, types.float64), build

    return intrinsic(typed)


@intrinsic
def _twelve_surfaces(_: Any, table: Any, first: Any, terms: Any, s: Any, t: Any) -> Any:
    """The values of twelve polynomials in two variables at (s, t), as a tuple.

    From the index `first` on, the flat table has the shape (terms, terms, 12): power of s, power of t, polynomial.
    """

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array, first, terms, s, t = values
        lanes = _Lanes(context, builder, table, array, 12)
        stride = terms.type(12)

        def in_t(place: Any) -> Any:
            return lanes.horner(lanes.load, place, stride, terms, t)

        return lanes.as_tuple(lanes.horner(in_t, first, builder.mul(terms, stride), terms, s), signature.return_type)

    return types.UniTuple(types.float64, 12)(table, types.intp, types.intp, types.float64, types.float64), build


four_polynomials = _polynomials(4)
eight_polynomials = _polynomials(8)
twelve_surfaces: Any = _twelve_surfaces
