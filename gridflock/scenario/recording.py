"""The `[recording]` table."""

from gridflock.scenario.section import Positive, Section


class Recording(Section):
    """What a run keeps on disk."""

    max_mb: Positive | None = None
    """The most disk that a run's folder takes."""
