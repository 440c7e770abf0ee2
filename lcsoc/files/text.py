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
ADVICE = "If these are decimal commas, save the file with decimal points."


class Table(NamedTuple):
    values: Array  # one row a line
    doubtful_line: int | None  # the first line, if all of them could instead be one number with a decimal comma
    has_commas: bool


def read_table(name: str, data: bytes) -> Table:
    rows, first, doubtful, has_commas = list[list[float]](), 0, True, False
    for number, line in enumerate(re.split("\r\n|\r|\n", _decode(name, data)), 1):
        line = COMMENT.split(line, maxsplit=1)[0].replace("\u2212", "-").strip(" \t\xa0\x1a")
        if not line.strip(',;" \t') or re.fullmatch("sep=.", line):
            continue
        place = f"{name}, line {number}"
        rows.append([_as_number(place, cell) for cell in _split(place, line)])
        first, has_commas = first or number, has_commas or "," in line
        doubtful = doubtful and bool(DECIMAL_COMMA.fullmatch(line))
        if len(rows[-1]) != len(rows[0]):
            advice = f" {ADVICE}" * has_commas
            raise InputError(f"{place} has {len(rows[-1])} values, but line {first} has {len(rows[0])}.{advice}")
    return Table(np.array(rows, ndmin=2), first if rows and doubtful else None, has_commas)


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
    return [cell.strip().strip('"').strip() for cell in (line.split(separators[0]) if separators else line.split())]


def _as_number(place: str, cell: str) -> float:
    if not NUMBER.fullmatch(cell):
        what = f"{cell!r:.40} is not a number" if cell else "a value is missing"
        raise InputError(f"{place}: {what}. A comment starts with #, and no bound is written Inf.")
    return float(cell if "n" in cell.lower() else cell.lower().replace("d", "e"))
