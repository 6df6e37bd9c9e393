"""Arrays of numbers from .npy files, and from text tables as spreadsheets save them."""

import codecs
import csv
import re
import unicodedata
from pathlib import Path

import numpy as np

from isomass.errors import InputError
from isomass.files.output import PathLike
from isomass.support.arrays import Floats
from isomass.support.checks import as_floats

_Row = tuple[int, list[str]]  # A line's number and its cells.

_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_NUMBER = re.compile(r"[+-]?([.,]?\d[\d.,' ]*(e[+-]?\d+)?|nan|inf|infinity)", re.IGNORECASE)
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

    Raises InputError for a file that is missing, is no table, has a gap, or can be read two ways.
    """
    path = Path(path)
    try:
        with path.open("rb") as file:
            if file.peek(6).startswith(np.lib.format.MAGIC_PREFIX):
                return as_floats(np.load(file, allow_pickle=False), "its array")
            if path.suffix.lower() == ".npy":
                raise InputError("it is not a NumPy array: write it with numpy.save")
            table = _numbers(_body(_cells(_decode(file.read()))))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except (ValueError, EOFError, csv.Error) as error:
        raise InputError(f"cannot read {path}: {error}") from None
    return table.ravel() if 1 in table.shape else table


def _decode(data: bytes) -> str:
    """Decode the text. Digits are the same in every code page, so a wrong guess is harmless."""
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


def _body(rows: list[_Row]) -> list[_Row]:
    """Return the rectangle of numbers, without the headings above it and the labels to its left."""
    width = max((len(cells) for _, cells in rows), default=0)
    rows = [
        (number, cells + [""] * (width - len(cells)))
        for number, cells in rows
        if any(cells) or width == 1
    ]
    while rows and _is_heading(rows[0][1], rows[-1][1]):
        rows = rows[1:]
    if not any(any(cells) for _, cells in rows):
        raise InputError("it holds no numbers")
    used = [k for k in range(width) if any(cells[k] for _, cells in rows)]
    if len(rows) > 1 and _is_index(rows, used):
        rows, used = rows[1:], used[1:]
    elif len(used) > 1 and not any(_NUMBER.fullmatch(cells[used[0]]) for _, cells in rows):
        used = used[1:]
    return [(number, cells[used[0] : used[-1] + 1]) for number, cells in rows]


def _is_heading(cells: list[str], last: list[str]) -> bool:
    """Return whether a row has no values, or starts with words and is shorter than `last`."""
    values = [bool(_NUMBER.fullmatch(cell) or _NO_VALUE.fullmatch(cell)) for cell in cells]
    shorter = sum(map(bool, cells)) < sum(map(bool, last))
    return any(cells) and (not any(values) or (bool(cells[0]) and not values[0] and shorter))


def _is_index(rows: list[_Row], used: list[int]) -> bool:
    """Return whether the first row and column count from 0 round an empty corner, as in pandas."""
    top = [rows[0][1][k] for k in used]
    left = [cells[used[0]] for _, cells in rows]
    return all(edge == ["", *map(str, range(len(edge) - 1))] for edge in (top, left))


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
