"""A charger protocol of your own: `protocol = "own_protocol.py:HttpCharger"`, with the charger's `url`."""

from typing import Any

import aiohttp

from gridflock import ChargerProtocol, ChargerState


class HttpCharger(ChargerProtocol):
    """For a charger that answers `GET /status` and takes `PUT /limit`, in JSON and in watts."""

    async def read(self) -> ChargerState:
        status = await self._call("GET", "status")
        return ChargerState(plugged=status["connected"], power_kw=status["watts"] / 1000, soc=status.get("soc"))

    async def write(self, power_kw: float, for_s: float, safe_kw: float) -> None:
        await self._call("PUT", "limit", {"watts": 1000 * power_kw, "seconds": for_s, "then_watts": 1000 * safe_kw})

    async def _call(self, method: str, path: str, body: object = None) -> Any:
        async with aiohttp.request(method, f"{self.config.url}/{path}", json=body, raise_for_status=True) as answer:
            return await answer.json()
