"""BLAS and LAPACK from compiled code, in single or double precision. No other module computes with addresses.

So one compiled call can walk through thousands of matrices of any size without the interpreter, and one compiled
version serves both precisions. Python takes a `handle` of each array, an integer that a table can hold, and compiled
code makes a `Block` of it. Nothing is checked: the caller keeps the arrays alive, and the blocks within them.
"""

import ctypes
from functools import cache
from typing import Any, NamedTuple, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import get_cython_function_address, intrinsic

from metadesign.arrays import Array
from metadesign.errors import ComputationError
from metadesign.runtime.jit import called, inlined

# As NumPy's integers: for each of Python's own, numba would compile another version of the function that takes it.
ZERO, ONE, MINUS = cast(list[int], np.arange(3))
_FACTORS = {np.dtype(kind): np.array([0, 1, -1], kind) for kind in (np.complex64, np.complex128)}  # in that order
_PLAIN, _TRANSPOSED, _ALL = b"NTA"
_NO_BYTES = ctypes.c_char * 0


class Library(NamedTuple):
    """The routines of one precision."""

    item: int  # the bytes of a number
    factors: int
    gemm: int
    gemv: int
    getrf: int
    getrs: int
    laset: int
    lacpy: int


class Block(NamedTuple):
    """A matrix that is stored by rows; or, if `flipped` is 1, the transpose of one."""

    address: int
    rows: int
    columns: int
    stride: int  # from one stored row to the next, in numbers
    flipped: int
    item: int


def handle(array: Array) -> int:
    """Of a contiguous array that can be written. `array.ctypes.data` takes several times longer."""
    return ctypes.addressof(_NO_BYTES.from_buffer(cast(Any, array)))


def handles(array: Array, starts: Array) -> Array:
    """Of the parts of a contiguous array that start at these flat indices."""
    return handle(array) + array.itemsize * starts


@cache
def library(kind: np.dtype) -> Library:
    letter = "c" if kind == np.complex64 else "z"
    homes = {"gemm": "blas", "gemv": "blas", **dict.fromkeys(("getrf", "getrs", "laset", "lacpy"), "lapack")}
    routines = {
        name: get_cython_function_address(f"scipy.linalg.cython_{home}", letter + name) for name, home in homes.items()
    }
    return Library(kind.itemsize, handle(_FACTORS[kind]), **routines)


@intrinsic
def _call_fortran(_: Any, routine: Any, arguments: Any) -> Any:
    """A uint64 is an address. Any other argument is passed by reference, and the last one is read back.

    SciPy's BLAS may take integers of 32 or of 64 bits. They are always given as 64: on a little-endian processor, as
    all of numba's are, a routine that expects 32 finds the same value in the first half.
    """

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        slots = [
            builder.inttoptr(value, value.type.as_pointer())
            if kind == types.uint64
            else cgutils.alloca_once_value(builder, value)
            for kind, value in zip(arguments, cgutils.unpack_tuple(builder, values[1]), strict=True)
        ]
        function = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(slots))
        pointers = [builder.bitcast(slot, cgutils.voidptr_t) for slot in slots]
        builder.call(builder.inttoptr(values[0], function.as_pointer()), pointers)
        return builder.load(slots[-1])

    return types.int64(routine, arguments), build


@intrinsic
def _as_pointer(_: Any, address: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], cgutils.voidptr_t)

    return types.voidptr(address), build


_fortran: Any = _call_fortran
_pointer: Any = _as_pointer


@called
def matrix(lib: Library, start: int, rows: int, columns: int) -> Block:
    """At a handle."""
    return Block(start, rows, columns, max(columns, ONE), ZERO, lib.item)


@called
def entries(lib: Library, start: int, first: int, count: int) -> Block:
    """A column: some entries of the flat array with that handle."""
    return Block(start + lib.item * first, count, ONE, ONE, ZERO, lib.item)


@called
def following(block: Block, rows: int, columns: int) -> Block:
    """The one that is stored right after it."""
    start = block.address + block.item * block.rows * block.columns
    return Block(start, rows, columns, max(columns, ONE), ZERO, block.item)


