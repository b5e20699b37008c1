"""Feeds damaged input to every parser, and what they make of it to the agents. Run: python -m tests.hardware.fuzz

A case fails if anything raises, if something is sent that breaks its schema, or if it takes too long.
"""

import argparse
import asyncio
import contextlib
import copy
import json
import logging
import math
import random
import signal
import sys
import tempfile
import time
import traceback
from pathlib import Path

import numpy as np

from gridflock.agent import ForeignMessageError, Job, Members
from gridflock.hardware import ebox
from gridflock.hardware.meters import modbus, mqtt
from gridflock.hardware.ocpp import VERSIONS, frames
from gridflock.hardware.ocpp.profiles import Profiles
from gridflock.hardware.ocpp.v2 import V2
from gridflock.hardware.ocpp.v16 import V16
from gridflock.messages.admin import Clock, FaultRequest, StandDown
from gridflock.messages.codec import Codec, DecodeError
from gridflock.messages.devices import DeviceState
from gridflock.messages.grid import RegulationSignal
from gridflock.messages.needs import DriverNeeds
from gridflock.messages.records import SeriesReceipt, VisitReceipt
from gridflock.runtime.build.fleet import Fleet
from gridflock.scenario.chargers import ChargerModel
from gridflock.scenario.meters import Meter
from gridflock.scenario.model import Scenario
from gridflock.sim_plant.charge_point.calls import MEASURANDS, Calls
from gridflock.sim_plant.charge_point.outlet import Car, Outlet
from tests.hardware.rig import Rig, check, on_the_wire

HANG_S = 20
"""Of processor time, for one round."""
ODD = [
    None,
    True,
    "",
    " ",
    "NaN",
    "-1",
    "1e400",
    "x" * 300,
    "\ud800\x00é/+#",
    "0001-01-01T00:00:00+23:59",
    [],
    {},
    [[]],
]
ODD += [
    "9999-12-31T23:59:59Z",
    "L1-N",
    "kW",
    "Charging",
    "Faulted",
    "Available",
    "DC_BPT",
    "AC_BPT",
    "Ended",
    "Started",
]
NUMBERS = [0, 1, -1, 2, 17, 100, 0.5, 1e-3, 1e-300, 1e6, -1e6, 1e12, -1e12, 2**31, 2**53, 2**63, 10**400, math.inf, math.nan]  # fmt: skip
CODEC = Codec("default")


def mutate(rng, document):
    """A few values replaced, dropped or moved. A number mostly stays one, so that it gets past validation."""
    document = [copy.deepcopy(document)]
    for _ in range(rng.choice([0, 1, 1, 2, 4])):
        places, nodes = [], [document]
        for node in nodes:
            for key in node if isinstance(node, dict) else range(len(node)):
                places.append((node, key))
                nodes += [node[key]] if isinstance(node[key], dict | list) else []
        (node, key), (other, its_key) = rng.choice(places), rng.choice(places)
        if isinstance(node[key], int | float) and rng.random() < 0.8:
            node[key] = rng.choice(NUMBERS)
        elif node is not document and rng.random() < 0.2:
            del node[key]
        else:
            node[key] = copy.deepcopy(rng.choice([rng.choice(ODD), rng.choice(NUMBERS), other[its_key]]))
    return document[0]


def damage(rng, document):
    data = json.dumps(mutate(rng, document)).encode()
    if rng.random() < 0.15:
        start = rng.randrange(len(data))
        filler = rng.choice([b"", rng.randbytes(3), b"[" * 3000, b"9" * 5000, b'"', b",", b"\\u", data])
        data = data[:start] + filler + data[start + rng.choice([0, 1, 5, len(data)]) :]
    return data


def make_rig(folder):
    usual = {"anonymous": True, "password_env": None}
    chargers = {"CP1": usual, "box": usual | {"protocol": "mqtt"}}
    rig = Rig(folder, chargers, limit_kw=20)
    rig.start_bare()
    return rig


def ocpp_round(rng, folder):
    rig, version = make_rig(folder), rng.choice(VERSIONS)
    charger = rig.gateway.chargers[0]
    charger.allow_discharge(version == "2.1")
    charger.connect()
    dialect, calls = (V16 if version == "1.6" else V2)(version, charger), Calls(version)
    outlet = Outlet(ChargerModel.model_validate(rng.choice(["ac", "ideal"])), 11, Car(), np.random.default_rng(0))
    outlet.transaction, outlet.started_s, outlet.power_kw = 7 if version == "1.6" else "t", rig.unix_s, 5.0
    for _ in range(40):
        rig.skip(rng.choice([0, 1, 6, 4000]))
        now_s = rig.unix_s
        said = [calls.boot(), calls.authorize(), calls.status(1, 1, outlet, now_s), calls.start(1, outlet, now_s)]
        said += [calls.stop(outlet, now_s), *[calls.reading(1, outlet, MEASURANDS, now_s)] * 4]
        said += [needs] * 2 if (needs := calls.needs(1, outlet, True)) else []
        frame = frames.parse(damage(rng, [2, "id", *rng.choice(said)]))
        if isinstance(frame, frames.Call) and (answer := dialect.handle(frame.action, frame.payload)) is not None:
            check(version, frame.action, answer, answer=True)
            dialect.got("units", frame.payload), dialect.was_set(frame.payload)
        rig.command(rng.uniform(-12, 12))
        rig.readings()
        writer = charger.writers[1]
        writer.default_kw = 6.9
        if (write := writer._setpoint_due(rig.unix_s, obey=True)) is not None:
            profiles = Profiles(version, writer.connector, rng.choice("AW"), rig.unix_s, dialect.skew.shift_s)
            check(version, "SetChargingProfile", profiles.setpoint(write.setpoint, "two periods"))
    for message in rig.gateway.on_stop(rig.now_s()):
        on_the_wire(message)
    state = rig.gateway._stations["depot"].state()
    type(state).model_validate_json(state.model_dump_json())
    return 40


