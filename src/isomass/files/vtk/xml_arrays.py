"""The arrays of a VTK XML file: as text or base64, inline or appended, compressed or not."""

import binascii
import bisect
import codecs
import lzma
import re
import zlib
from collections.abc import Iterator
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import lz4.block
import numpy as np

from isomass.errors import InputError
from isomass.files.contents import numbers_in, text_of
from isomass.support.memory import require_memory

_INTEGERS = [f"{kind}{bits}" for kind in ("Int", "UInt") for bits in (8, 16, 32, 64)]
NUMERIC = {name: name.lower() for name in (*_INTEGERS, "Float32", "Float64")} | {"Bit": "uint8"}


class Document:
    """A file's XML tree as `root`, and the means to decode its arrays."""

    def __init__(self, data: bytes) -> None:
        if b"</VTKFile>" not in data[-4096:]:
            raise InputError("it is cut off: it does not end in </VTKFile>")
        self._appended, self._base64 = memoryview(b""), False
        if opening := re.search(rb"<AppendedData([^>]*)>\s*_?", data):
            self._appended = memoryview(data)[opening.end() : data.rfind(b"</AppendedData")]
            self._base64 = b"base64" in opening[1]
            data = data[: opening.start()] + b"</VTKFile>"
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
        if form == "ascii":
            values = numbers_in(text, dtype)
        else:
            stored = self._from_appendix(element) if form == "appended" else _from_base64(text)
            values = np.frombuffer(self._unpacked(stored), self._order + dtype.str[1:])
            values = np.unpackbits(values) if kind == "Bit" else values.astype(dtype)
        if size is None:
            return values
        components = int(element.get("NumberOfComponents") or 1)
        if len(values) < size * components or size < 0 or components < 1:
            raise InputError(
                f"it is cut off or damaged: {name!r} has {len(values):,} values, "
                f"not {size * components:,}"
            )
        values = values[: size * components]
        return values if components == 1 else values.reshape(size, components)

    def _from_appendix(self, element: Element) -> memoryview:
        start = int(element.attrib["offset"])
        if not self._base64:
            return self._appended[start:]
        later = self._starts[bisect.bisect_right(self._starts, start) :]
        return _from_base64(bytes(self._appended[start : later[0] if later else None]))

    def _unpacked(self, stored: memoryview) -> bytes | memoryview:
        """Return the bytes behind the header, which gives their count or their blocks' sizes."""
        word = self._word.itemsize
        first = int(np.frombuffer(stored, self._word, 1)[0]) if len(stored) else 0
        if not self.root.get("compressor") or first == 0:
            if first and word + first > len(stored):
                raise InputError("it is cut off or damaged: an array ends early")
            return stored[word : word + first]
        _, full, last, *lengths = np.frombuffer(stored, self._word, 3 + first).tolist()
        sizes = [full] * (first - 1) + [last or full]
        require_memory(3 * sum(sizes), "one of its arrays", "split the file into pieces")
        return b"".join(self._blocks(stored[word * (3 + first) :], lengths, sizes))

    def _blocks(self, stored: memoryview, lengths: list[int], sizes: list[int]) -> Iterator[bytes]:
        compressor = self.root.attrib["compressor"]
        for length, size in zip(lengths, sizes, strict=True):
            block, stored = stored[:length], stored[length:]
            try:
                if compressor == "vtkLZ4DataCompressor":
                    plain = lz4.block.decompress(block, uncompressed_size=size)
                    if len(plain) != size:
                        raise InputError("it is damaged: an array does not unpack to its size")
                    yield plain
                else:
                    module = {"vtkZLibDataCompressor": zlib, "vtkLZMADataCompressor": lzma}
                    yield module[compressor].decompress(block)
            except (zlib.error, lzma.LZMAError, lz4.block.LZ4BlockError) as error:
                raise InputError(f"it is damaged: an array does not unpack ({error})") from None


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
