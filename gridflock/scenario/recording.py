"""The `[recording]` table."""

from gridflock.section import Positive, Section


class Recording(Section):
    """What a run keeps on disk."""

    max_mb: Positive | None = None
    """The most that a run's tables take; older rows make way. By default no limit, or 200 in a run without end."""
