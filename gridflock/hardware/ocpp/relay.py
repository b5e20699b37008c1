"""Relays a charger's session to its back end, overhears it, and puts the gateway's own calls in between.

The two links live and die together. So the gateway never acknowledges a transaction in the back end's place.
"""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Sequence
from urllib.parse import quote, urlsplit

import aiohttp
from aiohttp import ClientWebSocketResponse, WSMsgType, hdrs, web

from gridflock.hardware import lenient
from gridflock.hardware.chargers.driver import WriteError
from gridflock.hardware.ocpp import Version, frames
from gridflock.hardware.ocpp.back_end import BackEndProfiles
from gridflock.hardware.ocpp.dialect import Dialect
from gridflock.hardware.ocpp.peer import Peer

DIAL_S, PING_S = 5.0, 30.0
MOST_WAITING = 16
_ANSWER_MATTERS = ("BootNotification", "StartTransaction")


class BackEndError(Exception):
    """Why the back end cannot be used now."""


@contextlib.asynccontextmanager
async def dialled(
    url: str, name: str, versions: Sequence[Version], authorization: str | None
) -> AsyncIterator[tuple[ClientWebSocketResponse, Version]]:
    """A link to the back end, and the version that it chose. Raises `BackEndError`."""
    parts, charger_id = urlsplit(url), quote(name, safe="")
    if (path := parts.path.rstrip("/")).rpartition("/")[2] != charger_id:
        url = parts._replace(path=f"{path}/{charger_id}").geturl()
    async with aiohttp.ClientSession(headers={hdrs.AUTHORIZATION: authorization} if authorization else None) as http:
        try:
            async with asyncio.timeout(DIAL_S):
                socket = await http.ws_connect(
                    url, protocols=[f"ocpp{v}" for v in versions], heartbeat=PING_S, max_msg_size=lenient.MAX_BYTES + 1
                )
        except aiohttp.WSServerHandshakeError as error:
            raise BackEndError(f"its back end answered HTTP {error.status}") from None
        except aiohttp.ClientConnectorCertificateError:
            raise BackEndError("its back end's certificate is not trusted") from None
        except (aiohttp.ClientError, OSError, ValueError):
            raise BackEndError("its back end cannot be reached") from None
        chosen = [v for v in versions if socket.protocol == f"ocpp{v}" or (not socket.protocol and len(versions) == 1)]
        if not chosen:
            raise BackEndError("its back end speaks none of its versions of OCPP")
        yield socket, chosen[0]


class Relay(Peer):
    def __init__(self, socket: web.WebSocketResponse, back_end: ClientWebSocketResponse, dialect: Dialect) -> None:
        super().__init__(socket, dialect.version, dialect.charger.name, dialect.handle)
        self._back_end, self._profiles = back_end, BackEndProfiles(dialect)
        self._unanswered: frames.Call | None = None
        self._orders: asyncio.Queue[tuple[frames.Call, str]] = asyncio.Queue(MOST_WAITING)

    async def serve(self, silence_s: float | None = None) -> str:
        """The heartbeat is the back end's, and so is the judging of silence."""
        tasks = [asyncio.create_task(work) for work in (super().serve(), self._hear_back_end(), self._pass_orders())]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            return done.pop().result()
        except OSError:
            return "the connection was lost"
        finally:
            for task in tasks:
                task.cancel()

    async def _take(self, frame: frames.Call | frames.Answer | frames.Broken | None, data: str | bytes) -> None:
        if isinstance(frame, frames.Call):
            if frame.action in _ANSWER_MATTERS:
                self._unanswered = frame
            else:
                self._answer(frame)
        elif frame is not None and frame.id is not None and not (isinstance(frame, frames.Broken) and frame.is_call):
            self._settle(frame.id, frame if isinstance(frame, frames.Answer) else None)
            if frame.id.startswith(self._prefix):
                return
        await (self._back_end.send_str(data) if isinstance(data, str) else self._back_end.send_bytes(data))

    async def _hear_back_end(self) -> str:
        async for message in self._back_end:
            if message.type is not WSMsgType.TEXT:
                continue
            frame = frames.parse(message.data)
            if isinstance(frame, frames.Call):
                await self._orders.put((frame, message.data))
            elif isinstance(frame, frames.Broken):  # the charger might read a profile into it
                self._complain("a frame of its back end cannot be read, and is not passed on: %s", frame.why)
            else:
                call = self._unanswered
                if frame is not None and call is not None and frame.id == call.id and not frame.error:
                    given = {"transactionId": frame.payload.get("transactionId")}
                    self._answer(frames.Call(call.id, call.action, call.payload | given))
                    self._unanswered = None
                await self._socket.send_str(message.data)
                self.answered.set()
            await self._pace(len(message.data))
        return "its back end has closed the connection"

    async def _pass_orders(self) -> str:
        """One at a time, in turn with the gateway's own."""
        while True:
            call, text = await self._orders.get()
            payload, status = self._profiles.sift(call.action, call.payload)
            if status is None:
                text = text if payload is call.payload else frames.dump(frames.CALL, call.id, call.action, payload)
                with contextlib.suppress(WriteError):  # its answer has been passed on, or will be if it comes late
                    await self._exchange(call.id, text)
                continue
            with contextlib.suppress(WriteError):
                if payload is not None and (await self.call(call.action, payload)).get("status") == "Accepted":
                    status = "Accepted"
            await self._back_end.send_str(frames.dump(frames.RESULT, call.id, {"status": status}))
