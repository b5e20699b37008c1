"""ACN-Sim with 500 chargers, all occupied, charging uncontrolled. Prints connected-EV steps a second.

Its argument is the energy that each car asks for. With 100 kWh they never stop, and with 3 kWh they are soon full.
Only `Simulator.run` is timed: neither imports nor set-up count against it.
"""

import sys
import time
import warnings
from datetime import datetime

warnings.simplefilter("ignore")

from acnportal import acnsim, algorithms  # noqa: E402

CHARGERS, STEPS = 500, 300


def main(energy_kwh: float) -> None:
    network = acnsim.ChargingNetwork()
    names = [f"charger-{number}" for number in range(CHARGERS)]
    for name in names:
        network.register_evse(acnsim.EVSE(name, max_rate=32), 220, 0)
    network.add_constraint(acnsim.Current(names), 32 * CHARGERS, name="connection")
    evs = [acnsim.EV(0, STEPS, energy_kwh, name, f"visit-{name}", acnsim.Battery(100, 0, 7)) for name in names]
    events = acnsim.EventQueue([acnsim.PluginEvent(0, ev) for ev in evs])
    simulator = acnsim.Simulator(
        network, algorithms.UncontrolledCharging(), events, datetime(2024, 1, 1), period=1, verbose=False
    )
    started_s = time.perf_counter()
    simulator.run()
    elapsed_s = time.perf_counter() - started_s
    assert all(ev.energy_delivered > min(30, energy_kwh - 0.1) for ev in evs)
    print(CHARGERS * STEPS / elapsed_s)


if __name__ == "__main__":
    main(float(sys.argv[1]))
