"""Keeps text that Gridflock writes into CSV from becoming a formula when a spreadsheet opens the file."""

# What starts a formula in Excel, LibreOffice or Sheets, full-width forms included (OWASP, "CSV Injection").
_FORMULA_STARTS = tuple("=+-@＝＋－＠")


def as_text(cell: str) -> str:
    """`cell` behind an apostrophe if a spreadsheet could run it. Not for numbers: it would spoil -1."""
    return f"'{cell}" if _is_live(cell) else cell


def from_text(cell: str) -> str:
    """The exact inverse of `as_text`."""
    return cell[1:] if cell.startswith("'") and _is_live(cell) else cell


def _is_live(cell: str) -> bool:
    # Looking past apostrophes escapes text that merely looks escaped, which makes the inverse exact.
    bare = cell.lstrip("'")
    return bare.startswith(("\t", "\r", "\n")) or bare.lstrip().startswith(_FORMULA_STARTS)
