"""Read MATLAB's .mat files, of versions 4 to 7.

scipy's reader for versions 5 to 7 trusts the sizes and type codes that a file declares, so damaged bytes can
exhaust memory or crash the process. This one checks each against the bytes that are there.
"""

import functools
import io
import itertools
import math
import struct
import zlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from lcsoc.base.errors import InputError
from lcsoc.base.limits import MAX_ENTRIES, check_dimension, check_entries
from lcsoc.files.spellings import constrains, holds_a_problem, match_parts
from lcsoc.files.variables import StoredArray, StoredVariables

NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
MATRIX, COMPRESSED = 14, 15  # types of element
STRUCT, SPARSE, NUMERIC, OPAQUE = 2, 5, range(6, 16), 17  # classes of matrix
COMPLEX, LOGICAL = 0x800, 0x200
HEADER_BYTES = 4096  # enough for the class, the shape and the name


def read_mat(data: bytes) -> dict[str, Any]:
    if data.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise InputError("it is in MATLAB's v7.3 (HDF5) format, which lcsoc cannot read; save it again with '-v7'.")
    if b"\0" in data[:4]:
        scopes = {"": _read_version_4(data)}
    elif data[126:128] in (b"IM", b"MI"):
        scopes = _Reader("<" if data[126:128] == b"IM" else ">").scopes(memoryview(data)[128:])
    else:
        raise InputError("it has no MATLAB header. From Octave, save it with '-v7'.")
    variables = _find_problem(scopes)
    return {part: variables.read(name) for part, name in match_parts(variables).items()}


def _find_problem(scopes: dict[str, StoredVariables]) -> StoredVariables:
    """The workspace, whose name is empty, or the one struct in it that holds a problem."""
    problems = [name for name, variables in scopes.items() if holds_a_problem(variables)]
    if len(problems) > 1:
        raise InputError(f"it holds more than one problem; see the struct {problems[-1]}.")
    if not problems:  # the message will say what the likeliest place lacks
        return next((variables for variables in scopes.values() if "Q" in variables), scopes[""])
    problem = scopes[problems[0]]
    present = {name.lower() for name in problem}
    for variables in scopes.values():
        for name in variables:
            if constrains(name) and name.lower() not in present and variables.has(name):
                place = f"in the struct {problems[0]}" if problems[0] else "outside any struct"
                raise InputError(f"the problem is {place}, but {variables.label(name)} is not; move or remove it.")
    return problem


def _read_version_4(data: bytes) -> StoredVariables:
    import scipy.io

    def decode(name: str) -> Any:
        if names.count(name) > 1:
            raise InputError(f"{name} is there twice; remove one.")
        value = values[name]
        if value.dtype.kind not in "biuf":
            raise _not_real(name, value.dtype.kind == "c")
        return sp.csc_array(value) if sp.issparse(value) else value

    _check_number_formats(data)
    with np.errstate(all="raise"):
        names = []
        for name, shape, kind in scipy.io.whosmat(io.BytesIO(data)):
            _check_shape(name, shape, kind == "sparse")
            names.append(name)
        values = scipy.io.loadmat(io.BytesIO(data), spmatrix=False)
    return StoredVariables(StoredArray(name, name, functools.partial(decode, name)) for name in names)


