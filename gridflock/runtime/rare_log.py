"""Warnings about bad messages, which a sender may repeat thousands of times a second."""

import logging
import math
import time

WINDOW_S, LINES = 10.0, 5
"""Within this much wall time, a cause is logged once, and at most this many causes are."""


class RareLog:
    def __init__(self, log: logging.Logger) -> None:
        self._log = log
        self._causes: set[object] = set()
        self._until_s, self._unlogged = -math.inf, 0

    def warn(self, cause: object, text: str, *arguments: object) -> None:
        if (now_s := time.monotonic()) >= self._until_s:
            self._causes, self._until_s = set(), now_s + WINDOW_S
        if cause in self._causes or len(self._causes) >= LINES:
            self._unlogged += 1
            return
        self._causes.add(cause)
        self._log.warning(text + (f" ({self._unlogged:,} more were not logged)" if self._unlogged else ""), *arguments)
        self._unlogged = 0
