"""The microgrid operator: load-frequency control of the generators, and the fleet's task."""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from gridflock.agent import Agent, Job, Outputs, beat_at, next_beat
from gridflock.agents.bids import Bids
from gridflock.agents.children import Children
from gridflock.control.frequency import FrequencyCheck
from gridflock.control.lfc import LoadFrequencyController
from gridflock.control.strategies.base import Cycle, Sample
from gridflock.control.strategies.registry import Answer, CheckedStrategy
from gridflock.datafiles.series.model import Series
from gridflock.messages.base import Message
from gridflock.messages.curves import CurveRatio
from gridflock.messages.grid import GeneratorOrder, GridMeasurement, RegulationSignal
from gridflock.messages.regulation import AggregatorOffer, AggregatorTask, Decision
from gridflock.messages.subscription import Subscription
from gridflock.scenario.control import Control
from gridflock.scenario.wall_clock import Values


@dataclass(frozen=True)
class Question:
    """What a stepped operator asks. Called, it gives its own strategy's answer."""

    cycle: Cycle
    checked: CheckedStrategy

    def __call__(self) -> Answer:
        return self.checked.answer(self.cycle)


class Operator(Agent):
    """The industrial microgrid's operator of Iqbal et al. (2020).

    From frequency and tie-line power it works out the area control error, and from that the generators' order
    (load-frequency control). Its strategy gives the fleet a task on top, by default the paper's (Eq. 14). It cuts
    that to the fleet's room, and splits it among the aggregators in proportion to their EV2G power (Eq. 10).

    It decides as soon as the cycle's measurement is in, or a little later without it.
    """

    def __init__(
        self,
        aggregators: Iterable[str],
        control: Control,
        nominal_hz: float,
        signal: Series | None = None,
        is_stepped: bool = False,
        bids: Values | None = None,
    ) -> None:
        """If it `is_stepped`, it leaves each answer to its runtime, as a job that holds a `Question`."""
        self._control, self._signal_file, self._is_stepped = control, signal, is_stepped
        self._checked, self._bids = CheckedStrategy(control), Bids(bids) if bids else None
        self._aggregators = Children(aggregators, control)
        self._frequency = FrequencyCheck(control, nominal_hz)
        self._lfc = LoadFrequencyController(control)
        self._samples: deque[Sample] = deque(maxlen=1000)
        self._orders: deque[float] = deque(maxlen=max(8, math.ceil(control.lifetime_s / control.cycle_s)))
        self._signal: RegulationSignal | None = None
        self._cycle = -1
        self._task_kw = 0.0
        self._max_wait_s = self.wake_s = control.meter_s / 2

    def subscriptions(self) -> Sequence[Subscription]:
        return [Subscription(kind) for kind in (GridMeasurement, AggregatorOffer, RegulationSignal)]

    def on_message(self, message: Message, now_s: float) -> Outputs:
        if isinstance(message, GridMeasurement):
            self._measure(message, now_s)
            if self._cycle_at(message.time_s) >= self._cycle_at(now_s):
                return self._decide(now_s)
        elif isinstance(message, AggregatorOffer):
            self._aggregators.hear(message.aggregator, message.capacity, message.expires_s)
        elif isinstance(message, RegulationSignal):
            self._signal = message
        return ()

    def on_wake(self, now_s: float) -> Outputs:
        self.wake_s = next_beat(now_s, self._control.cycle_s, self._max_wait_s)
        return self._decide(now_s)

    def _cycle_at(self, time_s: float) -> int:
        return beat_at(time_s, self._control.cycle_s)

    def _measure(self, measurement: GridMeasurement, now_s: float) -> None:
        self._frequency.hear(measurement)
        deviation_hz = self._frequency.deviation_hz(now_s)
        if deviation_hz is None:
            return
        tie_kw, ace_kw = measurement.tie_kw or 0.0, measurement.ace_kw
        if ace_kw is None:
            ace_kw = tie_kw + self._control.bias_kw_per_hz * deviation_hz
        self._lfc.measure(ace_kw, measurement.time_s)
        self._samples.append(Sample(measurement.time_s, deviation_hz, tie_kw, ace_kw, measurement.fleet_kw))

    def _decide(self, now_s: float) -> Outputs:
        if self._cycle_at(now_s) == self._cycle:
            return ()
        self._cycle = self._cycle_at(now_s)
        control, problem = self._control, self._frequency.problem(now_s)
        capacity = self._aggregators.total(now_s)
        if self._bids is not None:
            self._bids.update(capacity, now_s)
        cycle = Cycle(
            time_s=round(self._cycle * control.cycle_s, 6),
            deviation_hz=self._frequency.deviation_hz(now_s) or 0.0,
            ace_kw=0.0 if problem else self._lfc.error_kw,
            capacity=capacity,
            samples=tuple(self._samples),
            last_task_kw=self._task_kw,
            signal=self._signal_at(now_s),
            reserve_kw=self._bids.sold_kw if self._bids else control.fixed_reserve_kw,
        )
        self._samples.clear()
        if problem and self._checked.strategy.needs_frequency:
            self.alarm = self._frequency.alarm(now_s)
            return self._order(cycle, Answer(0.0, 0.0), None, now_s)
        if self._is_stepped:
            return [Job(Question(cycle, self._checked), partial(self._answered, cycle))]
        return self._answered(cycle, self._checked.answer(cycle), now_s)

    def _answered(self, cycle: Cycle, answer: Answer, now_s: float) -> Outputs:
        alarms = self._checked.strategy.alarm, self._bids and self._bids.alarm
        self.alarm = "; ".join(str(alarm) for alarm in alarms if alarm) or None
        return self._order(cycle, answer, self._checked.curve, now_s)

    def _order(self, cycle: Cycle, answer: Answer, curve: CurveRatio | None, now_s: float) -> Outputs:
        capacity, (requested_kw, handover) = cycle.capacity, answer
        self._task_kw = max(-capacity.room_up_kw, min(requested_kw, capacity.room_down_kw))

        ttl_s = self._control.lifetime_s
        outputs: list[Message] = [
            AggregatorTask(
                ttl_s=ttl_s,
                aggregator=name,
                task_kw=task_kw,
                decided_s=now_s,
                steady=self._bids.steady if self._bids else None,
                curve=curve if self._aggregators.is_counted(name, now_s) else None,
            )
            for name, task_kw in self._aggregators.split(self._task_kw, now_s)
        ]
        if not self._frequency.problem(now_s):
            outputs.append(GeneratorOrder(ttl_s=ttl_s, order_kw=self._order_kw(handover)))
        requested_kw = max(-1e12, min(requested_kw, 1e12))
        outputs.append(
            Decision(
                ttl_s=ttl_s,
                time_s=cycle.time_s,
                task_kw=self._task_kw,
                wanted_kw=requested_kw,
                capacity=capacity,
                alarm=self.alarm,
            )
        )
        return outputs

    def _order_kw(self, handover: float) -> float:
        handed_over_kw = handover * self._task_kw
        held_kw = self._frequency.latest.order_kw if self._frequency.latest else None
        # The generators hold an order that is none of its recent ones: it has restarted, is a standby, or has
        # not been heard for a while. Going on from there also keeps the integral from winding up.
        if held_kw is not None and held_kw not in self._orders:
            self._lfc.resume(held_kw, handed_over_kw)
        self._orders.append(self._lfc.order_kw(handed_over_kw))
        return self._orders[-1]

    def _signal_at(self, now_s: float) -> float | None:
        if self._signal_file is not None:
            value = float(self._signal_file.at(np.array([now_s]))[0])
            return None if math.isnan(value) else value
        return self._signal.value if self._signal and now_s <= self._signal.expires_s else None
