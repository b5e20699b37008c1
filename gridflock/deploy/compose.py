"""Writes a layout as a compose file."""

import json
import shlex
from pathlib import Path

import jinja2

from gridflock.deploy.layout import BROKER, PROCESSES, Layout, Process
from gridflock.messages.base import Role
from gridflock.messages.codec import MAX_PAYLOAD_BYTES
from gridflock.scenario.hardware import host_and_port

TEMPLATES = Path(__file__).parent / "templates"
_NODES = ("nats-1", "nats-2", "nats-3")


def compose_file(layout: Layout, image: str, built_in: str | None = None) -> str:
    """For a built-in scenario, or else for the one in the folder `scenario` beside the file."""
    scenario, brokers = layout.scenario, _NODES if layout.cluster else (BROKER,)
    real = {name for name, station in scenario.all_stations.items() if station.chargers}
    chargers = [charger for station in scenario.stations.values() for charger in station.chargers.values()]

    def command(before: str, after: list[str]) -> str:
        """Compose splits it as a shell would, once it has put in the user's options."""
        words = f"{before} {built_in or '/scenario/scenario.toml'} ${{GRIDFLOCK_OPTIONS:-}}"
        return json.dumps(f"{words} {shlex.join(after).replace('$', '$$')}".strip(), ensure_ascii=False)

    def addresses(first: int) -> str:
        """Each process starts at another node, so that they share the load."""
        return ",".join(f"mqtt://{brokers[(first + step) % len(brokers)]}" for step in range(len(brokers)))

    def is_for_hardware(process: Process) -> bool:
        """Then it starts only with its profile, unless the fleet cannot run without it."""
        is_for_real = process.role is Role.GATEWAY or bool(process.members and real.issuperset(process.members))
        return is_for_real and not scenario.is_all_real

    def volume_of(process: Process) -> str | None:
        if process.role is Role.STATION and real & set(process.members):
            return "stations"
        return "plant" if process.role is Role.PLANT else None

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    return environment.get_template("compose.yaml.j2").render(
        image=image,
        built_in=built_in,
        cluster=layout.cluster,
        brokers=brokers,
        processes=layout.processes(),
        holders=[BROKER, *(account.name for account in layout.accounts())],
        layout_options=["--cluster"] * layout.cluster + [f"--processes={layout.most}"] * (layout.most != PROCESSES),
        endless=scenario.duration_s is None,
        charger_passwords=sorted(
            {json.dumps(v) for c in chargers for v in (c.password_env, c.upstream_password_env) if v}
        ),
        max_payload_bytes=MAX_PAYLOAD_BYTES + 2**16,  # and the topic
        gateway_port=host_and_port(scenario.gateway.listen)[1],
        gateway_has_keys=bool(scenario.gateway.tls),
        drivers_port=scenario.drivers and host_and_port(scenario.drivers.listen)[1],
        has_real_stations=bool(real),
        volume_of=volume_of,
        command=command,
        addresses=addresses,
        is_for_hardware=is_for_hardware,
    )
