"""The REST interface of the DTU eBox (section III-B of its paper).

Its current is negative when it charges: the reverse of ours. It cannot end a set-point by itself.
"""

import asyncio
from dataclasses import dataclass

import aiohttp

from gridflock.hardware import lenient
from gridflock.hardware.chargers.charger import Charger
from gridflock.hardware.chargers.connector import Connector
from gridflock.hardware.chargers.driver import Driver, RefusedError, Setpoint, WriteError
from gridflock.hardware.chargers.sample import ChargerSample

CHARGING, V2G = 1, 2
TIMEOUT_S = 2.0
MISSES = 3
"""It counts as unreachable after this many polls in a row have failed."""


@dataclass(frozen=True, slots=True)
class Measurements:
    sample: ChargerSample
    time_s: float | None
    mode: int | None
    """As requested."""
    charge_a: float | None
    """The most that it takes."""
    discharge_a: float | None
    error: str | None


def read_measurements(body: bytes) -> Measurements:
    """Raises ValueError unless the reply holds a voltage and a current."""
    reply = lenient.table(lenient.load_json(body or b"{}"))
    voltage_v, current_a = lenient.number(reply.get("Line_V"), 0, 1000), lenient.number(reply.get("Actual_Amps"))
    if voltage_v is None or current_a is None:
        raise ValueError("its reply has no Line_V and Actual_Amps")
    soc = lenient.scaled(lenient.number(reply.get("SOC"), 0, 100), 0.01)
    error = reply.get("Error")
    return Measurements(
        sample=ChargerSample(power_kw=-current_a * voltage_v / 1000 + 0.0, soc=soc, voltage_v=voltage_v),
        time_s=lenient.number(reply.get("System_Time")),
        mode=lenient.whole(reply.get("Requested_Mode"), 0, 100),
        charge_a=lenient.number(reply.get("Max_C_Amps"), 0, 1000),
        discharge_a=lenient.number(reply.get("Max_D_Amps"), 0, 1000),
        error=None if not error or lenient.number(error) == 0 else lenient.text(error) or "unknown",
    )


class EboxDriver(Driver):
    expires = False

    def __init__(self, charger: Charger) -> None:
        self.charger = charger
        self._last: Measurements | None = None
        self._mode: int | None = None
        self._default_kw = 0.0
        self._regulating = False
        charger.allow_discharge(True)

    async def run(self) -> None:
        charger, scenario, misses = self.charger, self.charger.site.scenario, 0
        async with aiohttp.ClientSession() as self._http:
            while True:
                try:
                    self._hear(read_measurements(await self._request("GET", "getData/measurements")))
                    misses = 0
                except (WriteError, ValueError) as error:
                    if (misses := misses + 1) >= MISSES:
                        cause = f"it {error}" if isinstance(error, WriteError) else lenient.text(str(error))
                        charger.disconnect(f"the eBox cannot be read: {cause}")
                await asyncio.sleep(min(scenario.vehicles.report_s or 1.0, scenario.control.meter_s))

    async def set_default(self, connector: Connector, power_kw: float) -> None:
        if not self._regulating:
            await self._set(connector, power_kw)
        self._default_kw = power_kw

    async def set_point(self, connector: Connector, setpoint: Setpoint) -> None:
        await self._set(connector, setpoint.power_kw)
        self._regulating = True

    async def release(self, connector: Connector) -> None:
        await self._set(connector, self._default_kw)
        self._regulating = False

    def _hear(self, new: Measurements) -> None:
        charger, connector, last = self.charger, self.charger.connector(1), self._last
        now_s, self._last, self._mode = charger.site.now_s(), new, new.mode
        if charger.offline:
            self._regulating = False
            charger.connect()
        connector.fault = new.error and f"the eBox reports error {new.error}"
        # The interface does not say whether the cable is in, but without it there is no line voltage.
        if (new.sample.voltage_v or 0.0) < charger.config.voltage_v / 2:
            connector.vacant(now_s)
            return
        connector.plug(now_s)
        if last is None or new.time_s is None or new != last:  # a server that has hung repeats itself
            connector.measure(new.sample, now_s)

    async def _set(self, connector: Connector, power_kw: float) -> None:
        assert self._last is not None
        current_a = connector.supply.current_a(power_kw, connector.granted_kw)
        most_a = self._last.charge_a if current_a > 0 else self._last.discharge_a
        if most_a is not None:
            current_a = max(-most_a, min(current_a, most_a))
        mode = V2G if current_a < 0 else CHARGING
        # The current goes first: in the new mode, the old current could flow the wrong way.
        await self._request("POST", f"setData/Requested_Amps={-current_a + 0.0:g}")
        if mode != self._mode:
            try:
                await self._request("POST", f"setData/Requested_Mode={mode}")
            except RefusedError as error:
                raise WriteError(f"took the current, and then {error}") from error
            self._mode = mode

    async def _request(self, method: str, path: str) -> bytes:
        try:
            url = f"{self.charger.config.url}/{path}"
            async with asyncio.timeout(TIMEOUT_S), self._http.request(method, url, allow_redirects=False) as reply:
                if not 200 <= reply.status < 300:
                    raise (RefusedError if reply.status < 500 else WriteError)(f"answered HTTP {reply.status}")
                body = b""
                while len(body) <= lenient.MAX_BYTES and (chunk := await reply.content.readany()):
                    body += chunk
                return body
        except TimeoutError:
            raise WriteError(f"did not answer within {TIMEOUT_S:g} s") from None
        except aiohttp.ClientError as error:
            raise WriteError(f"is not reachable ({type(error).__name__})") from error
