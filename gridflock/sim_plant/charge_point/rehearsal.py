"""A virtual twin for each OCPP charger of a scenario."""

import math
from collections.abc import Sequence
from itertools import cycle

from gridflock.hardware.ocpp import Version
from gridflock.scenario.chargers import ChargerModel
from gridflock.scenario.hardware import RealCharger
from gridflock.scenario.model import Scenario
from gridflock.scenario.visits import random_stream
from gridflock.sim_plant.charge_point.outlet import Car, Outlet
from gridflock.sim_plant.charge_point.point import ChargePoint


def twins(scenario: Scenario, versions: Sequence[Version], car: Car) -> list[tuple[ChargePoint, RealCharger]]:
    """The versions are dealt out in turn."""
    points, dealt = [], cycle(versions)
    for station in scenario.stations.values():
        for name, config in station.chargers.items():
            if config.protocol == "ocpp":
                model = _model(config, station.charger or scenario.vehicles.charger)
                rng = random_stream(scenario.seed, "charge point", name)
                outlets = [Outlet(model, model.max_kw(config.max_kw), car, rng) for _ in range(config.connectors)]
                points.append((ChargePoint(name, next(dealt), outlets), config))
    return points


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
