"""The arithmetic that case files use to convert units. It is parsed, and never run as code."""

import ast
import math
import operator
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from models.arrays import Floats

_CONSTANTS = {"pi": math.pi, "true": 1.0, "false": 0.0}
_CONSTANTS |= dict.fromkeys(("Inf", "inf"), math.inf) | dict.fromkeys(("NaN", "nan"), math.nan)
_FUNCTIONS: dict[str, Callable[[float], float]] = {
    name: getattr(math, name) for name in ("sqrt", "sin", "cos", "tan", "asin", "acos", "atan")
}
_OPERATORS: dict[type, Callable[[float, float], float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
}
_ALL_ROWS = "_all_rows"
_LONGEST = 500


class Unsupported(Exception):
    """The source is more than this reader understands."""


@dataclass(frozen=True, eq=False)
class Matrix:
    """A table of numbers, with the place of each row in the file."""

    values: Floats
    places: list[str]
    """Where each row is in the file."""


Variables = Mapping[str, float | Matrix]


def scalar(source: str, variables: Variables) -> float:
    return _scalar(_parse(source), variables)


def rescale_columns(target: str, source: str, variables: Variables) -> None:
    """Apply `m(:, columns) = m(:, columns) * a / b`, the one shape a unit conversion has."""
    matrix, columns = _columns(_parse(target), variables)
    origin, origin_columns, values = _scaled(_parse(source), variables)
    if origin is not matrix or len(origin_columns) != len(columns):
        raise Unsupported
    matrix.values[:, columns] = values


def _parse(source: str) -> ast.expr:
    """Respell MATLAB as the Python expression of the same shape."""
    # The two languages group a^b^c differently.
    if len(source) > _LONGEST or re.search(r"\*\*|\^[^*/()]*(\([^()]*\))?\s*\^", source):
        raise Unsupported
    source = re.sub(r"\.([*/^])", r"\1", source).replace("^", "**")
    source = re.sub(r"\(\s*:\s*,", f"({_ALL_ROWS},", source)
    source = re.sub(r"(?<=\w)\s+(?=\w[\w\s,]*\])", ",", source)
    try:
        with warnings.catch_warnings(action="error"):
            return ast.parse(source.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise Unsupported from None


def _scalar(node: ast.expr, variables: Variables) -> float:
    try:
        match node:
            case ast.Constant(int() | float() as value):
                return float(value)
            case ast.UnaryOp(ast.USub(), operand):
                return -_scalar(operand, variables)
            case ast.UnaryOp(ast.UAdd(), operand):
                return _scalar(operand, variables)
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](_scalar(left, variables), _scalar(right, variables))
            case ast.Call(ast.Name(name), [x], []) if name in _FUNCTIONS and name not in variables:
                return _FUNCTIONS[name](_scalar(x, variables))
            case ast.Call(name, [row, column], []):
                values = _matrix(name, variables).values
                at = _index(row, len(values), variables), _index(column, values.shape[1], variables)
                return float(values[at])
            case ast.Name() | ast.Attribute():
                found = variables.get(ast.unparse(node), _CONSTANTS.get(ast.unparse(node)))
                if isinstance(found, float):
                    return found
    except (ArithmeticError, ValueError):
        pass
    raise Unsupported


def _scaled(node: ast.expr, variables: Variables) -> tuple[Matrix, list[int], Floats]:
    if not isinstance(node, ast.BinOp):
        matrix, columns = _columns(node, variables)
        return matrix, columns, matrix.values[:, columns]
    if not isinstance(node.op, ast.Mult | ast.Div):
        raise Unsupported
    array, number = node.left, node.right
    if isinstance(node.op, ast.Mult) and _ALL_ROWS in ast.unparse(number):
        array, number = number, array
    matrix, columns, values = _scaled(array, variables)
    if not 0 < (factor := _scalar(number, variables)) < math.inf:
        raise Unsupported
    with np.errstate(over="ignore"):
        return (
            matrix,
            columns,
            values * factor if isinstance(node.op, ast.Mult) else values / factor,
        )


def _columns(node: ast.expr, variables: Variables) -> tuple[Matrix, list[int]]:
    match node:
        case ast.Call(name, [ast.Name(rows), columns], []) if rows == _ALL_ROWS:
            matrix = _matrix(name, variables)
            listed = columns.elts if isinstance(columns, ast.List) else [columns]
            return matrix, [_index(each, matrix.values.shape[1], variables) for each in listed]
    raise Unsupported


def _matrix(node: ast.expr, variables: Variables) -> Matrix:
    if not isinstance(matrix := variables.get(ast.unparse(node)), Matrix):
        raise Unsupported
    return matrix


def _index(node: ast.expr, size: int, variables: Variables) -> int:
    position = _scalar(node, variables)
    if not (1 <= position <= size and position.is_integer()):
        raise Unsupported
    return int(position) - 1
