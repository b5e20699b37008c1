"""The event loop that live agents run on."""

import asyncio
import sys


def new_runner() -> asyncio.Runner:
    # Windows' default loop cannot watch a socket that paho owns.
    return asyncio.Runner(loop_factory=asyncio.SelectorEventLoop if sys.platform == "win32" else None)
