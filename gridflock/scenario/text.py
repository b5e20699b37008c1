"""Bytes to text, however an editor or a spreadsheet saved them."""

from pathlib import Path


def decode_text(data: bytes, path: Path) -> str:
    """The text of a file, without its byte-order mark and with Unix line ends."""
    try:
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")
