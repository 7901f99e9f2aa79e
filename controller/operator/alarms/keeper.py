"""The alarms as a part of the service: they follow the cycles, are told to others, and are kept on disk."""

from collections.abc import Callable
from pathlib import Path
from typing import Protocol

from controller.clock import Clock
from controller.cycle import Cycle, Event
from controller.errors import InputError
from controller.operator.alarms.engine import Alarm, Change
from controller.operator.alarms.kinds import Kind
from controller.operator.alarms.present import Present, present
from controller.operator.alarms.watch import Memory, Watch
from controller.operator.files import RecordFile
from controller.operator.webhook import WebhookSender
from controller.operator.words import WORSE, sentence
from controller.site.schema import Site
from controller.telemetry.status import ActiveAlarm, UplinkStatus
from controller.telemetry.subsystem import Telemetry
from controller.validation import shown

FILE_NAME = "alarms.json"
ALL = "all"
LOOK_PERIOD_S = 1.0
_REWORD_S = 60.0
_PREFIXES = {
    "raised": "",
    "worsened": WORSE,
    "cleared": "Ended: ",
    "merged": "Now part of another alarm: ",
}


class Follower(Protocol):
    """Passes the changes of alarms on to the outside."""

    def send(self, change: Change, kind: Kind, unix_s: float) -> None: ...

    def status(self) -> UplinkStatus: ...


class AlarmKeeper:
    def __init__(
        self,
        site: Site,
        state_dir: Path,
        clock: Clock,
        emit: Callable[[Event], None],
        telemetry: Telemetry,
        webhook: WebhookSender | None = None,
    ) -> None:
        self._site, self._clock = site, clock
        self._emit, self._telemetry, self._webhook = emit, telemetry, webhook
        self._watch = Watch(site)
        self.loaded = False
        self.messenger: Follower | None = None
        self._early_faults: list[Event] = []
        self._look_due_s = self._reword_due_s = float("-inf")
        self._looked_unix_s = 0.0
        self._standing: list[tuple[str, ...]] = []
        self._published: list[ActiveAlarm] = []
        self._file = RecordFile(state_dir / FILE_NAME, telemetry.offload, lambda: self._watch.memory)

    @property
    def active(self) -> list[Alarm]:
        return self._watch.board.active

    @property
    def history(self) -> tuple[Alarm, ...]:
        return self._watch.board.history

    @property
    def present(self) -> Present:
        """The active alarms, sorted into what is still true and what has just passed."""
        return present(self._watch.kinds, self._watch.board, self._looked_unix_s)

    def kind_of(self, alarm: Alarm) -> Kind:
        kind = self._watch.kinds[alarm.kind]
        return kind._replace(advice=alarm.advice) if alarm.advice else kind

    def on_cycle(self, cycle: Cycle) -> None:
        now_s = cycle.now.monotonic_s
        if not self.loaded or now_s < self._look_due_s:
            return
        self._look_due_s = now_s + LOOK_PERIOD_S - self._site.control.period_s / 2
        before, webhook = self._watch.memory, self._webhook.status() if self._webhook else None
        messages = self.messenger.status() if self.messenger else None
        self._tell(self._watch.look(cycle, self._telemetry.status(), webhook, messages))
        after = self._watch.memory
        if after.sun != before.sun or after.board.history != before.board.history:
            self._file.changed()
        self._looked_unix_s = cycle.unix_s
        standing = [(alarm.key, alarm.kind, alarm.advice, *alarm.effects) for alarm in self.present.standing]
        # The figures in a text drift, and are not worth a message each.
        if now_s >= self._reword_due_s or standing != self._standing:
            self._reword_due_s, self._standing = now_s + _REWORD_S, standing
            self._publish()

    def on_event(self, event: Event) -> None:
        if event.kind != "service" or event.severity != "critical":
            return
        if self.loaded:
            self._tell(self._watch.note_fault(sentence(event.text), event.unix_s))
        else:
            self._early_faults = [event]

    def acknowledge(self, key: str, origin: str) -> str:
        alarms = self._watch.board.alarms
        if key != ALL and key not in alarms:
            raise InputError(f"alarm: {shown(key)} is not active. It may just have ended.")
        changes = self._watch.acknowledge(list(alarms) if key == ALL else [key], origin, self._clock.unix_s())
        self._tell(changes)
        texts = [change.alarm.text for change in changes if change.what == "acknowledged"]
        return f"Acknowledged: {' '.join(texts)}" if texts else "There was nothing new to acknowledge."

    async def run(self) -> None:
        if not self.loaded:
            memory = await self._file.recover(Memory)
            self._watch, self.loaded = Watch(self._site, memory), True
            self._publish()
            for event in self._early_faults:
                self.on_event(event)
        await self._file.keep()

    def _tell(self, changes: list[Change]) -> None:
        if not changes:
            return
        self._file.changed()
        self._publish()
        unix_s = self._clock.unix_s()
        for what, alarm in changes:
            for follower in filter(None, (self._webhook, self.messenger)):
                follower.send(Change(what, alarm), self.kind_of(alarm), unix_s)
            if what in ("raised", "worsened"):
                self._emit(
                    Event(unix_s, "alarm", alarm.key, _PREFIXES[what] + alarm.full_text, alarm.severity)
                )
            elif what != "acknowledged":  # The desk logs that, as it does every command.
                self._emit(Event(unix_s, "alarm", alarm.key, _PREFIXES[what] + alarm.text))

    def _publish(self) -> None:
        alarms = [
            ActiveAlarm(
                a.key, a.severity, a.full_text, self.kind_of(a).advice, a.raised_unix_s, a.acknowledged
            )
            for a in self.present.standing
        ]
        if alarms != self._published:
            self._published = alarms
            self._telemetry.publish_alarms(alarms)
