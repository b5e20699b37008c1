"""Each real connector's secret link, and which phone has claimed its visit."""

import secrets
from typing import NamedTuple

from pydantic import BaseModel

from gridflock.dashboard.drivers.wishes import Wish
from gridflock.recording.store import Store


class Claim(BaseModel):
    phone: str
    visit: str | None
    """None while the car has not been plugged in."""
    made_unix_s: float
    wish: Wish | None = None
    leaves_unix_s: float = 0.0
    is_told: bool = False
    """Whether the gateway has the wish."""


class Link(NamedTuple):
    station: str
    charger: str
    claim: Claim | None


class Links:
    """Each method raises OSError."""

    def __init__(self, store: Store) -> None:
        self._store = store

    def secret(self, station: str, charger: str, anew: bool = False) -> str:
        """Made `anew`, it revokes the old link and its claim."""
        with self._store.opened() as connection:
            row = station, charger, secrets.token_urlsafe(16)
            connection.execute(f"INSERT OR {'REPLACE' if anew else 'IGNORE'} INTO links VALUES (?, ?, ?, NULL)", row)
            found = connection.execute("SELECT secret FROM links WHERE station = ? AND charger = ?", row[:2])
            return str(found.fetchone()[0])

    def by_secret(self) -> dict[str, Link]:
        if not self._store.path.exists():
            return {}
        with self._store.opened() as connection:
            rows = connection.execute("SELECT secret, station, charger, claim FROM links").fetchall()
        return {row[0]: Link(row[1], row[2], row[3] and Claim.model_validate_json(row[3])) for row in rows}

    def set_claim(self, station: str, charger: str, claim: Claim | None) -> None:
        with self._store.opened() as connection:
            row = claim and claim.model_dump_json(), station, charger
            connection.execute("UPDATE links SET claim = ? WHERE station = ? AND charger = ?", row)
