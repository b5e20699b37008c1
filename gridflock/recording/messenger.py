"""Takes each alarm's beginning and end to the log, the store and a webhook."""

import asyncio
import contextlib
import logging
import os
import time
from collections import deque

from gridflock.errors import InputError
from gridflock.recording.alarms import changes, log_alarm
from gridflock.recording.store import Store, utc
from gridflock.scenario.model import Scenario
from gridflock.scenario.operations import web_address

log = logging.getLogger(__name__)

FIRST_RETRY_S, LONGEST_RETRY_S, ANSWER_S = 1.0, 60.0, 10.0
GIVEN_UP_S, MOST_WAITING = 86_400, 10_000

Event = dict[str, object]


def webhook_of(scenario: Scenario) -> str | None:
    """Raises `InputError`."""
    if given := os.environ.get("GRIDFLOCK_WEBHOOK", "").strip():
        try:
            return web_address(given)
        except ValueError:
            raise InputError("GRIDFLOCK_WEBHOOK is not an address such as https://example.org/path") from None
    return scenario.alarms.webhook if scenario.alarms else None


class Messenger:
    """It needs no disk to reach the webhook, as a full disk is one of the things to tell."""

    def __init__(self, scenario: Scenario, store: Store | None) -> None:
        self._site, self._url = scenario.site, webhook_of(scenario)
        self.active: dict[str, str] = {}
        self.unstored: deque[Event] = deque(maxlen=MOST_WAITING if store else 0)
        self._unsent: deque[Event] = deque(maxlen=MOST_WAITING if self._url else 0)
        if store is not None and store.path.exists():
            with contextlib.suppress(OSError):  # the first write raises the alarm
                self.active = store.open_alarms()
                self._unsent.extend(store.alarms(unsent=True))

    def tell(self, agent: str, alarm: str | None) -> None:
        """The agent's alarm as it now stands."""
        for state, text in changes(self.active.pop(agent, None), alarm):
            log_alarm(agent, state, text)
            event: Event = {"time": utc(time.time()), "agent": agent, "state": state, "alarm": text}
            self.unstored.append(event | {"is_sent": self._url is None})
            self._unsent.append(event)
        if alarm:
            self.active[agent] = alarm

    async def deliver(self) -> None:
        """Until cancelled, in order."""
        if self._url is None:
            return
        pause_s = FIRST_RETRY_S
        while True:
            if not self._unsent:
                await asyncio.sleep(0.1)
                continue
            event = self._unsent[0]
            if (failure := await self._post(self._url, event)) and str(event["time"]) > utc(time.time() - GIVEN_UP_S):
                if pause_s == FIRST_RETRY_S:
                    log.warning("the webhook %s; trying again", failure)
                await asyncio.sleep(pause_s)
                pause_s = min(2 * pause_s, LONGEST_RETRY_S)
                continue
            if self._unsent[0] is event:
                self._unsent.popleft()
            self.unstored.append(event | {"is_sent": True})
            pause_s = FIRST_RETRY_S

    async def _post(self, url: str, event: Event) -> str | None:
        """Why it failed, without the address, which may be secret."""
        import aiohttp  # slow to load, and seldom needed

        text = f"Gridflock {self._site}: alarm {event['state']}, at {event['agent']}: {event['alarm']}"
        body, timeout = {"format": 1, "site": self._site, **event, "text": text}, aiohttp.ClientTimeout(ANSWER_S)
        try:
            async with aiohttp.request("POST", url, json=body, timeout=timeout, allow_redirects=False) as answer:
                return None if 200 <= answer.status < 300 else f"answered HTTP {answer.status}"
        except (aiohttp.ClientError, OSError, ValueError):
            return "cannot be reached"
