"""Calls and answers over one WebSocket. The gateway and the virtual charge point both use it."""

import asyncio
import logging
import secrets
import time
from collections.abc import Callable
from itertools import count

from aiohttp import ClientWebSocketResponse, WSMsgType, web

from gridflock.hardware import lenient
from gridflock.hardware.chargers.driver import RefusedError, WriteError
from gridflock.hardware.lenient import Json
from gridflock.hardware.ocpp import Version, frames

log = logging.getLogger(__name__)

CALL_TIMEOUT_S = 10.0
FRAMES_PER_S, BURST_FRAMES, FRAME_BYTES = 100, 200, 4096
"""Past this rate, reading slows down, which lets a backlog through. A larger frame counts as several."""

Handler = Callable[[str, Json], Json | None]
"""Gives the answer to an action and its payload, or None for an action that it does not know."""


class NoAnswerError(WriteError):
    """The call timed out."""


class UnsupportedError(RefusedError):
    """The other side does not know the action."""


class MalformedError(RefusedError):
    """The other side finds fault with the call itself, so the same call will fail again."""


class Peer:
    def __init__(
        self, socket: "web.WebSocketResponse | ClientWebSocketResponse", version: Version, name: str, handler: Handler
    ) -> None:
        self._socket, self._version, self._name, self._handler = socket, version, name, handler
        self._prefix, self._numbers = f"{secrets.token_hex(4)}-", count(1)
        self._one_call = asyncio.Lock()
        self._waiting: dict[str, asyncio.Future[frames.Answer | None]] = {}
        self._allowance, self._allowed_s = float(BURST_FRAMES), time.monotonic()
        self._broken, self._closed = 0, False
        self.answered = asyncio.Event()
        """Set once a call of the other side has had its answer."""

    async def call(self, action: str, payload: Json, timeout_s: float | None = None) -> Json:
        """Raises `WriteError`: `RefusedError` for a CALLERROR, and at once if the link is lost."""
        name = f"{self._prefix}{next(self._numbers)}"
        return await self._exchange(name, frames.dump(frames.CALL, name, action, payload), timeout_s)

    async def _exchange(self, name: str, text: str, timeout_s: float | None = None) -> Json:
        async with self._one_call:
            self._waiting[name] = asyncio.get_running_loop().create_future()
            try:
                async with asyncio.timeout(timeout_s or CALL_TIMEOUT_S):
                    if not self._closed:
                        await self._socket.send_str(text)
                    answer = None if self._closed else await self._waiting[name]
            except TimeoutError:
                raise NoAnswerError("did not answer") from None
            except OSError:
                answer = None
            finally:
                del self._waiting[name]
        if answer is None:
            raise WriteError("went away, or answered with a broken frame")
        if answer.error:
            unknown = answer.error in ("NotImplemented", "NotSupported")
            kind = UnsupportedError if unknown else MalformedError if "Violation" in answer.error else RefusedError
            raise kind(f"answered {answer.error}")
        return answer.payload

    async def serve(self, silence_s: float | None = None) -> str:
        """Until the link ends. Returns why."""
        try:
            while True:
                async with asyncio.timeout(silence_s):
                    message = await self._socket.receive()
                    if message.type is WSMsgType.ERROR:
                        return f"the link failed: {lenient.text(str(message.data)) or 'no answer to a ping'}"
                    if message.type is WSMsgType.PING:  # for some chargers, the only sign of life
                        await self._socket.pong(message.data)
                    elif message.type in (WSMsgType.TEXT, WSMsgType.BINARY):
                        await self._take(frames.parse(message.data), message.data)
                    elif message.type is not WSMsgType.PONG:
                        return "the connection was closed"
                await self._pace(len(message.data))
        except TimeoutError:
            return f"it has been silent for {silence_s:g} s"
        except OSError:
            return "the connection was lost"
        finally:
            self._closed = True
            for name in self._waiting:
                self._settle(name, None)

    async def _take(self, frame: frames.Call | frames.Answer | frames.Broken | None, data: str | bytes) -> None:
        if isinstance(frame, frames.Answer):
            self._settle(frame.id, frame)
        elif isinstance(frame, frames.Call):
            await self._socket.send_str(self._answer(frame))
            self.answered.set()
        elif isinstance(frame, frames.Broken):
            self._complain("a frame cannot be read: %s", frame.why)
            if frame.is_call:
                code = "FormationViolation" if self._version == "1.6" else "FormatViolation"
                await self._socket.send_str(frames.dump(frames.ERROR, frame.id, code, frame.why, {}))
            elif frame.id is not None:
                self._settle(frame.id, None)

    def _answer(self, call: frames.Call) -> str:
        try:
            payload = self._handler(call.action, call.payload)
        except Exception as error:  # one message must not cost the link
            self._complain("a call could not be handled: %r", error)
            return frames.dump(frames.ERROR, call.id, "InternalError", "", {})
        if payload is None:
            return frames.dump(frames.ERROR, call.id, "NotImplemented", "", {})
        return frames.dump(frames.RESULT, call.id, payload)

    def _settle(self, name: str, answer: frames.Answer | None) -> None:
        if (waiting := self._waiting.get(name)) is not None and not waiting.done():
            waiting.set_result(answer)

    def _complain(self, text: str, detail: object) -> None:
        self._broken += 1
        if self._broken & (self._broken - 1) == 0:  # the 1st, 2nd, 4th and so on
            log.warning(f"%s: {text}", self._name, detail)

    async def _pace(self, size: int) -> None:
        now_s = time.monotonic()
        earned = (now_s - self._allowed_s) * FRAMES_PER_S
        self._allowance, self._allowed_s = min(self._allowance + earned, BURST_FRAMES) - 1 - size // FRAME_BYTES, now_s
        await asyncio.sleep(max(-self._allowance, 0.0) / FRAMES_PER_S)
