"""numpy's .npz. A sparse matrix M is stored by rows, as M_data, M_indices, M_indptr and M_shape."""

import functools
import io
import math
import zipfile
from typing import Any, BinaryIO

import numpy as np
import scipy.sparse as sp

from lcsoc.base.errors import InputError
from lcsoc.base.limits import check_dimension, check_entries
from lcsoc.files.spellings import match_parts
from lcsoc.files.variables import StoredArray, StoredVariables

PIECES = ("data", "indices", "indptr", "shape")


def read_npz(data: bytes) -> dict[str, Any]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        listed = [(info.filename.removesuffix(".npy"), info) for info in archive.infolist()]
        entries = [StoredArray(name, name, functools.partial(_read_array, archive, info)) for name, info in listed]
        members = dict(listed)
        for name in sorted({name.rpartition("_")[0] for name in members if name.rpartition("_")[2] in PIECES}):
            if name not in members or all(f"{name}_{piece}" in members for piece in PIECES):
                entries.append(
                    StoredArray(name, f"{name}_data", functools.partial(_read_sparse, archive, members, name))
                )
        variables = StoredVariables(entries)
        return {part: variables.read(name) for part, name in match_parts(variables).items()}


def _read_sparse(archive: zipfile.ZipFile, members: dict[str, zipfile.ZipInfo], name: str) -> sp.csr_array:
    if missing := [f"{name}_{piece}" for piece in PIECES if f"{name}_{piece}" not in members]:
        raise InputError(f"the sparse matrix {name} has no {', '.join(missing)}.")
    *arrays, shape = (_read_array(archive, members[f"{name}_{piece}"]) for piece in PIECES)
    check_dimension(name, int(shape.max()))
    return sp.csr_array(tuple(arrays), tuple(shape.tolist()))


def _read_array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> np.ndarray:
    name, npy = member.filename.removesuffix(".npy"), np.lib.format
    with archive.open(member) as file:
        if file.read(len(npy.MAGIC_PREFIX)) != npy.MAGIC_PREFIX:
            raise InputError(f"{name} is not a numpy array.")
        file.seek(0)
        is_first_version = npy.read_magic(file) == (1, 0)
        shape, _, kind = npy.read_array_header_1_0(file) if is_first_version else npy.read_array_header_2_0(file)
        if kind.hasobject:
            raise InputError(f"{name} holds Python objects, which would need unpickling; store plain arrays.")
        if kind.kind not in "biufc":
            raise InputError(f"{name} must hold real numbers, not {kind}.")
        check_entries(name, math.prod(shape))
        if math.prod(shape) * kind.itemsize > member.file_size:
            raise InputError(f"{name} is cut short: it declares the shape {shape}, but has {member.file_size} bytes.")
        file.seek(0)
        return npy.read_array(file, allow_pickle=False)


def write_npz(parts: dict[str, Any], file: BinaryIO) -> None:
    arrays: dict[str, Any] = {}
    for name, value in parts.items():
        arrays |= (
            {f"{name}_{piece}": getattr(value, piece) for piece in PIECES} if sp.issparse(value) else {name: value}
        )
    np.savez_compressed(file, **arrays)
