"""Which processes a scenario runs as, and what each may do on the broker."""

import hashlib
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from gridflock.agents.own import CheckedAgent, plugin_of
from gridflock.broker.access.credentials import Keyring, write_broker_files
from gridflock.broker.access.permissions import Account, Scope, account_for, account_for_ev, account_for_own
from gridflock.errors import InputError
from gridflock.messages.base import Role
from gridflock.runtime.build.fleet import replica_name
from gridflock.scenario.model import Scenario

PROCESSES = 8
"""The most processes for the aggregators, for the stations and for the EVs, unless the user says otherwise."""
BROKER = "broker"
_RANKS = range(10)


@dataclass(frozen=True)
class Process:
    """One `gridflock agent`. Its name is that of its service and of its account."""

    name: str
    role: Role
    members: tuple[str, ...] = ()
    """The aggregators, stations or agents of new kinds that it is for."""
    rank: int = 0

    @property
    def options(self) -> list[str]:
        return [f"--name={name}" for name in self.members] + ([f"--rank={self.rank}"] if self.rank else [])


_PLANT = Process("plant", Role.PLANT)


@dataclass(frozen=True)
class Layout:
    scenario: Scenario
    most: int = PROCESSES
    cluster: bool = False
    """A cluster is there to survive a loss, so it has standbys whatever the scenario says."""

    def processes(self) -> list[Process]:
        scenario = self.scenario
        ranks = range(1 + max(scenario.standbys, self.cluster))
        leaders = [
            Process("operator", Role.OPERATOR),
            *self._shards("aggregator", Role.AGGREGATOR, scenario.aggregators),
        ]
        return [
            Process("recorder", Role.RECORDER),
            *([] if scenario.is_all_real else [_PLANT]),
            *([Process("gateway", Role.GATEWAY)] if scenario.has_hardware else []),
            *(replace(p, name=replica_name(p.name, rank), rank=rank) for p in leaders for rank in ranks),
            *self._shards("station", Role.STATION, scenario.all_stations),
            *self._shards("evs", Role.EV, scenario.all_stations),
            *self._shards("own", Role.OWN, scenario.agents),
        ]

    def accounts(self) -> list[Account]:
        """One for each process, for a person's commands, for each outside EV, and for a meter that publishes."""
        # An older compose file may start a plant that is no longer needed.
        processes = dict.fromkeys([*self.processes(), _PLANT, Process("admin", Role.ADMIN)])
        accounts = [self.account(process) for process in processes]
        for ev in dict.fromkeys(self.scenario.vehicles.outside):
            accounts.append(
                account_for_ev(f"ev-{slug(ev)}", self.scenario.site, self.scenario.station_of(ev) or "", ev)
            )
        return accounts + ([Account("meter", writes=topics)] if (topics := self._meter_topics()) else [])

    def account(self, process: Process) -> Account:
        if process.role is Role.OWN:
            agents = [CheckedAgent(plugin_of(self.scenario, name), name, self.scenario) for name in process.members]
            sends, hears = [t for a in agents for t in a.sent], [t for a in agents for t in a.subscriptions()]
            return account_for_own(process.name, self.scenario.site, process.members, sends, hears)
        account = account_for(process.name, self.scenario.site, process.role, list(self._scopes(process)))
        if process.role is Role.GATEWAY:
            return replace(account, reads=(*account.reads, *self._meter_topics()))
        return account

    def provision(self, folder: Path) -> None:
        """Give each account a folder with its password, and the broker its files. What exists is kept."""
        passwords = {account: Keyring(folder / account.name).secret("password") for account in self.accounts()}
        Keyring(folder / "recorder").secret("token")
        write_broker_files(Keyring(folder / BROKER), passwords)

    def _scopes(self, process: Process) -> Iterator[Scope]:
        stations = self.scenario.all_stations
        if process.role is Role.AGGREGATOR:
            yield from ({"aggregator": a, "agent": replica_name(a, rank)} for a in process.members for rank in _RANKS)
        elif process.role is Role.STATION:
            for name in process.members:
                own = {"aggregator": stations[name].aggregator, "station": name}
                yield from (own | {"agent": name}, own | {"agent": f"{name}/planner"})
        elif process.role is Role.EV:
            yield from ({"station": name} for name in process.members)
        elif process.role is Role.GATEWAY:
            real = [name for name, station in stations.items() if station.chargers]
            # With meters alone it has no station, and no station can have this name.
            yield from ({"station": name, "source": "gateway"} for name in real or ["gateway"])
        else:
            yield {}

    def _meter_topics(self) -> tuple[str, ...]:
        meters = {"grid.meter": self.scenario.grid.meter} | {
            f"stations.{name}.building.meter": station.building.meter
            for name, station in self.scenario.stations.items()
            if station.building
        }
        topics = {key: meter.topic for key, meter in meters.items() if meter and meter.topic}
        for key, topic in topics.items():
            if not topic.isprintable() or topic != topic.strip():
                raise InputError(f"[{key}] topic: a permission cannot hold control characters, or end in a space")
            if self.cluster and (" " in topic or {"*", ">"} & set(topic.split("/"))):
                raise InputError(f"[{key}] topic: on NATS it cannot hold a space, or have * or > as a level")
        return tuple(dict.fromkeys(topics.values()))

    def _shards(self, prefix: str, role: Role, names: Iterable[str]) -> list[Process]:
        members = tuple(names)
        if len(members) > self.most:
            return [Process(f"{prefix}_{k + 1}", role, members[k :: self.most]) for k in range(self.most)]
        return [Process(name if name == prefix else f"{prefix}-{slug(name)}", role, (name,)) for name in members]


def slug(name: str) -> str:
    """`name` in letters that services, images and logins all allow. Different names stay different."""
    plain = re.sub(r"[^a-z0-9]+", "-", name.lower())[:24].strip("-")
    if plain == name and "standby" not in name:
        return name
    return f"{plain or 'x'}--{hashlib.sha256(name.encode()).hexdigest()[:8]}"
