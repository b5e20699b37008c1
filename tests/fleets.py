"""Small fleets, rosters and messages for tests."""

from dataclasses import dataclass, field

import numpy as np

import gridflock
from gridflock.agent import Agent, AgentSpec, Identity
from gridflock.messages import KINDS
from gridflock.messages.base import Role
from gridflock.messages.chargers import ChargerReadings, Roster
from gridflock.messages.subscription import Subscription
from gridflock.runtime.build.fleet import Fleet
from gridflock.runtime.live.process import LiveProcess, Timekeeping
from gridflock.runtime.virtual.run import VirtualRun

SMALL = {"stations": {"cs-1": {"hold": 30, "charge": 20}, "cs-2": {"hold": 30, "charge": 20}}, "duration_s": 300}


def small(settings=None, faults=()):
    """The two-area case with 100 EVs, for five minutes."""
    stations = {name: dict(station) for name, station in SMALL["stations"].items()}
    return gridflock.load_scenario("two-area", {**SMALL, "stations": stations, **(settings or {})}, faults)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def regulation_kw(results):
    return results.timeseries["fleet_kw"] - results.timeseries["baseline_kw"]


def roster(rows=1, **columns):
    """Ideal chargers with the paper's EVs, each wanting 0.4 → 0.7 in three hours."""
    defaults = {
        "hold": False, "two_way": True, "estimated": False, "arrival_s": 0.0, "departure_s": 10_800.0,
        "soc_arrival": 0.4, "soc_target": 0.7, "soc_min": 0.2, "soc_max": 0.98, "capacity_kwh": 16.0, "max_kw": 7.0,
        "gap_kw": 0.0, "step_kw": 0.0, "efficiency": 0.92, "loss_kw": 0.0, "idle_kw": 0.0, "delay_s": 1.0,
    }  # fmt: skip
    arrays = {
        key: np.broadcast_to(columns.get(key, value), rows).astype(type(value)) for key, value in defaults.items()
    }
    names = tuple(f"ev-{row}" for row in range(rows))
    return Roster(revision=1, charger=tuple(str(row + 1) for row in range(rows)), ev=names, **arrays)


def readings(roster, time_s=0.0, **columns):
    zeros = np.zeros(len(roster.ev))
    defaults = {
        "power_kw": zeros, "setpoint_kw": zeros, "baseline_kw": zeros, "soc": roster.soc_arrival, "following": zeros == 0,
        "share_kw": roster.max_kw, "share_token": zeros.astype(int), "charged_kwh": zeros, "discharged_kwh": zeros,
    }  # fmt: skip
    return ChargerReadings(ttl_s=18, sent_s=time_s, station="cs", time_s=time_s, roster=roster, **defaults | columns)


@dataclass
class Tap(Agent):
    """Hears every message, outside the faults."""

    heard: list = field(default_factory=list)

    def subscriptions(self):
        return [Subscription(kind) for kind in KINDS]

    def on_message(self, message, now_s):
        self.heard.append(message)
        return ()

    def of(self, kind, **fields):
        return [m for m in self.heard if type(m) is kind and all(getattr(m, k) == v for k, v in fields.items())]


class InjectableRun(VirtualRun):
    """Takes faults while it runs, as a live fleet does."""

    def __init__(self, *arguments):
        self._every_host = []
        super().__init__(*arguments)

    def _host(self, spec):
        self._every_host.append(super()._host(spec))
        return self._every_host[-1]

    def inject(self, fault):
        self._faults.injected += (fault,)
        for host in self._every_host:
            host.review(self.bus.now_s)


def tapped(scenario, specs=None):
    """A virtual run that has not begun, and a tap on its bus. `specs` picks the agents from the fleet."""
    fleet, tap = Fleet(scenario), Tap()
    agents = specs(fleet) if specs else fleet.everything(60)
    return InjectableRun(
        [*agents, AgentSpec(Identity(Role.RECORDER, "tap"), lambda _: tap)], scenario, fleet.faults
    ), tap


async def run_live(fleet, brokers, specs, speed, stop):
    """As `gridflock run` does, on a broker of its own."""
    process = LiveProcess(fleet.scenario, fleet.faults, brokers, Timekeeping(speed, private=True))
    async with process.joined(stop) as clock:
        await process.run(specs, clock, stop)


def heard_in(scenario, specs=None):
    run, tap = tapped(scenario, specs)
    run.run(scenario.duration_s)
    return tap
