"""Compare strategies from Python: `python examples/python_api.py`."""

import numpy as np

import gridflock


def main() -> None:
    for strategy in ("none", "proportional", "observer"):
        scenario = gridflock.load_scenario("two-area", {"duration_s": 600, "control.strategy": strategy})
        results = gridflock.simulate(scenario)
        regulation_kw = results.timeseries["fleet_kw"] - results.timeseries["baseline_kw"]
        print(
            f"{strategy:<13} ACE {results.summary['ace_rms_kw']:5.1f} kW RMS, "
            f"fleet up to {np.abs(regulation_kw).max():3.0f} kW, "
            f"{results.visits['discharged_kwh'].sum():4.1f} kWh discharged"
        )


if __name__ == "__main__":
    main()
