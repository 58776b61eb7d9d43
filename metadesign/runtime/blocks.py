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

# ZERO and ONE serve as integers. With MINUS, they also index the scalar factors 0, 1 and -1 that `multiply` takes.
# They are NumPy's integers: for each literal of Python's, numba would compile another version of the function called.
ZERO, ONE, MINUS = cast(list[int], np.arange(3))
_FACTORS = {np.dtype(kind): np.array([0, 1, -1], kind) for kind in (np.complex64, np.complex128)}  # in that order
_PLAIN, _TRANSPOSED, _ALL = b"NTA"  # the letters of BLAS's TRANS and LAPACK's UPLO
_NO_BYTES = ctypes.c_char * 0  # a view of length zero, which any array is long enough for
_SINGLE_ITEM = 8  # the bytes of a complex number in single precision


class Library(NamedTuple):
    """The addresses of the complex BLAS and LAPACK routines of one precision."""

    item: int  # the bytes of a number
    factors: int  # the address of the numbers 0, 1 and -1 in this precision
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
    item: int  # the bytes of a number


def handle(array: Array) -> int:
    """The address of a contiguous array that can be written. `array.ctypes.data` takes several times longer."""
    return ctypes.addressof(_NO_BYTES.from_buffer(cast(Any, array)))


def handles(array: Array, starts: Array) -> Array:
    """The addresses of the parts of a contiguous array that start at these flat indices."""
    return handle(array) + array.itemsize * starts


@cache
def library(kind: np.dtype) -> Library:
    """SciPy's routines for complex64 or complex128."""
    letter = "c" if kind == np.complex64 else "z"
    homes = {"gemm": "blas", "gemv": "blas", **dict.fromkeys(("getrf", "getrs", "laset", "lacpy"), "lapack")}
    routines = {
        name: get_cython_function_address(f"scipy.linalg.cython_{home}", letter + name) for name, home in homes.items()
    }
    return Library(kind.itemsize, handle(_FACTORS[kind]), **routines)


@intrinsic
def _call_fortran(_: Any, routine: Any, arguments: Any) -> Any:
    """Calls the Fortran routine at an address with a tuple of arguments, and returns the last, which is LAPACK's INFO.

    An argument of type uint64 is an address, and is passed as it is. Any other is passed by reference.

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
    """The contiguous matrix whose first entry is at the handle `start`."""
    return Block(start, rows, columns, max(columns, ONE), ZERO, lib.item)


@called
def entries(lib: Library, start: int, first: int, count: int) -> Block:
    """`count` entries of the flat array at the handle `start`, from index `first` on, as a column."""
    return Block(start + lib.item * first, count, ONE, ONE, ZERO, lib.item)


@called
def following(block: Block, rows: int, columns: int) -> Block:
    """The contiguous matrix that is stored directly after the contiguous `block`."""
    start = block.address + block.item * block.rows * block.columns
    return Block(start, rows, columns, max(columns, ONE), ZERO, block.item)


@called
def part(block: Block, first_row: int, rows: int, first_column: int, columns: int) -> Block:
    """A rectangular part of a block that is not flipped."""
    start = block.address + block.item * (first_row * block.stride + first_column)
    return Block(start, rows, columns, block.stride, ZERO, block.item)


@called
def transposed(block: Block) -> Block:
    return Block(block.address, block.columns, block.rows, block.stride, 1 - block.flipped, block.item)


@inlined
def block_of(array: Array) -> Block:
    """The block that views a contiguous array of two dimensions."""
    rows, columns = array.shape
    return Block(np.int64(array.ctypes.data), rows, columns, max(columns, ONE), ZERO, np.int64(array.itemsize))  # type: ignore[arg-type]


@inlined
def array_of(block: Block) -> Array:
    """The array that views a contiguous block in double precision."""
    return numba.carray(_pointer(block.address), (block.rows, block.columns), np.complex128)


@called
def multiply(lib: Library, result: Block, kept: int, factor: int, left: Block, right: Block) -> None:
    """result = kept result + factor left right, where `kept` and `factor` are ZERO, ONE or MINUS.

    Fortran stores by columns, so it sees the transpose of each block, and takes the product in the other order.
    """
    alpha = np.uint64(lib.factors + factor * lib.item)
    beta = np.uint64(lib.factors + kept * lib.item)
    left_operand = np.uint64(left.address), left.stride
    right_operand = np.uint64(right.address), right.stride
    output = beta, np.uint64(result.address), result.stride
    if right.columns == 1 and result.stride == right.stride == 1:
        operation = np.uint8(_PLAIN if left.flipped else _TRANSPOSED)
        shape = (left.rows, left.columns) if left.flipped else (left.columns, left.rows)
        _fortran(lib.gemv, (operation, *shape, alpha, *left_operand, *right_operand, *output))
    else:
        right_operation = np.uint8(_TRANSPOSED if right.flipped else _PLAIN)
        left_operation = np.uint8(_TRANSPOSED if left.flipped else _PLAIN)
        sizes = right.columns, left.rows, left.columns
        _fortran(lib.gemm, (right_operation, left_operation, *sizes, alpha, *right_operand, *left_operand, *output))


@called
def copy(lib: Library, target: Block, source: Block) -> None:
    """Copies between two blocks of one shape and precision, neither of them flipped."""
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
    """Overwrites a square block with its LU factors. The pivots are stored after it, and need the room of a row."""
    size = square.rows
    pivots = np.uint64(following(square, ONE, ONE).address)
    if _fortran(lib.getrf, (size, size, np.uint64(square.address), square.stride, pivots, ZERO)):
        raise ComputationError("a matrix of the solve is singular; check the sizes and materials")


@called
def solve_rows(lib: Library, factors: Block, start: Block, count: int) -> None:
    """Solves A x = b in place for `count` vectors b, stored one after another from the first entry of `start`.

    `factors` is the block that `decompose` made of A.
    """
    size = factors.rows
    pivots = np.uint64(following(factors, ONE, ONE).address)
    system = np.uint8(_TRANSPOSED), size, count, np.uint64(factors.address), factors.stride, pivots
    if _fortran(lib.getrs, (*system, np.uint64(start.address), factors.stride, ZERO)):
        raise ComputationError("LAPACK refused a solve; SciPy's BLAS is not as this program expects it")


@called
def convert(target: Block, source: Block) -> None:
    """Copies a whole block to one of another precision, or from double to double."""
    count = 2 * source.rows * source.columns  # of real and imaginary parts
    to_single = target.item == _SINGLE_ITEM
    from_single = source.item == _SINGLE_ITEM
    target_doubles = numba.carray(_pointer(target.address), count, np.float64)
    source_doubles = numba.carray(_pointer(source.address), count, np.float64)
    singles = numba.carray(_pointer(target.address if to_single else source.address), count, np.float32)
    for i in range(count):
        if to_single:
            singles[i] = source_doubles[i]
        else:
            target_doubles[i] = singles[i] if from_single else source_doubles[i]
