"""The examples, as a user's scenario names them."""

import gridflock
from tests.support import ROOT

EXAMPLES = ROOT / "examples"
SHARING, POLICY = f"{EXAMPLES}/own_sharing.py:FullestFirst", f"{EXAMPLES}/own_policy.py:OnlyAboveHalf"
GRID, BATTERY = f"{EXAMPLES}/own_grid.py:HydroArea", f"{EXAMPLES}/own_agent.py:Battery"
PROTOCOL = f"{EXAMPLES}/own_protocol.py:HttpCharger"


def everything(settings=None, faults=()):
    small = {"duration_s": 120, "stations.depot.hold": 6, "stations.depot.charge": 4}
    return gridflock.load_scenario(EXAMPLES / "own_everything.toml", small | (settings or {}), faults)


def asking(task_kw):
    class Constant(gridflock.Strategy):
        def task_kw(self, cycle):
            return task_kw

    return Constant


def parked(*socs, **settings):
    """One station with a car that holds each of these SOCs, for two minutes."""
    groups = [{"count": 1, "goal": "hold", "soc_arrival": soc} for soc in socs]
    return gridflock.load_scenario("two-area", {"duration_s": 120, "stations": {"cs": {"groups": groups}}} | settings)
