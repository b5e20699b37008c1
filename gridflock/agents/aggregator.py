"""The aggregator: adds up its stations' capacity, and shares its task among them."""

from collections.abc import Iterable, Sequence

from gridflock.agent import Agent, Outputs, next_beat
from gridflock.agents.children import Children
from gridflock.agents.timing import AGGREGATOR_PHASE
from gridflock.messages.base import Message
from gridflock.messages.regulation import AggregatorOffer, AggregatorTask, StationOffer, StationTask
from gridflock.messages.subscription import Subscription
from gridflock.scenario.control import Control


class Aggregator(Agent):
    """The EV aggregator of Iqbal et al. (2020).

    Each cycle it adds up its stations' frequency regulation capacity and EV2G power (Eq. 12 and 13) for the
    microgrid operator. It splits the task that comes back among the stations, in proportion to their EV2G power in
    that direction (Eq. 10). It knows only sums.
    """

    wake_s = 0.0

    def __init__(self, name: str, stations: Iterable[str], control: Control) -> None:
        self._name, self._cycle_s, self._ttl_s = name, control.cycle_s, control.lifetime_s
        self._stations = Children(stations, control)

    def subscriptions(self) -> Sequence[Subscription]:
        return [Subscription(kind, aggregator=self._name) for kind in (StationOffer, AggregatorTask)]

    def on_message(self, message: Message, now_s: float) -> Outputs:
        if isinstance(message, StationOffer):
            self._stations.hear(message.station, message.capacity, message.expires_s)
        elif isinstance(message, AggregatorTask):
            return [
                StationTask(
                    ttl_s=message.remaining_s(now_s),
                    aggregator=self._name,
                    station=station,
                    task_kw=task_kw,
                    decided_s=message.decided_s,
                    steady=message.steady,
                    curve=message.curve if self._stations.is_counted(station, now_s) else None,
                )
                for station, task_kw in self._stations.split(message.task_kw, now_s)
            ]
        return ()

    def on_wake(self, now_s: float) -> Outputs:
        self.wake_s = next_beat(now_s, self._cycle_s, AGGREGATOR_PHASE * self._cycle_s)
        return [AggregatorOffer(ttl_s=self._ttl_s, aggregator=self._name, capacity=self._stations.total(now_s))]
