"""Runs one agent: checks what comes in, stamps what goes out, and carries out faults. Both runtimes use it."""

import logging
import math
from collections import Counter, defaultdict
from collections.abc import Callable
from functools import partial
from random import Random
from typing import Protocol, cast

from gridflock.agent import Agent, AgentSpec, ForeignMessageError, Job, Members, Outputs
from gridflock.faults.network import LinkFaults, damage, link_of
from gridflock.faults.schedule import FaultSchedule, selects
from gridflock.messages.admin import Health
from gridflock.messages.base import Message, Role
from gridflock.messages.codec import Codec, DecodeError
from gridflock.messages.columns import Mask, Rows
from gridflock.runtime.members import RunningMembers, Stop
from gridflock.runtime.message_filter import MessageFilter
from gridflock.runtime.rare_log import RareLog
from gridflock.scenario.model import Scenario

log = RareLog(logging.getLogger(__name__))

COPIES_WHEN_LOSSY = 3
"""At 30 % loss, three copies get a task over a hop 97 times in 100. On a clean network one is sent."""
_ORDER = (
    Role.PLANT,
    Role.GATEWAY,
    Role.EV,
    Role.STATION,
    Role.AGGREGATOR,
    Role.OPERATOR,
    Role.ADMIN,
    Role.RECORDER,
)


class Scheduler(Protocol):
    """All that an agent's host needs from a runtime."""

    def publish(self, message: Message) -> None: ...

    def at(self, time_s: float, order: int, action: Callable[[float], None]) -> None:
        """Call `action` with the time, no sooner than `time_s`. In virtual time, `order` breaks ties."""

    def start_job(self, job: Job, done: Callable[[object, float], None]) -> None: ...

    def start_member(self, spec: AgentSpec) -> Stop: ...


