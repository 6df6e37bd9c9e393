"""Arrays of numbers from .npy files, and from text tables as spreadsheets save them."""

import codecs
import csv
import math
import os
import re
import unicodedata
import warnings
from collections.abc import Sequence
from pathlib import Path
from tokenize import TokenError
from typing import BinaryIO

import numpy as np

from isomass.errors import InputError
from isomass.files.output import PathLike
from isomass.support.arrays import Floats
from isomass.support.checks import as_floats
from isomass.support.memory import require_memory

_Row = tuple[int, list[str]]  # A line's number and its cells.

_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_NUMBER = re.compile(r"[+-]?([.,]?\d[\d.,' ]*(e[+-]?\d+)?|nan|inf|infinity)", re.IGNORECASE)
_INTEGER = re.compile(r"\d+")
_DOUBT = "but is read as values: if pandas wrote it, save it with header=False and index=False"
_MOST_PADDED = 100_000  # Cells of a table whose short lines are filled up, to name the first gap.
_NO_VALUE = re.compile(r"n/?a|null|none|-+|\?|#[A-Z][A-Z/0!?]+", re.IGNORECASE)
_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?((\d*|[1-9]\d{{0,2}}([{group}' ]\d{{3}})+)([{mark}]\d*)?(e[+-]?\d+)?"
        r"|nan|inf|infinity)",
        re.IGNORECASE,
    )
    for mark, group in (".,", ",.")
}


def read_table(path: PathLike) -> Floats:
    """Read the numbers in a .npy file or a text table, as float64.

    A table's rows are the first axis, and a single row or column gives a 1D array. Cells may be
    parted by commas, semicolons, tabs, bars or spaces, and numbers may have decimal commas. Titles
    and headings above the numbers, labels to their left, blank lines and # comments are skipped.
    A first row or column that may be the numbered header or index of pandas gives a warning.

    Raises InputError for a file that is missing, is no table, has a gap, or can be read two ways.
    """
    path = Path(path)
    try:
        with path.open("rb") as file:
            if file.peek(6).startswith(np.lib.format.MAGIC_PREFIX):
                return _array(file)
            if path.suffix.lower() == ".npy":
                raise InputError("it is not a NumPy array: write it with numpy.save")
            rows, heading = _body(_cells(_decode(file.read())))
            rows, doubt = _without_numbering(rows, heading)
            table = _numbers(rows)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except (ValueError, EOFError, csv.Error) as error:
        raise InputError(f"cannot read {path}: {error}") from None
    if doubt:
        warnings.warn(f"{path}: {doubt}", stacklevel=2)
    return table.ravel() if 1 in table.shape else table


def _array(file: BinaryIO) -> Floats:
    """Read a .npy file, whose header must agree with its length."""
    npy = np.lib.format
    read_header = (
        npy.read_array_header_1_0 if npy.read_magic(file)[0] == 1 else npy.read_array_header_2_0
    )
    try:
        shape, _, dtype = read_header(file)
    except (SyntaxError, TokenError, TypeError, LookupError, RecursionError, MemoryError):
        raise InputError("its header is damaged") from None
    declared = math.prod(shape) * dtype.itemsize
    stored = os.fstat(file.fileno()).st_size - file.tell()
    if dtype.kind not in "biuf":
        raise InputError(f"its array must hold real numbers, not {dtype.name}")
    if declared != stored or not all(type(n) is int and 0 <= n < 2**60 for n in shape):
        raise InputError(
            f"it is cut off, damaged or holds several arrays: it has {stored:,} bytes of values, "
            f"and declares the shape {shape}"
        )
    require_memory(stored + 8 * math.prod(shape), "its array", "save a part of it")
    file.seek(0)
    with np.errstate(invalid="ignore", over="ignore"):
        return as_floats(np.load(file, allow_pickle=False), "its array")


def _decode(data: bytes) -> str:
    """Decode the text. Digits are the same in every code page, so a wrong guess is harmless."""
    if data.startswith(b"PK\x03\x04"):
        raise InputError(
            "it is a ZIP archive, such as a .npz file or a workbook: "
            "take the array that you want, and save it as CSV or as .npy"
        )
    encoding = next((name for marks, name in _MARKS if data.startswith(marks)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError("it is not a text table: save it as CSV or as .npy")
    invisible = dict.fromkeys(map(ord, "\ufeff\u200b\x1a"))
    signs = {ord("\N{MINUS SIGN}"): "-", ord("\N{RIGHT SINGLE QUOTATION MARK}"): "'"}
    return unicodedata.normalize("NFKC", text).translate({**invisible, **signs})


def _cells(text: str) -> list[_Row]:
    """Return the lines that hold anything, split into cells."""
    lines = [
        (number, line)
        for number, line in enumerate(text.splitlines(), 1)
        if line.strip(" \t,;|") and not re.match(r"\s*#(\s|#|$|[^A-Z])", line)
    ]
    if lines and (declared := re.match(r'"?sep=(.)', lines[0][1], re.IGNORECASE)):
        separator, lines = declared[1], lines[1:]
    else:
        separator = _separator([line for _, line in lines])
    rows = []
    for number, line in lines:
        line = " ".join(line.split()) if separator == " " else line
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        rows.append((number, [cell.strip() for cell in cells]))
    return rows


def _separator(lines: list[str]) -> str:
    """Guess the separator from the last line, since a title may hold anything."""
    last = re.sub(r'"[^"]*"', "q", lines[-1]).strip(" ") if lines else ""
    for separator in ";\t|":
        if separator in last and not re.search(r",\s*\t", last):
            return separator
    if re.fullmatch(r"\S*[^\s,]( +[^\s,]\S*(?<!,))+", last) and all(
        _NUMBER.fullmatch(word) or word == "q" for word in last.split()[1:]
    ):
        return " "
    numeric = [line.strip() for line in lines if not re.search(r"[^\d\s.,eE+-]", line)]
    with_comma = [line for line in numeric if "," in line]
    if not with_comma or not all(
        re.fullmatch(r"[+-]?\d+,\d+([eE][+-]?\d+)?", line) for line in with_comma
    ):
        return ","
    if len(with_comma) < len(numeric) or any(re.search(r",0\d", line) for line in with_comma):
        return ";"
    raise InputError(
        f"{with_comma[0]!r} may be two numbers, or one with a decimal comma: "
        "add a first line 'sep=,' for two columns, or 'sep=;' for one"
    )


def _body(rows: list[_Row]) -> tuple[list[_Row], list[str]]:
    """Return the rectangle of numbers, without the labels to its left, and the heading above it."""
    width = max((len(cells) for _, cells in rows), default=0)
    rows = [(number, cells) for number, cells in rows if any(cells) or width == 1]
    filled = sum(map(bool, rows[-1][1])) if rows else 0
    first = next((k for k, row in enumerate(rows) if not _is_heading(row[1], filled)), len(rows))
    heading, rows = rows[first - 1][1] if first else [], rows[first:]
    if not any(any(cells) for _, cells in rows):
        raise InputError("it holds no numbers")
    used = sorted({k for _, cells in rows for k, cell in enumerate(cells) if cell})
    width = used[-1] + 1
    for number, cells in rows[1:]:  # Before one long line makes all the others as long.
        if len(cells) < width and len(rows) * width > _MOST_PADDED:
            raise InputError(f"line {number}, column {len(cells) + 1}: a number is missing")
    rows = [(number, cells + [""] * (width - len(cells))) for number, cells in rows]
    heading = heading + [""] * (width - len(heading))
    if len(rows) > 1 and _is_index(rows, used):
        heading, rows, used = rows[0][1], rows[1:], used[1:]
    elif _has_empty_corner([heading[k] for k in used]) or (
        len(used) > 1 and not any(_NUMBER.fullmatch(cells[used[0]]) for _, cells in rows)
    ):
        used = used[1:]
    return [(number, cells[used[0] : width]) for number, cells in rows], heading[used[0] : width]


def _is_heading(cells: list[str], filled: int) -> bool:
    """Return whether a row has no values, or starts with words and has under `filled` cells."""
    values = [bool(_NUMBER.fullmatch(cell) or _NO_VALUE.fullmatch(cell)) for cell in cells]
    shorter = sum(map(bool, cells)) < filled
    if "-" in cells and not any(map(_NUMBER.fullmatch, cells)):  # As in a row of units.
        return any(cell and not value for cell, value in zip(cells, values, strict=True))
    return any(cells) and (not any(values) or (bool(cells[0]) and not values[0] and shorter))


def _is_index(rows: list[_Row], used: list[int]) -> bool:
    """Return whether the first row counts from 0 after an empty corner, as in pandas."""
    top = [rows[0][1][k] for k in used]
    return _has_empty_corner(top) and _counts(top[1:])


def _has_empty_corner(heading: list[str]) -> bool:
    """Return whether a heading names every column but the first, which then holds labels."""
    return len(heading) > 1 and not heading[0] and all(heading[1:])


def _counts(cells: list[str]) -> bool:
    return cells == [str(k) for k in range(len(cells))]


def _without_numbering(rows: list[_Row], heading: list[str]) -> tuple[list[_Row], str]:
    """Drop a header that counts from 0 above reals. Returns a warning of that, or of any doubt.

    pandas writes its numbering as bare integers, and every real with a decimal mark or exponent.
    """
    table = [cells for _, cells in rows]
    if len(table) < 2:
        return rows, ""
    top, left = table[0], [cells[0] for cells in table]
    below, beside = list(zip(*table[1:], strict=True)), list(zip(*table, strict=True))[1:]
    if not any(heading) and _are_labels(top):
        reals = all(map(_are_reals, below))
        if _counts(top) and len(top) > 1 and reals:
            return rows[1:], (
                "its first row counts from 0, and is skipped as a header: "
                "if it holds values, write them with decimal points"
            )
        plain = len(top) > 1 or reals or not any(_are_reals([cell]) for cell in left)
        if (_counts(top) and plain) or (len(top) > 1 and reals):
            return rows, f"its first row may be a header, {_DOUBT}"
    unnamed = any(heading) and not heading[0]
    if beside and (
        unnamed or _counts(left) or (_are_labels(left) and all(map(_are_reals, beside)))
    ):
        return rows, f"its first column may be an index, {_DOUBT}"
    return rows, ""


def _are_labels(cells: Sequence[str]) -> bool:
    return all(map(_INTEGER.fullmatch, cells)) and len(set(cells)) == len(cells)


def _are_reals(cells: Sequence[str]) -> bool:
    return not any(_INTEGER.fullmatch(cell.lstrip("+-")) for cell in cells)


def _numbers(rows: list[_Row]) -> Floats:
    for number, cells in rows:
        for column, cell in enumerate(cells, 1):
            if not _NUMBER.fullmatch(cell):
                found = f"{cell[:40]!r} is not a number" if cell else "a number is missing"
                raise InputError(f"line {number}, column {column}: {found}: fill in every cell")
    mark = _decimal_mark(rows)
    plain = str.maketrans({",": None, ".": None, "'": None, " ": None, mark: "."})
    return np.array([[float(cell.translate(plain)) for cell in cells] for _, cells in rows])


def _decimal_mark(rows: list[_Row]) -> str:
    """Return the one mark under which every cell is a number; the other then groups thousands."""
    cells = [(number, cell) for number, row in rows for cell in row]
    misfits = {
        mark: next((entry for entry in cells if not spelling.fullmatch(entry[1])), None)
        for mark, spelling in _SPELLINGS.items()
    }
    point, comma = misfits["."], misfits[","]
    if point and comma:
        number, cell = max(point, comma)
        raise InputError(
            f"line {number}: {cell!r} is not spelled like the other numbers: "
            "use one decimal mark throughout"
        )
    if not point and not comma:
        for number, cell in cells:
            if "," in cell:
                raise InputError(
                    f"line {number}: the comma in {cell!r} may mark decimals or thousands: "
                    "save the numbers with decimal points and no grouping"
                )
    return "," if point else "."