@called
def part(block: Block, first_row: int, rows: int, first_column: int, columns: int) -> Block:
    """Of a block that is not flipped."""
    start = block.address + block.item * (first_row * block.stride + first_column)
    return Block(start, rows, columns, block.stride, ZERO, block.item)


@called
def transposed(block: Block) -> Block:
    return Block(block.address, block.columns, block.rows, block.stride, 1 - block.flipped, block.item)


@inlined
def block_of(array: Array) -> Block:
    """Of a contiguous matrix."""
    rows, columns = array.shape
    return Block(np.int64(array.ctypes.data), rows, columns, max(columns, ONE), ZERO, np.int64(array.itemsize))  # type: ignore[arg-type]


@inlined
def array_of(block: Block) -> Array:
    """Of a whole matrix in double precision."""
    return numba.carray(_pointer(block.address), (block.rows, block.columns), np.complex128)


@called
def multiply(lib: Library, result: Block, kept: int, factor: int, left: Block, right: Block) -> None:
    """result = kept result + factor left right, where `kept` and `factor` are ZERO, ONE or MINUS.

    Fortran stores by columns, so it sees the transpose of each block, and takes the product in the other order.
    """
    alpha = np.uint64(lib.factors + factor * lib.item)
    beta = np.uint64(lib.factors + kept * lib.item)
    first = np.uint64(left.address), left.stride
    second = np.uint64(right.address), right.stride
    output = beta, np.uint64(result.address), result.stride
    if right.columns == 1 and result.stride == right.stride == 1:
        how = np.uint8(_PLAIN if left.flipped else _TRANSPOSED)
        shape = (left.rows, left.columns) if left.flipped else (left.columns, left.rows)
        _fortran(lib.gemv, (how, *shape, alpha, *first, *second, *output))
    else:
        hows = np.uint8(_TRANSPOSED if right.flipped else _PLAIN), np.uint8(_TRANSPOSED if left.flipped else _PLAIN)
        _fortran(lib.gemm, (*hows, right.columns, left.rows, left.columns, alpha, *second, *first, *output))


@called
def copy(lib: Library, target: Block, source: Block) -> None:
    ends = np.uint64(source.address), source.stride, np.uint64(target.address), target.stride
    _fortran(lib.lacpy, (np.uint8(_ALL), source.columns, source.rows, *ends))


@called
def set_identity(lib: Library, square: Block) -> None:
    zero = np.uint64(lib.factors)
    one = np.uint64(lib.factors + lib.item)
    size = square.rows
    _fortran(lib.laset, (np.uint8(_ALL), size, size, zero, one, np.uint64(square.address), size))


@called
def decompose(lib: Library, square: Block) -> None:
    """LU in place. The pivots follow it, and need one more row's room."""
    size = square.rows
    pivots = np.uint64(following(square, ONE, ONE).address)
    if _fortran(lib.getrf, (size, size, np.uint64(square.address), square.stride, pivots, ZERO)):
        raise ComputationError("a matrix of the solve is singular; check the sizes and materials")


@called
def solve_rows(lib: Library, factors: Block, start: Block, count: int) -> None:
    """Applies the inverse to each of `count` vectors that follow each other from where a block starts."""
    size = factors.rows
    pivots = np.uint64(following(factors, ONE, ONE).address)
    system = np.uint8(_TRANSPOSED), size, count, np.uint64(factors.address), factors.stride, pivots
    if _fortran(lib.getrs, (*system, np.uint64(start.address), factors.stride, ZERO)):
        raise ComputationError("LAPACK refused a solve; SciPy's BLAS is not as this program expects it")


@called
def convert(target: Block, source: Block) -> None:
    """Copies a whole block to one of another precision, or from double to double."""
    count = 2 * source.rows * source.columns
    doubles = numba.carray(_pointer(target.address), count, np.float64)
    others = numba.carray(_pointer(source.address), count, np.float64)
    singles = numba.carray(_pointer(target.address if target.item == 8 else source.address), count, np.float32)
    for i in range(count):
        if target.item == 8:
            singles[i] = others[i]
        else:
            doubles[i] = singles[i] if source.item == 8 else others[i]
