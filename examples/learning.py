"""A search for a linear law that beats the paper's: `python examples/learning.py`. It needs the extra `gym`."""

import numpy as np

import gridflock
from gridflock.gym import RegulationEnv

SCENARIO = gridflock.load_scenario("two-area", {"duration_s": 300})
FEATURES = [1, 2, 4]  # filtered ACE, the latest ACE and the last task
PROPORTIONAL = np.array([1.0, 0.0, 0.0])


def episode(env: RegulationEnv, weights: np.ndarray, seed: int) -> tuple[float, gridflock.Results]:
    observation, info = env.reset(seed=seed)
    total = 0.0
    while "results" not in info:
        observation, reward, _, _, info = env.step(np.array([weights @ observation[FEATURES]], dtype=np.float32))
        total += reward
    return total, info["results"]


def main() -> None:
    env, rng = RegulationEnv(SCENARIO), np.random.default_rng(0)
    best = PROPORTIONAL
    best_reward = episode(env, best, seed=1)[0]
    for _ in range(20):  # hill climbing, on one disturbance
        weights = best + rng.normal(0, 0.3, len(best))
        if (reward := episode(env, weights, seed=1)[0]) > best_reward:
            best, best_reward = weights, reward
    print(f"weights {best.round(2)}")
    for seed in (2, 3, 4):  # disturbances that it has not seen
        paper = gridflock.simulate(gridflock.load_scenario(SCENARIO, {"seed": seed})).summary["ace_rms_kw"]
        found = episode(env, best, seed)[1].summary["ace_rms_kw"]
        print(f"seed {seed}: ACE {paper:.1f} kW by proportional, {found:.1f} kW by the search")


if __name__ == "__main__":
    main()
