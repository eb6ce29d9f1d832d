"""Multiply a sparse matrix by sixteen vectors at once.

A panel is an array of sixteen columns. In float32 a row of it is one cache line, so an entry of the
matrix costs one fetch for all sixteen. numba does not turn so short a loop into SIMD, so the few
operations on a whole row are spelled out for LLVM here.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model
from numpy.typing import DTypeLike, NDArray
from scipy.sparse import csr_array

from callweave.linalg.jit import kernel, span
from callweave.linalg.threads import over_rows

WIDTH = 16
CACHE_LINE = 64
LOOK_AHEAD = 24  # entries; enough to hide a fetch from memory


def empty_panel(rows: int, dtype: DTypeLike) -> NDArray:
    """Aligned, so that no row straddles more cache lines than it must."""
    size = rows * WIDTH * np.dtype(dtype).itemsize
    memory = np.empty(size + CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % CACHE_LINE
    return memory[start : start + size].view(dtype).reshape(rows, WIDTH)


def recur(matrix: csr_array, x: NDArray, y: NDArray, a: float, b: float, c: float) -> None:
    """Set the panel y to a Mx + b x + c y: one step of any three-term recurrence."""
    arrays = matrix.indptr, matrix.indices, matrix.data
    factors = np.array([a, b, c], x.dtype)
    over_rows(lambda rows: _recur(*arrays, x, y, factors, rows.start, rows.stop), len(x))


class _Row(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Row({dtype})")


@register_model(_Row)
class _RowModel(models.PrimitiveModel):
    def __init__(self, manager: Any, row: _Row) -> None:
        element = manager.lookup(row.dtype).get_value_type()
        super().__init__(manager, row, ir.VectorType(element, WIDTH))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Of the row that the first two arguments, a panel and an index, name."""
    panel_type, index_type = signature.args[:2]
    data = context.make_array(panel_type)(context, builder, arguments[0]).data
    rows = builder.bitcast(data, context.get_value_type(_Row(panel_type.dtype)).as_pointer())
    return builder.gep(rows, [context.cast(builder, arguments[1], index_type, types.intp)])


@intrinsic
def _scaled(typing: Any, panel: Any, index: Any, factor: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        row = builder.load(_address(context, builder, signature, arguments), align=4)
        first = builder.insert_element(row.type(None), arguments[2], ir.IntType(32)(0))
        each = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))
        return builder.fmul(row, each)

    return _Row(panel.dtype)(panel, index, panel.dtype), emit


@intrinsic
def _sum(typing: Any, first: Any, second: Any) -> Any:
    return first(first, second), lambda context, builder, signature, rows: builder.fadd(*rows)


@intrinsic
def _store(typing: Any, panel: Any, index: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return types.void(panel, index, row), emit


@intrinsic
def _prefetch(typing: Any, panel: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        word, pointer = ir.IntType(32), cgutils.voidptr_t
        shape = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        prefetch = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        address = builder.bitcast(_address(context, builder, signature, arguments), pointer)
        builder.call(prefetch, [address, word(0), word(3), word(1)])  # read, keep, data

    return types.void(panel, index), emit


@kernel
def _recur(
    starts: NDArray,
    columns: NDArray,
    values: NDArray,
    x: NDArray,
    y: NDArray,
    factors: NDArray,
    first: int,
    end: int,
) -> None:
    a, b, c = factors[0], factors[1], factors[2]
    last = np.uint64(len(columns) - 1)
    for row in range(first, end):
        total = _scaled(x, row, b)
        if c != 0:  # y may hold anything
            total = _sum(total, _scaled(y, row, c))
        for at in span(starts, row):
            _prefetch(x, columns[min(at + np.uint64(LOOK_AHEAD), last)])
            total = _sum(total, _scaled(x, columns[at], a * values[at]))
        _store(y, row, total)
