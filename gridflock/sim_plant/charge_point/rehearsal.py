"""A virtual twin for each OCPP charger of a scenario."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle

from gridflock.hardware.ocpp import Version
from gridflock.scenario.cars import Traits
from gridflock.scenario.chargers import ChargerModel
from gridflock.scenario.hardware import RealCharger
from gridflock.scenario.model import Scenario
from gridflock.scenario.visits import drawn_traits, random_stream
from gridflock.sim_plant.charge_point.firmware import Firmware
from gridflock.sim_plant.charge_point.outlet import Car, Outlet
from gridflock.sim_plant.charge_point.point import ChargePoint


def twins(
    scenario: Scenario, versions: Sequence[Version], car: Car, firmware: Firmware = frozenset()
) -> list[tuple[ChargePoint, RealCharger]]:
    """The versions are dealt out in turn. Each car has traits drawn from the scenario's `[vehicles]`."""
    points, dealt = [], cycle(versions)
    for station in scenario.stations.values():
        for name, config in station.chargers.items():
            if config.protocol == "ocpp":
                model = _model(config, station.charger or scenario.vehicles.charger)
                rng = random_stream(scenario.seed, "charge point", name)
                drawn = drawn_traits(name, [None] * config.connectors, scenario.vehicles, scenario.seed)
                outlets = [Outlet(model, model.max_kw(config.max_kw), _with(car, *its_own), rng) for its_own in drawn]
                points.append((ChargePoint(name, next(dealt), outlets, firmware), config))
    return points


def _with(car: Car, traits: Traits, overstay_s: float) -> Car:
    leaves = traits.overstay_s is not None or traits.overstay_spread_s is not None
    return replace(car, traits=traits, overstay_s=overstay_s if leaves else None)


def _model(config: RealCharger, chosen: ChargerModel) -> ChargerModel:
    """The scenario's charger model if it is of the same kind, AC or DC. An AC one is wired as the real one is."""
    if not config.is_ac:
        return ChargerModel() if chosen.model == "ac" else chosen
    wiring = {
        "phases": config.wired_phases,
        "voltage_v": config.voltage_v,
        "max_a": math.ceil(config.max_kw / config.kw_per_a),
        "step_a": config.step_a,
    }
    return (chosen if chosen.model == "ac" else ChargerModel.model_validate("ac")).model_copy(update=wiring)
