import pytest

from gridflock.hardware.ocpp import peer, session
from tests.hardware.bench import AMPLE, UNPROVEN, Bench
from tests.hardware.rig import PASSWORD, Rig


@pytest.fixture
async def rigs(tmp_path, monkeypatch, caplog):
    """Starts a gateway with the chargers given: by default one 11 kW AC charger, CP1."""
    monkeypatch.setenv("RIG_PASSWORD", PASSWORD)
    # The rig's clock jumps, so whatever waits on the real one is cut short. Each has a test of its own.
    monkeypatch.setattr(session, "_LOOK_S", 0.002)
    monkeypatch.setattr(peer, "FRAMES_PER_S", 1e6)
    monkeypatch.setattr("gridflock.hardware.chargers.charger.LONGEST_TURN_S", 0.0)
    started = []

    async def start(chargers=None, **keys):
        started.append(await Rig(tmp_path, {"CP1": {}} if chargers is None else chargers, **keys).start())
        return started[-1]

    yield start
    for rig in started:
        await rig.stop()
    # The gateway outlives its own errors, so only its log shows them.
    records = [record for record in caplog.get_records("call") if record.name.startswith(("gridflock", "asyncio"))]
    assert not [record for record in records if record.levelname == "ERROR" or "could not be handled" in record.message]


@pytest.fixture
async def charging(rigs):
    """Gives a gateway and its charger, with a car that draws the safe default of 10 A."""

    async def start(version="1.6", config=None, **answers):
        rig = await rigs({"CP1": config or {}})
        charger = await rig.dial(version=version, **answers)
        await charger.plug()
        await charger.draw(6.9)
        await rig.settle()
        return rig, charger

    return start


@pytest.fixture
async def benches(rigs, monkeypatch):
    """Gives a gateway that has seen nothing of its chargers, and a virtual charge point for each."""
    started = []

    async def start(version, *firmware, config=None, names=("CP1",), car=AMPLE, **tables):
        rig = await rigs({name: UNPROVEN | (config or {}) for name in names}, **tables)
        started.append(Bench(rig, monkeypatch, version, firmware, car).start())
        return started[-1]

    yield start
    for bench in started:
        await bench.stop()