def equipment_round(rng, folder):
    meter = Meter(topic="m", field="a.f", voltage_field="v.0", tie_field="p", time_field="t")
    published = {"a": {"f": [50.01]}, "v": [230], "p": "12", "t": "2030-01-01T00:00:00Z"}
    polled = {"System_Time": 1, "Line_V": 229.0, "SOC": 67, "Max_C_Amps": 31, "Actual_Amps": -1.2, "Error": 0}
    words = [0, 1, 2, 66, 203, 213, 701, 4997, 0x7FC0, 0x7F80, 0x8000, 0xFFFE, 0xFFFF]

    async def read(_function, address, count):
        assert 0 <= address <= address + count <= 65_536, address
        marked = (address, count) == (40_000, 2)
        return [0x5375, 0x6E53] if marked else rng.choices(words, k=rng.choice([count] * 9 + [0, count + 1]))

    async def poll():
        for _ in range(10):
            with contextlib.suppress(ValueError):
                preset = rng.choice([await modbus.find_sunspec(read), *modbus.PRESETS.values()])
                assert 30 <= (await modbus.read_meter(Meter(modbus="m", preset="abb"), preset, read)).frequency_hz <= 90

    asyncio.run(poll())
    for _ in range(50):
        with contextlib.suppress(ValueError):
            assert 30 <= mqtt.read_json(damage(rng, published), meter, 0, 1e12).frequency_hz <= 90
        with contextlib.suppress(ValueError):
            assert math.isfinite(ebox.read_measurements(damage(rng, polled)).sample.power_kw)
    return 160


def messages_round(rng, folder):
    """A small fleet with a gateway, on a wire that damages one message in five."""
    rig = make_rig(folder)
    control = {"strategy": rng.choice(["proportional", "observer", "droop", "fpc"]), "bands": rng.random() < 0.3}
    park = {"hold": 1, "charge": 2, "limit_kw": 15, "charger": rng.choice(["ideal", "ac", "chademo"])}
    stations = {"park": park, "depot": rig.scenario.stations["depot"]}
    fleet = Fleet(Scenario.model_validate({"control": control, "stations": stations, "duration_s": 600}))
    agents = [*(spec.make(1) for spec in fleet.everything(1)), rig.gateway]
    agents = [(agent, agent.subscriptions()) for agent in agents]
    where, cases = {"ttl_s": 9, "station": "depot", "charger": "box"}, 0
    outside = [
        DriverNeeds(**where, departure_s=900, energy_kwh=3, soc=0.4, capacity_kwh=50, two_way=True),
        DeviceState(**where, plugged=True, power_kw=3, soc=0.5, can_discharge=True),
        StandDown(ttl_s=9, active=False),
        RegulationSignal(ttl_s=9, value=0.5),
        SeriesReceipt(ttl_s=9, next_s=2),
        VisitReceipt(ttl_s=9, station="park", visits=("a",)),
        Clock(ttl_s=9, epoch_unix_s=1, speed=1),
        FaultRequest(ttl_s=9, request="r", fault={"kind": "drop", "rate": 0.5}),
    ]
    for now_s in range(10):
        rig.skip(now_s - rig.now_s())
        queue = [*outside, *(out for agent, _ in agents if agent.wake_s <= now_s for out in agent.on_wake(now_s))]
        while queue:
            if isinstance(message := queue.pop(0), Job | Members):
                continue
            message = message.model_copy(update={"sent_s": now_s})
            payload, cases = CODEC.encode(message), cases + 1
            try:
                data = damage(rng, json.loads(payload)) if rng.random() < 0.2 else payload
                message = CODEC.decode(CODEC.topic(message), data)
            except DecodeError:
                continue
            for agent, subscriptions in agents:
                if any(subscription.matches(message) for subscription in subscriptions):
                    with contextlib.suppress(ForeignMessageError):
                        queue += agent.on_message(message, now_s)
    return cases


ROUNDS = {"ocpp": ocpp_round, "equipment": equipment_round, "messages": messages_round}


def play(target, seed, folder):
    """Returns the number of cases."""

    def hung(*_):
        raise TimeoutError(f"a round took more than {HANG_S} s")

    signal.signal(signal.SIGVTALRM, hung)
    signal.setitimer(signal.ITIMER_VIRTUAL, HANG_S)
    try:
        return ROUNDS[target](random.Random(seed), folder)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--seed", type=int, default=random.randrange(10**9), help="of the first round")
    parser.add_argument("--only", choices=ROUNDS)
    args = parser.parse_args()
    logging.disable()
    cases, failures = dict.fromkeys([args.only] if args.only else ROUNDS, 0), {}
    seed, end_s = args.seed, time.monotonic() + args.seconds
    with tempfile.TemporaryDirectory() as folder:
        while seed == args.seed or time.monotonic() < end_s:
            for target in cases:
                try:
                    cases[target] += play(target, seed, Path(folder))
                except Exception as error:
                    place = str(
                        [frame for frame in traceback.extract_tb(error.__traceback__) if "site-" not in frame[0]][-1]
                    )
                    if failures.setdefault(place, seed) == seed:
                        print(f"Again with: --only {target} --seed {seed} --seconds 0\n{traceback.format_exc()}")
            seed += 1
    print(f"Seeds {args.seed} to {seed - 1}: {cases} cases, {len(failures)} kinds of failure")
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main())
