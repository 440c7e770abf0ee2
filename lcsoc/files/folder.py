"""LCQPow's text format: a folder with one file for each matrix, written row by row."""

import functools
import math
import re
import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from lcsoc.base.errors import InputError
from lcsoc.base.limits import check_entries
from lcsoc.files.names import KNOWN, OWN, ROWS, VERSION_KEY
from lcsoc.files.paths import writing
from lcsoc.files.spellings import constrains, match_parts
from lcsoc.files.text import ADVICE, TextTable, read_table, shows_decimal_commas
from lcsoc.files.variables import StoredArray, StoredVariables, same
from lcsoc.solver.problem import BOUNDS, MATRICES

TEXT = re.compile(r"(\.(txt|csv|tsv|dat))*", re.IGNORECASE)  # or twice, where the system hides endings, or none
NO_DATA = re.compile(r".*\.(png|jpe?g|svg|eps|pdf|fig|m|py|jl|c|cpp|h|hpp|o|md|tex|log)|a\.out", re.IGNORECASE)
COPY = re.compile(
    r"copy of (.+)|(.+?)(?:[ _-]*\(.*\)|[ _-]+(?:v?\d+|(?:copy|copie|copia|kopie|new|old|final|backup)\b.*))",
    re.IGNORECASE,
)
ALL_MATRICES = (*MATRICES, *(rows.matrix for rows in ROWS))
MATRIX_OF = {side: matrix for matrix in "LRA" for side in BOUNDS[matrix]} | {rows.side: rows.matrix for rows in ROWS}


def read_folder(folder: Path) -> dict[str, Any]:
    files = _data_files(folder)
    has_decimal_commas = any(
        shows_decimal_commas(file.name, _read_text(file))
        for file in files
        if _name(file).lower() in (*KNOWN, "p", "h", "f") and _is_text(file) and file.is_file()
    )

    @functools.cache
    def table_of(file: Path) -> TextTable:
        return read_table(file.name, _read_text(file), has_decimal_commas)

    def decode(file: Path) -> Any:
        return table_of(file).values

    variables = StoredVariables(StoredArray(_name(file), file.name, functools.partial(decode, file)) for file in files)
    _check_copies(variables)
    names = match_parts(variables, flat=True)
    for name in names.values():
        variables.read(name)  # compares the files of one name
    paths = {part: folder / variables.label(name) for part, name in names.items()}
    tables = {part: table_of(path) for part, path in paths.items()}

    n = math.isqrt(tables["Q"].values.size)
    if n == 0 or n * n != tables["Q"].values.size:
        raise _misfit(paths["Q"], tables["Q"], "Q must be square")
    commas_separate = tables["Q"].has_commas or any(
        table.has_commas and not table.doubtful_line for table in tables.values()
    )
    parts: dict[str, Any] = {}
    for part in sorted(tables, key=lambda part: part not in ALL_MATRICES):
        path, table = paths[part], tables[part]
        values, is_flat = table.values, 1 in table.values.shape
        # Twice as many values would fill twice as many rows, but never make Q square.
        if table.may_be_pairs and (part == "bounds" or (part in ALL_MATRICES and part != "Q")):
            raise InputError(f"{path.name} has a comma in each value, which may be one number or two. {ADVICE}")
        if part in ALL_MATRICES:
            if values.size % n or not (is_flat or values.shape[1] == n):
                raise _misfit(path, table, f"each row of {part} has {n}, one per variable")
            if table.doubtful_line and len(values) % n == 0 and not commas_separate:
                raise InputError(
                    f"{path.name}, line {table.doubtful_line} is one number or two. {ADVICE} If not, add spaces."
                )
            parts[part] = values.reshape(-1, n)
        elif part == "bounds":
            parts[part] = values.reshape(-1, 2) if is_flat and values.size % 2 == 0 else values
        elif values.size:
            size = len(parts.get(MATRIX_OF[part], ())) if part in MATRIX_OF else 1 if part in ("c0", VERSION_KEY) else n
            if not is_flat or values.size != size:
                raise _misfit(path, table, f"{part} is one row or one column of {size}")
            parts[part] = values.ravel()
    return parts


def _misfit(path: Path, table: TextTable, expected: str) -> InputError:
    rows, columns = table.values.shape
    advice = f" See line {table.doubtful_line}. {ADVICE}" if table.doubtful_line else ""
    return InputError(f"{path.name} has {rows} x {columns} values, but {expected}.{advice}")


def _name(file: Path) -> str:
    return file.name.partition(".")[0].strip()


def _is_text(file: Path) -> bool:
    return bool(TEXT.fullmatch("".join(file.name.partition(".")[1:])))


def _data_files(folder: Path) -> list[Path]:
    """All but figures, programs, hidden files, and the backup or the spreadsheet that lies beside a text file."""
    files = [file for file in sorted(folder.iterdir()) if _name(file) and not file.is_dir()]
    texts = {_name(file) for file in files if _is_text(file)}
    return [
        file
        for file in files
        if not NO_DATA.fullmatch(file.name) and (TEXT.fullmatch(file.suffix) or _name(file) not in texts)
    ]


def _read_text(file: Path) -> bytes:
    if not _is_text(file) or not file.is_file():
        raise InputError(
            f"{file.name} is named like a part, but is no text file; make it {_name(file)}.txt or remove it."
        )
    check_entries(file.name, file.stat().st_size // 2)
    return file.read_bytes()


def _check_copies(variables: StoredVariables) -> None:
    """Nothing tells whether `ub (1).txt` or `ub.txt` is meant, unless they agree."""
    for name in variables:
        copy = COPY.fullmatch(name)
        original = copy and (copy[1] or copy[2])
        if not original or not (original in ("Q", "g", "L", "R", "A") or constrains(original)):
            continue
        is_readable = original in variables and variables.size(name) is not None
        if not is_readable or not same(variables.read(name), variables.read(original)):
            raise InputError(f"{variables.label(name)} looks like a copy of {original}; keep one, as {original}.txt.")


def _replaced_files(folder: Path) -> list[Path]:
    """The files of the problem that is there. Constraints in other names would join the new one, so are refused."""
    files = _data_files(folder)
    names = set(map(_name, files))
    replaced = []
    for file in files:
        name = _name(file)
        part = KNOWN.get(name.lower())
        if (name == "G" and "h" in names) or (part and name.lower() not in OWN):
            raise InputError(f"{file} would be read as a part of the saved problem; remove it, or save elsewhere.")
        if part and _is_text(file) and (name == part or len(name) > 1 or part not in names):
            replaced.append(file)
    return replaced


def write_folder(parts: dict[str, Any], folder: Path) -> None:
    """Replace the problem's files, all or none. Other files in the folder stay."""
    for name in MATRICES:
        check_entries(f"{name}, written as text with all its zeros,", 4 * math.prod(parts[name].shape))
    with writing(folder):
        folder.mkdir(exist_ok=True)
        replaced = _replaced_files(folder)
        new, old = (Path(tempfile.mkdtemp(prefix=f".{name}-", dir=folder)) for name in ("new", "old"))
        moved: list[tuple[Path, Path]] = []
        try:
            for name, value in parts.items():
                with (new / f"{name}.txt").open("w") as file:
                    for row in value if sp.issparse(value) else [value]:
                        numbers = np.ravel(row.toarray() if sp.issparse(row) else row).tolist()
                        file.writelines(f"{number!r}\n".replace("inf", "Inf") for number in numbers)
            moves = [(file, old / file.name) for file in replaced]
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
