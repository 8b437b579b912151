"""Teach Numba about records: a pointer, whose fields it reads and whose methods it calls."""

import functools
import typing
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate
from numba.extending import (
    infer_getattr,
    lower_builtin,
    lower_cast,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
)

from .memory import array_of, bare, fields_of, methods_of
from .records import Record, Stack

SCALARS = {int: types.int64, float: types.float64, complex: types.complex128, bool: types.boolean}


class RecordType(types.Type):
    def __init__(self, kind: type) -> None:
        self.kind = kind
        super().__init__(f"{kind.__module__}.{kind.__qualname__}")

    @property
    def key(self) -> type:
        return self.kind

    def can_convert_to(self, _: Any, other: Any) -> Any:
        is_base = type(other) is RecordType and issubclass(self.kind, other.kind)
        return numba.core.typeconv.Conversion.safe if is_base else None


class MethodType(types.Type):
    """A record, together with the name of the method that is about to be called."""

    def __init__(self, kind: type, method: str) -> None:
        self.kind, self.method = kind, method
        super().__init__(f"{kind.__module__}.{kind.__qualname__}.{method}")

    @property
    def key(self) -> tuple[type, str]:
        return self.kind, self.method


@register_model(RecordType)
@register_model(MethodType)
class _Pointer(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.IntType(64).as_pointer())


def numba_type(annotation: Any) -> Any:
    if array := array_of(annotation):
        return types.Array(numba.from_dtype(array.dtype), array.ndim, "C")
    kind = bare(annotation)
    origin, members = typing.get_origin(kind), typing.get_args(kind)
    if origin is Stack:
        return types.Array(RecordType(members[0]), 1, "C")
    if origin is tuple:
        return types.Tuple([*map(numba_type, members)])
    if kind is None or kind in SCALARS:
        return SCALARS.get(kind, types.none)
    if isinstance(kind, type) and issubclass(kind, Record):
        return RecordType(kind)
    if hasattr(kind, "_fields"):
        return types.BaseTuple.from_types([*map(numba_type, kind.__annotations__.values())], kind)
    raise TypeError(f"compiled code cannot take {annotation}; see {Record.__module__} for what it can")


def signature_of(owner: type, method: Callable[..., Any]) -> Any:
    annotations = dict(method.__annotations__)
    if "return" not in annotations or len(annotations) != method.__code__.co_argcount:
        raise TypeError(f"{method.__qualname__} must annotate its result and each argument after self")
    return numba_type(annotations.pop("return"))(RecordType(owner), *map(numba_type, annotations.values()))


@infer_getattr
class _Members(AttributeTemplate):
    key = RecordType

    def generic_resolve(self, record: RecordType, name: str) -> Any:
        if name in methods_of(record.kind):
            return _bound_method(record.kind, name)
        field = fields_of(record.kind).get(name)
        return field and numba_type(field.annotation)


@functools.cache
def _bound_method(kind: type, name: str) -> Any:
    declared, receiver = signature_of(kind, getattr(kind, name)), MethodType(kind, name)

    class Call(AbstractTemplate):
        key = _call

        def generic(self, arguments: Any, keywords: Any) -> Any:
            wanted = declared.args[1:]
            if keywords or len(arguments) != len(wanted) or not all(map(self.context.can_convert, arguments, wanted)):
                return None
            return declared.replace(args=wanted, recvr=receiver)

    return types.BoundFunction(Call, receiver)


@lower_cast(RecordType, RecordType)
@lower_cast(RecordType, MethodType)
def _same_pointer(context: Any, builder: Any, source: Any, target: Any, pointer: Any) -> Any:
    return pointer


def _field_pointer(context: Any, builder: Any, record: RecordType, pointer: Any, name: str) -> tuple[Any, Any]:
    field = fields_of(record.kind)[name]
    model = context.data_model_manager[numba_type(field.annotation)]
    return model, builder.bitcast(
        cgutils.gep_inbounds(builder, pointer, field.offset), model.get_data_type().as_pointer()
    )


def _load_constant(builder: Any, pointer: Any) -> Any:
    """Of memory that no compiled code changes, so that a loop need not read it again."""
    value = builder.load(pointer)
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


@lower_getattr_generic(RecordType)
def _read(context: Any, builder: Any, record: RecordType, pointer: Any, name: str) -> Any:
    model, at = _field_pointer(context, builder, record, pointer, name)
    value = builder.load(at) if fields_of(record.kind)[name].mutable else _load_constant(builder, at)
    return value if isinstance(model.fe_type, types.Array) else model.from_data(builder, value)


@lower_setattr_generic(RecordType)
def _write(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    record, given = signature.args
    if not fields_of(record.kind)[name].mutable:
        raise TypeError(f"{record.kind.__name__}.{name} is assigned to, so it must be Mutable")
    model, at = _field_pointer(context, builder, record, arguments[0], name)
    builder.store(model.as_data(builder, context.cast(builder, arguments[1], given, model.fe_type)), at)


def _call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Through the record's table of methods."""
    receiver, convention = signature.args[0], context.call_conv
    function = convention.get_function_type(signature.return_type, signature.args).as_pointer()
    table = _load_constant(builder, builder.bitcast(arguments[0], function.as_pointer().as_pointer()))
    place = list(methods_of(receiver.kind)).index(receiver.method)
    callee = _load_constant(builder, cgutils.gep_inbounds(builder, table, place))
    status, result = convention.call_function(builder, callee, signature.return_type, signature.args, arguments)
    if numba.config.BOUNDSCHECK:  # nothing else raises
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
    return result


lower_builtin(_call, MethodType, types.VarArg(types.Any))(_call)
