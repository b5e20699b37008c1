"""Kills a real site's processes at random while cars come and go: `python -m tests.operations.kills KILLS [SEED]`."""

import asyncio
import random
import sys
import tempfile
from pathlib import Path

from tests.operations.site import ROLES, Site
from tests.support import Mosquitto, eventually

PRICE = 0.25


async def campaign(folder, broker, kills, seed):
    """Gives how many visits there were. Each must be in the ledger once, with the energy of its charger's register."""
    rng = random.Random(seed)
    site = Site(folder, broker.url, chargers=6, planning={"objective": "cost", "price": PRICE})
    metered_kwh, closing = {point.name: [] for point in site.points}, asyncio.Event()

    async def come_and_go(point, rng):
        outlet, from_kwh = point.outlets[1], 0.0
        while not closing.is_set():
            outlet.plugged = True
            await eventually(lambda: outlet.transaction, 600)
            await asyncio.sleep(rng.uniform(2, 12))
            outlet.plugged = False
            await eventually(lambda: not outlet.transaction and not outlet.power_kw)
            metered_kwh[point.name].append(outlet.import_kwh - from_kwh)
            from_kwh = outlet.import_kwh
            await asyncio.sleep(rng.uniform(0.5, 3))

    async with site.live():
        site.start(*ROLES)
        cars = [asyncio.create_task(come_and_go(point, random.Random(rng.random()))) for point in site.points]
        await eventually(lambda: site.readings and any(site.readings.roster.ev))
        for _ in range(kills):
            await asyncio.sleep(rng.expovariate(1 / 2.0))
            victims = rng.sample(ROLES, rng.choice([1, 1, 1, 2, 2, 3, len(ROLES)]))
            site.kill(*victims)
            await asyncio.sleep(rng.uniform(0, 0.5))
            site.start(*victims)
        closing.set()
        await asyncio.gather(*cars)
        total = sum(map(len, metered_kwh.values()))
        await eventually(lambda: all(point.is_done for point in site.points), what="the chargers' queues")
        await eventually(lambda: sum(visit["bill"] is not None for visit in site.visits) >= total, what="every bill")
        await asyncio.sleep(3)  # for a second booking, if there is one
    for name, energies_kwh in metered_kwh.items():
        booked = sorted((visit for visit in site.visits if visit["charger"] == name), key=lambda v: v["arrival"])
        assert len(booked) == len(energies_kwh), (name, booked, energies_kwh)
        for visit, energy_kwh in zip(booked, energies_kwh, strict=True):
            assert abs(visit["charged_kwh"] - energy_kwh) <= 0.0015, (visit, energy_kwh)  # registers count whole Wh
            assert abs(visit["bill"] - PRICE * visit["charged_kwh"]) < 1e-6, visit
    assert len(site.visits) == total
    return total


if __name__ == "__main__":
    kills, seed = int(sys.argv[1]), int((sys.argv[2:] or [1])[0])
    folder = Path(tempfile.mkdtemp(prefix="gridflock-kills-"))
    print(f"The site is in {folder}")
    broker = Mosquitto(folder)
    try:
        print(f"{kills} kills: each of {asyncio.run(campaign(folder, broker, kills, seed))} visits is booked once")
    finally:
        broker.kill()
