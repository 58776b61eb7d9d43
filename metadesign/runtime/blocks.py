"""BLAS and LAPACK on matrices that are known by their addresses, in single or double precision.

So one compiled call can walk through thousands of matrices of any size without the interpreter, and one compiled
version serves both precisions. A *block* is (address, rows, columns, row stride, transposed), and a *library* is from
`library`. Nothing is checked, and the caller keeps the arrays alive.
"""

import ctypes
from functools import cache
from typing import Any, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import get_cython_function_address, intrinsic

from metadesign.arrays import Array
from metadesign.runtime.jit import called, inlined

Block = tuple[int, int, int, int, int]
Library = tuple[int, ...]
ITEM, _NUMBERS, _GEMM, _GEMV, _GETRF, _GETRS, _LASET, _LACPY = range(8)
ZERO, ONE, MINUS = cast(list[int], np.arange(3))  # for each of Python's own integers numba would compile a version
_CONSTANTS = {np.dtype(kind): np.array([0, 1, -1], kind) for kind in (np.complex64, np.complex128)}
_PLAIN, _TRANSPOSED, _ALL = b"NTA"
_NO_BYTES = ctypes.c_char * 0


def address(array: Array) -> int:
    """Of a contiguous array that can be written. `array.ctypes.data` takes several times longer."""
    return ctypes.addressof(_NO_BYTES.from_buffer(cast(Any, array)))


@cache
def library(kind: np.dtype) -> Library:
    letter = "c" if kind == np.complex64 else "z"
    names = [("blas", "gemm"), ("blas", "gemv"), *(("lapack", name) for name in ("getrf", "getrs", "laset", "lacpy"))]
    routines = (get_cython_function_address(f"scipy.linalg.cython_{home}", letter + name) for home, name in names)
    return kind.itemsize, address(_CONSTANTS[kind]), *routines


@intrinsic
def _fortran(_: Any, routine: Any, arguments: Any) -> Any:
    """Calls the routine at an address. A 64-bit argument is an address; any other is passed by reference."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointers = [
            builder.inttoptr(value, cgutils.voidptr_t)
            if value.type.width == 64
            else builder.bitcast(cgutils.alloca_once_value(builder, value), cgutils.voidptr_t)
            for value in cgutils.unpack_tuple(builder, values[1])
        ]
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), pointers)

    return types.void(routine, arguments), build


@intrinsic
def _pointer(_: Any, place: Any) -> Any:
    return types.voidptr(place), lambda context, builder, signature, values: builder.inttoptr(
        values[0], cgutils.voidptr_t
    )


fortran: Any = _fortran
pointer: Any = _pointer


@inlined
def start_of(array: Array) -> Any:
    """`address` in compiled code, where it must be signed."""
    return np.int64(array.ctypes.data)


@inlined
def whole(place: int, rows: int, columns: int) -> Block:
    return place, rows, columns, max(columns, ONE), ZERO


@inlined
def vector(place: int, rows: int) -> Block:
    return place, rows, ONE, ONE, ZERO


@inlined
def flipped(block: Block) -> Block:
    return block[0], block[2], block[1], block[3], 1 - block[4]


@inlined
def after(lib: Library, block: Block) -> int:
    """The first address beyond it."""
    return block[0] + lib[ITEM] * block[1] * block[2]


@called
def multiply(lib: Library, result: Block, kept: int, factor: int, left: Block, right: Block) -> None:
    """result = kept result + factor left right, where `kept` and `factor` are ZERO, ONE or MINUS.

    Fortran sees the transpose of each block.
    """
    alpha, beta, i = lib[_NUMBERS] + factor * lib[ITEM], lib[_NUMBERS] + kept * lib[ITEM], np.int32
    rows, inner, columns = i(left[1]), i(left[2]), i(right[2])
    if columns == 1 and result[3] == right[3] == 1:
        how, m, n = (_PLAIN, rows, inner) if left[4] else (_TRANSPOSED, inner, rows)
        fortran(lib[_GEMV], (np.uint8(how), m, n, alpha, left[0], i(left[3]), right[0], i(1), beta, result[0], i(1)))
        return
    first, second = np.uint8(_TRANSPOSED if right[4] else _PLAIN), np.uint8(_TRANSPOSED if left[4] else _PLAIN)
    operands = right[0], i(right[3]), left[0], i(left[3]), beta, result[0], i(result[3])
    fortran(lib[_GEMM], (first, second, columns, rows, inner, alpha) + operands)


@called
def copy(lib: Library, target: Block, source: Block) -> None:
    i = np.int32
    fortran(lib[_LACPY], (np.uint8(_ALL), i(source[2]), i(source[1]), source[0], i(source[3]), target[0], i(target[3])))


@called
def set_identity(lib: Library, block: Block) -> None:
    size = np.int32(block[1])
    fortran(lib[_LASET], (np.uint8(_ALL), size, size, lib[_NUMBERS], lib[_NUMBERS] + lib[ITEM], block[0], size))


@called
def decompose(lib: Library, square: Block) -> None:
    """LU in place. The pivots go after it, and need one more row's room."""
    size = np.int32(square[1])
    fortran(lib[_GETRF], (size, size, square[0], size, after(lib, square), np.int32(0)))


@called
def solve_rows(lib: Library, factors: Block, place: int, count: int) -> None:
    """Applies the inverse to each of `count` vectors that follow each other from `place` on."""
    size = np.int32(factors[1])
    fortran(
        lib[_GETRS],
        (np.uint8(_TRANSPOSED), size, np.int32(count), factors[0], size, after(lib, factors), place, size, np.int32(0)),
    )


@called
def convert(target: int, target_item: int, source: int, source_item: int, count: int) -> None:
    """Copies complex numbers, of which at most one side is in single precision."""
    doubles, others = (
        numba.carray(pointer(target), 2 * count, np.float64),
        numba.carray(pointer(source), 2 * count, np.float64),
    )
    singles = numba.carray(pointer(target if target_item == 8 else source), 2 * count, np.float32)
    for i in range(2 * count):
        if target_item == 8:
            singles[i] = others[i]
        else:
            doubles[i] = singles[i] if source_item == 8 else others[i]
