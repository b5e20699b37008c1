"""A mango fleet over MQTT: `mango_fleet.py PORT EVS`. Prints the seconds that its slowest cycle took.

Each 4 s cycle every EV agent receives a task and answers it. The station and the EVs are two containers in one
process, as Gridflock's agents are, so that every message crosses the broker. The agents compute nothing.
"""

import asyncio
import sys
import time

import mango

CYCLE_S, CYCLES = 4, 5


class Ev(mango.Agent):
    def handle_message(self, content: dict, meta: dict) -> None:
        self.schedule_instant_message(
            {"cycle": content["cycle"], "power_kw": content["task_kw"]}, mango.sender_addr(meta)
        )


class Station(mango.Agent):
    cycle, awaited = -1, 0

    def expect(self, cycle: int, answers: int) -> asyncio.Event:
        self.cycle, self.awaited, self._complete = cycle, answers, asyncio.Event()
        return self._complete

    def handle_message(self, content: dict, meta: dict) -> None:
        self.awaited -= content["cycle"] == self.cycle
        if self.awaited == 0:
            self._complete.set()


async def slowest_cycle_s(port: int, count: int) -> float:
    above, below = (
        mango.create_mqtt_container(("127.0.0.1", port), name, inbox_topic=name) for name in ("station", "evs")
    )
    station, evs = above.register(Station()), [below.register(Ev()) for _ in range(count)]
    slowest_s = 0.0
    async with mango.activate(above, below):
        for cycle in range(CYCLES):
            started_s, complete = time.perf_counter(), station.expect(cycle, count)
            for ev in evs:
                await station.send_message({"cycle": cycle, "task_kw": 1.5}, ev.addr)
            try:
                await asyncio.wait_for(complete.wait(), CYCLE_S)
            except TimeoutError:
                return float("inf")
            slowest_s = max(slowest_s, time.perf_counter() - started_s)
            await asyncio.sleep(max(0.0, started_s + CYCLE_S - time.perf_counter()))
    return slowest_s


if __name__ == "__main__":
    print(asyncio.run(slowest_cycle_s(int(sys.argv[1]), int(sys.argv[2]))))
