"""Run a virtual charge point, with a car plugged in, for each OCPP charger of a scenario, until Ctrl-C.

A DC charger (current = "dc") behaves as the scenario's charger model, and tells its car's needs on OCPP 2.
The cars have the traits of the scenario's [vehicles] table, such as taper_from_soc, phases or mix.
"""

import argparse
import asyncio
import contextlib
import ssl
import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from gridflock.cli import options
from gridflock.cli.console import say
from gridflock.cli.logs import add_logging, start_logging
from gridflock.cli.stopping import run_until_stopped
from gridflock.errors import InputError, suggest
from gridflock.hardware.ocpp import VERSIONS
from gridflock.hardware.ocpp.security import password_of
from gridflock.scenario.hardware import host_and_port
from gridflock.scenario.model import Scenario
from gridflock.sim_plant.charge_point.firmware import FIRMWARES, firmware_of
from gridflock.sim_plant.charge_point.outlet import Car
from gridflock.sim_plant.charge_point.point import ChargePoint
from gridflock.sim_plant.charge_point.rehearsal import twins

SHOWN_EVERY_S = 1.0
UNPLUG_S = 2.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_scenario(parser)
    add = parser.add_argument
    add("--name", action="append", help="only this charger; may be repeated")
    add("--ocpp", action="append", choices=VERSIONS, help="the version; several are dealt out in turn (default: all)")
    add("--url", help="the server, as ws://HOST:PORT or wss://… (default: the scenario's gateway.listen)")
    add("--ca", type=Path, metavar="FILE", help="the certificate authority to trust")
    add("--cert", type=Path, metavar="FILE", help="their own certificate and its key, as PEM, for security profile 3")
    add(
        "--firmware",
        action="append",
        default=[],
        choices=FIRMWARES,
        metavar="NAME",
        help=f"behave like this firmware, or have this quirk; may be repeated: {', '.join(FIRMWARES)}",
    )
    add("--soc", type=options.number(0, 1), default=Car.soc, help="the cars' SOC at the start (default: 0.5)")
    add("--soc-target", type=options.number(0, 1), default=Car.soc_target, help="and their target (default: 0.8)")
    add("--capacity", type=options.number(1, 1000), default=Car.capacity_kwh, metavar="KWH", help="default: 60")
    add("--frequency", type=options.number(40, 70), metavar="HZ", help="what their own meters show (default: nominal)")
    add("--one-way", action="store_true", help="the cars do not consent to discharge")
    add_logging(parser)


def main(args: argparse.Namespace) -> int:
    start_logging(args)
    scenario = options.scenario_from(args)
    car = Car(args.capacity, args.soc, args.soc_target, scenario.vehicles.stay_s, not args.one_way)
    made = twins(scenario, args.ocpp or VERSIONS[::-1], car, firmware_of(args.firmware))
    found = {point.name: (point, config) for point, config in made}
    for point, _ in made:
        point.store.frequency_hz = args.frequency or scenario.grid.nominal_hz
    if not found:
        raise InputError(f'{scenario.name} has no charger with protocol = "ocpp"')
    for name in args.name or ():
        if name not in found:
            raise InputError(f"--name {name}: the scenario has no such OCPP charger. {suggest(name, found)}")
    points = {found[name][0]: password_of(name, found[name][1]) for name in args.name or found}
    url = _url(args.url, scenario)
    try:
        tls = ssl.create_default_context(cafile=args.ca) if url.startswith("wss:") else None
    except OSError as error:
        raise InputError(f"--ca {args.ca}: {error.strerror}") from error
    if args.cert:
        if tls is None:
            raise InputError(f"--cert {args.cert}: a certificate is shown only to a wss:// server, not to {url}")
        try:
            tls.load_cert_chain(args.cert, password="")
        except OSError as error:
            raise InputError(f"--cert {args.cert}: not a certificate with its key: {error.strerror}") from error
    run_until_stopped(partial(_run, points, url, tls))
    return 0


def _url(given: str | None, scenario: Scenario) -> str:
    if given is None:
        host, port = host_and_port(scenario.gateway.listen)
        host = "localhost" if host in ("0.0.0.0", "::") else f"[{host}]" if ":" in host else host
        return f"{'wss' if scenario.gateway.tls else 'ws'}://{host}:{port}"
    scheme, _, rest = given.partition("://")
    with contextlib.suppress(ValueError):
        if scheme in ("ws", "wss") and host_and_port(rest.partition("/")[0], 80):
            return given
    raise InputError(f"--url {given}: not an address such as ws://127.0.0.1:9000")


async def _run(
    points: dict[ChargePoint, str | None], url: str, tls: ssl.SSLContext | None, stop: asyncio.Event
) -> None:
    tasks = [asyncio.create_task(point.run(url, password, tls)) for point, password in points.items()]
    tasks.append(asyncio.create_task(_show(list(points), stop)))
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in done:
            task.result()
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


async def _show(points: Sequence[ChargePoint], stop: asyncio.Event) -> None:
    """A line whenever an outlet's power changes. At the end the cars leave."""
    outlets = {f"{point.name}/{evse}": outlet for point in points for evse, outlet in point.outlets.items()}
    shown_kw = dict.fromkeys(outlets, 0.0)
    while not stop.is_set():
        for name, outlet in outlets.items():
            if abs(outlet.power_kw - shown_kw[name]) > 0.06:
                shown_kw[name] = outlet.power_kw
                say(f"{time.strftime('%H:%M:%S')} {name}: {outlet.power_kw:.2f} kW, SOC {outlet.soc:.1%}")
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(stop.wait(), SHOWN_EVERY_S)
    for outlet in outlets.values():
        outlet.plugged = False
    for _ in range(round(UNPLUG_S / 0.05)):
        if any(point.is_online and not point.is_done for point in points):
            await asyncio.sleep(0.05)
