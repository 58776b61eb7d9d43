"""Several polynomials at once, in vector registers. numba would take them one at a time."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic


def _horner(lanes: int) -> Any:
    vector, index = ir.VectorType(ir.DoubleType(), lanes), ir.IntType(32)

    def typed(_: Any, table: Any, first: Any, stride: Any, terms: Any, t: Any) -> Any:
        """In the flat `table`, their constant terms start at `first`, and each further power `stride` later."""

        def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            array, first, stride, terms, t = values
            data, one = context.make_array(table)(context, builder, array).data, terms.type(1)

            def coefficients(power: Any) -> Any:
                place = builder.gep(data, [builder.add(first, builder.mul(power, stride))])
                return builder.load(builder.bitcast(place, vector.as_pointer()), align=8)

            single = builder.insert_element(vector(None), t, index(0))
            spread = builder.shuffle_vector(single, single, ir.VectorType(index, lanes)(None))
            step = cgutils.get_or_insert_function(
                builder.module, ir.FunctionType(vector, [vector] * 3), f"llvm.fmuladd.v{lanes}f64"
            )
            last = builder.sub(terms, one)
            total = cgutils.alloca_once_value(builder, coefficients(last))
            with cgutils.for_range(builder, last) as loop:
                power = builder.sub(builder.sub(last, one), loop.index)
                builder.store(builder.call(step, [builder.load(total), spread, coefficients(power)]), total)
            result = builder.load(total)
            parts = [builder.extract_element(result, index(lane)) for lane in range(lanes)]
            return context.make_tuple(builder, signature.return_type, parts)

        assert table.layout == "C" and table.dtype == types.float64
        return types.UniTuple(types.float64, lanes)(table, types.intp, types.intp, types.intp, types.float64), build

    return intrinsic(typed)


four_polynomials, eight_polynomials, twelve_polynomials = map(_horner, (4, 8, 12))
