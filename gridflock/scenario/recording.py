"""The `[recording]` table."""

from gridflock.section import Positive, Section


class Recording(Section):
    """What a run keeps on disk."""

    max_mb: Positive | None = None
    """The most that a run's tables take; older rows make way. By default no limit, or 200 in a run without end."""
    keep_days: Positive | None = None
    """At a real site, delete the folders of runs that ended longer ago, once their bills are in the ledger."""
