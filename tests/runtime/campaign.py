"""Random fault schedules on a small fleet: `python -m tests.runtime.campaign COUNT [FIRST]`.

Each schedule draws cars, sites and faults, and is run with its faults and without. No limit may be crossed. No visit may
have the cause `control`, unless its station was down or could not reach its chargers during its stay; those are counted.
A schedule that fails prints its command.
"""

import shlex
import sys
from concurrent.futures import ProcessPoolExecutor
from random import Random

import numpy as np

import gridflock

DURATION_S = 1200
THREE_PHASE = '{model="ac",phases=3}'
STRATEGIES = (
    ["control.strategy=none"],
    ["control.strategy=proportional"],
    ["control.strategy=observer"],
    ["control.strategy=fpc", "control.droop=0.002"],
    ["control.strategy=droop", "control.curve=[[-0.02,-1],[0.02,1]]"],
    ["control.strategy=droop", "control.curve=[[-0.02,-1],[0.02,1]]", "control.local=true"],
    ["control.strategy=follow", "control.reserve_kw=100"],
    ["control.strategy=reflex"],
    ["control.strategy=droop", "control.curve=[[-0.02,-1],[0.02,1]]", "control.local=charger"],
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
    charger = rng.choice(("ideal", "ideal", "chademo", "ac", THREE_PHASE, THREE_PHASE, "ebox"))
    keys = [f"charger={charger}"]
    if rng.random() < 0.7:
        limit_kw = rng.choice((3, 8, 15, 25, 40))
        keys.append(f"limit_kw={limit_kw}" if rng.random() < 0.6 else f"limit_a={round(limit_kw / 0.69)}")
        keys += ['wiring=["L1","L2","L3"]'] * (rng.random() < 0.5)
        if rng.random() < 0.4:
            keys.append(f"building={random_building(rng, limit_kw)}")
    return settings + [f"stations.{name}.{key}" for key in keys]


def random_building(rng, limit_kw):
    steps = [
        [time_s, round(rng.uniform(-0.1, 0.7) * limit_kw, 1)] for time_s in sorted(rng.sample(range(DURATION_S), 5))
    ]
    silent_s = rng.randrange(DURATION_S)
    silence = f",silent_s=[[{silent_s},{silent_s + 10}]]" * (rng.random() < 0.3)
    return f"{{steps={steps},phase_shares={rng.choice(([0.34, 0.33, 0.33], [0.45, 0.35, 0.2]))}{silence}}}"


def random_mix(rng):
    traits = (
        f"taper_from_soc={rng.choice((0.6, 0.8))}",
        "phases=1",
        f"own_max_kw={rng.choice((2, 3.7, 5))}",
        f"stops_at_soc={rng.choice((0.42, 0.9))}",
        f"sleeps_after_s={rng.choice((0, 60, 300))},wakes={rng.choice(('true', 'true', 'false'))}",
        "overstay_spread_s=120",
        *(f'soc_report="{report}"' for report in ("coarse", "stale", "stuck", "absent")),
        f"believed_kwh={rng.choice((10, 24, 32))}",
    )
    return "[" + ",".join(f"{{share={0.08 if 'report' in keys else 0.2},{keys}}}" for keys in traits) + "]"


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
    settings += [f"vehicles.mix={random_mix(rng)}"] * (number % 4 != 0)
    # A step that the generators need many minutes for keeps the fleet pushed one way.
    faults = [f"load,step_kw={rng.choice((-2500, 2500, 2500))},from_s={rng.randrange(DURATION_S)}"]
    return settings, faults + [random_fault(rng) for _ in range(rng.randrange(1, 6))]


def cuts_off_station(fault, station):
    """Whether it takes the station down, or hits the messages between it and its chargers."""
    if fault.kind in ("load", "stuck", "bias", "duplicate") or fault.station not in (None, station):
        return False
    if fault.kind == "partition" and fault.station:  # from its aggregator
        return False
    on_the_link = fault.link in (None, "station-plant", "plant-to-station", "station-to-plant")
    return on_the_link and fault.role in (None, "station", "plant") and fault.agent in (None, station)


def judge(settings, faults):
    """What is wrong, or None, and how many visits have the cause `control` with an excuse."""
    scenario = gridflock.load_scenario("two-area", settings, faults)
    results = gridflock.simulate(scenario)
    visits, excused, failed = results.visits, 0, []
    for row in np.flatnonzero(visits["cause"] == "control"):
        # A message that was sent during a fault may arrive, or fail to, a little after it.
        during = (
            f
            for f in scenario.faults
            if f.from_s < visits["departure_s"][row] and visits["arrival_s"][row] < f.end_s + 60
        )
        if any(cuts_off_station(fault, visits["station"][row]) for fault in during):
            excused += 1
        else:
            failed.append(str(visits["ev"][row]))
    outcome = {
        "visits": results.summary["visits"],
        "violations": results.summary["limit_violations"],
        "control": failed,
    }
    return None if outcome == {"visits": 32, "violations": 0, "control": []} else outcome, excused


def check(number):
    """None, or what went wrong and the command that replays it; and the number of excused visits."""
    settings, faults = schedule(number)
    for injected in (faults[:1], faults):
        try:
            problem, excused = judge(settings, injected)
        except Exception as error:
            problem = repr(error)
        if problem:
            words = [
                word
                for flag, values in (("--set", settings), ("--fault", injected))
                for v in values
                for word in (flag, v)
            ]
            return f"schedule {number}: {problem}\n{shlex.join(['gridflock', 'simulate', 'two-area', *words])}", 0
    return None, excused


def main(count, first=0):
    failed = excused = 0
    with ProcessPoolExecutor() as pool:
        for problem, visits in pool.map(check, range(first, first + count)):
            failed, excused = failed + bool(problem), excused + visits
            if problem:
                print(problem, flush=True)
    print(f"{count - failed} passed, {failed} failed")
    print(f"{excused} of {32 * count} visits have the cause control, each while its station was down or cut off")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
