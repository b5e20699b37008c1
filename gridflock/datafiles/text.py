"""Bytes to text, however an editor or a spreadsheet saved them."""

import codecs
import re

from gridflock.errors import InputError

_MARKS = (  # UTF-32's mark starts with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WINDOWS_PAGES = [*(f"cp{page}" for page in range(1250, 1258)), "cp932", "gbk", "cp949", "cp950"]
# What other code pages look like when read as the Western one: signs inside words, or long runs of accents.
_NOT_WESTERN = re.compile(r"[^\W\d_][¡-©«¬¯±¶¸¹¼-¿×÷][^\W\d_]|[¡-©«¬¯±¶¸¹¼-¿][À-ÿ]|[^\x00-\x7f]{4}|\ufffd")
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1a]")
_SAMPLE_BYTES = 1 << 16


def guess_in_words(encoding: str | None) -> str | None:
    """For a note, if the encoding was guessed and is not the Western code page, which is assumed."""
    if encoding is None or encoding.startswith("utf") or encoding == "cp1252":
        return None
    return f"it is not UTF-8, and was read in the code page {encoding}, which is a guess."


def decode(data: bytes, encoding: str | None = None) -> tuple[str, str]:
    """The text, with Unix line ends and no byte-order mark, and its encoding, which is found out unless given."""
    encoding = encoding or _wide_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"there is no encoding '{encoding}'. Write one such as 'cp1252'.") from None
    except UnicodeError as error:
        if encoding:
            raise InputError(f"is damaged, or not in the encoding {encoding}: {error}.") from None
        text, encoding = _decode_legacy(data)
    text = text.lstrip("\ufeff").rstrip("\0\x1a")  # a logger's padding, and the end mark of DOS
    if len(_CONTROL.findall(text, 0, _SAMPLE_BYTES)) > 4 + min(len(text), _SAMPLE_BYTES) / 50:
        raise InputError("holds binary data, not text.")
    if "\r" in text:
        # Python's csv module doubles the carriage return on Windows unless told not to.
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text, encoding or "utf-8"


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, told by its mark or by the zero in every other byte."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) * 0.3 and min(even, odd) < len(head) * 0.05:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode_legacy(data: bytes) -> tuple[str, str]:
    telling = re.search(rb"[\x80-\xff]", data)
    begin = data.rfind(b"\n", 0, telling.start()) + 1 if telling else 0
    lines = data[begin : begin + _SAMPLE_BYTES].splitlines()
    sample = b"\n".join(line for line in lines if not line.isascii())
    escaped = sample.decode("utf-8", "surrogateescape")
    strays = len(_STRAY_BYTE.findall(escaped))
    if sum(not char.isascii() for char in escaped) >= 3 * strays:  # UTF-8 with a letter pasted in
        text = data.decode("utf-8", "surrogateescape")
        return _STRAY_BYTE.sub(lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), text), "utf-8"
    encoding = "cp1252"
    if _NOT_WESTERN.search(sample.decode(encoding, "replace")):
        from charset_normalizer import from_bytes  # slow to import, and seldom needed

        if best := from_bytes(sample, cp_isolation=_WINDOWS_PAGES).best():
            encoding = best.encoding
        # Short Chinese also decodes as Korean, but then with ideographs, which Korean seldom uses.
        is_mixed = encoding == "cp949" and re.search("[\u4e00-\u9fff]", sample.decode(encoding, "replace"))
        if is_mixed and "\ufffd" not in sample.decode("gb2312", "replace"):
            encoding = "gbk"
    return data.decode(encoding, "replace"), encoding
