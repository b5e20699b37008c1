"""Random fault schedules on a small fleet: `python -m tests.runtime.campaign COUNT [FIRST]`.

Whatever goes wrong, no limit may be crossed, and no visit may leave under what its charger's share allowed. Where a
station has no limit, that is all that the car could have reached. A schedule that fails prints its command.
"""

import shlex
import sys
from concurrent.futures import ProcessPoolExecutor
from random import Random

import gridflock
from tests.fleets import judged_within_shares

DURATION_S = 1200
STRATEGIES = (
    ["control.strategy=none"],
    ["control.strategy=proportional"],
    ["control.strategy=observer"],
    ["control.strategy=fpc", "control.droop=0.002"],
    ["control.strategy=droop", "control.curve=[[-0.02,-1],[0.02,1]]"],
    ["control.strategy=droop", "control.curve=[[-0.02,-1],[0.02,1]]", "control.local=true"],
    ["control.strategy=follow", "control.reserve_kw=100"],
)
LINKS = ("plant-operator", "operator-aggregator", "aggregator-station", "station-ev", "ev-plant", "station-plant")
ONE_WAY = ("plant-to-ev", "ev-to-plant", "plant-to-station", "station-to-plant", "ev-to-station")
AGENTS = (
    *(f"role={role}" for role in ("plant", "operator", "aggregator", "station", "ev")),
    *("agent=cs-1", "agent=cs-2/evs", "agent=cs-1-01", "station=cs-2"),
)


def random_station(rng, name):
    groups = []
    for arrival_s in (0, *(rng.randrange(1, 700) for _ in range(3))):
        for goal in ("hold", "charge"):
            stay_s = rng.randrange(200, DURATION_S - arrival_s + 1)
            soc = rng.choice((0.2, 0.21, 0.4, 0.88, 0.97))
            # From an easy target to one beyond reach, which is about 0.11 in 1,000 s.
            target = min(soc + rng.uniform(0, 1.2) * 0.11e-3 * stay_s, 0.98)
            groups.append(
                f'{{count=2,goal="{goal}",arrival_s={arrival_s},stay_s={stay_s},soc_arrival={soc},'
                f"soc_target={target:.3f},two_way={rng.choice(('true', 'true', 'false'))}}}"
            )
    settings = [f"stations.{name}={{groups=[{','.join(groups)}]}}"]
    settings.append(f"stations.{name}.charger={rng.choice(('ideal', 'ideal', 'ideal', 'chademo', 'ac', 'ebox'))}")
    if rng.random() < 0.6:
        settings.append(f"stations.{name}.limit_kw={rng.choice((3, 8, 15, 25, 40))}")
    return settings


def random_fault(rng):
    where = rng.choice(("", "", *(f",link={link}" for link in LINKS + ONE_WAY), *(f",{agent}" for agent in AGENTS)))
    rate, who = rng.choice((0.1, 0.3, 0.6, 0.9)), rng.choice(AGENTS)
    fault = rng.choice(
        (
            f"drop,rate={rate}{where}",
            f"drop,rate={rate},burst_s={rng.choice((5, 30, 120))}{where}",
            "drop,rate=1",
            f"delay,delay_s={rng.choice((1, 5, 12, 40))},jitter_s={rng.choice((0, 3, 10))}{where}",
            f"duplicate,rate={rate}{where}",
            f"reorder,rate={rate},delay_s={rng.choice((4, 16))}{where}",
            f"corrupt,rate={rate}{where}",
            f"partition{where}",
            f"crash,{who}",
            f"skew,offset_s={rng.choice((-300, -15, -5, 5, 15, 300))},{who}",
            rng.choice(("stuck", "stuck,value_hz=49.5", "stuck,value_hz=40")),
            f"bias,offset_hz={rng.choice((-0.3, 0.1))}",
        )
    )
    from_s = rng.choice((0, rng.randrange(DURATION_S), rng.randrange(DURATION_S)))
    until = rng.choice(("", *(f",until_s={from_s + rng.randrange(1, longest_s)}" for longest_s in (20, 200, 600))))
    return f"{fault},from_s={from_s}{until}"


def schedule(number):
    rng = Random(number)
    settings = [f"seed={number}", f"duration_s={DURATION_S}", *STRATEGIES[number % len(STRATEGIES)]]
    settings += [
        f"control.cycle_s={rng.choice((2, 4, 4, 4, 10))}",
        f"control.bands={rng.choice(('true', 'false', 'false'))}",
    ]
    settings += ["vehicles.agents=each"] * (number % 10 == 9)
    settings += random_station(rng, "cs-1") + random_station(rng, "cs-2")
    # A step that the generators need many minutes for keeps the fleet pushed one way.
    faults = [f"load,step_kw={rng.choice((-2500, 2500, 2500))},from_s={rng.randrange(DURATION_S)}"]
    return settings, faults + [random_fault(rng) for _ in range(rng.randrange(1, 6))]


def failure(number):
    """None, or what went wrong and the command that replays it."""
    settings, faults = schedule(number)
    words = [word for flag, values in (("--set", settings), ("--fault", faults)) for v in values for word in (flag, v)]
    try:
        with judged_within_shares():
            summary = gridflock.simulate(gridflock.load_scenario("two-area", settings, faults)).summary
        outcome = {key: summary[key] for key in ("visits", "visits_short", "limit_violations")}
    except Exception as error:
        outcome = repr(error)
    if outcome == {"visits": 32, "visits_short": 0, "limit_violations": 0}:
        return None
    return f"schedule {number}: {outcome}\n{shlex.join(['gridflock', 'simulate', 'two-area', *words])}"


def main(count, first=0):
    failed = 0
    with ProcessPoolExecutor() as pool:
        for problem in pool.map(failure, range(first, first + count)):
            if problem:
                failed += 1
                print(problem, flush=True)
    print(f"{count - failed} passed, {failed} failed")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
