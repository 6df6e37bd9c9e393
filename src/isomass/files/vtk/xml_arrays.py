"""The arrays of a VTK XML file: as text or base64, inline or appended, compressed or not."""

import binascii
import bisect
import codecs
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import lz4.block
import numpy as np

from isomass.errors import InputError
from isomass.files.contents import parse_numbers, text_of
from isomass.files.limits import MOST_REUSE, require_expansion
from isomass.support.memory import require_memory

_INTEGERS = [f"{kind}{bits}" for kind in ("Int", "UInt") for bits in (8, 16, 32, 64)]
NUMERIC = {name: name.lower() for name in (*_INTEGERS, "Float32", "Float64")} | {"Bit": "uint8"}
_UNPACKERS: dict[str, Callable[[], Any]] = {
    "vtkZLibDataCompressor": zlib.decompressobj,
    "vtkLZMADataCompressor": lambda: lzma.LZMADecompressor(memlimit=2**28),
}


class Document:
    """A file's XML tree as `root`, and the means to decode its arrays."""

    def __init__(self, data: bytes) -> None:
        if b"</VTKFile>" not in data[-4096:]:
            raise InputError("it is cut off: it does not end in </VTKFile>")
        self._appended, self._base64 = memoryview(b""), False
        self._allowance = MOST_REUSE * len(data)  # Many arrays may name the same appended bytes.
        if opening := re.search(rb"<AppendedData([^>]*)>\s*_?", data):
            self._appended = memoryview(data)[opening.end() : data.rfind(b"</AppendedData")]
            self._base64 = b"base64" in opening[1]
            data = data[: opening.start()] + b"</VTKFile>"
        if b"<!ENTITY" in data:
            raise InputError("its XML declares entities, which VTK files do not have")
        self.root = _parse(data.removeprefix(codecs.BOM_UTF8).lstrip())
        self._starts = sorted(int(e.attrib["offset"]) for e in self.root.iter() if e.get("offset"))
        self._order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        word = "u8" if self.root.get("header_type") == "UInt64" else "u4"
        self._word = np.dtype(self._order + word)

    def array(self, element: Element, size: int | None = None) -> np.ndarray:
        """Return the values, in `size` rows if there are several components."""
        kind, name = element.attrib["type"], element.get("Name", "an array")
        dtype = np.dtype(NUMERIC[kind])
        form = element.get("format", "ascii").lower()
        text = " ".join([element.text or "", *(child.tail or "" for child in element)]).encode()
        components = int(element.get("NumberOfComponents") or 1)

        if form == "ascii":
            values = parse_numbers(text, dtype)
        else:
            stored = self._from_appendix(element) if form == "appended" else _from_base64(text)
            most = None if size is None else size * components * dtype.itemsize
            plain = self._unpacked(stored, repr(name), None if kind == "Bit" else most)
            values = np.frombuffer(plain, self._order + dtype.str[1:])
            values = np.unpackbits(values) if kind == "Bit" else values.astype(dtype)
        if size is None:
            return values
        surplus = len(values) - size * components
        if not 0 <= surplus < (8 if kind == "Bit" else 1) or size < 0 or components < 1:
            raise InputError(
                f"it is cut off or damaged: {name!r} has {len(values):,} values, "
                f"not {size * components:,}"
            )
        values = values[: size * components]
        return values if components == 1 else values.reshape(size, components)

    def _from_appendix(self, element: Element) -> memoryview:
        start = int(element.attrib["offset"])
        if not 0 <= start <= len(self._appended):
            raise InputError("it is cut off or damaged: an array starts beyond its appended data")
        if not self._base64:
            return self._appended[start:]
        later = bisect.bisect_right(self._starts, start)
        text = self._appended[start : self._starts[later] if later < len(self._starts) else None]
        self._spend(len(text))
        return _from_base64(bytes(text))

    def _spend(self, count: int) -> None:
        self._allowance -= count
        if self._allowance < 0:
            raise InputError(f"it is damaged: its arrays use its bytes over {MOST_REUSE} times")

    def _unpacked(self, stored: memoryview, name: str, wanted: int | None) -> bytes | memoryview:
        """Return the bytes behind the header, which gives their count or their blocks' sizes.

        `wanted` is the number of bytes that the mesh calls for, if that is known.
        """
        word = self._word.itemsize
        first = int(np.frombuffer(stored, self._word, 1)[0]) if len(stored) else 0
        early = InputError(f"it is cut off or damaged: {name} ends early")
        if not self.root.get("compressor") or first == 0:
            if first and word + first > len(stored):
                raise early
            self._spend(first)
            return stored[word : word + first]
        if word * (3 + first) > len(stored):
            raise early
        _, full, last, *lengths = np.frombuffer(stored, self._word, 3 + first).tolist()
        sizes = [full] * (first - 1) + [last or full]
        if sum(lengths) > len(stored) - word * (3 + first):
            raise early
        self._spend(word * first + sum(lengths))
        for size, length in zip(sizes, lengths, strict=True):
            require_expansion(name, size, length)
        # Some writers give the last block the full size, whatever it holds.
        least = sum(sizes) if 0 < last < full else sum(sizes[:-1])
        if wanted is not None and not least <= wanted <= sum(sizes):
            raise InputError(f"it is damaged: {name} has {sum(sizes):,} bytes, not {wanted:,}")
        if wanted is not None:
            sizes[-1] = wanted - sum(sizes[:-1])
        require_memory(3 * sum(sizes), f"its array {name}", "split the file into pieces")
        return b"".join(self._blocks(stored[word * (3 + first) :], lengths, sizes))

    def _blocks(self, stored: memoryview, lengths: list[int], sizes: list[int]) -> Iterator[bytes]:
        compressor = self.root.attrib["compressor"]
        for length, size in zip(lengths, sizes, strict=True):
            block, stored = stored[:length], stored[length:]
            try:
                if compressor == "vtkLZ4DataCompressor":
                    plain = lz4.block.decompress(block, uncompressed_size=size)
                    whole = len(plain) == size
                else:
                    unpacker = _UNPACKERS[compressor]()
                    plain = unpacker.decompress(block, size + 1)
                    whole = unpacker.eof and len(plain) <= size
            except (zlib.error, lzma.LZMAError, lz4.block.LZ4BlockError) as error:
                raise InputError(f"it is damaged: an array does not unpack ({error})") from None
            if not whole:
                raise InputError("it is damaged: an array does not unpack to its size")
            yield plain


def _parse(data: bytes) -> Element:
    try:
        return ElementTree.fromstring(data)
    except ElementTree.ParseError:
        pass  # Writers, VTK's own among them, put names in as they are: a bare & or <, or Latin-1.

    def escaped(value: re.Match[str]) -> str:
        return re.sub(r"&(?!(amp|lt|gt|quot|apos|#\w+);)", "&amp;", value[0]).replace("<", "&lt;")

    try:
        return ElementTree.fromstring(re.sub(r'="[^"\n]*"', escaped, text_of(data)))
    except ElementTree.ParseError as error:
        raise InputError(f"it is damaged: its XML is {error}") from None


def _from_base64(text: bytes) -> memoryview:
    """Decode base64 that may have padding in the middle, between a header and its data."""
    runs = (run for run in text.split(b"=") if run.strip())
    return memoryview(b"".join(binascii.a2b_base64(run + b"==") for run in runs))
