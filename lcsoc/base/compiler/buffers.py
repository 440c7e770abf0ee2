"""A numba type for what kernels need of an array: its address and its shape.

numba's own arrays have strides, owners and negative indices. Without those an access is a few instructions to compile,
and LLVM may know that a store to floats changes no index. NUMBA_BOUNDSCHECK=1 checks every access.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr, infer_global, signature
from numba.extending import lower_builtin, lower_getattr, models, register_model, type_callable


class Buffer(types.IterableType):
    """A contiguous array. It takes integers as indices, of which the last may be a slice without a step."""

    def __init__(self, dtype: types.Type, ndim: int) -> None:
        self.dtype, self.ndim = dtype, ndim
        super().__init__(f"{dtype}[{ndim}d]")

    @property
    def iterator_type(self) -> "Entries":
        return Entries(self)

    def part(self, index: types.Type) -> types.Type | None:
        """The type of `self[index]`."""
        *first, last = index if isinstance(index, types.BaseTuple) else (index,)
        is_slice = isinstance(last, types.SliceType) and not last.has_step
        if len(first) >= self.ndim or not all(isinstance(i, types.Integer) for i in first + [last] * (not is_slice)):
            return None
        ndim = self.ndim - len(first) - (not is_slice)
        return Buffer(self.dtype, ndim) if ndim else self.dtype


class Entries(types.SimpleIteratorType):
    """Iterates along the first axis."""

    def __init__(self, buffer: Buffer) -> None:
        self.buffer = buffer
        super().__init__(f"entries({buffer})", buffer.part(types.intp))


@register_model(Buffer)
class _BufferModel(models.StructModel):
    def __init__(self, manager: Any, buffer: Buffer) -> None:
        lengths = [(f"length{axis}", types.intp) for axis in range(buffer.ndim)]
        super().__init__(manager, buffer, [("data", types.CPointer(buffer.dtype)), *lengths])


@infer_global(operator.getitem)
class _Get(AbstractTemplate):
    def generic(self, arguments: Any, keywords: Any) -> Any:
        buffer, index = map(types.unliteral, arguments)
        if isinstance(buffer, Buffer) and (part := buffer.part(index)) is not None:
            return signature(part, buffer, index)


@infer_global(operator.setitem)
class _Set(AbstractTemplate):
    def generic(self, arguments: Any, keywords: Any) -> Any:
        buffer, index, _ = map(types.unliteral, arguments)
        if isinstance(buffer, Buffer) and buffer.part(index) == buffer.dtype:
            return signature(types.none, buffer, index, buffer.dtype)


@type_callable(len)
def _type_len(context: Any) -> Any:
    return lambda buffer: types.intp if isinstance(buffer, Buffer) else None


@infer_getattr
class _Attributes(AttributeTemplate):
    key = Buffer

    def resolve_shape(self, buffer: Buffer) -> types.Type:
        return types.UniTuple(types.intp, buffer.ndim)


@lower_builtin(len, Buffer)
def _len(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
    return builder.extract_value(arguments[0], 1)


@lower_getattr(Buffer, "shape")
def _shape(context: Any, builder: Any, buffer: Buffer, value: Any) -> Any:
    return cgutils.pack_array(builder, [builder.extract_value(value, 1 + axis) for axis in range(buffer.ndim)])


@lower_builtin(operator.getitem, Buffer, types.Any)
def _get(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
    address, shape = _locate(context, builder, call, *arguments)
    if shape:
        return cgutils.make_anonymous_struct(builder, [address, *shape])
    if isinstance(call.return_type, types.Record):
        return address
    entry = _tagged(builder, builder.load(address))
    return context.data_model_manager[call.return_type].from_data(builder, entry)


@lower_builtin(operator.setitem, Buffer, types.Any, types.Any)
def _set(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
    address, _ = _locate(context, builder, call, *arguments[:2])
    _tagged(builder, builder.store(context.data_model_manager[call.args[2]].as_data(builder, arguments[2]), address))
    return context.get_dummy_value()


def _locate(context: Any, builder: Any, call: Any, value: Any, index: Any) -> tuple[Any, list[Any]]:
    """The address of `value[index]`, and its shape."""
    buffer, kind = call.args[:2]
    is_tuple = isinstance(kind, types.BaseTuple)
    indices = list(zip(kind, cgutils.unpack_tuple(builder, index), strict=True)) if is_tuple else [(kind, index)]
    offset, shape = None, []
    for axis in range(buffer.ndim):
        length = builder.extract_value(value, 1 + axis) if buffer.ndim > 1 else None
        if axis:
            offset = builder.mul(offset, length, flags=["nsw"])
        if axis >= len(indices):
            shape.append(length)
            continue
        kind, index = indices[axis]
        if isinstance(kind, types.SliceType):
            stop = _least(builder, builder.extract_value(index, 1), builder.extract_value(value, 1 + axis))
            index = _least(builder, builder.extract_value(index, 0), stop)
            shape.append(builder.sub(stop, index))
            if context.enable_boundscheck:
                cgutils.do_boundscheck(context, builder, index, builder.add(stop, stop.type(1)), axis)
        else:
            index = context.cast(builder, index, kind, types.intp)
            if context.enable_boundscheck:
                cgutils.do_boundscheck(context, builder, index, builder.extract_value(value, 1 + axis), axis)
        offset = builder.add(offset, index, flags=["nsw"]) if axis else index
    return builder.gep(builder.extract_value(value, 0), [offset], inbounds=True), shape


def _least(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.icmp_signed("<", a, b), a, b)


def _tagged(builder: Any, access: Any) -> Any:
    """Tell LLVM that arrays of different types do not overlap."""
    node, start = builder.module.add_metadata, ir.IntType(64)(0)
    entry = access.operands[0] if isinstance(access, ir.StoreInstr) else access
    kind = node([str(entry.type), node(["lcsoc"]), start])
    access.set_metadata("tbaa", node([kind, kind, start]))
    return access
