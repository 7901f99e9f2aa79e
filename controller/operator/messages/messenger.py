"""The listener that keeps each recipient's mailbox, on the card too, and sends what is due."""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Literal

from controller.clock import Clock
from controller.cycle import Cycle, Event
from controller.errors import MebratError
from controller.operator.alarms.engine import RESTART_GRACE_S, Alarm, Change
from controller.operator.alarms.kinds import Kind
from controller.operator.files import RecordFile
from controller.operator.messages import mailbox
from controller.operator.messages.carriers import Carriers, Carry
from controller.operator.messages.mailbox import Mailbox, News
from controller.operator.messages.wording import Wording, summary_text
from controller.runtime.failure_notice import Emit, FailureNotice
from controller.site.schema import Site
from controller.snapshot import SECONDS_PER_DAY
from controller.state_dir import last_backup_s
from controller.telemetry.status import UplinkStatus
from controller.telemetry.subsystem import Telemetry

FILE_NAME = "messages.json"
LOOK_S = 1.0
SUMMARY_LOOK_S = 60.0
FIRST_RETRY_S = 15.0
LONGEST_URGENT_RETRY_S = 300.0
LONGEST_RETRY_S = 1800.0


@dataclass(frozen=True, slots=True)
class Memory:
    version: Literal[1]
    mailboxes: Mapping[str, Mailbox]
    summary_day: int | None
    """The last day on which a summary was written, counted from 1970."""


