"""Named tuples by reference. Numba would copy all of their arrays into every call, which doubles the compile time.

A *stack* is a named tuple whose arrays have one more axis in front. Where that has length 1, all members share it.
"""

import functools
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model


class Reference(types.Type):
    def __init__(self, target: Any, stacked: bool = False) -> None:
        self.target, self.stacked, self.instance_class = target, stacked, target.instance_class
        super().__init__(f"&{target}{'[]' * stacked}")

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        return self.instance_class.__name__ + "Member" * self.stacked, ()

    def field(self, name: str) -> Any:
        kind = self.target[self.target.fields.index(name)]
        if isinstance(kind, types.BaseNamedTuple):
            return Reference(kind, self.stacked)
        return _unstacked(kind) if self.stacked else kind


def _unstacked(kind: Any) -> Any:
    return kind.copy(ndim=kind.ndim - 1) if isinstance(kind, types.Array) else types.Tuple([*map(_unstacked, kind)])


@register_model(Reference)
class _PointerAndIndex(models.PrimitiveModel):
    def __init__(self, manager: Any, reference: Reference) -> None:
        pointer = manager[reference.target].get_value_type().as_pointer()
        super().__init__(manager, reference, ir.LiteralStructType([pointer, cgutils.intp_t]))


@infer_getattr
class _Fields(AttributeTemplate):
    key = Reference
    generic_resolve = staticmethod(Reference.field)


@lower_getattr_generic(Reference)
def _read(context: Any, builder: Any, reference: Reference, pair: Any, name: str) -> Any:
    (pointer, index), at = cgutils.unpack_tuple(builder, pair, 2), reference.target.fields.index(name)
    field = cgutils.gep_inbounds(builder, pointer, 0, at)
    if isinstance(reference.field(name), Reference):
        return cgutils.pack_struct(builder, [field, index])
    value = builder.load(field)
    value.set_metadata("invariant.load", builder.module.add_metadata([]))  # so that loops need not read it again
    if context.enable_nrt:
        context.nrt.incref(builder, reference.target[at], value)
    return _select(context, builder, reference.target[at], value, index) if reference.stacked else value


def _select(context: Any, builder: Any, kind: Any, value: Any, index: Any) -> Any:
    """One member's part of an array, or of a tuple of arrays."""
    if not isinstance(kind, types.Array):
        parts = zip(kind, cgutils.unpack_tuple(builder, value, len(kind)), strict=True)
        return context.make_tuple(
            builder, _unstacked(kind), [_select(context, builder, *part, index) for part in parts]
        )
    meminfo, parent, _, itemsize, data, shape, strides = cgutils.unpack_tuple(builder, value, 7)
    (length, *shape), (stride, *strides) = cgutils.unpack_tuple(builder, shape), cgutils.unpack_tuple(builder, strides)
    index = builder.select(builder.icmp_unsigned("<", index, length), index, index.type(0))
    start = builder.gep(builder.bitcast(data, cgutils.voidptr_t), [builder.mul(index, stride)])
    own = [meminfo, parent, functools.reduce(builder.mul, shape), itemsize, builder.bitcast(start, data.type)]
    return cgutils.pack_struct(
        builder, [*own, cgutils.pack_array(builder, shape), cgutils.pack_array(builder, strides)]
    )


@intrinsic
def member(_: Any, stack: Any, index: Any) -> Any:
    """From a reference to a stack, one to its member at `index`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.insert_value(*arguments, 1)

    return Reference(stack.target, stacked=True)(stack, types.intp), generate


@intrinsic
def refer(_: Any, value: Any) -> Any:
    """A reference to a named tuple, good until the calling function returns."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = cgutils.alloca_once_value(builder, arguments[0])
        # An empty instruction that returns its argument, so that no invariant read can pass the write above.
        pointer = builder.asm(ir.FunctionType(pointer.type, [pointer.type]), "", "=r,0,~{memory}", [pointer], True)
        return cgutils.pack_struct(builder, [pointer, cgutils.intp_t(0)])

    return Reference(value)(value), generate
