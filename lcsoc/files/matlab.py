"""Read MATLAB's .mat files, of versions 4 to 7.

scipy's reader for versions 5 to 7 trusts the sizes and type codes that a file declares, so damaged bytes can
exhaust memory or crash the process. This one checks each against the bytes that are there.
"""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from lcsoc.base.errors import InputError
from lcsoc.base.limits import MAX_ENTRIES, check_dimension, check_entries
from lcsoc.files.names import KNOWN, match_names

NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
MATRIX, COMPRESSED = 14, 15  # types of element
STRUCT, SPARSE, NUMERIC = 2, 5, range(6, 16)  # classes of matrix
COMPLEX, LOGICAL = 0x800, 0x200


def read_mat(data: bytes) -> dict[str, Any]:
    if data.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise InputError("it is in MATLAB's v7.3 (HDF5) format, which lcsoc cannot read; save it again with '-v7'.")
    if b"\0" in data[:4]:
        variables = _read_version_4(data)
    elif data[126:128] in (b"IM", b"MI"):
        reader = _Reader("<" if data[126:128] == b"IM" else ">")
        variables = dict(reader.variables(memoryview(data)[128:]))
    else:
        raise InputError("it has no MATLAB header. From Octave, save it with '-v7'.")
    problems = [name for name, value in variables.items() if isinstance(value, dict) and "q" in map(str.lower, value)]
    if problems and len(problems) + ("q" in map(str.lower, variables)) > 1:
        raise InputError(f"it holds more than one problem; see the struct {problems[-1]}.")
    variables = variables[problems[0]] if problems else variables
    return {part: variables[name] for part, name in match_names(variables).items()}


def _read_version_4(data: bytes) -> dict[str, Any]:
    import scipy.io

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for name, shape, kind in scipy.io.whosmat(io.BytesIO(data)):
            _check_shape(name, shape, kind == "sparse")
        return scipy.io.loadmat(io.BytesIO(data))


def _check_shape(name: str, shape: tuple[int, ...], is_sparse: bool) -> None:
    check_dimension(name, max(shape))
    check_entries(name, 0 if is_sparse else math.prod(shape))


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

    def variables(self, data: memoryview) -> Iterator[tuple[str, Any]]:
        for kind, content in self.elements(data):
            if kind == COMPRESSED:
                inflater = zlib.decompressobj()
                inflated = inflater.decompress(content, 8 * MAX_ENTRIES)
                if not inflater.eof:
                    raise InputError("a compressed variable is cut short, or too large.")
                kind, content = next(self.elements(memoryview(inflated)))
            if kind != MATRIX:
                raise InputError("it is damaged: a variable is not marked as a matrix.")
            yield self.matrix(content, None)

    def numbers(self, element: tuple[int, memoryview]) -> np.ndarray:
        return np.frombuffer(element[1], self.order + NUMBERS[element[0]])

    def matrix(self, content: memoryview, field: str | None) -> tuple[str, Any]:
        """The name and the value of a variable, or of a struct's `field`. Only an LCQP's parts are decoded."""
        if not len(content):
            return field or "", np.zeros((0, 0))
        head, dimensions, label, *rest = self.elements(content)
        flags = int(self.numbers(head)[0])
        kind, name = flags & 0xFF, field or bytes(label[1]).decode("latin-1")
        if kind == STRUCT and field is None and set(self.numbers(dimensions)) == {1}:
            width, text = int(self.numbers(rest[0])[0]), bytes(rest[1][1]).decode("latin-1")
            fields = [text[k : k + width].partition("\0")[0] for k in range(0, len(text), width)]
            return name, dict(self.matrix(part, own or "?") for own, (_, part) in zip(fields, rest[2:], strict=True))
        if name.lower() not in KNOWN:
            return name, None
        if flags & COMPLEX or (kind != SPARSE and kind not in NUMERIC):
            raise InputError(f"{name} is {'complex' if flags & COMPLEX else 'not numeric'}; it must hold real numbers.")
        shape = tuple(self.numbers(dimensions).tolist())
        _check_shape(name, shape, kind == SPARSE)
        if kind != SPARSE:
            return name, self.numbers(rest[0]).astype(float).reshape([max(size, 0) for size in shape], order="F")
        rows, starts = (self.numbers(element).astype(np.int64) for element in rest[:2])
        starts, count = starts[: shape[1] + 1], starts[shape[1]]
        values = np.ones(len(rows)) if flags & LOGICAL else self.numbers(rest[2]).astype(float)
        return name, sp.csc_array((values[:count], rows[:count], starts), shape)
