"""Asks each pack on a port in turn, and gives them as one battery at the end of each round."""

import contextlib
import math
from collections import Counter
from collections.abc import Generator
from typing import NamedTuple

from controller.devices.drivers.batteries import jk
from controller.devices.drivers.batteries.ascii_family import Pace, Pylontech, SeplosV2
from controller.devices.drivers.batteries.bank import bank_values
from controller.devices.drivers.batteries.daly import Daly
from controller.devices.drivers.batteries.dialect import Declined, Dialect, FrameFinder, Misfit, Query, Values
from controller.devices.drivers.batteries.jbd import Jbd, JbdRack
from controller.devices.drivers.setup import MISSED_POLLS, Setup
from controller.devices.drivers.text_fields import FieldDriver
from controller.devices.profiles.codec import Raw
from controller.devices.profiles.schema import Point, Profile
from controller.snapshot import DeviceState, Quality

DIALECTS: dict[str, Dialect] = {
    "pylontech": Pylontech(),
    "seplos-v2": SeplosV2(),
    "pace": Pace(),
    "jbd": Jbd(),
    "jbd-up": JbdRack(),
    "daly": Daly(),
    "jk-pb": jk.JkPb(),
}
ROUNDS_BETWEEN_SEARCHES = 60
"""For further packs, and for replies that a pack has never given."""
MISSES_OF_AN_ABSENT_QUERY = 3
LONGEST_REPLY_S = 5.0
"""A timeout counts from the latest byte, but no longer than this."""
_MARGIN_S = 0.5

Conversation = Generator[Query, list[Values] | None, int]


class _Heard(NamedTuple):
    values: Values
    time_s: float
    round: int


class BankDriver(FieldDriver):
    def __init__(self, profile: Profile, setup: Setup) -> None:
        self._timeout_s = setup.timeout_s or profile.link.timeout_s
        super().__init__(profile, setup, MISSED_POLLS * (setup.poll_s + self._timeout_s))
        self.dialect = DIALECTS[profile.protocol]
        self.gathering_until_s = -math.inf
        """Its first reading is under way, so silence means nothing before this time."""
        self._first = profile.link.unit if setup.unit is None else setup.unit
        self._packs = min(setup.packs or 1, self.dialect.most_packs)
        self._finder = FrameFinder(self.dialect)
        self._replies: dict[int, dict[int, _Heard]] = {}
        """By address, and by the place of the query: 0 is the status."""
        self._misses: Counter[tuple[int, int]] = Counter()
        self._harmless: set[int] = set()
        self._asks_all = False
        self._silent: tuple[str, ...] = ()
        self._problem = ""
        self._rounds = 0
        self._round: Conversation | None = None
        self._next: Query | None = None
        self._asked: Query | None = None
        self._now_s = self._round_s = self._asked_s = self._byte_s = -math.inf

    def request(self, now_s: float) -> bytes:
        self._now_s = now_s
        if self._asked is not None:
            quiet_s = now_s - max(self._asked_s, self._byte_s)
            if quiet_s < self._timeout_s and now_s - self._asked_s < self._timeout_s + LONGEST_REPLY_S:
                return b""
            self._go_on(None)
        if self._round is None and now_s - self._round_s >= self.setup.poll_s:
            self._round, self._round_s = self._ask_around(), now_s
            self._go_on(None)
        self._asked, self._next, self._asked_s = self._next, None, now_s
        if self._asked is None:
            return b""
        if not self._rounds:
            self.gathering_until_s = now_s + self._timeout_s + _MARGIN_S
        return self._asked.request

    def receive(self, data: bytes, now_s: float) -> None:
        if data:
            self._now_s = self._byte_s = now_s
            for frame in self._finder.feed(data):
                self._consider(frame)

    def state(self, now_s: float) -> DeviceState:
        state = super().state(now_s)
        return (
            state._replace(faults=(*state.faults, *self._silent)) if self._silent and state.online else state
        )

    def lose(self, problem: str, now_s: float) -> None:
        super().lose(problem, now_s)
        self._finder, self._replies, self._harmless = FrameFinder(self.dialect), {}, set()
        self._round = self._next = self._asked = None

    def _consider(self, frame: bytes) -> None:
        if self._asked is None:
            return
        try:
            packs = self._asked.read(frame)
        except Misfit as misfit:  # It may be the late reply to another query, so the wait goes on.
            self._note(misfit)
        except Declined as reason:
            self._problem = f"it turns the query down ({reason}). {self._cure()}"
            self._go_on(None)
        else:
            if packs is not None:
                self._go_on(packs)

    def _note(self, misfit: Misfit) -> None:
        self._problem = f"its reply is not what {self.profile.name} describes: {misfit}. {self._cure()}"

    def _cure(self) -> str:
        others = f"; try {self.dialect.siblings}" if self.dialect.siblings else ""
        return f"Check its address and the profile{others}"

    def _go_on(self, packs: list[Values] | None) -> None:
        assert self._round is not None
        self._asked = None
        try:
            self._next = self._round.send(packs)
        except StopIteration:
            self._round = None
            self._publish(range(self._first, self._first + self._packs))

    def _ask_around(self) -> Conversation:
        """Packs have addresses in a row. One that has been seen is missed from then on."""
        searching = self._rounds % ROUNDS_BETWEEN_SEARCHES == 0 or not self._replies
        place, self._problem = 0, ""
        while place < self._packs or (searching and not self.setup.packs and place < self.dialect.most_packs):
            found = yield from self._ask_pack(self._first + place, searching)
            if found > 1 or (found and not self.setup.packs):
                self._packs = max(self._packs, place + found)
            if not found and place + 1 >= self._packs:
                break
            place += found or 1
        return place

    def _ask_pack(self, address: int, searching: bool) -> Conversation:
        """How many packs answered: a first pack may answer for all."""
        if address > 0xFF:
            return 0
        if address not in self._harmless and (precaution := self.dialect.precaution(address)):
            self._problem = ""
            yield precaution
            yield precaution  # The first could be lost.
            if self._problem:
                return 0
            self._harmless.add(address)
        own = self.dialect.status(address)
        of_all = self.dialect.status_of_all(address) if address == self._first else None
        packs = yield of_all if of_all and self._asks_all else own
        if not packs and of_all and address not in self._replies:
            self._asks_all = not self._asks_all
        packs = (packs or (yield of_all if of_all and self._asks_all else own) or [])[
            : self.dialect.most_packs
        ]
        for place, values in enumerate(packs):
            self._replies.setdefault(address + place, {})[0] = _Heard(values, self._now_s, self._rounds)
        for place in range(len(packs)):
            yield from self._ask_details(address + place, searching)
        return len(packs)

    def _ask_details(self, address: int, searching: bool) -> Generator[Query, list[Values] | None, None]:
        replies = self._replies[address]
        for place, query in enumerate(self.dialect.details(address), 1):
            if place in replies or searching or self._misses[address, place] < MISSES_OF_AN_ABSENT_QUERY:
                if found := (yield query):
                    replies[place] = _Heard(found[0], self._now_s, self._rounds)
                else:
                    self._misses[address, place] += 1

    def _publish(self, addresses: range | list[int], missing: int = 0) -> None:
        """A reply stands in for one round, so that a lost frame is not a lost pack."""
        this, self._rounds = self._rounds, self._rounds + 1
        recent = {
            address: [reply for reply in self._replies[address].values() if reply.round >= this - 1]
            for address in addresses
            if address in self._replies and self._replies[address][0].round >= this - 1
        }
        if not any(replies[0].round == this for replies in recent.values()):
            if self._problem and not self._readings.online(self._now_s):
                self._readings.lose(self._problem)
            return
        self._silent = tuple(f"the pack at address {a} does not answer" for a in addresses if a not in recent)
        self._silent += (f"{missing} of its packs are not heard",) if missing > 0 else ()
        packs = [{k: v for reply in replies for k, v in reply.values.items()} for replies in recent.values()]
        bank = bank_values([self.dialect.joined(pack) for pack in packs], complete=not self._silent)
        taken_s = min(replies[0].time_s for replies in recent.values())
        took_s = self._now_s - self._round_s
        self._lifetime_s = MISSED_POLLS * (max(self.setup.poll_s, took_s) + self._timeout_s)
        for name, group in self._groups.items():
            group.lifetime_s = self._lifetime_s
            if name not in bank:
                self._readings.blank(group, Quality.UNAVAILABLE)
        self._take({name: repr(round(value, 6)) for name, value in bank.items()}, taken_s)
        self._heard(self._now_s)
        self.gathering_until_s = -math.inf

    def _raw(self, text: str, point: Point) -> Raw | None:
        return int(text) if text.isdigit() else float(text)


