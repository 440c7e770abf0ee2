"""Read a table of numbers from text, as editors and spreadsheets save it."""

import codecs
import re
from typing import NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.errors import InputError

MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
NUMBER = re.compile(r"[-+]?((\d+(\.\d*)?|\.\d+)([ed][-+]?\d+)?|inf|infinity)", re.IGNORECASE | re.ASCII)
# Neither a spreadsheet's error value nor a percentage starts a comment: dropping those would shift the numbers.
COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])|(?<![0-9.])%|//")
DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+(e[-+]?\d+)?", re.IGNORECASE)
IN_COMMAS = re.compile(r"[-+]?((\d+(,\d+)?|,\d+)([ed][-+]?\d+)?|inf|infinity)", re.IGNORECASE | re.ASCII)
GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 and 1.234 may each be a thousand and more
GROUPED_WITH_COMMA = re.compile(r"\d{1,3}([. \xa0\u202f\u2009]\d{3}){1,5},\d+")
ADVICE = "If these are decimal commas, save the file with decimal points."

Cells = dict[int, list[str]]  # by the number of their line


class TextTable(NamedTuple):
    values: Array  # one row a line
    doubtful_line: int | None  # the first line, if all of them could instead be one number with a decimal comma
    has_commas: bool  # between its values
    may_be_pairs: bool = False  # read with decimal commas, although each could part two values, as in 1,0;0,1


def read_table(name: str, data: bytes, beside_decimal_commas: bool = False) -> TextTable:
    """`beside_decimal_commas` says that this file, or one that belongs with it, `shows_decimal_commas`."""
    lines = _lines(name, data)
    for number, line in lines.items():
        if ";" in line.rstrip("; \t") and (grouped := GROUPED_WITH_COMMA.search(line)):
            raise InputError(f"{name}, line {number} groups digits, in {grouped[0]!r:.40}; save it without grouping.")
    cells = _comma_cells(lines)
    if cells and (beside_decimal_commas or any(len(row) > 1 for row in cells.values())):
        return _with_decimal_commas(name, cells, beside_decimal_commas)
    cells = {number: _split(f"{name}, line {number}", line) for number, line in lines.items()}
    if beside_decimal_commas:
        _check_grouping(name, cells, ".", "other files have decimal commas; use one decimal mark in all")
    has_commas = any("," in line for line in lines.values())
    is_doubtful = lines and all(map(DECIMAL_COMMA.fullmatch, lines.values()))
    return TextTable(_values(name, cells, f" {ADVICE}" * has_commas), min(lines) if is_doubtful else None, has_commas)


def shows_decimal_commas(name: str, data: bytes) -> bool:
    """Whether semicolons or tabs part the values, and the commas can be neither separators nor marks of thousands."""
    if b"," not in data or (b";" not in data and b"\t" not in data):
        return False
    rows = list(_comma_cells(_lines(name, data)).values())
    if not any(len(row) > 1 for row in rows) or (len(rows) == 1 and all("," in cell for cell in rows[0])):
        return False
    return any("," in cell and not GROUPED.fullmatch(cell) for row in rows for cell in row)


def _lines(name: str, data: bytes) -> dict[int, str]:
    """Those with values, by their numbers and without comments."""
    lines = {}
    for number, line in enumerate(re.split("\r\n|\r|\n", _decode(name, data)), 1):
        line = COMMENT.split(line, maxsplit=1)[0].replace("\u2212", "-").strip(" \t\xa0\x1a")
        if line.strip(',;" \t') and not re.fullmatch("sep=.?", line):
            lines[number] = line
    return lines


def _comma_cells(lines: dict[int, str]) -> Cells:
    """The values between semicolons or tabs, if some have a decimal comma and none rules that out; else nothing."""
    if not any("," in line for line in lines.values()):
        return {}
    cells = {number: _cells(line.rstrip("; \t"), ";" if ";" in line else "\t") for number, line in lines.items()}
    fits = all(IN_COMMAS.fullmatch(cell) for row in cells.values() for cell in row if "," in cell or "." in cell)
    return cells if fits else {}


def _with_decimal_commas(name: str, cells: Cells, is_certain: bool) -> TextTable:
    if not is_certain:
        _check_grouping(name, cells, ",", "no other value tells; write it with a decimal point, or without the comma")
    values = _values(name, {number: [cell.replace(",", ".") for cell in row] for number, row in cells.items()})
    is_flat = values.shape[1] == 1 or (len(values) == 1 and not is_certain)
    return TextTable(values, None, False, is_flat and all("," in cell for row in cells.values() for cell in row))


def _check_grouping(name: str, cells: Cells, mark: str, why: str) -> None:
    marked = [(number, cell) for number, row in cells.items() for cell in row if mark in cell]
    if marked and all(GROUPED.fullmatch(cell) for _, cell in marked):
        number, cell = marked[0]
        raise InputError(f"{name}, line {number}: the mark in {cell!r} may be decimal or group digits, and {why}.")


def _values(name: str, cells: Cells, advice: str = "") -> Array:
    rows = list[list[float]]()
    for number, row in cells.items():
        place = f"{name}, line {number}"
        rows.append([_as_number(place, cell) for cell in row])
        if len(row) != len(rows[0]):
            raise InputError(f"{place} has {len(row)} values, but line {min(cells)} has {len(rows[0])}.{advice}")
    return np.array(rows, ndmin=2)


def _decode(name: str, data: bytes) -> str:
    encoding = next((encoding for mark, encoding in MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        # Without a mark, other bytes than UTF-8 can only be right in a comment, where they do not matter.
        return data.decode(encoding) if encoding else data.decode(errors="replace")
    except UnicodeDecodeError as error:
        raise InputError(f"{name} starts as {encoding} text, but byte {error.start} is not.") from None


def _split(place: str, line: str) -> list[str]:
    line = line.rstrip(",; \t")
    if re.search(r"\d,\d", line) and re.search(r'[;\t]|[^,\s]\s+[^,\s]|"[^",]*\d,\d', line):
        raise InputError(f"{place} has commas inside its values, in {line!r:.40}. {ADVICE}")
    if re.search(r"\d[\xa0\u202f\u2009]\d", line):
        raise InputError(f"{place} groups digits with spaces, in {line!r:.40}; remove them.")
    separators = [mark for mark in ",;" if mark in line]
    if len(separators) > 1 or (separators and re.search(r"[^,;\s]\s+[^,;\s]", line)):
        raise InputError(f"{place} mixes separators, in {line!r:.40}; use one kind, and one line for each row.")
    return _cells(line, separators[0] if separators else None)


def _cells(line: str, separator: str | None) -> list[str]:
    return [cell.strip().strip('"').strip() for cell in line.split(separator)]


def _as_number(place: str, cell: str) -> float:
    if not NUMBER.fullmatch(cell):
        what = f"{cell!r:.40} is not a number" if cell else "a value is missing"
        raise InputError(f"{place}: {what}. A comment starts with #, and no bound is written Inf.")
    return float(cell if "n" in cell.lower() else cell.lower().replace("d", "e"))
