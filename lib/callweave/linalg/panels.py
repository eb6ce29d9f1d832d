"""Multiply a sparse matrix by sixteen vectors at once.

A panel is a dense array with sixteen columns, one for each vector. In float32, a row of a panel
fills exactly one cache line, so each entry of the matrix costs one fetch from memory for all
sixteen vectors.

numba does not compile so short a loop to SIMD instructions. So the few operations on a whole row
are written here as numba intrinsics, which emit LLVM's vector instructions directly. An intrinsic
runs at compile time. It receives a typing context and the types of its arguments, and returns a
signature and a function that emits the code. Kernels call it without the typing context.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model
from numpy.typing import DTypeLike, NDArray
from scipy.sparse import csr_array

from callweave.linalg.jit import kernel, prefetch, span, upcoming
from callweave.linalg.threads import ROWS_PER_CHUNK, over_rows

# The number of vectors, or columns, in a panel.
PANEL_WIDTH = 16
CACHE_LINE_BYTES = 64


def empty_panel(rows: int, dtype: DTypeLike) -> NDArray:
    """Return an uninitialised array of shape (rows, 16) that starts on a cache line.

    The alignment keeps each row within as few cache lines as possible.
    """
    size = rows * PANEL_WIDTH * np.dtype(dtype).itemsize
    memory = np.empty(size + CACHE_LINE_BYTES, np.uint8)
    start = -memory.ctypes.data % CACHE_LINE_BYTES  # Bytes up to the next cache line.
    return memory[start : start + size].view(dtype).reshape(rows, PANEL_WIDTH)


def recurrence(
    matrix: csr_array, x: NDArray, y: NDArray, steps: Sequence[tuple[float, float, float]]
) -> tuple[NDArray, NDArray]:
    """Run a three-term recurrence, such as Chebyshev's, on sixteen vectors at once.

    Each step (a, b, c) overwrites y with `a * (matrix @ x) + b * x + c * y`. Then x and y swap.

    Args:
        matrix: A square matrix, with the same float type as the vectors.
        x: The current vectors, as an array of sixteen columns from `empty_panel`.
        y: Another such array, with the vectors of the step before. If c is 0, it is not read.
        steps: The coefficients of each step.

    Returns:
        The same two arrays, the one with the last step's result first.
    """
    arrays = (matrix.indptr, matrix.indices, matrix.data)
    factors = np.array(steps, x.dtype)

    def run(factors: NDArray, x: NDArray, y: NDArray) -> None:
        over_rows(lambda rows: _recurrence(*arrays, x, y, factors, rows.start, rows.stop), len(x))

    # Chunks of rows must wait for each other after every step, but a lone chunk need not.
    for group in [factors] if len(x) <= ROWS_PER_CHUNK else factors[:, None]:
        run(group, x, y)
        x, y = (y, x) if len(group) % 2 else (x, y)
    return x, y


class _Row(types.Type):
    """The numba type of one row of a panel: sixteen floats that are handled as one SIMD value."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Row({dtype})")


@register_model(_Row)
class _RowModel(models.PrimitiveModel):
    """Tells numba to represent a `_Row` as an LLVM vector of sixteen floats."""

    def __init__(self, manager: Any, row: _Row) -> None:
        element = manager.lookup(row.dtype).get_value_type()
        super().__init__(manager, row, ir.VectorType(element, PANEL_WIDTH))


def _row_address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit LLVM code that computes the address of `panel[index]`, and return that pointer.

    The parameters are those that numba passes to an intrinsic's code generator. The intrinsic's
    first two arguments must be the panel and the index of the row.
    """
    panel_type, index_type = signature.args[:2]
    data = context.make_array(panel_type)(context, builder, arguments[0]).data
    rows = builder.bitcast(data, context.get_value_type(_Row(panel_type.dtype)).as_pointer())
    return builder.gep(rows, [context.cast(builder, arguments[1], index_type, types.intp)])


@intrinsic
def load_row(typing: Any, panel: Any, index: Any) -> Any:
    """Return `panel[index]` as one SIMD value. Only a numba kernel can call this."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_row_address(context, builder, signature, arguments), align=4)

    return _Row(panel.dtype)(panel, index), emit


@intrinsic
def scaled_row(typing: Any, panel: Any, index: Any, factor: Any) -> Any:
    """Return `panel[index] * factor` as one SIMD value. Only a numba kernel can call this."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        """Emit code that loads the row, copies the factor to all sixteen lanes, and multiplies."""
        row = builder.load(_row_address(context, builder, signature, arguments), align=4)
        in_first_lane = builder.insert_element(row.type(None), arguments[2], ir.IntType(32)(0))
        in_all_lanes = builder.shuffle_vector(
            in_first_lane, in_first_lane, ir.VectorType(ir.IntType(32), PANEL_WIDTH)(None)
        )
        return builder.fmul(row, in_all_lanes)

    # Calling a numba type makes a signature that returns that type.
    return _Row(panel.dtype)(panel, index, panel.dtype), emit


@intrinsic
def add_rows(typing: Any, first: Any, second: Any) -> Any:
    """Return the sum of two rows of panels as a SIMD value. Only a numba kernel can call this."""
    # Calling a numba type makes a signature: two rows go in, and a row of that type comes out.
    return first(first, second), lambda context, builder, signature, rows: builder.fadd(*rows)


@intrinsic
def store_row(typing: Any, panel: Any, index: Any, row: Any) -> Any:
    """Write a SIMD value of sixteen floats to `panel[index]`. Only a numba kernel can call this."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _row_address(context, builder, signature, arguments), align=4)

    return types.void(panel, index, row), emit


@kernel
def _recurrence(
    starts: NDArray,
    columns: NDArray,
    values: NDArray,
    x: NDArray,
    y: NDArray,
    factors: NDArray,
    first: int,
    end: int,
) -> None:
    """Set the rows of y from `first` up to `end` to those of a Mx + b x + c y, and swap them.

    Args:
        starts: The `indptr` of the CSR matrix M.
        columns: Its `indices`.
        values: Its `data`.
        x: Sixteen vectors, as the columns of a panel.
        y: Another panel, which is updated in place.
        factors: The coefficients a, b and c, in a row for each step.
        first: The first row to compute.
        end: The row after the last.
    """
    for step in range(len(factors)):
        a, b, c = factors[step, 0], factors[step, 1], factors[step, 2]
        for row in range(first, end):
            total = scaled_row(x, row, b)
            if c != 0:  # Otherwise y may be uninitialised, and 0 times NaN is NaN.
                total = add_rows(total, scaled_row(y, row, c))
            for at in span(starts, row):
                prefetch(x, upcoming(columns, at))
                total = add_rows(total, scaled_row(x, columns[at], a * values[at]))
            store_row(y, row, total)
        x, y = y, x
