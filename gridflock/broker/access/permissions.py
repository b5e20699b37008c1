"""Who may publish and read what. It follows from the topic model: each message names its senders and receivers."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from gridflock.messages import KINDS
from gridflock.messages.admin import Clock, Health
from gridflock.messages.base import Message, Role
from gridflock.messages.chargers import ChargerCommands
from gridflock.messages.codec import Codec
from gridflock.messages.ev import EvReading
from gridflock.messages.grid import GridMeasurement
from gridflock.messages.regulation import EvOffer, EvTask
from gridflock.messages.subscription import Subscription

Scope = Mapping[str, str]
"""Topic levels that are fixed, such as `{"aggregator": "north", "station": "depot"}`. The others may be anything."""


@dataclass(frozen=True)
class Account:
    """A login on the broker, and the MQTT filters that it is confined to."""

    name: str
    writes: tuple[str, ...] = ()
    reads: tuple[str, ...] = ()


def account_for(name: str, site: str, role: Role, scopes: Sequence[Scope] = ({},)) -> Account:
    """An account for agents of `role`, which reach only the topics within one of `scopes`."""
    codec = Codec(site)

    def filters(kinds: Iterable[type[Message]], **more: str) -> tuple[str, ...]:
        topics = (codec.filter(Subscription(kind, **scope, **more)) for kind in kinds for scope in scopes)
        return tuple(dict.fromkeys(topics))

    return Account(
        name,
        writes=filters((kind for kind in KINDS if role in kind.SENDERS), role=role.value),
        reads=filters(kind for kind in KINDS if role in kind.RECEIVERS),
    )


def account_for_ev(name: str, site: str, station: str, ev: str) -> Account:
    """An account that can neither hear nor speak for any other EV."""
    codec, own = Codec(site), {"station": station, "ev": ev, "group": ev, "agent": ev, "role": Role.EV.value}
    return Account(
        name,
        writes=tuple(codec.filter(Subscription(kind, **own)) for kind in (EvOffer, ChargerCommands, Health)),
        reads=tuple(codec.filter(Subscription(kind, **own)) for kind in (EvReading, EvTask, GridMeasurement, Clock)),
    )


def account_for_own(
    name: str, site: str, agents: Iterable[str], sends: Iterable[Subscription], hears: Iterable[Subscription]
) -> Account:
    """An account for `agents` of new kinds: what they have declared, and what every process needs."""
    codec, health = Codec(site), (Subscription(Health, role=Role.OWN.value, agent=agent) for agent in agents)
    writes, reads = (
        tuple(dict.fromkeys(map(codec.filter, topics))) for topics in ((*sends, *health), (*hears, Subscription(Clock)))
    )
    return Account(name, writes, reads)


def mosquitto_acl(accounts: Iterable[Account]) -> str:
    """The text of Mosquitto's `acl_file`. What it does not list is denied."""
    blocks = [
        "\n".join(
            [
                f"user {account.name}",
                *(f"topic write {topic}" for topic in account.writes),
                *(f"topic read {topic}" for topic in account.reads),
            ]
        )
        for account in accounts
    ]
    return "\n\n".join(blocks) + "\n"


def nats_user(account: Account, password: str) -> str:
    """One item of a NATS server's `users`."""
    user = {
        "user": account.name,
        "password": password,
        "allowed_connection_types": ["MQTT"],
        "permissions": {"publish": _nats_rule(account.writes), "subscribe": _nats_rule(account.reads)},
    }
    return json.dumps(user, ensure_ascii=False)


def _nats_rule(filters: Sequence[str]) -> dict[str, Any]:
    # To NATS, an empty list of what is allowed means everything.
    if not filters:
        return {"deny": [">"]}
    # It serves `a/#` by subscribing to `a` as well.
    parents = [topic.removesuffix("/#") for topic in filters if topic.endswith("/#")]
    return {"allow": [_nats_subject(topic) for topic in (*filters, *parents)]}


def _nats_subject(topic: str) -> str:
    """As the server's MQTT listener translates a topic."""
    special = {"+": "*", "#": ">", "": "/"}
    return ".".join(special.get(level) or level.replace(".", "//") for level in topic.split("/"))
