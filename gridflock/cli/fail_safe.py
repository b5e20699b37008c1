"""`gridflock qualify --fail-safe`: the gateway alone, with no agent that commands it."""

import argparse
import asyncio
import contextlib
from typing import Any

from gridflock.broker.mqtt.embedded import embedded_broker
from gridflock.cli import options
from gridflock.cli.console import say, show_notes
from gridflock.cli.stopping import run_until_stopped
from gridflock.errors import InputError
from gridflock.hardware.gateway.agent import GatewayAgent
from gridflock.recording.folder import new_folder, require_unused, write_json
from gridflock.runtime.build.fleet import Fleet
from gridflock.runtime.build.gateway import gateway_agents
from gridflock.runtime.live.process import LiveProcess, Timekeeping
from gridflock.runtime.live.timekeeper import timekeeper
from gridflock.studies.qualify.bench import find_charger
from gridflock.studies.qualify.fail_safe import Examiner, summary
from gridflock.studies.qualify.pattern import Pace

_MEANS = {
    "pass": "a set-point ends by itself when the gateway or the link dies",
    "fail": "do not rely on it to fall back to its safe power",
    "not tested": "the test could not be finished",
}


def examine_fail_safe(args: argparse.Namespace) -> dict[str, Any]:
    if (args.hold_s, args.repeats, args.speed) != (Pace.hold_s, Pace.repeats, 1):
        raise InputError("--fail-safe takes no --hold-s, --repeats or --speed: a charger's response_s sets its pace")
    scenario = options.scenario_from(args).model_copy(update={"duration_s": None})
    if not any(station.chargers for station in scenario.stations.values()):
        raise InputError(f"{scenario.name} has no real charger. To rehearse, run gridflock charge-point beside it.")
    if args.out:
        require_unused(args.out)
    fleet, brokers = Fleet(scenario), options.brokers_from(args, default=None)
    show_notes(fleet.inputs.notes)
    with contextlib.ExitStack() as stack:
        timekeeping = Timekeeping(1, private=not brokers)
        brokers = brokers or [stack.enter_context(embedded_broker(None))]
        (spec,) = gateway_agents(fleet, brokers)
        gateway = spec.make(0)
        assert isinstance(gateway, GatewayAgent)
        examiners = [Examiner(c, writer, args.wait_s) for c in gateway.chargers for writer in c.writers.values()]
        chosen = args.charger and find_charger(args.charger, [examiner.found.charger for examiner in examiners])
        examiners = [examiner for examiner in examiners if chosen in (None, examiner.found.charger)]
        say(f"Test       the fail-safe of {chosen or 'each real charger'}: plug in a car that will take power")
        process = LiveProcess(scenario, fleet.faults, brokers, timekeeping)

        async def run(stop: asyncio.Event) -> None:
            serving = asyncio.Event()
            examining = asyncio.create_task(_examine(examiners, serving))
            examining.add_done_callback(lambda _: stop.set())
            async with process.joined(stop) as clock:
                if clock is not None:
                    await process.run([timekeeper(fleet, 1), spec], clock, stop, lambda _now_s: serving.set())
            if examining.cancel() is False:
                examining.result()

        run_until_stopped(run)

    examinations = [examiner.found for examiner in examiners]
    for found in examinations:
        say(f"\n{found.charger}" + (f" ({found.firmware})" if found.firmware else ""))
        for check in found.checks:
            say(f"  {check.what:<18} {check.verdict:<11} {check.words}")
        for way in (way for way, works in found.ways.items() if not works):
            say(f"  The gateway no longer relies on {way}.")
        say(f"  {'Verdict':<18} {found.verdict:<11} {_MEANS[found.verdict]}")
    result, path = summary(examinations), new_folder(args.out, scenario.name) / "fail-safe.json"
    write_json(path, result)
    say(f"\nVerdict    {result['verdict']}\nResult     {path}")
    return result


async def _examine(examiners: list[Examiner], serving: asyncio.Event) -> None:
    await serving.wait()
    await asyncio.gather(*(examiner.run() for examiner in examiners))
