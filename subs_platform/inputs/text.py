"""Bytes to text, in whatever encoding a file was saved."""

import codecs
import re
from collections.abc import Callable, Iterable, Iterator
from typing import BinaryIO

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
UTF8 = "utf-8-sig"


def chunks(stream: BinaryIO) -> Iterator[bytes]:
    return iter(lambda: stream.read(1 << 22), b"")


def detect_encoding(read: Callable[[], Iterable[bytes]]) -> str:
    """`read` yields the whole content anew each time. One late byte is enough to rule out UTF-8."""
    head = next(iter(read()), b"")[:2000]
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    decoder, chunk = codecs.getincrementaldecoder("utf-8")(), b""
    try:
        for chunk in read():
            if not chunk.isascii() or decoder.getstate()[0]:
                decoder.decode(chunk)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return _legacy_encoding(chunk)
    return UTF8


def _legacy_encoding(sample: bytes) -> str:
    # Lone accented letters are Western; detectors misjudge so few. Runs of them are another script.
    if re.search(rb"[\x80-\xff]{4}", sample):
        from charset_normalizer import from_bytes

        if best := from_bytes(sample).best():
            return best.encoding
    return "mac_roman" if re.search(rb"[\x81\x8d\x8f\x90\x9d]", sample) else "cp1252"


def decode(content: bytes) -> str:
    return content.decode(detect_encoding(lambda: [content]))
