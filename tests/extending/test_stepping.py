"""`Simulation` and the Gymnasium environment on top of it."""

import threading

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import gridflock
from gridflock.gym import RegulationEnv
from tests.extending.examples import everything, parked
from tests.fleets import regulation_kw, small

ROUGH = ["drop,rate=0.2", "delay,delay_s=1", "crash,agent=operator,from_s=30,until_s=50", "stuck,from_s=70,until_s=90"]


@pytest.mark.parametrize(
    "scenario",
    [
        lambda: small({"duration_s": 120}),
        lambda: small({"duration_s": 121.5, "control.strategy": "observer", "standbys": 1}, ROUGH),
        lambda: everything({"vehicles.agents": "each", "vehicles.stay_s": 100}, ROUGH),
    ],
)
def test_a_strategys_own_answers_give_the_same_bytes_as_simulate_on_no_thread(scenario, tmp_path):
    threads = threading.active_count()
    with gridflock.Simulation(scenario(), out=tmp_path / "stepped") as simulation:
        while cycle := simulation.cycle:
            simulation.step(simulation.strategy.task_kw(cycle), simulation.strategy.handover)
            assert threading.active_count() <= threads
    gridflock.simulate(scenario(), out=tmp_path / "whole")
    stepped, whole = (
        {path.name: path.read_bytes() for path in (tmp_path / name).iterdir()} for name in ("stepped", "whole")
    )
    assert len(whole) > 5
    assert [name for name in whole if stepped[name] != whole[name]] == []


def test_the_task_and_the_handover_come_from_outside():
    def run(handover):
        with gridflock.Simulation(parked(0.5, 0.6, **{"grid.synthetic.sd_kw": 0})) as simulation:
            for _ in range(20):
                simulation.step(-5, handover)
            return simulation.finish()

    kept, handed = run(0), run(10)
    assert regulation_kw(kept)[20:] == pytest.approx(-5)
    assert 75 <= kept.summary["duration_s"] <= 85
    assert not kept.summary["complete"]
    assert handed.timeseries["generator_kw"][-1] > kept.timeseries["generator_kw"][-1] + 1


def test_a_bad_step_is_refused_and_the_run_goes_on():
    with gridflock.Simulation(parked(0.5, duration_s=10)) as simulation:
        with pytest.raises(gridflock.InputError, match="must be finite"):
            simulation.step(np.nan)
        while simulation.step(0):
            pass
        with pytest.raises(gridflock.InputError, match="has ended"):
            simulation.step(0)
        assert simulation.finish().summary["complete"]


def test_the_environment_passes_gymnasiums_check():
    check_env(RegulationEnv(small({"duration_s": 40})), skip_render_check=True)


def test_an_episode_follows_its_seed_and_its_reward_is_minus_the_square_of_ace():
    def episode(seed):
        env = RegulationEnv(small())
        env.reset(seed=seed)
        rewards, info = [], {}
        while "results" not in info:
            _, reward, terminated, truncated, info = env.step(np.zeros(1, np.float32))
            assert (terminated, truncated) == (False, "results" in info)
            rewards.append(reward)
        assert 1000 * np.sqrt(-np.mean(rewards)) == pytest.approx(info["results"].summary["ace_rms_kw"], rel=0.05)
        return rewards

    assert episode(1) == episode(1) != episode(2)
