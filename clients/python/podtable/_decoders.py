"""Turns a row's JSON into the app's type: in one step where that gives what `to_row` does, and else through `to_row`.

The two ways may fail with different errors. They also differ in what they give for a `Decimal`, for a dict whose keys
are not strings, and for a TypedDict, so one step is taken only for types that are made of parts known to be alike.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import msgspec
from msgspec import inspect

from ._rows import to_row

_ALIKE = (
    inspect.AnyType,
    inspect.NoneType,
    inspect.BoolType,
    inspect.IntType,
    inspect.FloatType,
    inspect.StrType,
    inspect.BytesType,
    inspect.ByteArrayType,
    inspect.DateTimeType,
    inspect.DateType,
    inspect.TimeType,
    inspect.UUIDType,
    inspect.EnumType,
    inspect.LiteralType,
)
# From a type that msgspec refuses or that has no hash, and from an annotation that cannot be evaluated.
_TYPE_ERRORS = (TypeError, ValueError, NameError, AttributeError, SyntaxError, RecursionError)


def _is_alike(kind: inspect.Type, seen: set[int]) -> bool:
    """`seen` ends the walk through a type that contains itself."""
    if id(kind) in seen:
        return True
    seen.add(id(kind))
    match kind:
        case inspect.DataclassType() | inspect.StructType():
            return all(_is_alike(field.type, seen) for field in kind.fields)
        case inspect.UnionType():
            return all(_is_alike(member, seen) for member in kind.types)
        case inspect.TupleType():
            return all(_is_alike(item, seen) for item in kind.item_types)
        case inspect.CollectionType():
            return _is_alike(kind.item_type, seen)
        case inspect.DictType():
            return isinstance(kind.key_type, inspect.StrType | inspect.AnyType) and _is_alike(kind.value_type, seen)
        case _:
            return isinstance(kind, _ALIKE)


@lru_cache(maxsize=1024)
def _one_step(kind: Any) -> Callable[[bytes], Any] | None:
    return msgspec.json.Decoder(kind).decode if _is_alike(inspect.type_info(kind), set()) else None


def row_decoder(kind: Any, bytes_fields: tuple[str, ...]) -> Callable[[bytes], Any]:
    """A type that msgspec cannot take is refused only when a row is decoded."""
    try:
        one_step = None if bytes_fields else _one_step(kind)
    except _TYPE_ERRORS:
        one_step = None
    return one_step or (lambda text: to_row(msgspec.json.decode(text), kind, bytes_fields))
