"""An agent of a new kind: `[agents.battery]`, with `kind = "own_agent.py:Battery"`."""

from gridflock import Capacity, Message, OwnAgent, PowerDraw, StationOffer, StationTask, Subscription

SIZE_KW, SIZE_KWH = 200.0, 100.0


class BatteryState(Message):
    TOPIC = "agents/{agent}/state"
    agent: str
    soc: float


class Battery(OwnAgent):
    """A stationary battery. It offers to its aggregator as a station does, and draws its task from the grid."""

    soc, power_kw, since_s, until_s = 0.5, 0.0, 0.0, 0.0

    def hears(self) -> list[Subscription]:
        return [Subscription(StationTask, aggregator=self.aggregator, station=self.name)]

    def sends(self) -> list[Subscription]:
        offers = Subscription(StationOffer, aggregator=self.aggregator, station=self.name)
        return [offers, Subscription(PowerDraw, agent=self.name), Subscription(BatteryState, agent=self.name)]

    def on_cycle(self, now_s: float) -> list[Message]:
        (up_kw, down_kw), ttl_s = self._room_kw(now_s), 3 * self.scenario.control.cycle_s
        capacity = Capacity(
            power_kw=self.power_kw, room_up_kw=up_kw, room_down_kw=down_kw, ev2g_up_kw=up_kw, ev2g_down_kw=down_kw
        )
        offer = StationOffer(ttl_s=ttl_s, aggregator=self.aggregator, station=self.name, capacity=capacity)
        return [offer, BatteryState(ttl_s=ttl_s, agent=self.name, soc=self.soc)]

    def on_message(self, message: Message, now_s: float) -> list[Message]:
        assert isinstance(message, StationTask)
        up_kw, down_kw = self._room_kw(now_s)
        self.power_kw, self.until_s = max(-up_kw, min(message.task_kw, down_kw)), now_s + message.ttl_s
        return [PowerDraw(ttl_s=message.ttl_s, agent=self.name, power_kw=self.power_kw)]

    def _room_kw(self, now_s: float) -> tuple[float, float]:
        """Books the energy since the last call, and returns the power that it could hold for a minute each way."""
        self.soc += self.power_kw * max(min(now_s, self.until_s) - self.since_s, 0) / 3600 / SIZE_KWH
        self.since_s, self.power_kw = now_s, self.power_kw if now_s < self.until_s else 0.0
        return min(SIZE_KW, 60 * SIZE_KWH * self.soc), min(SIZE_KW, 60 * SIZE_KWH * (1 - self.soc))
