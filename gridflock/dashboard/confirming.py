"""Who has confirmed an order to stand down, or to release."""

import secrets

from gridflock.messages.admin import Clock, Health, Holding, StandDown
from gridflock.messages.base import Message


class Confirmations:
    def __init__(self, active: bool, ttl_s: float) -> None:
        self.order = StandDown(ttl_s=ttl_s, active=active, request=secrets.token_hex(8))
        self._holders: dict[str, Holding | None] = {}
        self._is_released_fleet = self._clock_agrees = False

    def hear(self, message: Message) -> None:
        if isinstance(message, Clock):
            self._clock_agrees = message.standing_down == self.order.active
        elif isinstance(message, Health) and message.agent in ("plant", "gateway") and not message.final:
            holding = message.holding
            self._is_released_fleet = self._is_released_fleet or holding is None
            if holding is not None:
                self._holders = dict.fromkeys(holding.holders) | self._holders
                if holding.request == self.order.request and message.agent in self._holders:
                    self._holders[message.agent] = holding

    @property
    def is_done(self) -> bool:
        """Agents of the first release name no order, so for them only the clock can tell."""
        if self._is_released_fleet and not self._holders:
            return self._clock_agrees
        return bool(self._holders) and all(self._holders.values())

    @property
    def failure(self) -> str:
        done = [name for name, holding in self._holders.items() if holding]
        missing = " and the ".join(name for name in self._holders if name not in done) or "gateway or the plant"
        obeying = f"The {done[0]} has confirmed, but the" if done else "The"
        return f"{obeying} {missing} has not confirmed the order: give it again once that is running."

    @property
    def warnings(self) -> list[str]:
        found = []
        for name, holding in self._holders.items():
            if holding and not holding.durable:
                found.append(
                    f"It is not durable: the {name} obeys, but could not store it, and forgets it if restarted."
                )
            if holding and holding.unreached:
                found.append(f"Not reached, so they keep a set-point until it ends: {', '.join(holding.unreached)}.")
        return found
