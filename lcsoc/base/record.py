"""A base for checked data that must not change behind its checks."""

from typing import Any, ClassVar, Self

import numpy as np
import scipy.sparse as sp

from lcsoc.base.errors import unknown_name


class Record:
    """Read-only once `__init__` calls `_seal`. `_fields` names the constructor's arguments."""

    _fields: ClassVar[tuple[str, ...]]

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some of the constructor's arguments changed, checked like a new object."""
        for name in changes:
            if name not in self._fields:
                raise unknown_name("argument", name, self._fields)
        return type(self)(**(self._arguments() | changes))

    def _arguments(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._fields}

    def _seal(self) -> None:
        seal(self)

    def __setattr__(self, name: str, value: Any) -> None:
        if "_sealed" in vars(self):
            raise AttributeError(f"{type(self).__name__} is read-only; use .replace({name}=...) for a changed copy.")
        vars(self)[name] = value

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._seal()


def seal(record: Record) -> None:
    """Make a record and its arrays read-only."""
    for value in vars(record).values():
        for part in value if isinstance(value, tuple) else (value,):
            if isinstance(part, np.ndarray):
                part.flags.writeable = False
            elif sp.issparse(part):
                part.data.flags.writeable = False
    vars(record)["_sealed"] = True