class JkDriver(BankDriver):
    """Where a master pack polls the others it only listens. On a silent line it asks."""

    SILENCE_S = 3.0
    CYCLE_S = 10.0
    """The longest that a master takes to go round."""

    def __init__(self, profile: Profile, setup: Setup) -> None:
        super().__init__(profile, setup)
        self._asks = False
        self._started_s: float | None = None
        self._cycle: set[int] = set()
        self._overheard: set[int] = set()

    def request(self, now_s: float) -> bytes:
        self._now_s = now_s
        if self._started_s is None:
            self._started_s, self.gathering_until_s = now_s, now_s + self.SILENCE_S + _MARGIN_S
        if self._cycle and now_s - self._round_s >= self.CYCLE_S:
            self._end_cycle()
        if not self._overheard and now_s - max(self._started_s, self._byte_s) >= self.SILENCE_S:
            self._asks = True
        return super().request(now_s) if self._asks else b""

    def _consider(self, frame: bytes) -> None:
        super()._consider(frame)
        with contextlib.suppress(Misfit):
            if report := jk.overheard(frame):
                self._overhear(*report)

    def _overhear(self, address: int, values: Values) -> None:
        if self._asks:
            self._asks, self._replies = False, {}
            self._round = self._next = self._asked = None
        if address in self._cycle:
            self._end_cycle()
        if not self._cycle:
            self._round_s = self._now_s
        if not self._overheard:
            self.gathering_until_s = self._now_s + self.CYCLE_S + _MARGIN_S
        self._cycle.add(address)
        self._overheard.add(address)
        self._replies[address] = {0: _Heard(values, self._now_s, self._rounds)}

    def _end_cycle(self) -> None:
        self._cycle = set()
        self._publish(sorted(self._overheard), (self.setup.packs or 0) - len(self._overheard))
