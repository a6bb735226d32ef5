"""A row of a tile as one vector value, for Numba kernels.

Numba vectorises a loop over a row but keeps its sums in memory. As LLVM vectors they stay in
registers, which is several times faster, and LLVM splits them to fit whatever CPU it compiles
for. Rows support `+`, `-` and `*` lane by lane; the left operand may be a number.

This file holds no statistics. The arguments of the code generators are those of Numba's extension
API: its `context`, LLVM's `builder`, and the call's `signature` and `arguments`.
"""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils, codegen
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

# CpGs that the kernels work on side by side. A tile of a large cohort fits the L2 cache.
TILE = 64
# Float32 rows are as wide as lets four of them stay in registers. The features are those that
# Numba compiles for and files its cache under, so a cached kernel always has the same width.
_FEATURES = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
LANES = 64 if "+avx512f" in _FEATURES else 16


def aligned(shape: tuple[int, ...], dtype: type[np.floating[Any]]) -> NDArray[Any]:
    """An empty array that starts on a cache line, so that no load straddles two."""
    spare = np.empty(math.prod(shape) + 16, dtype)
    start = -spare.ctypes.data % 64 // spare.itemsize
    return spare[start : start + math.prod(shape)].reshape(shape)


class _Row(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype, self.width = dtype, LANES if dtype == types.float32 else TILE
        super().__init__(f"Row({dtype} x {self.width})")


@register_model(_Row)
class _RowModel(models.PrimitiveModel):
    def __init__(self, manager: Any, row_type: _Row) -> None:
        lane = manager.lookup(row_type.dtype).get_value_type()
        super().__init__(manager, row_type, ir.VectorType(lane, row_type.width))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind, array = signature.args[0], arguments[0]
    index = [arguments[1], context.get_constant(types.intp, 0)]
    first = cgutils.get_item_pointer(
        context, builder, kind, context.make_array(kind)(context, builder, array), index
    )
    return builder.bitcast(first, context.get_value_type(_Row(kind.dtype)).as_pointer())


@intrinsic
def row(_: Any, array: Any, index: Any) -> Any:
    """`array[index]` of a C-ordered array of float64 x TILE or float32 x LANES."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return _Row(array.dtype)(array, types.intp), generate


@intrinsic
def put(_: Any, array: Any, index: Any, value: Any) -> Any:
    """`array[index] = value`, for a row or a number."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = _as_row(context, builder, arguments[2], value, array.dtype)
        builder.store(vector, _address(context, builder, signature, arguments), align=4)

    return types.void(array, types.intp, value), generate


def _as_row(context: Any, builder: Any, value: Any, kind: Any, dtype: Any) -> Any:
    if isinstance(kind, _Row):
        return value
    vector = context.get_value_type(_Row(dtype))
    lane = context.cast(builder, value, kind, dtype)
    first = builder.insert_element(vector(ir.Undefined), lane, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), vector.count)(None))


def _define(operation: Any, instruction: str) -> None:
    @type_callable(operation)
    def _type(_: Any) -> Any:
        return lambda left, right: right if isinstance(right, _Row) else None

    @lower_builtin(operation, types.Any, _Row)
    def _generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left = _as_row(context, builder, arguments[0], signature.args[0], signature.args[1].dtype)
        return getattr(builder, instruction)(left, arguments[1])


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
