"""Whether a batch loses messages as single EVs do: `python benchmarks/loss.py [SEEDS]`.

It simulates ten minutes of the published case at 30 % loss on every link, in both modes, and compares their ACE.
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import gridflock


def ace_kw(strategy: str, seed: int, agents: str) -> float:
    settings = {"duration_s": 600, "seed": seed, "control.strategy": strategy, "vehicles.agents": agents}
    return gridflock.simulate(gridflock.load_scenario("two-area", settings, ["drop,rate=0.3"])).summary["ace_rms_kw"]


def main(seeds: int = 3) -> None:
    with ProcessPoolExecutor() as pool:
        runs = {
            (strategy, seed): [pool.submit(ace_kw, strategy, seed, agents) for agents in ("each", "batched")]
            for strategy in ("proportional", "observer")
            for seed in range(1, seeds + 1)
        }
        for (strategy, seed), (each, batched) in runs.items():
            ratio = batched.result() / each.result()
            print(f"{strategy:12} seed {seed}: {each.result():.1f} kW each, batched {ratio:.3f} of that", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
