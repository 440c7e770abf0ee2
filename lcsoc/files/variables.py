"""The named values in a file. Each is decoded on first use, so that what is no part of the problem costs nothing."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from lcsoc.base.errors import InputError


class StoredArray(NamedTuple):
    name: str
    label: str  # what a message calls it, such as its file
    decode: Callable[[], Any]  # gives a dense or a sparse array, or raises InputError


class StoredVariables:
    def __init__(self, entries: Iterable[StoredArray]) -> None:
        self._entries: dict[str, list[StoredArray]] = {}
        self._values: dict[str, Any] = {}
        for entry in entries:
            self._entries.setdefault(entry.name, []).append(entry)

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __contains__(self, name: object) -> bool:
        return name in self._entries

    def label(self, name: str) -> str:
        return self._entries[name][0].label

    def read(self, name: str) -> Any:
        """The value. A name that is there twice must have the same value both times."""
        if name not in self._values:
            first, *others = self._entries[name]
            value = _decoded(first)
            for other in others:
                if not same(value, _decoded(other)):
                    raise InputError(f"{name} is there twice, as {first.label} and {other.label}; remove one.")
            self._values[name] = value
        return self._values[name]

    def size(self, name: str) -> int | None:
        """How many numbers it has: 0 if it is absent, and None if it is something else, such as text."""
        try:
            return math.prod(self.read(name).shape) if name in self else 0
        except InputError:
            return None

    def has(self, name: str) -> bool:
        """An empty value counts as absent."""
        return self.size(name) != 0


def _decoded(entry: StoredArray) -> Any:
    value = entry.decode()
    if sp.issparse(value):
        value.check_format(full_check=True)  # before any use, as scipy's loops trust the indices
    return value


def same(first: Any, second: Any) -> bool:
    """Whether the numbers agree. A vector may be a row, a column or flat, and a matrix dense or sparse."""
    size = math.prod(first.shape)
    if size != math.prod(second.shape):
        return False
    if sp.issparse(first) and sp.issparse(second) and first.shape == second.shape:
        return bool((first != second).nnz == 0)
    one, other = (np.ravel(value.toarray() if sp.issparse(value) else value) for value in (first, second))
    return np.array_equal(one, other)
