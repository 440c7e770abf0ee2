"""Lean types for a kernel's arguments, and how they come in from Python.

numba would pass a NamedTuple of arrays as hundreds of words, and copy them at every use of a field. Here it is the
address of a struct, which is filled once in each call from Python.
"""

from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import NativeValue, lower_getattr_generic, models, register_model, unbox

from lcsoc.base.compiler.buffers import Buffer


def lean_type(sample: Any) -> types.Type:
    if hasattr(sample, "_fields"):
        return Struct(type(sample).__name__, tuple(zip(sample._fields, map(lean_type, sample), strict=True)))
    kind = numba.typeof(sample)
    return Buffer(kind.dtype, kind.ndim) if isinstance(kind, types.Array) else kind


class Struct(types.Type):
    """A NamedTuple whose fields are read by name. Kernels pass it on, but never make one."""

    def __init__(self, title: str, fields: tuple[tuple[str, types.Type], ...]) -> None:
        self.fields = dict(fields)
        self._key = title, fields
        super().__init__(title)

    @property
    def key(self) -> Any:
        return self._key

    def layout(self, manager: Any) -> ir.Type:
        """Structs within this one lie in it, so that one promise to LLVM covers them all."""
        return ir.LiteralStructType(
            [
                kind.layout(manager) if isinstance(kind, Struct) else manager[kind].get_value_type()
                for kind in self.kinds
            ]
        )

    @property
    def kinds(self) -> list[types.Type]:
        return list(self.fields.values())


@register_model(Struct)
class _StructModel(models.PrimitiveModel):
    def __init__(self, manager: Any, struct: Struct) -> None:
        super().__init__(manager, struct, struct.layout(manager).as_pointer())

    def from_argument(self, builder: Any, value: Any) -> Any:
        """No store changes the struct, and all of it may be read: so its fields are read once, before a loop."""
        if isinstance(value, ir.Argument):
            value.add_attribute("noalias")
            value.attributes.align = 8
            value.attributes.dereferenceable = value.type.pointee.get_abi_size(cpu_target.target_context.target_data)
        return value


@infer_getattr
class _StructFields(AttributeTemplate):
    key = Struct

    def generic_resolve(self, struct: Struct, name: str) -> types.Type | None:
        return struct.fields.get(name)


@lower_getattr_generic(Struct)
def _field(context: Any, builder: Any, struct: Struct, value: Any, name: str) -> Any:
    address = cgutils.gep_inbounds(builder, value, 0, list(struct.fields).index(name))
    return address if isinstance(struct.fields[name], Struct) else builder.load(address)


@unbox(Struct)
@unbox(Buffer)
def _unbox(kind: Struct | Buffer, value: Any, c: Any) -> NativeValue:
    failures: list[Any] = []
    native = _read(kind, value, c, failures)
    failed = cgutils.false_bit
    for failure in failures:
        failed = c.builder.or_(failed, failure)
    with cgutils.if_unlikely(c.builder, failed):
        c.pyapi.err_set_string("PyExc_TypeError", "A kernel got something other than an array.")
    return NativeValue(cgutils.alloca_once_value(c.builder, native) if isinstance(kind, Struct) else native, failed)


def _read(kind: types.Type, value: Any, c: Any, failures: list[Any]) -> Any:
    builder = c.builder
    if isinstance(kind, Struct):
        parts = [_read(field, c.pyapi.tuple_getitem(value, i), c, failures) for i, field in enumerate(kind.kinds)]
        return cgutils.make_anonymous_struct(builder, parts)
    if isinstance(kind, types.Record):
        return builder.bitcast(_address(builder, value), c.context.get_value_type(kind))
    if not isinstance(kind, Buffer):
        native = c.unbox(kind, value)
        failures.append(native.is_error)
        return native.value
    array = c.context.make_array(types.Array(kind.dtype, kind.ndim, "C"))(c.context, builder)
    code = c.pyapi.numba_array_adaptor(value, builder.bitcast(array._getpointer(), c.pyapi.voidptr))
    failures.append(cgutils.is_not_null(builder, code))
    return cgutils.make_anonymous_struct(builder, [array.data, *cgutils.unpack_tuple(builder, array.shape)])


def _address(builder: Any, record: Any) -> Any:
    """numba would ask for the record's format too, which numpy takes microseconds to spell out."""
    pointer, integer = cgutils.voidptr_t, cgutils.int32_t
    get = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(integer, [pointer, pointer, integer]), "PyObject_GetBuffer"
    )
    release = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(ir.VoidType(), [pointer]), "PyBuffer_Release"
    )
    view = cgutils.alloca_once(builder, pointer, size=16)  # room for a Py_buffer, which begins with the address
    builder.call(get, [record, builder.bitcast(view, pointer), integer(0)])
    address = builder.load(view)
    builder.call(release, [builder.bitcast(view, pointer)])  # the caller's tuple keeps the record alive
    return address
