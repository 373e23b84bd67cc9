"""Arithmetic on several states at once, one in each lane of the processor's vector registers.

Inside a kernel, `in_lanes(array)[row]` is a row of four doubles or eight singles that is used as
one number is. A comparison gives 1 or 0 in each lane. No lane's result depends on another's.
Indices are neither checked nor counted from the end.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import DTypeLike

from models.arrays import Floats
from models.compiled import intrinsic

_ROW_BYTES = 32


def new_lanes(*shape: int, dtype: DTypeLike = np.float64) -> Floats:
    """Zeros, with a last axis for the lanes, and no row across two cache lines."""
    size = int(np.prod(shape)) * _ROW_BYTES
    room = np.zeros(size + _ROW_BYTES, np.uint8)
    first = -room.ctypes.data % _ROW_BYTES
    return (
        room[first : first + size]
        .view(dtype)
        .reshape(*shape, _ROW_BYTES // np.dtype(dtype).itemsize)
    )


class _Lanes(types.Type):
    """A number in each lane."""

    def __init__(self, dtype: types.Float) -> None:
        super().__init__(f"lanes({dtype})")
        self.dtype, self.count = dtype, 8 * _ROW_BYTES // dtype.bitwidth
        number = ir.DoubleType() if dtype == types.float64 else ir.FloatType()
        self.vector = ir.VectorType(number, self.count)


class _Rows(types.Type):
    """A pointer to rows of them."""

    def __init__(self, lanes: _Lanes) -> None:
        super().__init__(f"rows({lanes})")
        self.lanes = lanes


class _SideBySide(types.Type):
    """For each lane, a pointer to one row of a table."""

    def __init__(self, lanes: _Lanes, cell: types.Type) -> None:
        super().__init__(f"side_by_side({lanes}, {cell})")
        self.lanes, self.cell = lanes, cell


def _held_as(kind: type, form: Callable) -> None:
    register_model(kind)(lambda known, of: models.PrimitiveModel(known, of, form(known, of)))


_held_as(_Lanes, lambda _, of: of.vector)
_held_as(_Rows, lambda _, of: of.lanes.vector.as_pointer())
_held_as(
    _SideBySide,
    lambda known, of: ir.ArrayType(known[of.cell].get_data_type().as_pointer(), of.lanes.count),
)


@intrinsic
def in_lanes(_: Any, array: Any) -> Any:
    """An array from `new_lanes`, row by row. One with no lanes stays as it is."""
    if array.ndim == 1:
        return array(array), lambda context, builder, signature, values: values[0]

    def generate(context: Any, builder: Any, signature: Any, values: list) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        return builder.bitcast(data, context.get_value_type(signature.return_type))

    return (_Rows(_Lanes(array.dtype))(array), generate) if _is_table(array) else None


@intrinsic
def side_by_side(_: Any, table: Any, rows: Any, like: Any) -> Any:
    """Column by column, these `rows` of a table of doubles or bytes, in lanes `like` an array's."""
    lanes = _Lanes(like.dtype)

    def generate(context: Any, builder: Any, _: Any, values: list) -> Any:
        cells = context.make_array(table)(context, builder, values[0])
        numbers = context.make_array(rows)(context, builder, values[1]).data
        width = builder.extract_value(cells.shape, 1)
        each = (builder.load(cgutils.gep(builder, numbers, lane)) for lane in range(lanes.count))
        starts = [builder.gep(cells.data, [builder.mul(row, width)]) for row in each]
        return cgutils.pack_array(builder, starts)

    signature = _SideBySide(lanes, table.dtype)(table, types.int64[::1], like)
    return (signature, generate) if _is_table(table) else None


@intrinsic
def spread(_: Any, number: Any, like: Any) -> Any:
    """In every one of the lanes `like` an array's."""
    lanes = _Lanes(like.dtype)

    def generate(context: Any, builder: Any, _: Any, values: list) -> Any:
        return _in_every_lane(context, builder, values[0], number, lanes)

    return lanes(number, like), generate


@intrinsic
def where(_: Any, condition: Any, if_so: Any, if_not: Any) -> Any:
    def emit(builder: Any, mask: Any, *choices: Any) -> Any:
        return builder.select(_is_set(builder, mask), *choices)

    return condition(condition, if_so, if_not), _on_vectors(emit)


@intrinsic
def anywhere(_: Any, condition: Any) -> Any:
    def emit(builder: Any, mask: Any) -> Any:
        bits = builder.bitcast(_is_set(builder, mask), ir.IntType(condition.count))
        return cgutils.is_not_null(builder, bits)

    return types.boolean(condition), _on_vectors(emit)


