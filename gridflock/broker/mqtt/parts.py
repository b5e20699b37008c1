"""Splits the messages that a broker will not take whole, and joins them again.

MQTT 3.1.1 has no way to ask for a broker's limit: it just hangs up. So a message that is larger than any before is kept
until the broker has answered something after it. If it hangs up on that message twice, the message goes in parts.
"""

import os
import re
import secrets
import time
from collections.abc import Iterator

from gridflock.errors import InputError
from gridflock.messages.codec import MAX_PAYLOAD_BYTES

SMALLEST, USUAL = 2048, 128_000
ALARM_S = 60.0
_HEAD = re.compile(rb"\0(\w{8}) (\d{1,6}) (\d{1,6})\n")
_HEAD_BYTES, _JOINING = 40, 64


class Parts:
    def __init__(self) -> None:
        given = os.environ.get("GRIDFLOCK_MAX_PACKET_BYTES", "")
        if given and not (given.isdecimal() and len(given) < 12 and int(given) >= SMALLEST):
            raise InputError(
                f"GRIDFLOCK_MAX_PACKET_BYTES must be a whole number from {SMALLEST} up, not '{given[:40]}'"
            )
        self._limit, self._taken = int(given) if given else 2**40, SMALLEST
        self.on_trial: tuple[str, bytes] | None = None
        self._tried = self._strikes = 0
        self._alarm, self._alarm_until_s = "", 0.0
        self._joining: dict[str, tuple[bytes, list[bytes]]] = {}

    @property
    def alarm(self) -> str | None:
        return self._alarm if time.monotonic() < self._alarm_until_s else None

    def split(self, topic: str, payload: bytes) -> Iterator[bytes]:
        size = len(topic) + len(payload) + _HEAD_BYTES
        if min(size, self._limit) > self._taken:
            self.on_trial, self._tried = (topic, payload), min(size, self._limit)
        if size <= self._limit:
            yield payload
            return
        step, name = max(self._limit - len(topic) - _HEAD_BYTES, SMALLEST // 4), secrets.token_hex(4)
        for number, start in enumerate(starts := range(0, len(payload), step)):
            yield f"\0{name} {number} {len(starts)}\n".encode() + payload[start : start + step]

    def taken(self) -> None:
        self._taken, self.on_trial, self._strikes = max(self._taken, self._tried), None, 0

    def hung_up(self) -> None:
        """The link was lost before the message on trial was known to have been taken."""
        assert self.on_trial is not None
        self._strikes += 1
        if self._strikes >= 2:
            topic, payload = self.on_trial
            self._limit, self._strikes = max(USUAL if self._tried > USUAL else self._tried // 2, SMALLEST), 0
            self._alarm = f"the broker would not take a message of {len(payload):,} bytes on {topic}: it goes in parts"
            self._alarm_until_s = time.monotonic() + ALARM_S

    def join(self, topic: str, payload: bytes) -> bytes | None:
        """The whole message, or None while parts are missing."""
        if payload[:1] != b"\0" or (head := _HEAD.match(payload)) is None:
            return payload
        name, parts = self._joining.pop(topic, (head[1], []))
        parts = parts if name == head[1] else []
        if int(head[2]) != len(parts) or len(parts) * len(payload) > MAX_PAYLOAD_BYTES:
            return None
        parts.append(payload[head.end() :])
        if len(parts) >= int(head[3]):
            return b"".join(parts)
        self._joining[topic] = head[1], parts
        if len(self._joining) > _JOINING:
            del self._joining[next(iter(self._joining))]
        return None
