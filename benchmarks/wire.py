"""What a station of 250 EVs puts on the wire, and what that costs: `python benchmarks/wire.py`."""

import time
from collections import defaultdict
from collections.abc import Sequence

from gridflock import load_scenario
from gridflock.agent import Agent, AgentSpec, Identity, Outputs
from gridflock.messages import KINDS
from gridflock.messages.base import Message, Role
from gridflock.messages.codec import Codec
from gridflock.messages.subscription import Subscription
from gridflock.runtime.build.fleet import Fleet
from gridflock.runtime.virtual.run import VirtualRun

RUN_S, STATIONS = 600, 2


class Collector(Agent):
    def __init__(self) -> None:
        self.heard: dict[str, list[Message]] = defaultdict(list)

    def subscriptions(self) -> Sequence[Subscription]:
        return [Subscription(kind) for kind in KINDS if kind.CONTROL and "station" in kind.LEVELS]

    def on_message(self, message: Message, now_s: float) -> Outputs:
        self.heard[type(message).__name__].append(message)
        return ()


def main() -> None:
    scenario, collector, codec = load_scenario("two-area"), Collector(), Codec("default")
    fleet = Fleet(scenario)
    specs = [*fleet.everything(60), AgentSpec(Identity(Role.RECORDER, "collector"), lambda _boot: collector)]
    VirtualRun(specs, scenario, fleet.faults).run(RUN_S)
    print(f"{'message':16} {'per s':>6} {'bytes':>7} {'µs to encode and decode':>24}")
    for name, messages in sorted(collector.heard.items()):
        codec.decode(codec.topic(messages[0]), codec.encode(messages[0]))
        started_s, size = time.process_time(), 0
        for message in messages:
            size += len(payload := codec.encode(message))
            codec.decode(codec.topic(message), payload)
        each_us = (time.process_time() - started_s) / len(messages) * 1e6
        print(f"{name:16} {len(messages) / RUN_S / STATIONS:6.2f} {size // len(messages):7,} {each_us:24,.0f}")


if __name__ == "__main__":
    main()