def _is_table(array: types.Array) -> bool:
    return array.ndim == 2 and array.layout == "C"


def _is_set(builder: Any, mask: Any) -> Any:
    return builder.fcmp_ordered("!=", mask, mask.type(0.0))


def _vector(builder: Any, numbers: list[Any]) -> Any:
    vector = ir.VectorType(numbers[0].type, len(numbers))(ir.Undefined)
    for lane, number in enumerate(numbers):
        vector = builder.insert_element(vector, number, ir.IntType(32)(lane))
    return vector


def _in_every_lane(context: Any, builder: Any, value: Any, kind: types.Type, lanes: _Lanes) -> Any:
    if kind == lanes:
        return value
    return _vector(builder, [context.cast(builder, value, kind, lanes.dtype)] * lanes.count)


def _lanes_among(*kinds: types.Type) -> _Lanes | None:
    return next((kind for kind in kinds if isinstance(kind, _Lanes)), None)


def _on_vectors(emit: Callable) -> Callable:
    """Code for arguments that are lanes, or else numbers that go in every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: list) -> Any:
        given, lanes = zip(values, signature.args, strict=True), _lanes_among(*signature.args)
        assert lanes is not None
        return emit(builder, *(_in_every_lane(context, builder, *each, lanes) for each in given))

    return generate


def _define(emit: Callable, *functions: Callable) -> None:
    """Each of two arguments, at least one of which is lanes."""
    for function in functions:
        type_callable(function)(lambda _: lambda a, b: _lanes_among(a, b))
        for kinds in (_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes):
            lower_builtin(function, *kinds)(_on_vectors(emit))


def _arithmetic(name: str) -> Callable:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=("contract",))


def _comparison(relation: str) -> Callable:
    return lambda builder, a, b: builder.uitofp(builder.fcmp_ordered(relation, a, b), a.type)


def _choice(relation: str) -> Callable:
    """As in Python, the first is kept unless the second beats it. So a NaN there is kept."""
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(relation, b, a), b, a)


def _absolute(builder: Any, vector: Any) -> Any:
    kind = vector.type
    name = f"llvm.fabs.v{kind.count}{kind.element.intrinsic_name}"
    function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind]), name)
    return builder.call(function, [vector])


_define(_arithmetic("fadd"), operator.add, operator.iadd)
_define(_arithmetic("fsub"), operator.sub, operator.isub)
_define(_arithmetic("fmul"), operator.mul)
_define(_arithmetic("fdiv"), operator.truediv)
_define(_comparison("<"), operator.lt)
_define(_comparison(">"), operator.gt)
_define(_comparison("=="), operator.eq)
_define(_choice(">"), max)
_define(_choice("<"), min)
type_callable(abs)(lambda _: lambda value: _lanes_among(value))
lower_builtin(abs, _Lanes)(_on_vectors(_absolute))
type_callable(operator.getitem)(
    lambda _: lambda rows, at: rows.lanes if isinstance(rows, _Rows | _SideBySide) else None
)
type_callable(operator.setitem)(
    lambda _: lambda rows, at, value: types.none if isinstance(rows, _Rows) else None
)


def _index(context: Any, builder: Any, signature: Any, values: list) -> list:
    return [context.cast(builder, values[1], signature.args[1], types.intp)]


@lower_builtin(operator.getitem, _Rows, types.Integer)
def _load(context: Any, builder: Any, signature: Any, values: list) -> Any:
    row = builder.gep(values[0], _index(context, builder, signature, values))
    return builder.load(row, align=4)


@lower_builtin(operator.setitem, _Rows, types.Integer, types.Any)
def _store(context: Any, builder: Any, signature: Any, values: list) -> Any:
    row = builder.gep(values[0], _index(context, builder, signature, values))
    rows, _, kind = signature.args
    builder.store(_in_every_lane(context, builder, values[2], kind, rows.lanes), row, align=4)
    return context.get_dummy_value()


@lower_builtin(operator.getitem, _SideBySide, types.Integer)
def _gather(context: Any, builder: Any, signature: Any, values: list) -> Any:
    table, at = signature.args[0], _index(context, builder, signature, values)
    starts = cgutils.unpack_tuple(builder, values[0], table.lanes.count)
    cells = _vector(builder, [builder.load(builder.gep(start, at)) for start in starts])
    if table.cell == table.lanes.dtype:
        return cells
    convert = builder.fptrunc if table.cell == types.float64 else builder.uitofp
    return convert(cells, table.lanes.vector)