def _check_number_formats(data: bytes) -> None:
    """Of version 4, whose headers may declare VAX or Cray numbers. scipy only warns, and reads them as IEEE's."""
    order, start = "<" if int.from_bytes(data[:4], "little") <= 5000 else ">", 0
    while start < len(data):
        code, rows, columns, imaginary, name = struct.unpack_from(order + "5I", data, start)
        if code >= 2000:
            raise InputError("its numbers are not in IEEE format, or the file is damaged.")
        parts = 2 if imaginary == 1 and code % 10 != 2 else 1  # a sparse matrix has its imaginary part as a column
        start += 20 + name + parts * rows * columns * (8, 4, 4, 2, 2, 1)[code // 10 % 10]


def _not_real(name: str, is_complex: bool) -> InputError:
    return InputError(f"{name} is {'complex' if is_complex else 'not numeric'}; it must hold real numbers.")


def _check_shape(name: str, shape: tuple[int, ...], is_sparse: bool) -> None:
    check_dimension(name, max(shape))
    check_entries(name, 0 if is_sparse else math.prod(shape))


class _Header(NamedTuple):
    name: str
    kind: int
    flags: int
    shape: tuple[int, ...]


class _Reader:
    def __init__(self, order: str) -> None:
        self.order = order

    def elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        """The type and the bytes of each element."""
        while len(data):
            kind, size = struct.unpack_from(self.order + "II", data)
            if kind >> 16:  # the short form, for up to 4 bytes
                yield kind & 0xFFFF, data[4 : 4 + min(kind >> 16, 4)]
                data = data[8:]
            elif 8 + size > len(data):
                raise InputError(f"it is cut short: a part declares {size:,} bytes, and {len(data) - 8:,} are left.")
            else:
                yield kind, data[8 : 8 + size]
                data = data[8 + size + (0 if kind == COMPRESSED else -size % 8) :]

    def scopes(self, data: memoryview) -> dict[str, StoredVariables]:
        """The variables of the workspace, under an empty name, and the fields of each struct."""
        entries, structs = [], {}
        for kind, content in self.elements(data):
            header = self.header(self.unpacked(kind, content, HEADER_BYTES))
            unpack = functools.partial(self.unpacked, kind, content)
            entries.append(StoredArray(header.name, header.name, functools.partial(self.matrix, header.name, unpack)))
            if header.kind == STRUCT and set(header.shape) == {1}:
                structs[header.name or "?"] = StoredVariables(self.fields(header.name, unpack()))
        return {"": StoredVariables(entries)} | structs

    def unpacked(self, kind: int, content: memoryview, only: int | None = None) -> memoryview:
        """The bytes of a variable, or `only` so many from its start."""
        if kind == COMPRESSED:
            inflater = zlib.decompressobj()
            inflated = memoryview(inflater.decompress(content, only or 8 * MAX_ENTRIES))
            if not inflater.eof and len(inflated) != only:
                raise InputError("a compressed variable is cut short, or too large.")
            kind, size = struct.unpack_from(self.order + "II", inflated)
            content = inflated[8 : 8 + size]
        if kind != MATRIX:
            raise InputError("it is damaged: a variable is not marked as a matrix.")
        return content

    def numbers(self, element: tuple[int, memoryview]) -> np.ndarray:
        return np.frombuffer(element[1], self.order + NUMBERS[element[0]])

    def header(self, content: memoryview) -> _Header:
        if not len(content):
            return _Header("", NUMERIC[0], 0, (0, 0))
        elements = self.elements(content)
        flags = int(self.numbers(next(elements))[0])
        # An object, such as a table or a string, has no shape before its name.
        shape = () if flags & 0xFF == OPAQUE else tuple(self.numbers(next(elements)).tolist())
        return _Header(bytes(next(elements)[1]).decode("latin-1"), flags & 0xFF, flags, shape)

    def fields(self, name: str, content: memoryview) -> Iterator[StoredArray]:
        length, labels, *values = itertools.islice(self.elements(content), 3, None)
        width, text = max(1, int(self.numbers(length)[0])), bytes(labels[1]).decode("latin-1")
        fields = [text[k : k + width].partition("\0")[0] for k in range(0, len(text), width)]
        for field, value in zip(fields, values, strict=True):
            unpack = functools.partial(self.unpacked, *value)
            yield StoredArray(field, f"{name}.{field}", functools.partial(self.matrix, field, unpack))

    def matrix(self, name: str, unpack: Callable[[], memoryview]) -> Any:
        content = unpack()
        _, kind, flags, shape = self.header(content)
        if flags & COMPLEX or (kind != SPARSE and kind not in NUMERIC):
            raise _not_real(name, bool(flags & COMPLEX))
        if not len(content):
            return np.zeros(shape)
        body = list(self.elements(content))[3:]
        # Octave marks a logical sparse matrix as a dense one of bytes, so only its three arrays tell.
        is_sparse = kind == SPARSE or (bool(flags & LOGICAL) and len(body) == 3)
        _check_shape(name, shape, is_sparse)
        if not is_sparse:
            return self.numbers(body[0]).astype(float).reshape([max(size, 0) for size in shape], order="F")
        rows, starts = (self.numbers(element).astype(np.int64) for element in body[:2])
        starts, count = starts[: shape[1] + 1], starts[shape[1]]
        values = self.truths(body[2], int(count), len(rows)) if flags & LOGICAL else self.numbers(body[2])
        return sp.csc_array((values[:count].astype(float), rows[:count], starts), shape)

    def truths(self, element: tuple[int, memoryview], count: int, room: int) -> np.ndarray:
        """The values of a logical sparse matrix. MATLAB writes one byte each, yet may mark them as doubles."""
        are_bytes = len(element[1]) in (count, room) or len(element[1]) < count * np.dtype(NUMBERS[element[0]]).itemsize
        return (np.frombuffer(element[1], np.uint8) if are_bytes else self.numbers(element)) != 0
