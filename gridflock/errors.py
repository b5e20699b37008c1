"""The one error that means "the input is wrong", as opposed to "Gridflock is wrong"."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the file, the place and the cause; commands print it and exit with 2."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence naming the nearest right spelling of `word`, or else the first few choices."""
    by_folded = {choice.casefold(): choice for choice in choices}
    if nearest := get_close_matches(word.casefold(), by_folded, n=1):
        # A key that lacks its unit, such as `limit`, may stand for several.
        with_unit = [folded for folded in by_folded if folded.rpartition("_")[0] == word.casefold()]
        return "Did you mean " + " or ".join(f"'{by_folded[folded]}'" for folded in with_unit or nearest) + "?"
    if not by_folded:
        return "There is nothing to choose from."
    listed = ", ".join(f"'{choice}'" for choice in list(by_folded.values())[:12])
    return f"Choose from {listed}{', …' if len(by_folded) > 12 else ''}."
