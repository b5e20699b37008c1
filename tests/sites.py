"""Small sites with a few cars, in virtual time and with nothing to regulate unless a test says so."""

import numpy as np

import gridflock
from tests.support import ROOT

CASES = ROOT / "tests" / "cases"
QUICK = {"control.cycle_s": 20, "control.strategy": "none", "grid.model": "replay"}
AC = {"model": "ac", "phases": 3}
ROTATED = ["L1", "L2", "L3"]


def case(name, **settings):
    return gridflock.simulate(gridflock.load_scenario(CASES / name, QUICK | settings))


def lot(*groups, settings=None, faults=(), **station):
    """Batteries of 10 kWh at 11 kW, so that a visit of 20 minutes is a whole one."""
    tables = {
        "vehicles": {"capacity_kwh": 10, "max_kw": 11.04 if "charger" in station else 11},
        "stations": {"lot": {"groups": list(groups), **station}},
        "grid": {},
        "duration_s": 1300,
    }
    return gridflock.load_scenario("two-area", tables | QUICK | (settings or {}), faults)


def car(soc, target, stay_s=1200, **more):
    return {"count": 1, "stay_s": stay_s, "soc_arrival": soc, "soc_target": target, **more}


def starts(results):
    return np.count_nonzero(
        np.diff(results.timeseries["fleet_kw"] > 0.5, prepend=False) & (results.timeseries["fleet_kw"] > 0.5)
    )


def alarms(results, agent="lot"):
    return [
        (alarm["time_s"], alarm["alarm"])
        for alarm in results.summary["alarms"]
        if alarm["agent"] == agent and alarm["alarm"]
    ]
