"""Arithmetic on several states at once, one in each lane of the processor's vector registers.

Inside a kernel, `in_lanes(array)[row]` is a row of `LANES` numbers that is used as one number is.
A comparison gives 1 or 0 in each lane. No lane's result depends on another's. Indices are neither
checked nor counted from the end.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from models.arrays import Floats

LANES = 4
_PER_CACHE_LINE = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


def new_lanes(*shape: int) -> Floats:
    """Zeros, with a last axis for the lanes, and no row across two cache lines."""
    size = int(np.prod(shape)) * LANES
    room = np.zeros(size + _PER_CACHE_LINE)
    first = -(room.ctypes.data // room.itemsize) % _PER_CACHE_LINE
    return room[first : first + size].reshape(*shape, LANES)


class _Lanes(types.Type):
    """A number in each lane."""


class _Rows(types.Type):
    """A pointer to rows of them."""


class _SideBySide(types.Type):
    """For each lane, a pointer to one row of a table."""

    def __init__(self, dtype: types.Type) -> None:
        super().__init__(f"side_by_side({dtype})")
        self.dtype = dtype


_lanes, _rows = _Lanes("lanes"), _Rows("rows_of_lanes")
register_model(_Lanes)(lambda known, kind: models.PrimitiveModel(known, kind, _VECTOR))
register_model(_Rows)(lambda known, kind: models.PrimitiveModel(known, kind, _VECTOR.as_pointer()))
register_model(_SideBySide)(
    lambda known, kind: models.PrimitiveModel(
        known, kind, ir.ArrayType(known.lookup(kind.dtype).get_data_type().as_pointer(), LANES)
    )
)


def _vector(builder: Any, numbers: list[Any]) -> Any:
    vector = ir.VectorType(numbers[0].type, LANES)(ir.Undefined)
    for lane, number in enumerate(numbers):
        vector = builder.insert_element(vector, number, ir.IntType(32)(lane))
    return vector


def _spread(context: Any, builder: Any, value: Any, kind: types.Type) -> Any:
    if kind == _lanes:
        return value
    return _vector(builder, [context.cast(builder, value, kind, types.float64)] * LANES)


def _on_vectors(emit: Callable) -> Callable:
    """Code for arguments that are lanes, or else numbers that go in every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: list) -> Any:
        given = zip(values, signature.args, strict=True)
        return emit(builder, *(_spread(context, builder, *each) for each in given))

    return generate


def _select(builder: Any, relation: str, a: Any, b: Any, if_so: Any, if_not: Any) -> Any:
    return builder.select(builder.fcmp_ordered(relation, a, b), if_so, if_not)


@intrinsic
def in_lanes(_: Any, array: Any) -> Any:
    """An array from `new_lanes`, row by row. One with no lanes stays as it is."""

    def generate(context: Any, builder: Any, _: Any, values: list) -> Any:
        if array.ndim == 1:
            return values[0]
        data = context.make_array(array)(context, builder, values[0]).data
        return builder.bitcast(data, _VECTOR.as_pointer())

    fits = array.ndim == 1 or (array.ndim, array.layout, array.dtype) == (2, "C", types.float64)
    return ((array if array.ndim == 1 else _rows)(array), generate) if fits else None


@intrinsic
def side_by_side(_: Any, table: Any, rows: Any) -> Any:
    """Column by column, the `rows` of a table of floats, bytes or booleans: one for each lane."""

    def generate(context: Any, builder: Any, signature: Any, values: list) -> Any:
        cells = context.make_array(table)(context, builder, values[0])
        numbers = context.make_array(rows)(context, builder, values[1]).data
        width = builder.extract_value(cells.shape, 1)
        each = (builder.load(cgutils.gep(builder, numbers, lane)) for lane in range(LANES))
        starts = [builder.gep(cells.data, [builder.mul(row, width)]) for row in each]
        return cgutils.pack_array(builder, starts)

    fits = (table.ndim, table.layout, rows.layout, rows.dtype) == (2, "C", "C", types.int64)
    return (_SideBySide(table.dtype)(table, rows), generate) if fits else None


@intrinsic
def spread(_: Any, number: Any) -> Any:
    """In every lane."""
    return _lanes(number), _on_vectors(lambda _, vector: vector)


@intrinsic
def where(_: Any, condition: Any, if_so: Any, if_not: Any) -> Any:
    emit = _on_vectors(lambda builder, mask, *both: _select(builder, "!=", mask, _ZERO, *both))
    return _lanes(condition, if_so, if_not), emit


@intrinsic
def anywhere(_: Any, condition: Any) -> Any:
    def emit(builder: Any, mask: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("!=", mask, _ZERO), ir.IntType(LANES))
        return cgutils.is_not_null(builder, bits)

    return types.boolean(condition), _on_vectors(emit)


_ZERO, _ONE = _VECTOR([0.0] * LANES), _VECTOR([1.0] * LANES)


def _define(function: Callable, emit: Callable) -> None:
    """Of two arguments, at least one of which is lanes."""
    type_callable(function)(lambda _: lambda a, b: _lanes if _lanes in (a, b) else None)
    for kinds in (_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes):
        lower_builtin(function, *kinds)(_on_vectors(emit))


def _arithmetic(name: str) -> Callable:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=("contract",))


def _comparison(relation: str) -> Callable:
    return lambda builder, a, b: _select(builder, relation, a, b, _ONE, _ZERO)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _function in getattr(operator, _name), getattr(operator, f"i{_name}"):
        _define(_function, _arithmetic(_instruction))
for _function, _relation in {operator.lt: "<", operator.gt: ">", operator.eq: "=="}.items():
    _define(_function, _comparison(_relation))
# As in Python, the first is kept unless the second beats it. So a NaN there is kept.
_define(max, lambda builder, a, b: _select(builder, ">", b, a, b, a))
_define(min, lambda builder, a, b: _select(builder, "<", b, a, b, a))

type_callable(abs)(lambda _: lambda value: _lanes if value == _lanes else None)
type_callable(operator.getitem)(
    lambda _: lambda rows, at: _lanes if isinstance(rows, _Rows | _SideBySide) else None
)
type_callable(operator.setitem)(
    lambda _: lambda rows, at, value: types.none if rows == _rows else None
)


@lower_builtin(abs, _Lanes)
def _absolute(_: Any, builder: Any, __: Any, values: list) -> Any:
    kind, name = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.fabs.v{LANES}f64"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


@lower_builtin(operator.getitem, _Rows, types.Integer)
def _load(context: Any, builder: Any, signature: Any, values: list) -> Any:
    at = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.load(builder.gep(values[0], [at]), align=8)


@lower_builtin(operator.setitem, _Rows, types.Integer, types.Any)
def _store(context: Any, builder: Any, signature: Any, values: list) -> Any:
    at = context.cast(builder, values[1], signature.args[1], types.intp)
    vector = _spread(context, builder, values[2], signature.args[2])
    builder.store(vector, builder.gep(values[0], [at]), align=8)
    return context.get_dummy_value()


@lower_builtin(operator.getitem, _SideBySide, types.Integer)
def _gather(context: Any, builder: Any, signature: Any, values: list) -> Any:
    at = context.cast(builder, values[1], signature.args[1], types.intp)
    starts = cgutils.unpack_tuple(builder, values[0], LANES)
    cells = _vector(builder, [builder.load(builder.gep(start, [at])) for start in starts])
    return cells if cells.type == _VECTOR else builder.uitofp(cells, _VECTOR)
