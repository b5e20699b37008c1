"""What the dashboard's server and the drivers' have in common."""

import contextlib
import logging
import socket
from collections.abc import AsyncIterator, Callable
from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware
from pydantic import ValidationError

from gridflock.dashboard.orders import OrderError
from gridflock.errors import InputError

log = logging.getLogger(__name__)

MAX_BODY_BYTES = 16 * 2**10
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


@contextlib.asynccontextmanager
async def serving(app: web.Application, listener: socket.socket) -> AsyncIterator[None]:
    # aiohttp would log a malformed request's lines, and a token may be among them.
    unheard = logging.Logger("aiohttp", logging.CRITICAL)
    runner = web.AppRunner(app, access_log=None, logger=unheard, shutdown_timeout=0.2)
    await runner.setup()
    try:
        await web.SockSite(runner, listener).start()
        yield
    finally:
        await runner.cleanup()


def guarded(refusal_of: Callable[[web.Request], web.Response | None]) -> Middleware:
    """Turns every failure into a short answer in JSON, and adds the headers that keep other sites out."""

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            refusal = refusal_of(request)
            response = await handler(request) if refusal is None else refusal
        except web.HTTPException as error:
            response = error_response(error.status, error.text or error.reason)
        except ValidationError as error:
            first = error.errors()[0]
            cause = ": ".join([*map(str, first["loc"]), first["msg"].removeprefix("Value error, ")])
            response = error_response(400, cause)
        except InputError as error:
            response = error_response(400, str(error))
        except OrderError as error:
            response = error_response(error.status, str(error))
        except (ConnectionError, web.RequestPayloadError):
            response = error_response(400, "the body is damaged or incomplete")
        except Exception:
            log.exception("could not answer %r", request.path)
            response = error_response(500, "the server failed: see its log")
        response.headers.update(_HEADERS)
        return response

    return guard


async def file_response(path: Path, content_type: str, request: web.Request) -> web.Response:
    return web.Response(body=path.read_bytes(), content_type=content_type, charset="utf-8")  # noqa: ASYNC240


def error_response(status: int, why: str) -> web.Response:
    return web.json_response({"error": why}, status=status)