class Messenger:
    def __init__(
        self,
        site: Site,
        state_dir: Path,
        clock: Clock,
        emit: Emit,
        telemetry: Telemetry,
        active_alarms: Callable[[], Sequence[tuple[Alarm, Kind]]],
        carry: Carry | None = None,
    ) -> None:
        self._site, self._settings, self._clock = site, site.operator.messages, clock
        self._state_dir, self._telemetry, self._active_alarms = state_dir, telemetry, active_alarms
        self._carry = carry or Carriers(site, telemetry.offload)
        self._boxes = dict.fromkeys(self._settings.recipients, Mailbox())
        self._failures = {name: FailureNotice("messages", clock, emit) for name in self._boxes}
        self._woken = {name: asyncio.Event() for name in self._boxes}
        self._summary_day: int | None = None
        self._soc_pct: float | None = None
        self._early: list[tuple[Change, Kind, float]] | None = []
        """What came before the mailboxes were read from the card. None afterwards."""
        self._file = RecordFile(
            state_dir / FILE_NAME, telemetry.offload, lambda: Memory(1, dict(self._boxes), self._summary_day)
        )

    def status(self) -> UplinkStatus:
        failing = [failure for failure in self._failures.values() if failure.problem]
        down_s = max((failure.lasted_s for failure in failing), default=0.0)
        return UplinkStatus(not failing, " ".join(failure.problem for failure in failing), down_s)

    def send(self, change: Change, kind: Kind, unix_s: float) -> None:
        """Take in a change of an alarm. It is told to those whom it concerns when it is due."""
        if self._early is not None:
            self._early.append((change, kind, unix_s))
            return
        for name, recipient in self._settings.recipients.items():
            self._keep(name, mailbox.note(self._boxes[name], recipient, change, kind.advice, unix_s))

    def on_cycle(self, cycle: Cycle) -> None:
        self._soc_pct = cycle.status.soc_pct

    def on_event(self, event: Event) -> None:
        """Only alarms are sent."""

    async def run(self) -> None:
        if self._early is not None:
            if memory := await self._file.recover(Memory):
                self._boxes = {name: memory.mailboxes.get(name, Mailbox()) for name in self._boxes}
                self._summary_day = memory.summary_day
            early, self._early = self._early, None
            for news in early:
                self.send(*news)
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._file.keep())
            tasks.create_task(self._write_summaries())
            tasks.create_task(self._catch_up())
            for name in self._boxes:
                tasks.create_task(self._serve(name))

    async def _catch_up(self) -> None:
        """Tell of standing alarms that a person has missed: a new recipient, or news lost in a power cut."""
        await asyncio.sleep(RESTART_GRACE_S)
        for alarm, kind in self._active_alarms():
            for name, recipient in self._settings.recipients.items():
                box, change = self._boxes[name], Change("raised", alarm)
                if not (alarm.acknowledged or alarm.key in box.told or alarm.key in box.news):
                    self._keep(name, mailbox.note(box, recipient, change, kind.advice, self._clock.unix_s()))

    def _keep(self, name: str, box: Mailbox) -> None:
        if box is not self._boxes[name]:
            self._boxes[name] = box
            self._file.changed()
            self._woken[name].set()

    def _day(self, begins_at_h: float = 0.0) -> int:
        local_s = self._clock.unix_s() + (self._site.site.utc_offset_h - begins_at_h) * 3600
        return int(local_s // SECONDS_PER_DAY)

    async def _serve(self, name: str) -> None:
        recipient, loop = self._settings.recipients[name], asyncio.get_running_loop()
        retry_s, next_try_s, tried = FIRST_RETRY_S, 0.0, set[str]()
        while True:
            self._woken[name].clear()
            if not self._boxes[name].news:
                self._failures[name].end(f"No message waits for {name} any more.")
                await self._woken[name].wait()
            due = mailbox.due(
                self._boxes[name], recipient, self._settings.gap_s, self._clock.unix_s(), self._day()
            )
            urgent = {key for key, news in due.items() if news.is_urgent}
            # A critical alarm that has not been tried yet does not sit out an earlier failure's pause.
            if due and (loop.time() >= next_try_s or urgent - tried):
                if await self._try(name, due):
                    retry_s, next_try_s, tried = FIRST_RETRY_S, 0.0, set()
                else:
                    retry_s = min(retry_s, LONGEST_URGENT_RETRY_S if urgent else LONGEST_RETRY_S)
                    retry_s, next_try_s, tried = 2 * retry_s, loop.time() + retry_s, urgent
            await asyncio.sleep(LOOK_S)

    async def _try(self, name: str, due: Mapping[str, News]) -> bool:
        recipient, box, failure = self._settings.recipients[name], self._boxes[name], self._failures[name]
        number, last = box.sent_on(self._day()) + 1, ""
        if number == mailbox.cap_for(recipient, urgent=True):
            last = "No more messages will be sent today."
        elif number == mailbox.cap_for(recipient, urgent=False):
            last = "Only critical alarms will be sent for the rest of today."
        wording = Wording(self._site, recipient)
        compose = partial(wording.compose, list(due.values()), self._clock.unix_s(), box.overflow, last)
        try:
            await self._carry(name, await self._telemetry.offload(compose))
        except MebratError as error:
            failure.start(f"Messages do not reach {name}: {error}")
            return False
        failure.end(f"Messages reach {name} again.")
        unix_s = self._clock.unix_s()
        self._keep(name, mailbox.delivered(self._boxes[name], due, box.overflow, unix_s, self._day()))
        if last:
            failure.tell(f"{name} has been sent {number} messages today. {last}")
        return True

    async def _write_summaries(self) -> None:
        while True:
            await asyncio.sleep(SUMMARY_LOOK_S)
            day = self._day(begins_at_h=self._settings.summary_hour)
            if day == self._summary_day or not self._clock.now().clock_set:
                continue
            # A new site has no day behind it, and after a clock is set back the day has been told already.
            if self._summary_day is not None and day > self._summary_day:
                await self._summarise(day - 1)
            self._summary_day = day
            self._file.changed()

    async def _summarise(self, day: int) -> None:
        start_s = day * SECONDS_PER_DAY - self._site.site.utc_offset_h * 3600
        read = partial(self._telemetry.reader.ledger, start_s, start_s + SECONDS_PER_DAY)
        try:
            totals = await self._telemetry.offload(read)
        except MebratError:
            text = "The records cannot be read, so there is no summary."
        else:
            backed_up_s = await self._telemetry.offload(partial(last_backup_s, self._state_dir))
            age_s = 0.0 if backed_up_s is None else self._clock.unix_s() - backed_up_s
            text = summary_text(self._site, totals, self._soc_pct, len(self._active_alarms()), age_s)
        news = News(text, start_s, is_alarm=False, waiting_since_s=self._clock.unix_s())
        for name, recipient in self._settings.recipients.items():
            if recipient.summary:
                self._keep(name, mailbox.put(self._boxes[name], f"summary/{day}", news))
