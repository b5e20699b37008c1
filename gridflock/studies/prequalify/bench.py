"""Runs the tests on a scenario's whole fleet, with the test signal in place of its grid."""

import math
from collections.abc import Sequence

from gridflock.agent import AgentSpec, Identity
from gridflock.control.products import PRODUCTS
from gridflock.errors import InputError
from gridflock.messages.base import Role
from gridflock.runtime.build.fleet import Fleet
from gridflock.runtime.virtual.run import Progress, VirtualRun
from gridflock.scenario.grid import Grid
from gridflock.scenario.model import Scenario
from gridflock.sim_plant.plant import Plant
from gridflock.studies.prequalify.player import NOMINAL_HZ, Log, Player
from gridflock.studies.prequalify.signals import Signal, signals

SETTLE_S, REAL_REPORT_S = 30.0, 0.2


class ProductBench:
    def __init__(self, scenario: Scenario, product: str, static: bool, wait_s: float) -> None:
        """Raises `InputError`."""
        if static and product == "fcr-n":
            raise InputError("--static is for fcr-d-up and fcr-d-down")
        if scenario.grid.nominal_hz != NOMINAL_HZ:
            raise InputError(f"{scenario.name}: the Nordic tests are for 50 Hz, not {scenario.grid.nominal_hz}")
        self.scenario, self._wait_s = _for_testing(scenario, product), wait_s
        self.product, self.static, self.signals = product, static, signals(product, static)
        self.is_real = self.scenario.has_hardware
        if self.is_real and self.scenario.control.uses_curves:
            raise InputError(
                f"{scenario.name}: no test signal can reach a real charger's own meter from here. Test that with a "
                "grid emulator, or test the path by set-points with --set control.local=false"
            )
        self.notes = list(Fleet(self.scenario).inputs.notes)

    @property
    def duration_s(self) -> float:
        return sum(signal.duration_s for signal in self.signals)

    def rig(self, played: Sequence[Signal], truth_s: float = 3600.0) -> tuple[Fleet, list[AgentSpec], Player]:
        """Every agent but the gateway and the timekeeper."""
        fleet, control = Fleet(self.scenario), self.scenario.control
        player = Player(PRODUCTS[self.product], played, control.fixed_reserve_kw or 0.0, SETTLE_S, self._wait_s)
        specs = fleet.everything(truth_s)
        plant = next(spec for spec in specs if spec.identity.role is Role.PLANT).make(0)
        assert isinstance(plant, Plant)
        plant.put_on_test(player.deviation_hz, player.sample)
        return fleet, [*specs, AgentSpec(Identity(Role.RECORDER, "tester"), lambda _boot: player)], player

    def choose_capacity(self) -> float:
        """The scenario's `reserve_kw`, or else what the simulated fleet may sell as the test begins."""
        control = self.scenario.control
        if control.fixed_reserve_kw:
            return control.fixed_reserve_kw
        if self.is_real or control.reserve_kw == 0:
            raise InputError(f"{self.scenario.name}: say how much to test, such as --set control.reserve_kw=10")
        fleet, specs, player = self.rig(self.signals)
        VirtualRun(specs, self.scenario, fleet.faults).run(SETTLE_S + 2 * control.lifetime_s)
        capacity, product = player.capacity, PRODUCTS[self.product]
        if control.runs_at_evs:  # each EV gives all its room
            capacity_kw = min([capacity.room_up_kw] * product.up + [capacity.room_down_kw] * product.down)
        else:
            capacity_kw = math.floor(10 * player.sellable_kw) / 10
            self.scenario = self.scenario.model_copy(
                update={"control": control.model_copy(update={"reserve_kw": capacity_kw})}
            )
        if not capacity_kw:
            raise InputError(
                f"{self.scenario.name}: at its start the fleet has no {self.product} to sell, by the rules for "
                "headroom and endurance. To test it all the same, add --set control.reserve_kw=KW"
            )
        return capacity_kw

    def simulate(self, progress: Progress) -> list[Log]:
        """Each test finds the fleet as the scenario starts it."""
        logs: list[Log] = []
        for signal in self.signals:
            if (log := self._simulate(signal, sum(log.signal.duration_s for log in logs), progress)) is None:
                break
            logs.append(log)
        return logs

    def _simulate(self, signal: Signal, from_s: float, progress: Progress) -> Log | None:
        fleet, specs, player = self.rig([signal])
        run = VirtualRun(specs, self.scenario, fleet.faults)
        longest_s = signal.duration_s + self._wait_s + 5 * SETTLE_S + 2 * self.scenario.control.lifetime_s
        run.run(longest_s, lambda now_s: progress(from_s + player.played_s) and not player.done)
        return player.logs[0] if player.logs else None


def _for_testing(scenario: Scenario, product: str) -> Scenario:
    control, vehicles = scenario.control, scenario.vehicles
    changes = {
        "strategy": "droop",
        "curve": "fcr-n-filtered" if (product, control.curve) == ("fcr-n", "fcr-n-filtered") else product,
        "local": "charger" if control.strategy == "reflex" else control.local,
        "reserve_kw": control.fixed_reserve_kw,
        "energy_management": False,
        "stuck_s": None,
        "bands": None,
    }
    if changes["local"] is True and control.reserve_kw is not None:
        raise InputError(
            f'{scenario.name}: with local = true each EV gives all it can: leave reserve_kw out, or use "charger"'
        )
    is_real = any(station.chargers for station in scenario.stations.values())
    report_s = vehicles.report_s or (REAL_REPORT_S if is_real else None)
    return scenario.model_copy(
        update={
            "duration_s": None,
            "grid": Grid(model="replay", nominal_v=scenario.grid.nominal_v),
            "planning": None,
            "control": control.model_copy(update=changes),
            "vehicles": vehicles.model_copy(update={"outside": (), "report_s": report_s}),
        }
    )
