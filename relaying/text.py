"""Text as people and recorders save it, and making it safe to show."""

import codecs
import re

# The code pages that recorders and Windows editors write. None of them marks itself.
LEGACY_ENCODINGS = ("cp1252", "gb18030", "cp1251")

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SNIFFED_BYTES = 1 << 18
_CYRILLIC = re.compile(rb"[\xc0-\xff\xa8\xb8\xb9\xb0\xab\xbb\xa0\x96\x97]+")


def _decodes(content: bytes, encoding: str) -> bool:
    try:
        codecs.getincrementaldecoder(encoding)().decode(content)
    except UnicodeDecodeError:
        return False
    return True


def guess_encoding(content: bytes) -> str:
    """The encoding that a byte-order mark names, else the likeliest one."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    even, odd = content[0:64:2], content[1:64:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    head = content[:_SNIFFED_BYTES]
    if _decodes(head, "utf-8"):
        return "utf-8"
    # Western accents stand alone among plain letters; Chinese and Russian words are runs of high bytes.
    runs = re.findall(rb"[\x80-\xff]+", head)
    in_words = sum(bool(found) for found in re.findall(rb"[A-Za-z][\xc0-\xff]{2}[a-z]", head))
    if sum(len(run) == 1 for run in runs) + in_words >= 0.75 * len(runs):
        return "cp1252"
    if not all(_CYRILLIC.fullmatch(run) for run in runs) and _decodes(head, "gb18030"):
        return "gb18030"
    return "cp1251"


def decode(content: bytes, encoding: str | None = None) -> str:
    """Text with plain line ends, and without the marks and padding that old tools leave at either end."""
    text = content.decode(encoding or guess_encoding(content), errors="replace")
    return text.lstrip("\ufeff").rstrip("\x1a\x00").replace("\r\n", "\n").replace("\r", "\n")


def as_single_bytes(content: bytes) -> bytes:
    """The same text with one byte to each digit and separator, so that it can be scanned undecoded."""
    encoding = guess_encoding(content[:64])
    if encoding.startswith(("utf-16", "utf-32")):
        content = content.decode(encoding, errors="replace").encode()
    return content.removeprefix(codecs.BOM_UTF8)


def printable(text: object) -> str:
    """Control characters, which may come from a file, shown and not obeyed."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))
