"""What the reflex achieves and costs on two-area, and how it fares with a delay that it does not expect."""

from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np

import gridflock

SEEDS = (1, 2, 3)
LAWS = {
    "none": {"control.strategy": "none"},
    "observer": {"control.strategy": "observer"},
    "reflex": {"control.strategy": "reflex"},
    "reflex, gain capped at 10,000 kW/Hz": {"control.strategy": "reflex", "control.max_gain_kw_per_hz": 10_000},
}
DISTURBED = {"area A": {}, "both areas": {"grid.neighbour.synthetic": {}}}
GRIDS = [
    {"grid.tie_kw_per_hz_s": tie, "grid.inertia_kw_s_per_hz": inertia}
    for tie, inertia in product((10_000, 35_000), (12_240, 20_400))
]
DELAYS = [(0.1, 0.1), (0.5, 0.5), (0.3, 0.2), (0.4, 0.2), (1, 0.2), (2, 0.2), (4, 0.2), (1, 0.5), (3, 0.5), (4, 0.5)]
"""The true one, and the believed one."""


def figures(settings):
    """ACE, frequency, energy through the batteries, messages, and ACE after the first minute."""
    results = gridflock.simulate(gridflock.load_scenario("two-area", settings))
    summary, visits = results.summary, results.visits
    assert summary["limit_violations"] == summary["visits_short"] == 0
    throughput_kwh = visits["charged_kwh"].sum() + visits["discharged_kwh"].sum()
    late_kw = np.sqrt(np.mean(results.timeseries["ace_kw"][60:] ** 2))
    return summary["ace_rms_kw"], summary["frequency_rms_mhz"], throughput_kwh, summary["messages_sent"], late_kw


def main():
    with ProcessPoolExecutor() as pool:
        for where, disturbance in DISTURBED.items():
            runs = [law | disturbance | {"seed": seed} for law in LAWS.values() for seed in SEEDS]
            found = np.reshape(list(pool.map(figures, runs)), (len(LAWS), len(SEEDS), -1))
            for law, (ace, hz, energy, messages, _) in zip(LAWS, (found / found[0]).mean(axis=1), strict=True):
                shares = f"ACE {ace:.3f}, frequency {hz:.3f}, throughput {energy:.2f}, messages {messages:.2f}"
                print(f"{where}, {law}: {shares}", flush=True)
        alone_kw = np.array([row[-1] for row in pool.map(figures, [LAWS["observer"] | grid for grid in GRIDS])])
        for true_s, believed_s in DELAYS:
            law = LAWS["reflex"] | {"vehicles.charger.local_delay_s": true_s, "control.local_delay_s": believed_s}
            ratios = np.array([row[-1] for row in pool.map(figures, [law | grid for grid in GRIDS])]) / alone_kw
            print(f"delay {true_s} s, believed {believed_s} s: {ratios.round(3)} of the observer's ACE", flush=True)


if __name__ == "__main__":
    main()
