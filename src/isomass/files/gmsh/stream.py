"""The sections and numbers of an MSH file, read alike from text and from binary."""

import codecs
import re

import numpy as np

from isomass.errors import InputError
from isomass.files.contents import parse_numbers, text_of, whole_numbers

_HEADING = re.compile(rb"\s*(\S[^\r\n]*)")


class Stream:
    """A cursor in an MSH file. Numbers are of the kinds "int", "size" and "double"."""

    def __init__(self, data: bytes) -> None:
        self.binary = False
        self.old = False  # Whether the version is 2.
        self._data = data.removeprefix(codecs.BOM_UTF8)
        self._at = 0
        self._section = ""
        self._has_read = False  # Whether any numbers of this section were taken.
        self._types: dict[str, np.dtype] = {}
        self._numbers: np.ndarray | None = None  # What is left of a text section, once parsed.

    def next_section(self) -> str:
        """Return the name of the next section, or nothing at the end of the file."""
        while heading := _HEADING.match(self._data, self._at):
            self._at = heading.start(1)
            if heading[1].startswith(b"$"):
                self._section = heading[1][1:].strip().decode("latin-1")
                self._end()
                self.line()
                return self._section
            self._at = heading.end()
        return ""

    def end_section(self) -> None:
        """Go past the end of this section. Refuses numbers that its counts did not announce."""
        if self._numbers is not None and len(self._numbers):
            raise self._damaged()
        end = self._end()
        if self.binary and self._has_read and self._data[self._at : end].strip():
            raise self._damaged()
        self._at, self._numbers, self._has_read = end + len(f"$End{self._section}"), None, False

    def require(self, condition: object) -> None:
        """Refuse the file as damaged in this section, unless the condition holds."""
        if not condition:
            raise self._damaged()

    def read_format(self) -> None:
        """Read the version, and the byte order and word size of a binary file."""
        words = self.line().split()
        if len(words) != 3 or words[2] not in ("4", "8"):
            raise self._damaged()
        self.old, self.binary = words[0].partition(".")[0] == "2", words[1] == "1"
        if not self.old and words[0] != "4.1":
            raise InputError(
                f"MSH version {words[0][:20]} is not read: save it as version 4.1 or 2.2"
            )
        order = "<" if self._data[self._at : self._at + 1] == b"\1" else ">"
        codes = {"int": "i4", "size": f"i{words[2]}", "double": "f8"}
        self._types = {kind: np.dtype(order + code) for kind, code in codes.items()}

    def line(self) -> str:
        """Read the next line of text."""
        end = self._data.find(b"\n", self._at)
        if end < 0:
            raise self._damaged()
        line, self._at = self._data[self._at : end], end + 1
        return text_of(line).strip()

    def count_line(self) -> int:
        """Read a count that is a line of text, in a binary file too."""
        if not (line := self.line()).isdecimal() or len(line) > 18:
            raise self._damaged()
        return int(line)

    def count(self) -> int:
        """Read a count that stands among the numbers."""
        return int(self.take("size", 1)[0])

    def peek(self, kind: str, count: int) -> np.ndarray:
        """Return the next numbers without moving past them."""
        rest = self._rest(kind)
        if not 0 <= count <= len(rest):
            raise self._damaged()
        return rest[:count].astype(np.float64) if kind == "double" else whole_numbers(rest[:count])

    def take(self, kind: str, count: int) -> np.ndarray:
        """Read the next numbers."""
        numbers, self._has_read = self.peek(kind, count), True
        if self._numbers is None:
            self._at += count * self._types[kind].itemsize
        else:
            self._numbers = self._numbers[count:]
        return numbers

    def matching_rows(self, width: int, key: list[int], most: int) -> np.ndarray:
        """Read rows of integers for as long as they equal the first in the columns `key`."""
        rest = self._rest("int")
        rows = rest[: min(most, len(rest) // width) * width].reshape(-1, width)
        count = 1
        while count < len(rows):  # Look ahead by doubling, so that short runs stay cheap.
            differs = (rows[count : 2 * count, key] != rows[0, key]).any(axis=1)
            count += int(differs.argmax()) if differs.any() else len(differs)
            if differs.any():
                break
        return self.take("int", count * width).reshape(count, width)

    def tagged_rows(self, count: int, width: int) -> tuple[np.ndarray, np.ndarray]:
        """Read rows of an integer tag and `width` doubles, as the tags and a table."""
        if count < 0 or not 0 < width < 2**16:
            raise self._damaged()
        if not self.binary:
            rows = self.take("double", count * (1 + width)).reshape(count, 1 + width)
            return whole_numbers(rows[:, 0]), rows[:, 1:]
        row = np.dtype([("tag", self._types["int"]), ("values", self._types["double"], (width,))])
        if self._at + count * row.itemsize > len(self._data):
            raise self._damaged()
        rows = np.frombuffer(self._data, row, count, self._at)
        self._at, self._has_read = self._at + rows.nbytes, True
        return rows["tag"].astype(np.int64), rows["values"].astype(np.float64)

    def _rest(self, kind: str) -> np.ndarray:
        if self.binary:
            count = (len(self._data) - self._at) // self._types[kind].itemsize
            return np.frombuffer(self._data, self._types[kind], count, self._at)
        if self._numbers is None:
            self._numbers = parse_numbers(self._data[self._at : self._end()], np.dtype(float))
        return self._numbers

    def _end(self) -> int:
        end = self._data.find(f"$End{self._section}".encode("latin-1"), self._at)
        if end < 0:
            raise InputError(f"it is cut off: its section ${self._section[:40]} has no end")
        return end

    def _damaged(self) -> InputError:
        return InputError(f"it is cut off or damaged in ${self._section}")
