"""Where all equipment is real, the gateway's process keeps the time and writes down what the meters show."""

import math
from collections.abc import Sequence

from gridflock.agent import AgentSpec, Identity, Outputs
from gridflock.hardware.gateway.agent import GatewayAgent
from gridflock.messages.admin import GATEWAY_CLOCK, Clock
from gridflock.messages.base import Message, Role
from gridflock.messages.records import SeriesReceipt
from gridflock.messages.subscription import Subscription
from gridflock.plant_side.series import SeriesRows
from gridflock.runtime.build.fleet import Fleet
from gridflock.runtime.live.timekeeper import Timekeeper

PLANT_SILENT_S = 3.0


def site_clock(fleet: Fleet, gateway: AgentSpec) -> AgentSpec:
    agent = gateway.make(0)
    assert isinstance(agent, GatewayAgent)
    keeper = SiteClock(fleet, agent)
    return AgentSpec(Identity(Role.GATEWAY, GATEWAY_CLOCK, parent="gateway"), lambda _boot: keeper)


class SiteClock(Timekeeper):
    """It keeps quiet while a plant is heard, as older deployments still start one."""

    def __init__(self, fleet: Fleet, gateway: GatewayAgent) -> None:
        super().__init__(fleet, gateway)
        self._gateway, self._rows, self._plant_s = gateway, SeriesRows(1), -math.inf

    def subscriptions(self) -> Sequence[Subscription]:
        return [*super().subscriptions(), Subscription(Clock), Subscription(SeriesReceipt)]

    def on_message(self, message: Message, now_s: float) -> Outputs:
        if isinstance(message, SeriesReceipt):
            self._rows.confirm(message.next_s)
        elif isinstance(message, Clock):
            if message.sender != GATEWAY_CLOCK:
                self._plant_s, self._injected = now_s, list(message.injected)
        elif self._is_in_charge(now_s):
            return super().on_message(message, now_s)
        return ()

    def on_wake(self, now_s: float) -> Outputs:
        outputs = [*super().on_wake(now_s), self._series(now_s, final=False)]
        return outputs if self._is_in_charge(now_s) else ()

    def on_stop(self, now_s: float) -> Outputs:
        return [self._series(now_s, final=True)] if self._is_in_charge(now_s) else ()

    def _is_in_charge(self, now_s: float) -> bool:
        return now_s - self._plant_s > PLANT_SILENT_S

    def _series(self, now_s: float, final: bool) -> Message:
        scenario = self._fleet.scenario
        if now_s - self._rows.next_s > PLANT_SILENT_S:  # nothing was measured meanwhile
            self._rows = SeriesRows(1)
            self._rows.next_s = math.floor(now_s)
        measurement, fleet_kw, baseline_kw = self._gateway.measured(now_s)
        hz = math.nan if measurement is None or measurement.frequency_hz is None else measurement.frequency_hz
        tie_kw = math.nan if measurement is None or measurement.tie_kw is None else measurement.tie_kw
        ace_kw = tie_kw + scenario.control.bias_kw_per_hz * (hz - scenario.grid.nominal_hz)
        while self._rows.next_s <= now_s and self._rows.next_s < (scenario.duration_s or math.inf):
            self._rows.add(hz, tie_kw, ace_kw, 0.0, 0.0, fleet_kw, baseline_kw)
        return self._rows.tell(final)
