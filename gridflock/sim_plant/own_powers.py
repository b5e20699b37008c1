"""The power that agents of new kinds draw from the simulated grid."""

import math
from collections import deque

from gridflock.messages.grid import PowerDraw


class OwnPowers:
    """A power holds from when it is heard until it expires. The plant's physics may not have got there yet."""

    def __init__(self) -> None:
        self._coming: deque[tuple[float, PowerDraw]] = deque()
        self._held: dict[str, PowerDraw] = {}
        self.next_s = math.inf

    def hear(self, draw: PowerDraw, now_s: float) -> None:
        self._coming.append((now_s, draw))
        self.next_s = min(self.next_s, now_s)

    def update(self, now_s: float) -> None:
        while self._coming and self._coming[0][0] <= now_s:
            draw = self._coming.popleft()[1]
            self._held[draw.agent] = draw
        self._held = {agent: draw for agent, draw in self._held.items() if now_s < draw.expires_s}
        ends_s = [draw.expires_s for draw in self._held.values()]
        self.next_s = min([*ends_s, self._coming[0][0] if self._coming else math.inf])

    @property
    def powers_kw(self) -> list[tuple[float, float]]:
        """Each agent's power and baseline."""
        return [(draw.power_kw, draw.baseline_kw) for draw in self._held.values()]
