"""Load and save an LCQP, in the format that its path names."""

from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from lcsoc.base.errors import InputError
from lcsoc.base.limits import check_entries
from lcsoc.base.scalars import check_type
from lcsoc.files.folder import read_folder, write_folder
from lcsoc.files.joining import join
from lcsoc.files.matlab import read_mat
from lcsoc.files.names import ROWS, VERSION, VERSION_KEY, check_version
from lcsoc.files.npz import read_npz, write_npz
from lcsoc.files.paths import as_path, replacing
from lcsoc.solver.problem import FIELDS, LCQP


def load_lcqp(path: Any) -> LCQP:
    """Read a problem from a `.mat` file, an `.npz` file, or a folder in LCQPow's text format.

    Parameters
    ----------
    path : str or path
        Its parts are named as the arguments of `LCQP`, in any letter case. The names that MATLAB's quadprog, scipy,
        qpsolvers and OSQP give to constraints are read where their meaning is certain, and else refused.

    Returns
    -------
    LCQP

    Raises
    ------
    InputError
        If the file is missing, damaged, ambiguous or no valid problem. The message says where and why.
    """
    source = as_path(path)
    try:
        parts = _read(source)
        check_version(parts.pop(VERSION_KEY, None))
        present = {name: _shaped(name, value) for name, value in parts.items() if 0 not in np.shape(value)}
        return join(present)
    except InputError as error:
        raise InputError(f"Cannot load {source}: {error}") from None
    except OSError as error:
        raise InputError(f"Cannot load {source}: {error.strerror or error}.") from None
    except Exception as error:  # zipfile, zlib, numpy and scipy each have their own ways to refuse bad bytes
        raise InputError(f"Cannot load {source}: the file is damaged ({type(error).__name__}: {error}).") from error


def _read(source: Path) -> dict[str, Any]:
    if source.is_dir():
        return read_folder(source)
    check_entries("The file", source.stat().st_size // 8)
    if not source.is_file():
        raise InputError("it is neither a regular file nor a folder.")
    data = source.read_bytes()
    if data.startswith(b"PK") or source.suffix.lower() == ".npz":
        return read_npz(data)
    if data.startswith(b"MATLAB") or source.suffix.lower() == ".mat":
        return read_mat(data)
    raise InputError("it is neither .mat nor .npz. For LCQPow's text format, give the folder.")


def _shaped(name: str, value: Any) -> Any:
    """MATLAB has no scalars, only 1 x 1 matrices."""
    if np.shape(value) == (1, 1) and name not in ("L", "R", "A", *(rows.matrix for rows in ROWS)):
        return (value.toarray() if sp.issparse(value) else value).item()
    return value


def save_lcqp(problem: LCQP, path: Any) -> None:
    """Write a problem, so that `load_lcqp` gives it back to the last bit.

    Parameters
    ----------
    problem : LCQP
    path : str or path
        Ending in `.mat` or `.npz`; with no ending, a folder in LCQPow's text format. If writing fails, what
        was there stays whole.
    """
    check_type("problem", problem, LCQP, "an LCQP")
    target = as_path(path)
    parts = {name: getattr(problem, name) for name in FIELDS if getattr(problem, name) is not None}
    parts[VERSION_KEY] = VERSION
    if target.suffix.lower() == ".npz":
        with replacing(target) as file:
            write_npz(parts, file)
    elif target.suffix.lower() == ".mat":
        import scipy.io

        with replacing(target) as file:
            scipy.io.savemat(file, parts, do_compression=True, oned_as="column")
    elif not target.suffix or target.is_dir() or str(path).endswith(("/", "\\")):
        write_folder(parts, target)
    else:
        raise InputError(f"path ends in {target.suffix!r}; use .mat, .npz, or a final / for a folder of text files.")
