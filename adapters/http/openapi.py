"""The OpenAPI description, worked out from the routes and from the types of their answers."""

import ast
import inspect
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, is_dataclass
from datetime import datetime
from itertools import pairwise
from types import NoneType, UnionType
from typing import (
    Annotated,
    Any,
    Literal,
    Union,
    get_args,
    get_origin,
    get_type_hints,
    is_typeddict,
)

from adapters.messages.values import Schema

_ERRORS = {
    400: "Bad input.",
    401: "The token is missing or wrong.",
    403: "A page of another site sent it.",
    404: "No such grid, or no such result.",
    429: "Too many such requests are under way.",
    503: "The database or the worker is away.",
}
_SCALARS: dict[Any, Schema] = {
    Any: {},
    NoneType: {"type": "null"},
    bool: {"type": "boolean"},
    int: {"type": "integer"},
    float: {"type": "number"},
    str: {"type": "string"},
    datetime: {"type": "string", "format": "date-time"},
}


@dataclass(frozen=True)
class Error:
    """Why a request was refused."""

    error: str


@dataclass(frozen=True)
class Operation:
    """A route. An answer that is a class is JSON of that shape, and `str` is plain text."""

    id: str
    path: str
    summary: str
    answer: type
    guarded: bool = True
    """Whether it needs the token, where one is set."""
    parameters: Mapping[str, str] = field(default_factory=dict)
    """Those of the query, each with what it means."""
    body: Schema | None = None
    errors: Sequence[int] = ()
    others: Mapping[int, type] = field(default_factory=dict)
    """Answers with another status that are not errors."""
    method: str = "get"


def describe(operations: Iterable[Operation]) -> dict[str, Any]:
    named: dict[str, Schema] = {}
    paths: dict[str, dict[str, Any]] = {}
    for each in operations:
        paths.setdefault(each.path, {})[each.method] = _operation(each, named)
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "gridrisk",
            "version": "1",
            "description": "Live loss-of-load risk. Times are UTC. Later releases may add fields. "
            "The token is needed only where http_token is set.",
        },
        "security": [{"token": []}, {}],
        "paths": paths,
        "components": {
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
            "schemas": named,
        },
    }


def _operation(operation: Operation, named: dict[str, Schema]) -> dict[str, Any]:
    def response(description: str, answer: type) -> dict[str, Any]:
        media = "text/plain" if answer is str else "application/json"
        return {"description": description, "content": {media: {"schema": _schema(answer, named)}}}

    in_path, text = re.findall(r"{(\w+)}", operation.path), {"schema": _SCALARS[str]}
    errors = [*operation.errors, *[401] * operation.guarded, *[404] * bool(in_path)]
    responses = {200: response("OK", operation.answer)}
    responses |= {status: response("Not OK", x) for status, x in operation.others.items()}
    responses |= {status: response(_ERRORS[status], Error) for status in sorted(errors)}
    if "format" in operation.parameters:
        responses[200]["content"]["text/csv"] = text
    described = {
        "operationId": operation.id,
        "summary": operation.summary,
        "parameters": [{"name": name, "in": "path", "required": True} | text for name in in_path]
        + [
            {"name": name, "in": "query", "description": meaning} | text
            for name, meaning in operation.parameters.items()
        ],
        "responses": {str(status): each for status, each in responses.items()},
    }
    if operation.body:
        content = {"application/json": {"schema": operation.body}}
        described["requestBody"] = {"required": True, "content": content}
    return described if operation.guarded else described | {"security": []}


def _schema(kind: Any, named: dict[str, Schema]) -> Schema:
    """Of what `plain` makes of a value of this type. Classes are added to `named`."""
    origin, parts = get_origin(kind), get_args(kind)
    if origin is Annotated:
        return parts[1]
    if origin is Literal:
        return {"enum": [*parts]}
    if origin in (Union, UnionType):
        return {"anyOf": [_schema(part, named) for part in parts]}
    if origin in (dict, Mapping):
        return {"type": "object", "additionalProperties": _schema(parts[1], named)}
    if origin in (list, tuple, Sequence):
        return {"type": "array", "items": _schema(parts[0], named)}
    if not (is_dataclass(kind) or is_typeddict(kind)):
        return _SCALARS[kind]
    assert isinstance(kind, type)
    meanings = _meanings(kind)
    properties = {
        name: _schema(each, named) | ({"description": meanings[name]} if name in meanings else {})
        for name, each in get_type_hints(kind, include_extras=True).items()
        if each is not KW_ONLY
    }
    schema = {"type": "object", "required": [*properties], "properties": properties}
    name = kind.__name__
    if named.setdefault(name, schema) != schema:
        named[name := f"{kind.__module__}.{name}"] = schema
    return {"$ref": f"#/components/schemas/{name}"}


def _meanings(kind: type) -> dict[str, str]:
    """The docstrings of its fields, which Python itself does not keep."""
    meanings = {}
    for base in reversed(kind.__mro__):
        if is_dataclass(base) or is_typeddict(base):
            (definition,) = ast.parse(inspect.getsource(base)).body
            for pair in pairwise(ast.iter_child_nodes(definition)):
                match pair:
                    case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(meaning))):
                        meanings[name] = " ".join(meaning.split())
    return meanings
