"""The words and arrays of a legacy .vtk file, read alike from text and from binary."""

import re
from urllib.parse import unquote_to_bytes

import numpy as np

from isomass.errors import InputError
from isomass.files.contents import parse_numbers, text_of, word_ends
from isomass.support.cached import cached_property

_WORD = re.compile(rb"\s*(\S*)")
_MORE = re.compile(rb"[ \t]*\S")
_SIZES = {"char": 1, "short": 2, "int": 4, "long": 8, "long_long": 8}
_TYPES = {
    **{name: f"i{size}" for name, size in _SIZES.items()},
    **{f"unsigned_{name}": f"u{size}" for name, size in _SIZES.items()},
    **{f"vtktype{u}int{8 * n}": f"{u or 'i'}{n}" for u in ("", "u") for n in (1, 2, 4, 8)},
    "float": "f4",
    "vtktypefloat32": "f4",
    "double": "f8",
    "vtktypefloat64": "f8",
    "signed_char": "i1",
    "vtkidtype": "i4",
    "bit": "u1",
}


class Stream:
    """A cursor in a legacy file, which starts after the three lines of its heading."""

    def __init__(self, data: bytes) -> None:
        self._data, self._at = data, data.index(b"#")
        self._line(), self._line()
        form = self.keyword()
        if form not in ("ASCII", "BINARY"):
            raise InputError("it is cut off or damaged: its third line is not ASCII or BINARY")
        self.binary = form == "BINARY"

    def peek(self) -> str:
        """Return the next word in capitals without moving past it, or "" at the end."""
        return self._match()[1].upper().decode("latin-1")

    def word(self) -> str:
        """Read the next word, as Latin-1."""
        match = self._match()
        if not match[1]:
            raise _cut_off()
        self._at = match.end()
        return match[1].decode("latin-1")

    def keyword(self) -> str:
        """Read the next word, in capitals."""
        return self.word().upper()

    def count(self) -> int:
        """Read the next word as a count."""
        if not (word := self.word()).isdecimal():
            raise InputError(f"it is damaged: {word[:30]!r} stands where a count should")
        return int(word)

    def line_goes_on(self) -> bool:
        """Return whether another word follows on this line."""
        return bool(_MORE.match(self._data, self._at))

    def array(self, size: int, components: int, kind: str = "") -> tuple[np.ndarray, str]:
        """Read an array and its unit. Unless `kind` gives its type, the next word does."""
        kind, count = (kind or self.word()).lower(), size * components
        if size and not components:
            raise InputError("it is damaged: an array has no components")
        dtype = np.dtype("i8" if kind == "vtkidtype" and not self.binary else _TYPES[kind])
        if self.binary:
            self._line()
            stored = self._bytes(-(-count // 8) if kind == "bit" else count * dtype.itemsize)
            values = np.frombuffer(stored, dtype.newbyteorder(">")).astype(dtype)
            values = np.unpackbits(values)[:count] if kind == "bit" else values
        else:
            ends = self._word_ends[np.searchsorted(self._word_ends, self._at, "right") :]
            if count > len(ends):
                raise _cut_off()
            values = parse_numbers(
                self._bytes(int(ends[count - 1]) - self._at if count else 0), dtype
            )
        shape = (size, components) if components != 1 else (size,)
        return values.reshape(shape), self._metadata(components)

    def array_or_text(
        self, size: int, components: int, kind: str = ""
    ) -> tuple[np.ndarray | None, str]:
        """Read as `array` does, but skip an array of strings, and return None for it."""
        kind = (kind or self.word()).lower()
        if kind not in ("string", "utf8_string", "variant"):
            return self.array(size, components, kind)
        if size * components > len(self._data) - self._at:
            raise _cut_off()
        by_line = kind == "variant" or not self.binary
        self._line()
        for _ in range(size * components):
            if by_line:
                self._line()
            else:  # The top two bits tell how many bytes hold the length.
                first = self._bytes(1)[0]
                rest = self._bytes((8 >> (first >> 6)) - 1)
                self._bytes(int.from_bytes(bytes([first & 63]) + rest, "big"))
        return None, self._metadata(components)

    def _metadata(self, components: int) -> str:
        """Pass over the lines that may follow an array, up to a blank one. Returns the unit."""
        unit = ""
        if self.peek() == "METADATA":
            self.word(), self._line()
            while self._at < len(self._data) and (line := self._line().strip()):
                if line == b"COMPONENT_NAMES":
                    for _ in range(components):
                        self._line()
                elif line.startswith(b"NAME UNITS_LABEL "):
                    unit = text_of(unquote_to_bytes(self._line().removeprefix(b"DATA").strip()))
        return unit

    @cached_property
    def _word_ends(self) -> np.ndarray:
        return word_ends(self._data)

    def _match(self) -> re.Match[bytes]:
        match = _WORD.match(self._data, self._at)
        assert match is not None  # The pattern matches the empty string.
        return match

    def _line(self) -> bytes:
        end = self._data.find(b"\n", self._at)
        if end < 0:
            raise _cut_off()
        return self._bytes(end + 1 - self._at)

    def _bytes(self, count: int) -> bytes:
        if self._at + count > len(self._data):
            raise _cut_off()
        self._at += count
        return self._data[self._at - count : self._at]


def _cut_off() -> InputError:
    return InputError("it is cut off: it ends before all that it announces")
