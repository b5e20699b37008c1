"""A file's bytes, out of any gzip or zip around them. Contents decide, not names: portals misname files."""

import gzip
import io
import stat
import zipfile
import zlib
from pathlib import Path, PurePosixPath

from gridflock.datafiles import limits
from gridflock.datafiles.wording import listed, printable, quoted
from gridflock.errors import InputError, suggest

_DATA_SUFFIXES = {
    ".csv",
    ".tsv",
    ".txt",
    ".dat",
    ".json",
    ".jsonl",
    ".ndjson",
    ".xlsx",
    ".xls",
    ".ods",
    ".gz",
    ".zip",
}
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")


def unpack(path: Path, member: str | None) -> tuple[bytes, list[str], bool]:
    """The bytes of the file's table, the wrappers that they came out of, and whether they are a workbook."""
    data = _read(path)
    most = _most_from(len(data))
    wrappers: list[str] = []
    try:
        while data.startswith((b"\x1f\x8b", *_ZIP)):
            limits.check(len(wrappers) + 1, limits.ARCHIVE_DEPTH, "archives within one another")
            if not data.startswith(_ZIP):
                data = _gunzip(data, most)
                wrappers.append("gzip")
                continue
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                if {"[Content_Types].xml", "content.xml", "xl/workbook.xml"} & set(archive.namelist()):
                    size = sum(entry.file_size for entry in archive.infolist())
                    _check_unpacked(size, most)
                    limits.check(size, limits.DOCUMENT_BYTES, "bytes in a workbook")
                    return data, wrappers, True
                entry = _choose(archive, member)
                _check_unpacked(entry.file_size, most)
                with archive.open(entry) as stream:
                    data = stream.read(entry.file_size)  # and no more, should the size be a lie
                wrappers.append(f"zip ({printable(entry.filename)})")
    except InputError:
        raise
    except (OSError, EOFError, RuntimeError, ValueError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"cannot be unpacked; it is damaged, cut short or locked ({error}).") from None
    return data, wrappers, data.startswith(_OLD_EXCEL)


def _read(path: Path) -> bytes:
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError("is a folder or a device, not a file.")
        limits.check(status.st_size, limits.FILE_BYTES, "bytes")
        return path.read_bytes()
    except FileNotFoundError:
        hint = suggest(path.name, sorted(p.name for p in path.parent.glob("*"))) if path.parent.is_dir() else ""
        raise InputError(f"there is no such file. {hint}".strip()) from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.") from None


def _check_unpacked(size: int, most: int) -> None:
    limits.check(size, limits.FILE_BYTES, "bytes once unpacked")
    if size > most:
        raise InputError(
            f"unpacks to more than {limits.PACKING_RATIO} times its size, which is the limit. "
            "If you trust it, unpack it first."
        )


def _most_from(packed_bytes: int) -> int:
    return max(limits.PACKING_FREE_BYTES, limits.PACKING_RATIO * packed_bytes)


def _gunzip(data: bytes, most: int) -> bytes:
    """gzip does not state its size beforehand, so the ratio is watched on the way."""
    packed, unpacked = io.BytesIO(data), io.BytesIO()
    with gzip.GzipFile(fileobj=packed) as stream:
        while piece := stream.read(limits.MIB):
            _check_unpacked(unpacked.tell() + len(piece), min(most, _most_from(packed.tell())))
            unpacked.write(piece)
    return unpacked.getvalue()


def _choose(archive: zipfile.ZipFile, member: str | None) -> zipfile.ZipInfo:
    files = {
        path: entry
        for entry in archive.infolist()
        if not entry.is_dir() and not (path := PurePosixPath(entry.filename)).name.startswith(".")
    }
    if member:
        found = [path for path in files if member.casefold() in (str(path).casefold(), path.name.casefold())]
        if not found and len(files) != 1:  # an archive of one file may be wrapped around the one meant
            raise InputError(f"holds no file {quoted(member)}. {suggest(member, map(str, files))}")
    else:
        found = [
            path
            for path in files
            if path.suffix.lower() in _DATA_SUFFIXES and not path.name.lower().startswith(("readme", "licen"))
        ]
    found = found or list(files)
    if not found:
        raise InputError("is an empty archive.")
    if len(found) > 1:
        raise InputError(f"holds several files. Set member to one of {listed(map(str, found))}.")
    return files[found[0]]
