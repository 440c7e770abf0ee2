"""LCQPow's text format: a folder with one file for each matrix, written row by row."""

import math
import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from lcsoc.base.errors import InputError
from lcsoc.base.limits import check_entries
from lcsoc.files.names import KNOWN, match_names
from lcsoc.files.paths import writing
from lcsoc.files.text import ADVICE, Table, read_table
from lcsoc.solver.problem import MATRICES

ENDINGS = (".txt", ".csv", ".tsv")


def read_folder(folder: Path) -> dict[str, Any]:
    files = _text_files(folder)
    by_stem = {file.stem: file for file in files}
    paths = {part: by_stem[stem] for part, stem in match_names(file.stem for file in files).items()}
    for path in paths.values():
        check_entries(path.name, path.stat().st_size // 2)
    tables = {part: read_table(path.name, path.read_bytes()) for part, path in paths.items()}

    n = math.isqrt(tables["Q"].values.size)
    if n == 0 or n * n != tables["Q"].values.size:
        raise _misfit(paths["Q"], tables["Q"], "Q must be square")
    commas_separate = tables["Q"].has_commas or any(
        table.has_commas and not table.doubtful_line for table in tables.values()
    )
    parts: dict[str, Any] = {}
    for part in sorted(tables, key=lambda part: part not in MATRICES):
        path, table = paths[part], tables[part]
        values, is_flat = table.values, 1 in table.values.shape
        if part in MATRICES:
            if values.size % n or not (is_flat or values.shape[1] == n):
                raise _misfit(path, table, f"each row of {part} has {n}, one per variable")
            if table.doubtful_line and len(values) % n == 0 and not commas_separate:
                raise InputError(
                    f"{path.name}, line {table.doubtful_line} is one number or two. {ADVICE} If not, add spaces."
                )
            parts[part] = values.reshape(-1, n)
        elif values.size:
            size = len(parts.get(part[-1], ())) if part[-1] in "ALR" else 1 if part in ("c0", "format_version") else n
            if not is_flat or values.size != size:
                raise _misfit(path, table, f"{part} is one row or one column of {size}")
            parts[part] = values.ravel()
    return parts


def _misfit(path: Path, table: Table, expected: str) -> InputError:
    rows, columns = table.values.shape
    advice = f" See line {table.doubtful_line}. {ADVICE}" if table.doubtful_line else ""
    return InputError(f"{path.name} has {rows} x {columns} values, but {expected}.{advice}")


def _text_files(folder: Path) -> list[Path]:
    return sorted(file for file in folder.iterdir() if file.suffix.lower() in ENDINGS and file.is_file())


def write_folder(parts: dict[str, Any], folder: Path) -> None:
    """Replace the problem's files, all or none. Other files in the folder stay."""
    for name in MATRICES:
        check_entries(f"{name}, written as text with all its zeros,", 4 * math.prod(parts[name].shape))
    with writing(folder):
        folder.mkdir(exist_ok=True)
        new, old = (Path(tempfile.mkdtemp(prefix=f".{name}-", dir=folder)) for name in ("new", "old"))
        moved: list[tuple[Path, Path]] = []
        try:
            for name, value in parts.items():
                with (new / f"{name}.txt").open("w") as file:
                    for row in value if sp.issparse(value) else [value]:
                        numbers = np.ravel(row.toarray() if sp.issparse(row) else row).tolist()
                        file.writelines(f"{number!r}\n".replace("inf", "Inf") for number in numbers)
            moves = [(file, old / file.name) for file in _text_files(folder) if file.stem.lower() in KNOWN]
            for source, target in moves + [(file, folder / file.name) for file in new.iterdir()]:
                source.replace(target)
                moved.append((source, target))
        except BaseException:
            for source, target in reversed(moved):
                target.replace(source)
            old.rmdir()
            raise
        finally:
            shutil.rmtree(new)
        shutil.rmtree(old)
