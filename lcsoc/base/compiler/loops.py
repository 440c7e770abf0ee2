"""Loops over ranges and arrays, with a single counter. With numba's own `range`, a solve takes 8% more instructions."""

import functools
import operator
from types import FunctionType
from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl
from numba.extending import lower_builtin, models, register_model, type_callable

from lcsoc.base.compiler.buffers import Buffer, Entries


def span(*ends: int) -> range:
    """Stands for `range` in a kernel."""
    return range(*ends)


class Span(types.SimpleIterableType):
    """A range without a step."""

    def __init__(self, integer: types.Type) -> None:
        super().__init__(f"span({integer})", Counter(f"counter({integer})", integer))


class Counter(types.SimpleIteratorType):
    pass


def _register(kind: type, members: Any) -> None:
    class Model(models.StructModel):
        def __init__(self, manager: Any, instance: Any) -> None:
            super().__init__(manager, instance, list(zip(("next", "end"), members(instance), strict=True)))

    register_model(kind)(Model)


_register(Span, lambda _: (types.intp, types.intp))
_register(Counter, lambda _: (types.EphemeralPointer(types.intp), types.intp))
_register(Entries, lambda entries: (types.EphemeralPointer(types.intp), entries.buffer))


@type_callable(span)
def _type_span(context: Any) -> Any:
    def typer(first: Any, second: Any = None, step: Any = None) -> Any:
        ends = [types.unliteral(end) for end in (first, second, step) if end is not None]
        own = context.resolve_function_type(context.resolve_value_type(range), ends, {}).return_type
        return own if step is not None else Span(types.intp if own.dtype.signed else types.uintp)

    return typer


@lower_builtin(span, types.VarArg(types.Integer))
def _span(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
    integer = call.return_type.iterator_type.yield_type
    ends = [context.cast(builder, *each, integer) for each in zip(arguments, call.args, strict=True)]
    if len(ends) == 3:
        return context.get_function(range, call.return_type(*[integer] * 3))(builder, ends)
    return cgutils.make_anonymous_struct(builder, [cgutils.intp_t(0), *ends][-2:])


@lower_builtin("getiter", Span)
def _begin_span(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
    start, stop = cgutils.unpack_tuple(builder, arguments[0], 2)
    return cgutils.make_anonymous_struct(builder, [cgutils.alloca_once_value(builder, start), stop])


@lower_builtin("getiter", Buffer)
def _begin_entries(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
    return cgutils.make_anonymous_struct(builder, [cgutils.alloca_once_value(builder, cgutils.intp_t(0)), *arguments])


def _count(builder: Any, counter: Any, stop: Any) -> tuple[Any, Any]:
    """The next index, and whether it is before `stop`."""
    index = builder.load(counter)
    builder.store(builder.add(index, index.type(1), flags=["nsw"]), counter)
    return index, builder.icmp_signed("<", index, stop)


@lower_builtin("iternext", Counter)
def _next_index(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
    index, is_valid = _count(builder, *cgutils.unpack_tuple(builder, arguments[0], 2))
    return cgutils.make_anonymous_struct(builder, [index, is_valid])


@lower_builtin("iternext", Entries)
@iternext_impl(RefType.UNTRACKED)
def _next_entry(context: Any, builder: Any, call: Any, arguments: Any, result: Any) -> None:
    entries, (counter, buffer) = call.args[0], cgutils.unpack_tuple(builder, arguments[0], 2)
    index, is_valid = _count(builder, counter, builder.extract_value(buffer, 1))
    result.set_valid(is_valid)
    with builder.if_then(is_valid):
        get = context.get_function(operator.getitem, entries.yield_type(entries.buffer, types.intp))
        result.yield_(get(builder, (buffer, index)))


def with_lean_range(function: Any) -> Any:
    """A copy of the function that calls `span`, under another name, as numba refuses a `range` that is not Python's."""
    names = tuple("lean_range" if name == "range" else name for name in function.__code__.co_names)
    scope = function.__globals__ | {"lean_range": span}
    return functools.update_wrapper(FunctionType(function.__code__.replace(co_names=names), scope), function)
