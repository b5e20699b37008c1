"""The limits on a data file. Each is well above real use, and is checked before the work that it bounds."""

from gridflock.errors import InputError

MIB = 1 << 20
FILE_BYTES = 2048 * MIB  # also once unpacked; ten months of 1 s frequency take a third of it
DOCUMENT_BYTES = 512 * MIB  # JSON and workbooks, which take many times their size in memory
PACKING_RATIO = 100  # tables pack 5 to 50 times, archives made to exhaust memory 200 times and more
PACKING_FREE_BYTES = 32 * MIB  # up to here any ratio is harmless
ARCHIVE_DEPTH = 3
JSON_DEPTH = 32
ROWS = 50_000_000
COLUMNS = 2_000
SHEET_CELLS = 25_000_000  # also of a table in JSON
LINE_CHARS = 1 * MIB
VISITS = 2_000_000


def check(amount: float, limit: int, what: str) -> None:
    """Refuse an `amount` of `what` that is over its limit."""
    if amount > limit:
        raise InputError(f"has more than {limit:,} {what}, which is the limit.")