class Host:
    """Stands between one agent and its runtime, so that the agent deals with neither the envelope nor faults."""

    agent: Agent
    filter: MessageFilter
    _seqs: dict[object, int]

    def __init__(
        self, spec: AgentSpec, scenario: Scenario, faults: FaultSchedule, scheduler: Scheduler, rng: Random
    ) -> None:
        self._spec, self._faults, self._scheduler, self._rng = spec, faults, scheduler, rng
        self._control, self._codec = scenario.control, Codec(scenario.site)
        self.identity = identity = spec.identity
        self.order = _ORDER.index(identity.role)
        # Physics neither stops nor jumps: a crash or a wrong clock affects only how the plant talks.
        self._is_physical = identity.role in (Role.PLANT, Role.GATEWAY)
        self._network = LinkFaults(identity, scenario.seed, self._control.cycle_s)
        self._health_boot, self._health_seq = rng.getrandbits(48), 0
        self._sent = self._lost = self._timer = 0
        self._received: dict[type[Message], int] = {}
        # A message for a batch counts as dropped or damaged in the share of its EVs that lost it.
        self._dropped: dict[str, float] = defaultdict(float)
        self._damaged = 0.0
        self._gathering: dict[object, Mask] = {}
        self._members = RunningMembers(scheduler.start_member)
        self.rejected: Counter[str] = Counter()
        self._crashed = self._stopped = self._muted = False
        self._skew_s = self._agent_skew_s = 0.0
        self._review_s = math.inf
        self._alarm: str | None = None
        self.run = 0.0, 1.0
        """The epoch and the speed of a live run."""
        self.process_alarm: str | None = None
        """What is wrong with its live process."""
        self._boot_agent()
        self.subscriptions = (*self.agent.subscriptions(), *spec.standby_topics)

    def start(self, now_s: float) -> None:
        self._started_s = now_s
        self.review(now_s)
        self._set_timer(now_s)

    def stop(self, now_s: float) -> None:
        if self._is_up:
            self._emit(self.agent.on_stop(now_s + self._agent_skew_s), now_s)
        self._stopped = True
        if self.identity.member_of:  # its alarm ends with it
            self.agent.alarm = None
        self._members.stop(now_s)
        self.report_health(now_s)

    def receive(self, message: Message, now_s: float) -> None:
        if message.CONTROL:
            kind = type(message)
            self._received[kind] = self._received.get(kind, 0) + 1
            if self._network.active:
                self._receive_through_faults(message, now_s)
                return
        self._deliver(message, now_s)

    def send(self, message: Message, now_s: float) -> None:
        """Stamp `message` and publish it."""
        address, rank = message.address, self.identity.rank
        if rank:
            settling = now_s - self._started_s < self._control.lifetime_s / 2
            self._muted = settling or self.filter.outranked(address, rank, now_s + self._skew_s)
            if self._muted:
                return
        seq = self._seqs[address] = self._seqs.get(address, 0) + 1
        # Filling the fields in place costs a tenth of a copy, and nobody else has seen the message yet.
        fields = message.__dict__
        fields["sender"], fields["boot"], fields["seq"], fields["rank"] = (
            self.identity.name,
            self._boot,
            seq,
            rank,
        )
        if not message.CONTROL:
            fields["sent_s"] = now_s
            self._scheduler.publish(message)
        elif not self._crashed:
            fields["sent_s"] = now_s = now_s + self._skew_s
            for _ in range(COPIES_WHEN_LOSSY if message.URGENT and self.filter.is_lossy(now_s) else 1):
                self._sent += 1
                self._scheduler.publish(message)

    def review(self, now_s: float) -> None:
        """Follow the faults that are active now."""
        if self._stopped:
            return
        active = self._faults.active(now_s)
        self._network.use(active)
        own = [fault for fault in active if selects(fault, self.identity)]
        crashed = any(fault.kind == "crash" for fault in own)
        skew_s = sum(fault.offset_s or 0.0 for fault in own)
        if (crashed, skew_s) != (self._crashed, self._skew_s):
            if self._crashed and not crashed and not self._is_physical:
                self._lost += self.filter.lost
                self._boot_agent()
                self._started_s = now_s
            self._crashed, self._skew_s = crashed, skew_s
            if not self._is_physical:
                self._agent_skew_s = skew_s
                self._set_timer(now_s, at_once=self.agent.wake_s < math.inf)
            self.report_health(now_s)
        if (review_s := self._faults.next_change_s(now_s)) != self._review_s:
            self._review_s = review_s
            if review_s < math.inf:
                self._scheduler.at(review_s, -1, lambda now_s: self.review(max(now_s, review_s)))

    def report_health(self, now_s: float) -> None:
        identity, received = self.identity, Counter[str]()
        if identity.role is not Role.RECORDER:
            for kind, count in self._received.items():
                received[link_of(kind, identity.role)] += count
        self._health_seq += 1
        self._alarm = self.agent.alarm
        alarm = self._alarm or self.process_alarm
        health = Health(
            ttl_s=86_400,
            sender=identity.name,
            boot=self._health_boot,
            seq=self._health_seq,
            sent_s=now_s,
            role=identity.role,
            agent=identity.name,
            parent=identity.parent,
            member_of=identity.member_of,
            members=self._members.count,
            ev_agents=self.agent.ev_agents,
            epoch_unix_s=self.run[0],
            speed=self.run[1],
            crashed=self._crashed,
            standby=self._muted,
            alarm=alarm and alarm[:2000],
            sent=self._sent,
            received=received,
            dropped={link: round(count) for link, count in self._dropped.items()},
            lost=self._lost + self.filter.lost,
            rejected=self.rejected + Counter(malformed=round(self._damaged)) if self._damaged else self.rejected,
            final=self._stopped,
        )
        self._scheduler.publish(health)
        if len(self._seqs) > 2**17:  # topics of EVs that have left
            self._seqs, self._boot = {}, self._rng.getrandbits(48)

    @property
    def _is_up(self) -> bool:
        return not self._stopped and (self._is_physical or not self._crashed)

    @property
    def _is_listening(self) -> bool:
        return not (self._stopped or self._crashed)

    def _boot_agent(self) -> None:
        self._boot = self._rng.getrandbits(48)
        self._seqs = {}
        self.filter = MessageFilter(self._control.cycle_s, self._control.lifetime_s, self.rejected)
        self.agent = self._spec.make(self._boot)

    def _receive_through_faults(self, message: Message, now_s: float) -> None:
        link = link_of(type(message), self.identity.role)
        if self._is_listening and self._network.hit(message, link):
            rows = self.agent.ev_rows(message)
            if rows is not None and len(rows):
                self._receive_by_row(message, link, rows, now_s)
                return
        copies = self._network.deliveries(message, link, now_s)
        if all(rng for _, rng in copies):
            self._dropped[link] += 1
        for delay_s, rng in copies:
            arrive = partial(self._deliver_damaged, message, rng) if rng else partial(self._deliver, message)
            if delay_s:
                self._scheduler.at(now_s + delay_s, -1, arrive)
            else:
                arrive(now_s)

    def _receive_by_row(self, message: Message, link: str, rows: Rows, now_s: float) -> None:
        deliveries = self._network.deliveries_by_row(message, link, rows, now_s)
        self._damaged += deliveries.damaged / len(rows)
        if lost_share := deliveries.lost_share:
            self._dropped[link] += lost_share
            if lost_share < 1:
                self.filter.note_loss(message, now_s + self._skew_s)
        for delay_s, reached in deliveries:
            if delay_s:
                self._scheduler.at(now_s + delay_s, -1, partial(self._deliver_rows, message, rows, reached))
            elif (key := (message.address, message.boot, message.seq, len(rows))) in self._gathering:
                self._gathering[key] |= reached
            else:
                # Copies come back to back. Gathering them first spares the batch a pass and a command for each.
                self._gathering[key] = reached.copy()
                self._scheduler.at(now_s, -1, partial(self._deliver_gathered, message, rows, key))

    def _deliver_gathered(self, message: Message, rows: Rows, key: object, now_s: float) -> None:
        self._deliver_rows(message, rows, self._gathering.pop(key), now_s)

    def _deliver_rows(self, message: Message, rows: Rows, reached: Mask, now_s: float) -> None:
        if not self._is_listening:
            self._dropped[link_of(type(message), self.identity.role)] += reached.mean()
        elif (heard := self.filter.admit_rows(message, rows, reached, now_s + self._skew_s)) is not None:
            self._hand_over(message, heard, now_s)

    def _deliver_damaged(self, message: Message, rng: Random, now_s: float) -> None:
        try:
            self._deliver(
                self._codec.decode(self._codec.topic(message), damage(self._codec.encode(message), rng)),
                now_s,
            )
        except DecodeError as error:
            self.rejected[error.cause] += 1

    def _deliver(self, message: Message, now_s: float) -> None:
        if self._crashed or self._stopped:
            if message.CONTROL and not self._stopped:
                self._dropped[link_of(type(message), self.identity.role)] += 1
            if message.CONTROL or not self._is_up:
                return
        if self._spec.standby_topics and any(topic.matches(message) for topic in self._spec.standby_topics):
            if message.rank < self.identity.rank:
                self.filter.overhear(message, now_s + self._skew_s)
        elif self.filter.admit(message, now_s + self._skew_s if message.CONTROL else now_s):
            self._hand_over(message, None, now_s)
        elif self.filter.has_rival(message) and now_s <= message.expires_s:
            self.agent.on_superseded(message, now_s + self._agent_skew_s)

    def _hand_over(self, message: Message, heard: Mask | None, now_s: float) -> None:
        agent, agent_s = self.agent, now_s + self._agent_skew_s
        try:
            outputs = (
                agent.on_message(message, agent_s) if heard is None else agent.on_message_for(message, heard, agent_s)
            )
        except ForeignMessageError as error:
            self.rejected["foreign"] += 1
            name, kind = self.identity.name, type(message).__name__
            log.warn(str(error), "%s dropped a %s from %r: %s", name, kind, message.sender, error)
            return
        if outputs or agent.alarm != self._alarm:
            self._emit(outputs, now_s)

    def _emit(self, outputs: Outputs, now_s: float) -> None:
        for output in outputs:
            if type(output) is Job:
                self._scheduler.start_job(output, partial(self._finish_job, self.agent, output))
            elif type(output) is Members:
                self._members.follow(output, now_s)
            else:
                self.send(cast(Message, output), now_s)
        if self.agent.alarm != self._alarm:
            self.report_health(now_s)

    def _finish_job(self, agent: Agent, job: Job, outcome: object, now_s: float) -> None:
        if agent is self.agent and self._is_up:
            self._emit(job.done(outcome, now_s + self._agent_skew_s), now_s)

    def _set_timer(self, now_s: float, at_once: bool = False) -> None:
        self._timer += 1
        wake_s = now_s if at_once else self.agent.wake_s - self._agent_skew_s
        if wake_s < math.inf:
            self._scheduler.at(wake_s, self.order, partial(self._wake, self._timer))

    def _wake(self, timer: int, now_s: float) -> None:
        if timer != self._timer or not self._is_up:
            return
        try:
            self._emit(self.agent.on_wake(now_s + self._agent_skew_s), now_s)
        except Exception:
            # Where the runtime goes on after an error, the agent must be woken again, but not in a tight loop.
            self.agent.wake_s = max(self.agent.wake_s, now_s + self._agent_skew_s + self._control.meter_s)
            raise
        finally:
            self._set_timer(now_s)
