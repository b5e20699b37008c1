"""Moves shares of a station's limit between chargers without their sum ever passing it.

A share never expires, and any message may be lost or late. So the station raises one share only with what it
has seen others give up, and counts every grant that a charger might still take as taken.
"""

import numpy as np

from gridflock.control.station.connection import fill_lines
from gridflock.messages.chargers import Allowance, ChargerReadings, ChargerShares
from gridflock.messages.columns import Array

_ROUNDS = 2**30
_WORTH_MOVING_KW = 0.005


class LimitGrants:
    def __init__(self, station: str, ttl_s: float, boot: int) -> None:
        """`boot` differs from one life of the station to the next, and with it the range of its tokens."""
        self._station, self._ttl_s = station, ttl_s
        self._first_token = self._token = (boot % 2**22 + 1) * _ROUNDS
        self._seen = np.zeros(0, dtype=np.int64)
        self._granted_kw = np.zeros(0)

    def grant(
        self,
        readings: ChargerReadings,
        room_kw: Array,
        loads: Array,
        wanted_kw: Array,
        allowance: Allowance | None = None,
    ) -> ChargerShares | None:
        """The next step towards the shares `wanted_kw`. None if the chargers are there, and there is no allowance."""
        tokens, held_kw = readings.share_token, readings.share_kw
        if len(tokens) != len(self._seen):
            # A grant for another number of chargers is not taken, so all that are on their way are void.
            self._seen, self._granted_kw = tokens, np.zeros(len(tokens))
        # A grant can be taken only in place of the token that it names, so a new token voids older grants.
        self._granted_kw[tokens != self._seen] = 0.0
        self._seen = tokens
        bound_kw = np.maximum(held_kw, self._granted_kw)
        if readings.most_kw is None:
            bound_kw = np.maximum(bound_kw, np.abs(readings.power_kw))

        if ((tokens <= self._first_token) | (tokens > self._token)).any():
            # Grants from before a restart may be on their way. Raise nothing until they are all void.
            shares_kw = np.minimum(wanted_kw, held_kw)
        elif allowance is None and np.abs(wanted_kw - held_kw).max(initial=0.0) < _WORTH_MOVING_KW:
            return None
        else:
            raise_kw = np.maximum(wanted_kw - bound_kw, 0.0)
            shares_kw = np.minimum(wanted_kw, bound_kw) + fill_lines(
                room_kw - loads @ bound_kw, loads, raise_kw, raise_kw
            )
        self._granted_kw = np.maximum(self._granted_kw, shares_kw)
        self._token += 1
        return ChargerShares(
            ttl_s=self._ttl_s,
            station=self._station,
            token=self._token,
            replaces=tokens,
            share_kw=shares_kw,
            allowance=allowance,
        )
